import json
from pathlib import Path

import numpy as np
import pytest
from command_probes import load, photo, results, save, stripe
from patch_scenes import brush_stroke
from patch_scenes import photo as scene
from PIL import Image
from scipy import ndimage

import imrestore


@pytest.fixture
def inpaint(cli, probe):
    save("in.png", photo())
    save("mask.png", stripe())
    return lambda options, **more: cli(f"inpaint --solver probe {options}", **more)


def holes_given(probe):
    return ~probe[-1].operator.known[..., 0]


def test_the_summary_gives_the_share_of_the_holes(inpaint):
    assert "hole share 6.25%" in inpaint("in.png --mask mask.png -o out.png").stdout
    [result] = results(inpaint("in.png --mask mask.png -o out.png --json"))
    assert result["estimates"]["hole_share"] == 0.0625


def test_an_inverted_mask_gets_a_hint_and_an_option(inpaint, probe):
    save("mask.png", ~stripe())
    assert "add --invert-mask" in inpaint("in.png --mask mask.png -o out.png").stderr
    assert not inpaint("in.png --mask mask.png --invert-mask -o out.png").stderr
    np.testing.assert_array_equal(holes_given(probe), stripe())


def test_an_empty_mask_warns_and_a_full_one_is_an_error(inpaint, probe):
    save("mask.png", np.zeros((24, 32), bool))
    assert "empty" in inpaint("in.png --mask mask.png -o out.png --quiet").stderr
    np.testing.assert_array_equal(load("out.png"), photo())
    save("mask.png", np.ones((24, 32), bool))
    assert "every pixel" in inpaint("in.png --mask mask.png -o full.png", status=2).stderr
    assert not probe
    assert not Path("full.png").exists()


def test_a_mask_painted_on_transparency_works(inpaint, probe):
    save("mask.png", np.dstack([np.zeros((24, 32, 3), np.uint8), stripe() * np.uint8(255)]))
    inpaint("in.png --mask mask.png -o out.png")
    np.testing.assert_array_equal(holes_given(probe), stripe())


@pytest.mark.parametrize("reach", [1, 2, 5, 7])
def test_grow_widens_the_holes(probe, reach):
    holes = np.zeros((24, 32), bool)
    holes[0, 0] = holes[12, 18] = holes[23, 30] = True
    imrestore.inpaint(photo(), holes, grow=reach, solver="probe")
    expected = ndimage.maximum_filter(holes, 2 * reach + 1, mode="constant")
    np.testing.assert_array_equal(holes_given(probe), expected)


@pytest.mark.parametrize(
    ("dtype", "held", "missing"),
    [
        (np.uint8, 0, "0"),
        (np.uint8, (255, 0, 255), "'#FF00ff'"),
        (np.uint16, (65535, 0, 65535), "'#ff00ff'"),
        (np.uint16, 65535, "65535"),
        (np.uint16, 65535, "255"),
        (np.uint16, 7, "7"),
        (np.float32, -9999.9, "-9999.9"),
        (np.float32, np.nan, "NaN"),
        (np.float64, np.inf, "nan"),
    ],
)
def test_missing_finds_the_pixels_that_hold_a_marker(inpaint, probe, dtype, held, missing):
    image = photo().clip(10, 250).astype(dtype)
    image[stripe()] = held
    save("in.tif", image)
    assert not inpaint(f"in.tif --missing={missing} -o out.tif").stderr
    np.testing.assert_array_equal(holes_given(probe), stripe())
    assert 10 < load("out.tif")[stripe()].min() < 250


def test_nan_in_one_channel_leaves_the_others():
    image = photo() / 255
    broken = image.copy()
    broken[stripe(), 1] = np.nan
    result = imrestore.inpaint(broken, missing="nan", solver="csim-dct")
    np.testing.assert_array_equal(result[..., ::2], image[..., ::2])
    assert np.abs(result - image).max() < 0.5


def test_missing_alpha_makes_the_filled_pixels_opaque(inpaint):
    alpha = np.where(stripe(), 0, 255).astype(np.uint8)
    alpha[0, 0] = 200
    save("in.png", np.dstack([photo(), alpha]))
    inpaint("in.png --missing alpha -o out.png")
    np.testing.assert_array_equal(load("out.png")[..., 3], np.where(stripe(), 255, alpha))


def test_masks_and_references_match_by_name(inpaint):
    for name in ("a.png", "sub/a.tif", "lonely.png"):
        save(f"photos/{name}", photo())
        save(f"truth/{name}", photo())
    save("masks/a.png", stripe())
    save("masks/sub/a.png", stripe() | np.roll(stripe(), 5, 0))
    run = inpaint("photos --mask masks --reference truth -o out --json", status=2)
    first, lonely, second = results(run)
    assert [each["estimates"]["hole_share"] for each in (first, second)] == [0.0625, 0.125]
    assert second["reference"] == "truth/sub/a.tif"
    assert "masks has no file named lonely" in lonely["error"]


