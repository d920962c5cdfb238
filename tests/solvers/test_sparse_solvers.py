"""What users can expect of the tree, double-thresholding and whole-image CSIM solvers."""

import numpy as np
import pytest
from skimage import data

from imrestore import psnr
from imrestore.operators.base import Identity, Mask
from imrestore.sensing.fourier import PartialFourier
from imrestore.sensing.hadamard import Hadamard
from imrestore.sensing.matrix import ExplicitMatrix
from imrestore.sensing.permuted_dct import StructurallyRandom
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.csim import transform
from imrestore.solvers.papers.idt import basic, medians, modified
from imrestore.solvers.papers.tree import tssp, weighted

SENSING = {"fpc": weighted.FPC, "tssp": tssp.SOLVER, "weighted-l1": weighted.SOLVER}
HOLES = {"dct": transform.DCT, "wavelet": transform.WAVELET, "curvelet": transform.CURVELET}
IMPULSES = {
    "idt": modified.SOLVER,
    "basic": basic.SOLVER,
    "amf": medians.AMF,
    "acwmf": medians.ACWMF,
}
SOLVERS = SENSING | HOLES | IMPULSES
COLOUR = data.astronaut()[40:232:2, 130:322:2].astype(np.float32)
GREY = COLOUR[..., 1:2]


def uniform(shape):
    return np.random.default_rng(0).random(shape)


def solve(name, observed, operator=None, **settings):
    reports, solver = [], SOLVERS[name]
    observed = observed.astype(np.float32)
    observed.flags.writeable = False
    operator = operator or Identity(observed.shape)
    problem = Problem(observed=observed, operator=operator, progress=reports.append)
    solution = solver.solve(problem, solver.parameters(**settings))
    assert reports == sorted(reports)
    assert reports[-1] == 1
    assert solution.image.shape == operator.input_shape
    assert solution.image.dtype == np.float32
    return solution


def score(clean, solution):
    return psnr(clean, solution.image.clip(0, 255), data_range=255)


def speckled(image, extremes, random):
    chance, values = np.random.default_rng(1).random((2, *image.shape))
    noisy = np.where(chance < extremes + random, np.floor(256 * values), image)
    return np.where(chance < extremes, 255 * values.round(), noisy).astype(np.float32)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 19, 2), (5, 3, 4), (37, 1, 1)], ids=str)
@pytest.mark.parametrize("name", SOLVERS)
def test_a_constant_of_any_shape_stays_constant(name, shape):
    image, operator = np.full(shape, 77, np.float32), Identity(shape)
    if name in SENSING:
        operator = StructurallyRandom(shape, 0.3, 0)
    if name in HOLES:
        operator = Mask(shape, uniform((*shape[:2], 1)) > 0.5)
    settings = {} if name in IMPULSES else {"iterations": 2}
    solution = solve(name, operator.forward(image), operator, **settings)
    np.testing.assert_allclose(solution.image, 77, atol=1e-3)


@pytest.mark.parametrize("value", [0, 255])
@pytest.mark.parametrize("name", IMPULSES)
def test_black_and_white_are_not_noise(name, value):
    assert (solve(name, np.full((9, 9, 1), value)).image == value).all()


def recovered(name, image, operator, **settings):
    noise = np.random.default_rng(2).normal(0, 1, operator.output_shape)
    observed = operator.forward(image) + noise * settings.pop("noise", 0)
    return score(image, solve(name, observed, operator, **settings))


def test_weights_beat_the_plain_lasso():
    operator = StructurallyRandom(GREY.shape, 0.3, 1)
    plain, *others = (recovered(name, GREY, operator) for name in SENSING)
    assert plain > 20
    assert min(others) > plain + 1


def test_colour_is_recovered_as_well_as_its_channels():
    together = recovered("tssp", COLOUR, StructurallyRandom(COLOUR.shape, 0.3, 1))
    alone = StructurallyRandom(GREY.shape, 0.3, 1)
    apart = [recovered("tssp", COLOUR[..., [index]], alone) for index in range(3)]
    assert together == pytest.approx(np.mean(apart), abs=0.2)


