import numpy as np
import pytest
from patch_scenes import blurred, jpeg, noisy, page, photo, psnr, shake, to_bytes
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.estimation.blur.likelihood import Periodogram
from imrestore.estimation.blur.psf import estimate_psf, is_blurred
from imrestore.estimation.noise.observed import noise_behind
from imrestore.operators import Blur, Composition, Mask
from imrestore.operators.kernels import parse_kernel
from imrestore.solvers.default.patches.deblur import remove_ringing

SCENE = photo("astronaut", 200, corner=(0, 20))


def aligned_psnr(clean, found):
    """A PSF fixes the picture only up to a shift."""
    shifts, inner = np.arange(-1.5, 2, 0.5), np.s_[12:-12, 12:-12]
    return max(
        psnr(clean[inner], ndimage.shift(found * 1.0, (y, x, 0), order=1)[inner])
        for y in shifts
        for x in shifts
    )


@pytest.mark.parametrize(
    ("kernel", "quality", "gain"),
    [
        (shake(), None, 5),
        (shake(), 90, 3),
        ("disk:3", None, 5),
        ("motion:21,30", None, 6),
        ("gaussian:1.6", None, 3),
        ("gaussian:2.5", 90, 1.5),
    ],
)
def test_an_unknown_blur_is_undone(kernel, quality, gain):
    damaged = blurred(SCENE, parse_kernel(kernel) if isinstance(kernel, str) else kernel)
    damaged = to_bytes(jpeg(damaged, quality)) if quality else damaged
    found = imrestore.deblur(damaged, preset="fast")
    assert aligned_psnr(SCENE, found) > aligned_psnr(SCENE, damaged) + gain


@pytest.mark.parametrize("sigma", [1, 1.3, 1.6, 2, 3])
def test_a_smooth_spectrum_is_no_evidence_of_blur(sigma):
    kernel = parse_kernel(f"gaussian:{sigma}")
    periodogram = Periodogram(blurred(SCENE, kernel, 2).astype(np.float32).transpose(2, 0, 1), 42)
    assert periodogram.misfit(np.ones((1, 1))) < 1.25 * periodogram.misfit(kernel)


def test_clipped_highlights_do_not_ring():
    scene = 0.6 * SCENE
    scene[30::45, 30::45] = 6000
    damaged = blurred(scene, shake())
    away = ~ndimage.maximum_filter(scene > 255, 9)
    found = imrestore.deblur(damaged, shake(), preset="fast")
    assert psnr(scene[away], found[away]) > 31.5


def portrait():
    soft = ndimage.convolve(SCENE, parse_kernel("disk:5")[..., None])
    soft[10:130, 50:130] = SCENE[10:130, 50:130]
    return soft


@pytest.mark.parametrize("image", [SCENE, portrait(), page(), noisy(SCENE, 10), SCENE * 0])
def test_what_is_sharp_somewhere_has_no_psf(image):
    assert estimate_psf(image) is None
    assert not is_blurred(image)


@pytest.mark.parametrize("zoom", [1, 1.35])
def test_mortar_is_no_streak(zoom):
    wall = ndimage.zoom(data.brick()[:400, :400].astype(np.float32), zoom)[..., None]
    assert estimate_psf(wall) is None
    assert not is_blurred(wall)


def test_a_psf_s_error_counts_as_noise_and_an_exact_one_does_not():
    scene, kernel = photo("camera", 256, corner=(0, 0)), shake()
    wrong = kernel * np.exp(0.8 * ndimage.gaussian_filter(noisy(0 * kernel, 1), 0.6))
    observed = blurred(scene, kernel, 0.3).astype(np.float32)
    assert noise_behind(Blur(scene.shape, kernel), observed) < 0.6
    assert noise_behind(Blur(scene.shape, wrong), observed) > 0.9


def test_holes_behind_a_blur_are_not_taken_for_noise():
    known = np.random.default_rng(1).random(SCENE.shape) > 0.03
    chain = Composition([Blur(SCENE.shape, shake()), Mask(SCENE.shape, known)])
    observed = blurred(SCENE, shake(), 3).astype(np.float32) * known
    assert noise_behind(chain, observed) == pytest.approx(3, abs=0.4)


def test_ghosts_go_from_flat_areas_only():
    observed = np.full((60, 200, 1), 100, np.float32)
    observed[:, :60] = SCENE[:60, :60]
    ghosts = 8 * np.sin(np.arange(200, dtype=np.float32) / 3)[:, None]
    image = observed + ghosts
    remove_ringing(image, observed, 15, 1.0)
    assert np.abs(image[:, 100:] - 100).max() < 0.1
    assert np.abs(image - observed - ghosts)[20:, 30:50].mean() < 0.5
