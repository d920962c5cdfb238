import numpy as np
import pytest
from file_pictures import by_numpy, by_pillow, camera_exif, noise, picture, read, refusal
from patch_scenes import SAMPLES, brush_stroke, photo
from PIL import Image
from scipy import ndimage

from imrestore.io.images import decode_image
from imrestore.io.masks import fit_mask, holes_of, marked, read_mask

HOLE = np.zeros((32, 48), bool)
HOLE[4:12, 10:30] = True
PAGE = picture((32, 48, 3))


def decode_mask(data, name):
    return [marked(page, name) for page in decode_image(data, name)]


def holes_in(data, invert=False):
    return holes_of(decode_mask(data, "mask")[0], invert)


def as_bytes(levels):
    return np.round(levels).astype(np.uint8)


def painted(ink, ground, dtype=np.uint8):
    return np.where(HOLE[..., None], ink, ground).astype(dtype).squeeze()


@pytest.mark.parametrize(
    "array",
    [
        HOLE,
        painted(255, 0),
        painted(128, 127),
        painted(1, 0),
        painted(1, 0, np.uint16),
        painted(1, 0, np.int64),
        painted(32768, 32767, np.uint16),
        painted(0.5, 0.49, np.float32),
        painted(255, 3, np.float32),
        painted(1, np.nan, np.float32),
        painted((255, 0, 0), (0, 0, 0)),
        painted((0, 0, 90), (0, 0, 0)),
        painted((255, 255, 255, 255), (0, 0, 0, 255)),
        painted((0, 0, 0, 255), (0, 0, 0, 0)),
        painted((255, 255, 255, 255), (255, 255, 255, 0)),
        painted((0, 90, 0, 70), (255, 255, 255, 0)),
        painted((0, 255), (0, 0)),
    ],
)
def test_every_way_of_marking_a_hole(array):
    assert np.array_equal(holes_in(by_numpy(array)), HOLE)


def test_a_black_and_white_mask_with_a_clear_margin_goes_by_its_white():
    array = painted((255, 255, 255, 255), (0, 0, 0, 255))
    array[-3:] = (255, 255, 255, 0)
    assert np.array_equal(holes_in(by_pillow(array, "PNG")), HOLE)


def test_palette_and_lossy_masks():
    image = Image.fromarray(HOLE.astype(np.uint8))
    image.putpalette([255, 255, 255, 0, 0, 90])
    for data in (by_pillow(image, "PNG", transparency=0), by_pillow(painted(255, 0), "JPEG")):
        assert np.array_equal(holes_in(data), HOLE)


def test_a_mask_is_turned_as_its_image_is():
    data = by_pillow(painted(255, 0), "PNG", exif=camera_exif(6))
    holes, _ = fit_mask(decode_mask(data, "mask"), [read(data)], "mask")
    assert np.array_equal(holes[0], np.rot90(HOLE, -1))
    assert "upright" in refusal(fit_mask, [HOLE], [read(data)], "mask")


def test_one_mask_serves_a_stack_and_other_counts_and_sizes_are_refused():
    holes, warnings = fit_mask([HOLE], [PAGE] * 3, "mask")
    assert (len(holes), warnings) == (3, [])
    assert "2 pages and the image 3" in refusal(fit_mask, [HOLE] * 2, [PAGE] * 3, "mask")
    assert "48x32 and the image 11x9" in refusal(fit_mask, [HOLE], [picture()], "mask")


def test_an_empty_mask_warns_and_a_full_one_is_an_error():
    nothing = decode_mask(by_numpy(np.zeros((32, 48, 4), np.uint8)), "mask")
    assert "empty" in fit_mask(nothing, [PAGE], "mask")[1][0]
    assert "every pixel" in refusal(fit_mask, nothing, [PAGE], "mask", invert=True)


def test_a_mask_that_looks_inverted_gets_a_hint():
    strokes = np.zeros_like(HOLE)
    strokes[::7] = strokes[:, ::9] = True
    for mask in (HOLE, strokes):
        assert "add `invert_mask`" in fit_mask([~mask], [PAGE], "mask")[1][0]
        assert "drop `invert_mask`" in fit_mask([mask], [PAGE], "mask", invert=True)[1][0]
        holes, warnings = fit_mask([~mask], [PAGE], "mask", invert=True)
        assert (np.array_equal(holes[0], mask), warnings) == (True, [])


@pytest.mark.parametrize("kept", [0.02, 0.1, 0.3])
def test_scattered_samples_do_not_look_inverted(kept):
    assert fit_mask([noise((32, 48), np.float32) > kept], [PAGE], "mask")[1] == []


@pytest.mark.parametrize("quality", [50, 75, 95])
@pytest.mark.parametrize("ink", [(255, 255, 255), (255, 0, 0), (128, 0, 0)])
@pytest.mark.parametrize("width", [2, 9])
def test_the_ringing_of_a_jpeg_is_no_hole(width, ink, quality):
    stroke = brush_stroke(width, 0) > 0.5
    holes = holes_in(by_pillow(as_bytes(stroke[..., None] * ink), "JPEG", quality=quality))
    assert holes[stroke].mean() > 0.98
    assert (holes & ~ndimage.binary_dilation(stroke, iterations=3)).sum() < 0.05 * stroke.sum()


def test_scattered_samples_survive_a_jpeg():
    holes = noise((64, 64), np.float32) > 0.3
    assert (holes_in(by_pillow(as_bytes(holes * 255), "JPEG")) != holes).mean() < 0.001


@pytest.mark.parametrize("softness", [0, 0.8, 4])
@pytest.mark.parametrize("saved", ["PNG", "JPEG", "inverted", "layer"])
def test_a_soft_brush_marks_its_whole_skirt(saved, softness):
    cover = brush_stroke(12, softness)
    array = as_bytes(255 * (1 - cover if saved == "inverted" else cover))
    array = np.dstack([0 * array, array]) if saved == "layer" else array
    holes = holes_in(by_pillow(array, "JPEG" if saved == "JPEG" else "PNG"), saved == "inverted")
    assert cover[~holes].max() < (0.2 if saved == "JPEG" else 0.03)
    assert (holes & ~ndimage.binary_dilation(cover > 0.01, iterations=2)).sum() < 10


def test_other_uses_of_a_soft_mask_cut_it_at_half(tmp_path):
    array = as_bytes(255 * brush_stroke(12, 2))
    (tmp_path / "mask.png").write_bytes(by_pillow(array, "PNG"))
    assert np.array_equal(read_mask(tmp_path / "mask.png")[0], array >= 128)


@pytest.mark.parametrize("name", ["astronaut", "brick", "camera", "chelsea", "coffee"])
def test_a_photograph_is_no_mask(name):
    assert "photograph" in refusal(read_mask, SAMPLES / f"{name}.png")


def test_a_widely_feathered_mask_is_no_photograph():
    assert holes_in(by_pillow(as_bytes(255 * brush_stroke(50, 16)), "PNG")).any()


def test_a_photograph_on_black_gets_a_warning_and_is_never_its_own_mask():
    array = as_bytes(photo("camera", 128)[..., 0])
    array[:30] = 0
    data = by_pillow(array, "PNG")
    masks = decode_mask(data, "mask")
    assert "photograph" in fit_mask(masks, [picture((128, 128, 3))], "mask")[1][0]
    assert "itself" in refusal(fit_mask, masks, [read(data)], "mask")
