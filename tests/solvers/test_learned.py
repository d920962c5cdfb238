import subprocess
import sys

import numpy as np
import pytest
from patch_scenes import SAMPLES, camera_noise, jpeg, noisy, page, photo, psnr, to_bytes
from PIL import Image
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.core import tiling
from imrestore.core.threads import thread_budget
from imrestore.estimation.noise.jpeg_grid import find_jpeg_grid
from imrestore.networks import denoiser, runner, upscaler

CLEAN = photo("astronaut", 160, "RGB")


def denoise(image, **config):
    return imrestore.restore(image, {"command": "denoise", **config})


def counted(light, gain):
    return gain * np.random.default_rng(0).poisson(light / gain)


@pytest.mark.parametrize(
    ("damage", "kind", "method", "gain"),
    [
        (camera_noise, "correlated", "learned", 3),
        (lambda image: jpeg(camera_noise(image), 85), "correlated", "learned", 1.5),
        (lambda image: jpeg(image, 20), "jpeg", "learned", 0.8),
        (lambda image: noisy(image, 20), "white", "nonlocal", 7),
        (lambda image: noisy(image, 50), "white", "nonlocal", 9),
    ],
)
def test_each_kind_of_noise_is_named_and_removed(damage, kind, method, gain):
    damaged = to_bytes(damage(CLEAN))
    done = denoise(damaged)
    assert (done.estimates["noise"], done.estimates["method"]) == (kind, method)
    assert psnr(CLEAN, done.image) > psnr(CLEAN, damaged) + gain


@pytest.mark.parametrize("image", [CLEAN, photo("coffee", 160, "RGB"), page()])
def test_an_undamaged_picture_keeps_its_bytes(image):
    done = denoise(to_bytes(image))
    assert done.estimates["noise"] == "none"
    assert np.array_equal(done.image, to_bytes(image))


@pytest.mark.parametrize("damage", [camera_noise, lambda image: noisy(image, 15)])
def test_strength_sets_how_much_goes(damage):
    damaged = to_bytes(damage(CLEAN[:96, :96]))
    results = [denoise(damaged, strength=strength).image for strength in (0, 0.5, 1, 2)]
    removed = [np.std(result - damaged.astype(float)) for result in results]
    assert removed[0] == 0
    assert (np.diff(removed) > 0.2).all()


def test_released_settings_still_mean_the_patch_prior():
    damaged = to_bytes(noisy(CLEAN[:48, :48], 15))
    assert denoise(damaged, solver={"rounds": 2}).config["solver"]["name"] == "nonlocal"
    told = denoise(damaged, sigma=15).image
    assert np.array_equal(told, denoise(damaged, sigma=15, solver="nonlocal").image)


@pytest.mark.parametrize("preset", ["fast", "balanced"])
@pytest.mark.parametrize(
    ("dtype", "unit", "offset"), [(np.uint8, 1, 0), (np.uint16, 8, 100), (np.float32, 1e-4, 0)]
)
def test_photon_counts_keep_their_light_and_lose_their_noise(dtype, unit, offset, preset):
    light = 1.5 + 200 * (photo("camera", 160)[..., 0] / 255) ** 5
    counts = counted(light, 4)
    done = denoise((offset + unit * counts).astype(dtype), preset=preset)
    found = (done.image - float(offset)) / unit
    assert done.estimates["noise"] == "signal-dependent"
    dim, bright = ndimage.binary_erosion(light < 6, iterations=3), light > 40
    rounding = 0.2 if dtype is np.uint8 else 0  # A smooth 1.4 is stored as 1.
    assert found[dim].mean() == pytest.approx(counts[dim].mean(), rel=0.08, abs=rounding)
    assert found.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert (found - light)[bright].std() < 0.6 * (counts - light)[bright].std()


def test_photon_noise_is_known_in_a_picture_that_is_busy_throughout():
    light = 20 + 3000 * (data.immunohistochemistry()[:256, 100:356].mean(axis=2) / 255) ** 4
    done = denoise((100 + counted(light, 16)).astype(np.uint16), preset="fast")
    assert done.estimates["noise"] == "signal-dependent"


def test_strong_noise_under_a_tone_curve_leaves_no_cast_and_no_blotches():
    flat = np.full((128, 128, 3), (150, 90, 70), np.float32)
    damaged = to_bytes(camera_noise(flat, 0.15))
    found = denoise(damaged).image
    assert np.abs((damaged - flat).mean(axis=(0, 1))).max() > 3
    assert np.abs((found - flat).mean(axis=(0, 1))).max() < 1.5
    assert found.std(axis=(0, 1)).max() < damaged.std(axis=(0, 1)).min() / 6


