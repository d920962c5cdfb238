"""Given what it measured of the whole picture, a default solver does the same to any region."""

import pickle

import numpy as np
import pytest
from patch_scenes import blurred, camera_noise, jpeg, noisy, photo, psnr, shake, struck, to_bytes
from scipy import ndimage

from imrestore.core.tiling import spread_crops
from imrestore.operators import Blur, Composition, Downsample, Identity, Mask
from imrestore.solvers.interface import Problem
from imrestore.solvers.registry import load_solver

# The right half is dim and flat, so that it would measure differently on its own.
SCENE = np.hstack([photo("coffee", 128, "RGB")[:64], 20 + photo("chelsea", 128, "RGB")[:64] / 8])
SCENE = np.hstack([SCENE, SCENE[:, :127:-1]])
GREY = SCENE[..., 1:2]


def doubled(shape):
    return Downsample((2 * shape[0], 2 * shape[1], shape[2]), 2)


CASES = {
    "white": ("denoise.auto", lambda: noisy(SCENE, 15), Identity),
    "patches": ("denoise.nonlocal", lambda: noisy(GREY, 15), Identity),
    "camera": ("denoise.auto", lambda: camera_noise(SCENE, 0.1), Identity),
    "jpeg": ("denoise.auto", lambda: jpeg(SCENE, 30)[3:, 5:], Identity),
    "counts": ("denoise.auto", lambda: 3 * np.random.default_rng(0).poisson(GREY / 3), Identity),
    "impulses": ("denoise-impulse.nonlocal", lambda: struck(GREY, 0.1, "mixed"), Identity),
    "blur": ("deblur.nonlocal", lambda: blurred(GREY, shake()), lambda shape: Blur(shape, shake())),
    "network": ("upscale.auto", lambda: jpeg(SCENE, 40), doubled),
    "enlarged": ("upscale.nonlocal", lambda: GREY, doubled),
}


def solve(name, observed, operator, **known):
    solver = load_solver(*name.split("."))
    problem = Problem(observed=observed.astype(np.float32), operator=operator, **known)
    return solver.solve(problem, solver.parameters(**solver.presets.get("fast", {})))


@pytest.mark.parametrize("case", CASES)
def test_a_region_comes_out_as_it_does_in_the_whole(case):
    name, damage, operator = CASES[case]
    observed = to_bytes(damage())
    whole = solve(name, observed, operator(observed.shape))
    stored = pickle.dumps(whole.measured)
    assert whole.measured
    assert len(stored) < 2000
    region = observed[:, 192:]
    part = solve(name, region, operator(region.shape), measured=pickle.loads(stored))
    assert pickle.dumps(part.measured) == pickle.dumps(pickle.loads(stored))
    core = np.s_[:, -part.image.shape[1] * 2 // 3 :]
    # Patches lie on another grid, so their errors differ in detail; a seam would be a step in tone.
    step = ndimage.uniform_filter(part.image[core] - whole.image[core], (16, 16, 1))
    assert np.abs(step).mean() < 0.25  # what rounding to bytes does


@pytest.mark.parametrize("shape", [(1000, 3000), (200, 5000), (5000, 96), (40, 40)])
def test_samples_come_from_all_over_the_picture(shape):
    crops = spread_crops(np.moveaxis(np.indices(shape), 0, 2), 96, 96)
    corners = np.array([crop[0, 0] for crop in crops])
    assert len(crops) == (1 if shape == (40, 40) else 16)
    assert (corners.min(axis=0) <= np.divide(shape, 4)).all()
    assert (corners.max(axis=0) + 96 >= np.multiply(shape, 0.75)).all()


@pytest.mark.parametrize("hole", [np.s_[30:50, 30:60], np.s_[:, 70:], np.s_[::9, ::7]])
def test_holes_behind_a_blur_neither_ring_nor_hide_the_noise(hole):
    clean, known = photo("astronaut", 128), np.ones((128, 128, 1), bool)
    known[hole] = False
    observed, blur = blurred(clean, shake(), 2), Blur(clean.shape, shake())
    whole = solve("deblur.nonlocal", observed, blur)
    found = solve(
        "deblur.nonlocal", observed * known, Composition([blur, Mask(clean.shape, known)])
    )
    assert found.estimates["sigma"] == pytest.approx(whole.estimates["sigma"], rel=0.1)
    assert psnr(clean[known], found.image[known]) > psnr(clean[known], whole.image[known]) - 0.7
