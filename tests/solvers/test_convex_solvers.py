"""What every solver of the CSIM patch and SSIM papers promises."""

import tracemalloc

import numpy as np
import pytest
from convex_cases import damaged, decibels, operator_for, photo, solved

from imrestore.core.errors import InputError
from imrestore.core.threads import thread_budget
from imrestore.core.validation import validate
from imrestore.operators.base import Composition, Identity, Mask
from imrestore.operators.blur import Blur
from imrestore.operators.kernels import parse_kernel
from imrestore.solvers.papers.csim import overlapping
from imrestore.solvers.registry import load_solver

PATCHES = ["inpaint.csim-alm", "inpaint.csim-patch", "inpaint.fista"]
FILTERS = ["denoise.wiener-filter", "denoise.csim-filter", "denoise.ssim-filter"]
REGULARISED = [
    *(
        f"{command}.{name}"
        for command in ("denoise", "deblur", "upscale")
        for name in ("tv", "ssim-tv")
    ),
    "deblur.ssim-tikhonov",
]
RESTORERS = PATCHES + FILTERS + REGULARISED
ALL = [*RESTORERS, "approximate.ssim-l1", "approximate.soft-threshold"]
SIGMAS = {"denoise": 20, "deblur": 2}


def case(name, image, sigma=None, **fields):
    command, _, solver = name.partition(".")
    sigma = SIGMAS.get(command, 0) if sigma is None else sigma
    problem = damaged(image, operator_for(command, image.shape), sigma, **fields)
    return load_solver(command, solver), problem


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", RESTORERS)
def test_defaults_improve_a_damaged_image_and_report_progress(name, channels):
    image, reports = photo(48, 48, channels), []
    solver, problem = case(name, image, progress=reports.append)
    problem.observed.flags.writeable = False
    solution = solved(solver, problem)
    factor = len(image) // len(problem.observed)
    before = decibels(problem.observed.repeat(factor, 0).repeat(factor, 1), image)
    assert decibels(solution.image, image) > before + (20 if name in PATCHES else 2)
    assert solution.image.dtype == np.float32
    assert solution.stopped in ("converged", "direct")
    assert reports == sorted(reports)
    assert reports[-1] == 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 13, 2), (3, 2, 4), (19, 9, 1)])
@pytest.mark.parametrize("name", ALL)
def test_any_shape_works_and_a_constant_stays(name, shape):
    if name.startswith("upscale"):
        shape = (2 * shape[0], 2 * shape[1], shape[2])
    solver, problem = case(name, np.full(shape, 77, np.float32), sigma=0)
    for settings in [{}, {"sigma": 20}] if name in FILTERS + REGULARISED else [{}]:
        np.testing.assert_allclose(
            solved(solver, problem, **settings).image, np.full(shape, 77), 1e-5
        )
    noise = np.random.default_rng(0).uniform(0, 255, shape).astype(np.float32)
    assert np.abs(solved(*case(name, noise)).image - 128).max() < 500


@pytest.mark.parametrize("name", ALL)
def test_presets_are_valid_and_run(name):
    solver, problem = case(name, photo(16, 16))
    for preset in solver.presets.values():
        parameters = validate(preset, solver.parameters, name)
        assert decibels(solver.solve(problem, parameters).image, photo(16, 16)) > 22


@pytest.mark.parametrize("name", ["denoise.ssim-tv", "denoise.ssim-filter"])
def test_sigma_is_estimated_and_taken_in_the_files_levels(name):
    solver, problem = case(name, photo(), level=4.0)
    estimated = solved(solver, problem)
    assert estimated.estimates["sigma"] == pytest.approx(20 / 4, rel=0.15)
    given = solved(solver, problem, sigma=estimated.estimates["sigma"])
    np.testing.assert_array_equal(given.image, estimated.image)


@pytest.mark.parametrize("name", ["denoise.ssim-tv", "deblur.tv", "upscale.ssim-tv"])
def test_regularised_tiles_match_the_whole(name):
    image = photo(40, 176)
    solver, problem = case(name, image)
    whole, tiled = solved(solver, problem).image, solved(solver, problem, tile=64).image
    assert decibels(tiled, image) == pytest.approx(decibels(whole, image), abs=0.05)
    assert np.abs(tiled - whole).max() < 4


