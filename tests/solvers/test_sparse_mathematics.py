"""The mathematics of the tree, double-thresholding and whole-image CSIM solvers."""

import numpy as np
import pytest
from scipy import fft

from imrestore.priors.shrinkage import exponential
from imrestore.sensing.permuted_dct import StructurallyRandom
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.csim.transform import CSIM_SCALE, fit_known
from imrestore.solvers.papers.idt.medians import OFFSETS, adaptive_median, centre_weighted_median
from imrestore.solvers.papers.idt.separation import separate_by_projection, separate_in_turn
from imrestore.solvers.papers.tree.recovery import LassoParameters, Recovery


@pytest.mark.parametrize("step", [None, 1.9])
@pytest.mark.parametrize("weighted", [False, True])
def test_fixed_point_meets_the_lasso_optimality_conditions(step, weighted):
    rng = np.random.default_rng(0)
    image = rng.normal(0, 8, (16, 16, 1)).cumsum(axis=0).cumsum(axis=1).astype(np.float32) / 4
    sensing = StructurallyRandom(image.shape, 0.5, 0)
    observed = sensing.forward(image - image.mean())
    settings = LassoParameters(penalty=5, step=step, tolerance=1e-4, iterations=5000)
    recovery = Recovery(Problem(observed=observed, operator=sensing), settings)
    weights = rng.uniform(0.2 if weighted else 1, 1, image.shape).astype(np.float32)
    recovery.solve(weights, 5000, first_penalty=5)

    x, wavelet = recovery.coefficients, recovery.wavelet
    pull = wavelet.forward(sensing.adjoint(observed - sensing.forward(wavelet.adjoint(x))))
    support = np.abs(x) > 1e-3
    assert 10 < support.sum() < 128
    np.testing.assert_allclose(pull[support], (5 * weights * np.sign(x))[support], atol=0.02)
    assert (np.abs(pull) <= 5 * weights + 0.02).all()
    assert recovery.solution().stopped == "converged"


@pytest.mark.parametrize("shape", [(4096, 1), (64, 64, 1), (16, 16, 16, 1)])
@pytest.mark.parametrize("algorithm", [1, 2])
def test_a_pair_of_20_percent_each_is_separated_to_100_db(shape, algorithm):
    rng = np.random.default_rng(1)
    coefficients, noise = rng.normal(0, 128**0.5, (2, *shape)) * (rng.random((2, *shape)) < 0.2)
    signal = fft.idctn(coefficients, norm="ortho")
    observed, levels = signal + noise, exponential(60, 1e-5, 300)
    if algorithm == 1:
        pairs = zip(levels, levels, strict=True)
        found, _ = separate_by_projection(observed, pairs, inner_iterations=4, tolerance=0)
    else:
        found, _ = separate_in_turn(observed, observed, levels, lambda index, _: levels[index])
    assert 10 * np.log10(np.sum(signal**2) / np.sum((found - noise) ** 2)) > 100


def test_the_image_step_solves_the_papers_normal_equations():
    rng = np.random.default_rng(2)
    (target, observed), known = rng.normal(5, 9, (2, 5, 6, 1)), rng.random((5, 6, 1)) < 0.4
    size, ratio, coupling = 30, 4.0, 1.7
    scale = CSIM_SCALE * (size - 1)
    csim = scale * (ratio / (size - 1) * (np.eye(size) - 1 / size) + 1 / size**2)
    masked = 2 * csim * np.outer(known, known)
    expected = np.linalg.solve(
        masked + coupling * np.eye(size), masked @ observed.ravel() + coupling * target.ravel()
    )
    fitted = fit_known(target, observed, known, coupling, ratio)
    np.testing.assert_allclose(fitted.ravel(), expected, atol=1e-6)


def windows_of(plane, reach):
    padded = np.pad(plane, reach, "symmetric")
    for row, column in np.ndindex(plane.shape):
        yield padded[row : row + 2 * reach + 1, column : column + 2 * reach + 1]


def test_acwmf_follows_its_definition():
    plane = np.random.default_rng(3).normal(100, 25, (12, 13)).round()
    expected = []
    for window in windows_of(plane, 1):
        centre, median = window[1, 1], np.median(window)
        medians = [np.median([*window.ravel(), *[centre] * 2 * extra]) for extra in range(4)]
        limits = np.array(OFFSETS) + 0.3 * np.median(np.abs(window - median))
        expected.append(median if (np.abs(medians - centre) > limits).any() else centre)
    np.testing.assert_array_equal(centre_weighted_median(plane, 1, 0.3).ravel(), expected)


def test_amf_follows_its_definition():
    plane = np.random.default_rng(4).normal(128, 300, (12, 13)).clip(0, 255)
    expected = []
    for windows in zip(*(windows_of(plane, reach) for reach in (1, 2, 3)), strict=True):
        window = next((w for w in windows if w.min() < np.median(w) < w.max()), windows[-1])
        centre = windows[0][1, 1]
        expected.append(centre if window.min() < centre < window.max() else np.median(window))
    np.testing.assert_array_equal(adaptive_median(plane, 3).ravel(), expected)