def test_giving_sigma_helps_with_noisy_measurements():
    operator = StructurallyRandom(GREY.shape, 0.5, 1)
    blind, told = (recovered("tssp", GREY, operator, noise=25, sigma=sigma) for sigma in (0, 25))
    assert told > blind + 1


@pytest.mark.parametrize(
    "build",
    [
        lambda shape: Hadamard(shape, np.arange(0, 1024, 2), uniform(1024).argsort()),
        lambda shape: PartialFourier(shape, np.pad([[True] * 19] * 19, (7, 6)), centred=True),
        lambda shape: ExplicitMatrix(shape, 1e4 * (uniform((400, 1024)) > 0.5)),
    ],
    ids=["hadamard", "fourier", "patterns of 0 and 10000"],
)
def test_any_operator_serves(build):
    image = GREY[30:62, 30:62]
    assert recovered("tssp", image, build(image.shape), iterations=50) > 22


@pytest.mark.parametrize("name", SENSING)
def test_a_single_row_is_recovered(name):
    row = (128 + 90 * np.sin(np.arange(301, dtype=np.float32) / 15)).reshape(1, -1, 1)
    assert recovered(name, row, StructurallyRandom(row.shape, 0.5, 1)) > 30


@pytest.mark.parametrize("name", HOLES)
def test_holes_of_each_kind_are_filled_and_the_rest_is_untouched(name):
    known = np.ones((*GREY.shape[:2], 1), bool)
    known[:, :30] = uniform((96, 30, 1)) > 0.5
    known[50:52] = known[:, 70] = known[60:72, 45:57] = known[:5, 90:] = False
    solution = solve(name, GREY * known, Mask(GREY.shape, known), **HOLES[name].presets["fast"])
    assert score(GREY, solution) > 27
    np.testing.assert_array_equal(solution.image[known], GREY[known])


@pytest.mark.parametrize("name", ["wavelet", "curvelet"])
def test_tiles_fill_as_well_as_the_whole(name):
    image = data.camera()[150:198, :400, None].astype(np.float32)
    mask = Mask(image.shape, uniform(image.shape) > 0.5)
    whole, tiled = (
        score(image, solve(name, mask.forward(image), mask, tile=tile, iterations=6))
        for tile in (400, 200)
    )
    assert tiled == pytest.approx(whole, abs=0.05)


@pytest.mark.parametrize("name", ["amf", "acwmf"])
def test_tiles_filter_exactly_as_the_whole(name):
    noisy = speckled(COLOUR, 0.6, 0)
    np.testing.assert_array_equal(solve(name, noisy, tile=64).image, solve(name, noisy).image)


@pytest.mark.parametrize(
    ("extremes", "random", "kind"),
    [(0.1, 0, "salt-pepper"), (0.7, 0, "salt-pepper"), (0, 0.3, "random"), (0.25, 0.15, "mixed")],
)
def test_idt_names_the_noise_and_beats_the_median_filters(extremes, random, kind):
    noisy = speckled(COLOUR, extremes, random)
    solution = solve("idt", noisy)
    assert solution.estimates == {
        "noise": kind,
        "density": pytest.approx(extremes + random, abs=0.05),
    }
    assert all(score(COLOUR, solution) > score(COLOUR, solve(n, noisy)) for n in ("amf", "acwmf"))


@pytest.mark.parametrize("name", IMPULSES)
def test_salt_and_pepper_is_reduced(name):
    assert score(GREY, solve(name, speckled(GREY, 0.2, 0))) > 24


def test_idt_changes_only_extremes_and_spares_clipped_areas():
    image = GREY.clip(1, 254)
    image[10:40, 10:40] = 255
    noisy = speckled(image, 0.02, 0)
    kept = (noisy > 0) & (noisy < 255)
    kept[12:38, 12:38] = noisy[12:38, 12:38] == 255
    np.testing.assert_array_equal(solve("idt", noisy).image[kept], noisy[kept])
