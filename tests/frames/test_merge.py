from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import decibels, noisy, pan, still, to_bytes
from command_probes import load
from PIL import Image
from scipy import ndimage

import imrestore
from imrestore.operators.kernels import parse_kernel

RNG = np.random.default_rng


def handheld(count=6):
    shots, rng = [], RNG(0)
    for index in range(count):
        turn, shift = (rng.normal(0, size, 2) * (index > 0) for size in (1.0, 6.0))
        moved = Image.fromarray(still()).rotate(turn[0], Image.BICUBIC, translate=tuple(shift))
        shots.append(np.asarray(moved)[48:176, 64:192])
    return np.array(shots)


def test_a_handheld_burst_beats_its_base_denoised():
    shots = handheld()
    given = noisy(shots, 20)
    single = decibels(imrestore.denoise(given[0]), shots[0])
    assert decibels(imrestore.merge(given), shots[0]) > single + 2
    assert decibels(imrestore.merge(given, base=4), shots[3]) > single + 1


def test_what_moved_leaves_no_ghost_and_what_hit_the_base_goes():
    clean = pan(6, (0, 0), (192, 128))
    shots = clean.copy()
    for index, shot in enumerate(shots):
        shot[60:84, 20 * index : 20 * index + 20] = 30, 200, 40
    wanted, given = shots[0], noisy(shots, 8)
    given[0, 20, 10:100], given[0, 40, 50], given[3, 30:33, 70:73] = 255, 255, 255
    result = imrestore.merge(given)
    assert np.abs(result - wanted.astype(int)).max() < 60
    assert decibels(result, wanted) > 35


def test_shots_that_are_shaken_differently_give_a_sharper_picture():
    clean = still()[:192, 32:224].astype(float)
    kernels = [parse_kernel(f"motion:7,{angle}")[..., None] for angle in range(0, 180, 30)]
    shots = noisy(np.array([ndimage.convolve(clean, kernel) for kernel in kernels]), 2)
    done = imrestore.restore(shots, {"command": "merge"})
    assert done.estimates["method"] == "sharpest frequencies"
    assert decibels(done.image, clean) > max(decibels(shot, clean) for shot in shots) + 2


def test_faint_stars_that_drift_keep_their_light():
    sky = np.zeros((150, 150))
    sky[tuple(RNG(0).integers(20, 130, (25, 2)).T)] = 900
    sky = ndimage.gaussian_filter(sky, 1.3) + 50
    light = np.array([ndimage.shift(sky, (1.3 * n, -0.7 * n), mode="nearest") for n in range(8)])
    result = imrestore.merge(RNG(1).poisson(light).astype(np.float32), strength=0)
    assert np.std(result - sky) < 0.45 * 50**0.5
    assert (result - 50)[sky > 55].sum() == pytest.approx((sky - 50)[sky > 55].sum(), rel=0.05)


def test_files_or_a_folder_give_one_picture_with_the_bases_metadata(cli):
    Path("in").mkdir()
    for index, shot in enumerate(noisy(handheld(4), 8)):
        exif = Image.Exif()
        exif[0x010E] = f"shot {index + 1}"
        Image.fromarray(shot).save(f"in/s{index + 1}.png", exif=exif)
    cli("merge in --base 3 -o a.png")
    cli("merge in/s1.png in/s2.png in/s3.png in/s4.png --base in/s3.png -o out/")
    with Image.open("a.png") as file:
        assert file.getexif()[0x010E] == "shot 3"
    assert np.array_equal(load("a.png"), load("out/s3.png"))
    for words, message in [
        ("in --base 5 -o b.png", "not one of the 4"),
        ("in --base other.png -o b.png", "not among the inputs"),
        ("in -o in/s2.png", "would be overwritten"),
        ("in --in-place", "none is replaced"),
        ("in/s1.png -o b.png", "many frames"),
    ]:
        assert message in cli(f"merge {words}", 2).output


def test_a_shot_of_something_else_is_left_out_and_named():
    shots = np.concatenate([pan(3), pan(1, name="chelsea")])
    with pytest.warns(UserWarning, match="shots 4"):
        assert decibels(imrestore.merge(noisy(shots, 5)), shots[0]) > 36


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
def test_a_merged_stack_says_that_it_is_one_plane(cli, kind):
    shots = to_bytes(noisy(pan(5, (0, 0))[..., 1], 6))
    tifffile.imwrite("in.tif", shots, metadata={"axes": "TYX"}, **{kind: True})
    cli("merge in.tif --base 2 --depth 16 -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.asarray().shape == shots.shape[1:]
        assert kind == "shaped" or getattr(file, f"is_{kind}")