def test_the_depth_does_not_change_the_result():
    damaged = to_bytes(camera_noise(CLEAN))
    deep = denoise(damaged.astype(np.uint16) * 257).image / 257
    assert np.abs(deep - denoise(damaged).image).max() < 0.6


@pytest.mark.parametrize("corner", [(0, 0), (3, 5)])
def test_a_jpeg_is_known_after_cropping_and_saving_without_loss(corner):
    grid = find_jpeg_grid(jpeg(CLEAN, 50)[corner[0] :, corner[1] :])
    assert grid.origin == (-corner[0] % 8, -corner[1] % 8)
    assert grid.steps[0, 1:3].tolist() == [11, 10]  # Annex K's table
    assert find_jpeg_grid(CLEAN) is None


@pytest.mark.parametrize("factor", [1, 2])
def test_tiles_leave_no_seam_whatever_the_threads(monkeypatch, factor):
    def run(threads):
        with thread_budget(threads):
            noisy = camera_noise(CLEAN)
            return upscaler.upscale(noisy, (320, 320)) if factor == 2 else denoiser.denoise(noisy)

    whole = run(1)
    monkeypatch.setattr(tiling, "NARROWEST_TILE", 80)
    tiled = run(1)
    assert np.array_equal(run(3), tiled)
    jumps = np.abs(np.diff(tiled - whole, axis=0)).mean(axis=(1, 2))
    assert 0 < jumps.max() < 0.6


def test_a_photograph_is_denoised_without_loading_scipy_s_filters(tmp_path):
    words = [sys.executable, "-X", "importtime", "-m", "imrestore", "denoise"]
    words += [SAMPLES.parent / "chelsea-noisy.jpg", "-o", tmp_path]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert "onnxruntime" in log
    assert "scipy.ndimage" not in log


def test_the_weights_are_small():
    sizes = [path.stat().st_size for path in runner.WEIGHTS.glob("*.onnx")]
    assert len(sizes) == 9
    assert sum(sizes) < 15e6


@pytest.mark.parametrize(("factor", "gain"), [(1.5, 1), (2, 1.5), (3, 0.8), (5, 0.2)])
def test_any_factor_beats_lanczos(factor, gain):
    large = to_bytes(CLEAN[:150, :150])
    small = Image.fromarray(large).resize((round(150 / factor),) * 2, Image.Resampling.BICUBIC)
    plain = np.asarray(small.resize((150, 150), Image.Resampling.LANCZOS))
    found = imrestore.upscale(np.asarray(small), factor)
    assert psnr(large * 1.0, found) > psnr(large * 1.0, plain) + gain


def test_enlarging_removes_jpeg_blocks_first():
    small = Image.fromarray(to_bytes(photo("astronaut", 256, "RGB", (0, 0)))).resize((128, 128))
    damaged, clean = to_bytes(jpeg(np.asarray(small), 40)), photo("astronaut", 256, "RGB", (0, 0))
    done = imrestore.restore(damaged, {"command": "upscale", "size": "256x"})
    assert done.estimates["noise"] != "none"
    raw = imrestore.upscale(damaged, 2, solver="learned")
    assert psnr(clean, done.image) > psnr(clean, raw) + 0.5


@pytest.mark.parametrize("factor", [1.5, 2, 4])
def test_a_drawing_does_not_ring(factor):
    drawing = to_bytes(60 + page() * 140 / 255)
    found = imrestore.upscale(drawing, factor)
    assert found.max() <= 201


def test_a_cut_out_gets_no_halo():
    cut_out = np.zeros((32, 32, 4), np.uint8)
    cut_out[..., 1] = 255
    cut_out[8:24, 8:24] = 200, 30, 30, 255
    found = imrestore.upscale(cut_out, 2)
    assert np.abs(found[found[..., 3] > 0, :3] - np.array([200, 30, 30])).max() <= 2


def test_another_reduction_goes_to_the_patch_prior():
    config = {"command": "upscale", "operator": {"kind": "downsample", "reduction": "box"}}
    small = to_bytes(CLEAN[:24, :24])
    assert imrestore.restore(small, {**config, "factor": 2}).estimates["method"] == "nonlocal"
    with pytest.raises(imrestore.InputError, match="bicubic"):
        imrestore.restore(small, {**config, "factor": 2, "solver": "learned"})