def test_a_chain_of_blur_reduction_and_mask_is_undone_in_tiles():
    image = photo(8, 160)
    blur, reduce = operator_for("deblur", image.shape), operator_for("upscale", image.shape)
    chain = Composition([blur, reduce, operator_for("inpaint", reduce.output_shape)])
    solver, problem = load_solver("upscale", "tv"), damaged(image, chain)
    whole, tiled = (solved(solver, problem, iterations=15, tile=size) for size in (80, 160))
    assert decibels(whole.image, image) > 22
    assert decibels(tiled.image, image) == pytest.approx(decibels(whole.image, image), abs=0.05)


def test_a_weight_means_the_same_with_either_fidelity():
    image = photo()
    scores = [
        decibels(solved(*case(name, image), weight=8e-3).image, image)
        for name in ("deblur.tv", "deblur.ssim-tv")
    ]
    assert scores[0] == pytest.approx(scores[1], abs=0.5)


def test_a_slanted_motion_blur_is_undone():
    image = photo(32, 32)
    problem = damaged(image, Blur(image.shape, parse_kernel("motion:7,30")), 1)
    restored = solved(load_solver("deblur", "ssim-tv"), problem).image
    assert decibels(restored, image) > decibels(problem.observed, image) + 4


@pytest.mark.parametrize("name", ["inpaint.csim-alm", "denoise.csim-filter"])
def test_patch_results_depend_on_neither_tiles_nor_threads(name, monkeypatch):
    image = photo(41, 139)
    solver, problem = case(name, image)
    with thread_budget(1):
        whole = solved(solver, problem).image
    with thread_budget(3):
        np.testing.assert_array_equal(solved(solver, problem).image, whole)
    monkeypatch.setattr(overlapping, "TILE", 50)
    tiled = solved(solver, problem).image
    assert decibels(tiled, image) == pytest.approx(decibels(whole, image), abs=0.05)
    assert np.abs(tiled - whole).max() < 1


def test_memory_of_a_tiled_solve_stays_near_the_size_of_the_image():
    solver, problem = case("denoise.ssim-tv", np.tile(photo(128, 128), (5, 5, 1)))
    tracemalloc.start()
    solved(solver, problem, sigma=20, iterations=1, tile=64)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * problem.observed.nbytes


@pytest.mark.parametrize("name", PATCHES)
def test_wide_holes_are_filled_and_known_pixels_kept(name):
    ramp = np.mgrid[:64, :70, :2].sum(axis=0).astype(np.float32) + 50
    known = np.ones(ramp.shape, bool)
    known[12:52, 15:55, 0] = known[:20, :20, 1] = False
    problem = damaged(ramp, Mask(ramp.shape, known))
    filled = solved(load_solver(*name.split(".")), problem).image
    np.testing.assert_array_equal(filled[known], ramp[known])
    errors = np.abs(filled - ramp).max(axis=(0, 1))
    assert errors[0] < 6
    assert errors[1] < 30


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("denoise.tv", {"bound": 0.1}, "form: constrained"),
        ("denoise.ssim-tv", {"algorithm": "bisection"}, "form: constrained"),
        ("denoise.ssim-tv", {"algorithm": "newton"}, "tikhonov"),
        ("denoise.tv", {"algorithm": "bisection", "form": "constrained"}, "algorithm"),
        ("denoise.tv", {"weight": -1}, "weight"),
        ("denoise.wiener-filter", {"patch": 3}, "taps"),
        ("inpaint.fista", {"stride": 8}, "overlap"),
        ("approximate.ssim-l1", {"coefficients": 65}, "coefficients"),
    ],
)
def test_impossible_settings_are_refused(name, settings, message):
    with pytest.raises(InputError, match=message):
        validate(settings, load_solver(*name.split(".")).parameters, name)


@pytest.mark.parametrize("name", ["inpaint.fista", "denoise.csim-filter", "approximate.ssim-l1"])
def test_an_operator_that_the_solver_cannot_undo_is_refused(name):
    image = photo(8, 8)
    chain = Composition([Identity(image.shape), operator_for("deblur", image.shape)])
    with pytest.raises(InputError, match="operator"):
        solved(load_solver(*name.split(".")), damaged(image, chain))
