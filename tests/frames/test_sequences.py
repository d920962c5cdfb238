import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import decibels, noisy, pan, pixels, to_bytes, write
from command_probes import load, results, save
from PIL import Image
from scipy import ndimage

import imrestore
from imrestore import InputError
from imrestore.core.order import Order

RNG = np.random.default_rng


def alone(function, frames, *arguments, **options):
    return np.array([function(frame, *arguments, **options) for frame in frames])


def disc(shape, centre, radius):
    return np.hypot(*(np.indices(shape[:2]) - np.reshape(centre, (2, 1, 1)))) <= radius


def test_neighbours_leave_less_noise_and_less_shimmer():
    clean = pan(7, (0, 2))
    given = noisy(clean)
    single, together = alone(imrestore.denoise, given), imrestore.denoise(given, sequence=True)
    assert decibels(together, clean) > decibels(single, clean) + 1.5

    def shimmer(frames):
        return np.std(frames[1:, :, :-2].astype(float) - frames[:-1, :, 2:])

    assert shimmer(together) < 0.7 * shimmer(single)


def test_a_cut_leaves_no_ghost_and_unrelated_frames_are_restored_alone():
    clean = np.concatenate([pan(4), pan(4, name="chelsea")])
    given = noisy(clean)
    together = imrestore.denoise(given, sequence=True)
    assert np.array_equal(together[:4], imrestore.denoise(given[:4], sequence=True))
    pair = given[3:5]
    assert np.array_equal(imrestore.denoise(pair, sequence=True), alone(imrestore.denoise, pair))


def test_what_no_flow_follows_is_no_worse_than_alone():
    clean = pan(7, (0, 0))
    for index, frame in enumerate(clean):
        frame[16:48, 24:72] = pan(1, size=(32, 48), name="chelsea", corner=(60, 25 * index))[0]
    given, part = noisy(clean), np.s_[:, 16:48, 24:72]
    single = alone(imrestore.denoise, given, solver="learned")
    together = imrestore.denoise(given, sequence=True)
    assert decibels(together[part], clean[part]) > decibels(single[part], clean[part]) - 0.3


def filmed(count=9):
    """A pan by fractions of a pixel, so that no frame is another's copy."""
    large = pan(count, (1, 3), (160, 192), corner=(10, 20))
    return np.array([Image.fromarray(each).reduce(2) for each in large])


@pytest.mark.parametrize("channel", [np.s_[:], 1], ids=["colour", "grey"])
def test_a_codec_s_errors_are_mended_better_with_the_frames_around(tmp_path, channel):
    clean = filmed()
    write(tmp_path / "in.mp4", clean, options={"crf": "30", "threads": "1"}, audio=None)
    given, clean = pixels(tmp_path / "in.mp4")[..., channel], clean[..., channel]
    single = alone(imrestore.denoise, given, noise="jpeg")
    axes = "TYXC"[: given.ndim]
    together = imrestore.denoise(given, axes=axes)
    assert decibels(together, clean) > decibels(single, clean) + 0.1
    assert np.array_equal(imrestore.denoise(given, axes=axes, strength=0), given)


@pytest.mark.parametrize("is_new", [True, False])
def test_auto_takes_grain_for_noise_only_if_each_frame_has_its_own(is_new):
    grain = ndimage.gaussian_filter(RNG(0).normal(0, 22, (6, 96, 140, 3)), (0, 0.7, 0.7, 0.6))
    moving = [grain[n * is_new, :, 2 * n : 2 * n + 128] for n in range(6)]
    given = to_bytes(pan(6, (0, 2), (96, 128)) + moving)
    assert np.array_equal(imrestore.auto(given, sequence=True), given) != is_new


def test_the_bytes_do_not_depend_on_the_cores():
    given, chain = noisy(pan(size=(32, 40))), {"steps": ["deflicker", "denoise"], "sequence": True}
    found = [imrestore.restore(given, chain, jobs=count).image for count in (1, 3)]
    assert np.array_equal(*found)