def test_one_mask_serves_a_folder_that_holds_it(inpaint):
    save("photos/a.png", photo())
    save("photos/b.png", photo())
    save("photos/mask.png", stripe())
    inpaint("photos --mask photos/mask.png -o out --report report.json")
    report = json.loads(Path("report.json").read_text())
    assert [result["output"] for result in report["results"]] == ["out/a.png", "out/b.png"]


def test_a_stack_is_mended_page_by_page(inpaint):
    save("in.tif", photo(), photo() // 2)
    inpaint("in.tif --mask mask.png -o out.tif")
    for page in (0, 1):
        original, result = load("in.tif", page), load("out.tif", page)
        np.testing.assert_array_equal(result[~stripe()], original[~stripe()])
        assert (result[stripe()] == original[~stripe()].mean(axis=0).round()).all()


def test_a_photograph_given_as_the_mask_is_refused_by_name(inpaint):
    save("other.png", scene("camera")[..., 0].astype(np.uint8))
    assert (
        "other.png: this is a photograph"
        in inpaint("other.png --mask other.png -o out.png", status=2).stderr
    )


def paint(cover, colour=(255, 0, 255)):
    """A photograph with a patch and a spot of nearly that colour, and a stroke of it."""
    image = scene("chelsea", 128, "RGB")
    image[100:124, 8:40] = np.abs(np.subtract(colour, (35, 30, 40)))
    image[110:114, 90:94] = np.abs(np.subtract(colour, (45, 40, 50)))
    return (image + cover[..., None] * (colour - image)).round().astype(np.uint8)


@pytest.mark.parametrize("colour", ["ff00ff", "00ff00", "ffffff"])
@pytest.mark.parametrize(
    ("name", "width", "softness"),
    [("in.png", 9, 0), ("in.png", 16, 2.5), ("in.jpg", 9, 0), ("in.jpg", 12, 2)],
)
def test_paint_leaves_no_fringe_and_takes_no_similar_colour(
    inpaint, probe, colour, name, width, softness
):
    cover = brush_stroke(width, softness)
    Image.fromarray(paint(cover, tuple(bytes.fromhex(colour)))).save(name, quality=85)
    inpaint(f"{name} --missing '#{colour}' -o out.png")
    holes = holes_given(probe)
    assert cover[~holes].max() < 0.08
    assert not holes[~ndimage.binary_dilation(cover > 0.01, iterations=8)].any()


@pytest.mark.parametrize("name", ["in.png", "in.jpg"])
def test_a_thin_stroke_that_never_reaches_its_colour_is_found(inpaint, probe, name):
    cover, image = brush_stroke(3, 0.7), scene("chelsea", 128, "RGB")
    image += cover[..., None] * ((255, 0, 255) - image)
    Image.fromarray(image.round().astype(np.uint8)).save(name, quality=85)
    inpaint(f"{name} --missing '#ff00ff' -o out.png")
    assert cover[~holes_given(probe)].max() < 0.08
    assert holes_given(probe).mean() < 0.1


def test_a_slanting_stroke_s_hole_is_no_wider_than_its_fringe(inpaint, probe):
    cover, image = brush_stroke(9, 0.8), scene("chelsea", 128, "RGB")
    image += cover[..., None] * ((255, 0, 255) - image)
    Image.fromarray(image.round().astype(np.uint8)).save("in.jpg", quality=90)
    inpaint("in.jpg --missing '#ff00ff' -o out.png")
    assert ndimage.distance_transform_edt(cover < 0.5)[holes_given(probe)].max() < 4.2


def test_hard_paint_stays_exact_and_a_tolerance_is_obeyed(inpaint, probe):
    stroke = brush_stroke(9, 0) > 0.5
    save("in.png", paint(stroke))
    for option, extra in [("", 0), ("--tolerance 39", 0), ("--tolerance 40", 24 * 32)]:
        inpaint(f"in.png --missing '#ff00ff' {option} -o out{len(probe)}.png")
        assert holes_given(probe)[stroke].all()
        assert holes_given(probe).sum() == stroke.sum() + extra


def test_a_number_in_data_is_exact_unless_a_tolerance_is_given(probe):
    ramp = np.indices((20, 40), np.float32)[1] - 1010
    for tolerance, columns in [(None, 1), (2, 5)]:
        imrestore.inpaint(ramp, missing=-1000, tolerance=tolerance, solver="probe")
        assert holes_given(probe).sum() == 20 * columns