def test_a_spot_that_blinks_keeps_its_light():
    light = 20 + ndimage.gaussian_filter(RNG(0).random((96, 96)), 4) * 60 + np.zeros((9, 1, 1))
    spot = ndimage.gaussian_filter(disc((96, 96), (40, 50), 0) * 1500.0, 1.5)
    light[4] += spot
    result = imrestore.denoise(RNG(1).poisson(light).astype(np.uint16), axes="TYX", depth="float")
    flux = (65535 * result - light)[:, disc((96, 96), (40, 50), 4)].sum(axis=1)
    assert np.abs(flux).max() < 0.15 * spot.sum()


def test_impulses_are_filled_from_the_neighbours_and_the_rest_keeps_its_bits():
    clean = pan(5)
    struck = RNG(0).random(clean.shape[:3]) < 0.25
    given = np.where(struck[..., None], np.uint8(255), clean)
    single = alone(imrestore.denoise_impulse, given, preset="fast")
    together = imrestore.denoise_impulse(given, sequence=True, preset="fast")
    assert decibels(together, clean) > decibels(single, clean) + 2
    assert np.mean(together[~struck] == given[~struck]) > 0.995


def test_a_fixed_mask_is_filled_from_the_frames_that_saw_behind_it():
    clean, mask = pan(9, (0, 4), (96, 128)), np.zeros((96, 128), bool)
    mask[36:56, 56:72] = True
    given = np.where(mask[..., None], np.uint8(255), clean)
    result = imrestore.inpaint(given, mask, sequence=True, preset="fast")
    assert np.array_equal(result[:, ~mask], clean[:, ~mask])
    assert decibels(result[:, mask], clean[:, mask]) > 33


def dirty(clean):
    given, rng = clean.copy(), RNG(2)
    for frame in given:
        for shade in (10, 245) * 3:
            frame[disc(frame.shape, rng.integers(8, 88, 2), rng.uniform(1.5, 3.5))] = shade
    return given


def test_dirt_goes_and_a_ball_stays():
    clean = pan(7, (0, 1), (128, 160), "chelsea", (10, 30))
    balls = [disc(clean[0].shape, (100 + 3 * n, 14 + 22 * n), 3) for n in range(7)]
    for frame, ball in zip(clean, balls, strict=True):
        frame[ball] = 250
    given = dirty(clean)
    result = imrestore.inpaint(given, detect=True, sequence=True, preset="fast")
    assert decibels(result, clean) > decibels(given, clean) + 10
    assert all(np.median(frame[ball]) == 250 for frame, ball in zip(result, balls, strict=True))


def test_auto_finds_flicker_and_dirt_and_leaves_a_clean_clip():
    clean = pan(10, (0, 1), (96, 96), "chelsea")
    assert imrestore.diagnose(clean, sequence=True).plan["steps"] == []
    given = to_bytes(dirty(clean) * RNG(0).uniform(0.85, 1, (10, 1, 1, 1)))
    plan = imrestore.diagnose(given, sequence=True).plan
    assert [step["command"] for step in plan["steps"]] == ["deflicker", "inpaint"]
    assert plan["sequence"]
    skipping = imrestore.diagnose(given, sequence=True, skip="flicker").plan
    assert [step["command"] for step in skipping["steps"]] == ["inpaint"]


@pytest.mark.parametrize(
    "course",
    [
        np.ones(40),
        np.linspace(1, 0.3, 40),
        np.repeat([1, 0.5], 20),
        np.r_[[1] * 25, 0.9 ** np.arange(15)],
    ],
    ids=["steady", "fade", "lights-off", "late-fade"],
)
def test_deflicker_keeps_the_course_of_the_light(course):
    clean = 0.8 * pan(40, (0, 1)) * course[:, None, None, None]
    assert decibels(imrestore.deflicker(to_bytes(clean)), clean) > 45
    given = to_bytes(clean * RNG(0).normal(1, 0.04, (40, 1, 1, 3)))
    before, after = (
        np.log(each.mean(axis=(1, 2)) / clean.mean(axis=(1, 2)))
        for each in (given, imrestore.deflicker(given))
    )
    assert np.diff(after, axis=0).std() < np.diff(before, axis=0).std() / 2.5
    assert np.abs(after).mean() < 0.03


def test_deflicker_keeps_a_cut_and_evens_a_slope_across_the_frame():
    clean = np.concatenate([0.8 * pan(12), 0.4 * pan(12, name="chelsea")])
    slopes = RNG(0).permutation(np.linspace(-0.1, 0.1, 24))[:, None, None, None]
    given = to_bytes(clean * (1 + slopes * np.linspace(-1, 1, 96)[:, None]))
    assert decibels(imrestore.deflicker(given), clean) > decibels(given, clean) + 6


def test_unfade_gives_every_frame_the_same_curves():
    frames = to_bytes(120 + pan(4, (20, 30)) * [0.5, 0.35, 0.3])
    frames[:, :4, :4] = 150
    corners = imrestore.unfade(frames, axes="TYXC")[:, 0, 0]
    assert (corners == corners[0]).all()
    assert (corners != 150).any()


def test_a_folders_files_are_one_scene_in_the_order_of_their_numbers(cli):
    given = noisy(pan(11, size=(32, 40)))
    for index, frame in enumerate(given):
        Path("in").mkdir(exist_ok=True)
        Image.fromarray(frame).save(f"in/f{index}.png", dpi=(100 + index,) * 2)
    wanted = imrestore.denoise(given, sequence=True)
    assert len(results(cli("denoise in --sequence -o out/ --json"))) == 11
    for index, frame in enumerate(wanted):
        with Image.open(f"out/f{index}.png") as file:
            assert np.array_equal(file, frame)
            assert round(file.info["dpi"][0]) == 100 + index
    Path("out/f6.png").unlink()
    cli("denoise in --sequence -o out/ --skip-existing")
    assert np.array_equal(load("out/f6.png"), wanted[6])
    cli("denoise in --sequence -o one.tif")
    assert np.array_equal(tifffile.imread("one.tif"), wanted)
    cli("denoise in --sequence --in-place")
    assert np.array_equal([load(f"in/f{index}.png") for index in range(11)], wanted)
    assert cli("auto out --sequence").output.count("nothing") == 11
    save("in/f5.png", given[0, :20])
    assert "f5.png: differs in size" in cli("denoise in --sequence -o bad.tif", 2).output


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize("axes", ["TYX", "ZCYX", "TZCYX"])
def test_a_stack_follows_its_declared_axes_and_keeps_them(cli, kind, axes):
    shape = {"TYX": (6,), "ZCYX": (5, 2), "TZCYX": (4, 2, 2)}[axes]
    clean = np.broadcast_to(pan(1, size=(48, 48))[0, ..., 1], (*shape, 48, 48)).copy()
    if "C" in axes:
        clean[..., 1, :, :] = pan(1, size=(48, 48), name="chelsea")[0, ..., 1]
    given = noisy(clean)
    tifffile.imwrite("in.tif", given, metadata={"axes": axes}, **{kind: True})
    cli("denoise in.tif -o out.tif")
    cli("denoise in.tif --no-sequence --solver learned -o alone.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == axes
        result = file.asarray()
    assert decibels(result, clean) > decibels(tifffile.imread("alone.tif"), clean) + 1.5
    assert np.array_equal(imrestore.denoise(given, axes=axes), result)


def test_axes_may_be_in_any_order_and_must_fit():
    given = noisy(pan(4, size=(32, 40)))[..., 1]
    turned = imrestore.denoise(given.transpose(1, 0, 2), axes="YTX")
    assert np.array_equal(turned.transpose(1, 0, 2), imrestore.denoise(given, axes="TYX"))
    for axes in ("TZYX", "TTX", "QYX"):
        with pytest.raises(InputError, match="does not fit"):
            imrestore.denoise(given, axes=axes)


def test_an_animation_is_a_sequence_and_without_opencv_says_so(cli, monkeypatch):
    first, *rest = map(Image.fromarray, noisy(pan(4)))
    first.save("in.png", save_all=True, append_images=rest, duration=40)
    assert "with neighbours" in cli("denoise in.png -o out.png").output
    monkeypatch.setattr("imrestore.pipeline.sequence.has_opencv", lambda: False)
    monkeypatch.setitem(sys.modules, "cv2", None)
    assert "one by one" in cli("denoise in.png --solver learned -o out.png").output
    assert "[video] extra" in cli("denoise in.png --sequence -o out.png", 2).output


@pytest.mark.parametrize("shape", [(1, 1), (2, 70), (23, 25), (25, 200), (200, 25)])
@pytest.mark.parametrize("channels", [1, 3, 5])
def test_frames_of_any_shape(shape, channels):
    given = RNG(0).normal(0.5, 0.1, (3, *shape, channels)).astype(np.float32)
    given[1, 0, 0] = np.nan if shape[1] > 1 else 0
    with pytest.warns(UserWarning, match="NaN") if shape[1] > 1 else np.errstate():
        results = [
            imrestore.denoise(given, sequence=True, axes="TYXC", sigma=25, solver="learned"),
            imrestore.deflicker(given, axes="TYXC"),
        ]
    for result in results:
        assert np.array_equal(np.isnan(result), np.isnan(given))
    assert imrestore.merge(np.nan_to_num(given), axes="TYXC", strength=0).shape == given.shape[1:]


def test_the_order_of_a_hyperstack():
    order = Order((("T", 5), ("Z", 3), ("C", 2)))
    assert order.line(9) == range(3, 30, 6)
    assert [list(ray) for ray in order.rays(9, 2)] == [[15, 21], [3], [11], [7]]
    assert order.span(2) == 12


def test_a_psf_of_many_planes_is_used_whole(cli):
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], [(3, 3), (4, 4), (4, 4)]), (1.6, 1, 1))
    beads = np.zeros((10, 40, 40))
    beads[tuple(RNG(0).integers((2, 4, 4), (8, 36, 36), (12, 3)).T)] = 2e4
    beads = ndimage.gaussian_filter(beads, 0.8) + 100
    given = RNG(1).poisson(ndimage.convolve(beads, psf / psf.sum())).astype(np.uint16)
    tifffile.imwrite("psf.tif", psf.astype(np.float32), photometric="minisblack")
    both = np.stack([given, given[::-1]], axis=1)
    tifffile.imwrite("in.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    cli("deblur in.tif --kernel psf.tif -o out.tif")
    result = tifffile.imread("out.tif")
    assert decibels(result[:, 0], beads) > decibels(given, beads) + 5
    assert decibels(result[::-1, 1], beads) > decibels(given, beads) + 5
    assert result[:, 0].sum() == pytest.approx(beads.sum(), rel=0.02)
    assert np.allclose(imrestore.deblur(given, psf, axes="ZYX"), result[:, 0], atol=1)
    save("flat.png", to_bytes(given[0]))
    assert "many frames" in cli("deblur flat.png --kernel psf.tif -o out.png", 2).output
    assert "several planes" in cli("deblur in.tif --kernel psf.tif --solver tv -o o.tif", 2).output


def test_a_repeated_frame_does_not_pass_for_a_clean_scene():
    clean = pan(4, (0, 1)).repeat(2, axis=0)
    given = noisy(clean[::2]).repeat(2, axis=0)
    options = {"solver": "learned"}
    single = alone(imrestore.denoise, given, **options)
    together = imrestore.denoise(given, sequence=True, **options)
    assert decibels(together, clean) > decibels(single, clean)
