import numpy as np
import pytest
from convex_cases import photo
from scipy import linalg, optimize

from benchmarks.papers import csim_ratio as ratio
from imrestore import csim
from imrestore.operators.dictionaries import patch_dictionary
from imrestore.solvers.papers.csim import filters
from imrestore.solvers.papers.csim.alm import AlmParameters, csim_alm
from imrestore.solvers.papers.csim.fista import fista
from imrestore.solvers.papers.csim.patch import PatchParameters, csim_patch
from imrestore.solvers.papers.csim.recovery import RecoveryParameters
from imrestore.solvers.papers.ssim.iteration import run

WEIGHT = 20.0
FIXED = {"last_weight": WEIGHT, "decay": 0.5, "smoothness": 0}


def csim_matrix(length, k1, k2):
    return k1 / length**2 + k2 / (length - 1) * (np.eye(length) - 1 / length)


def alm_hessian(known):
    return 2 * (csim_matrix(64, 63 / 4, 63) + np.eye(64))[np.ix_(known, known)]


@pytest.mark.parametrize("overcomplete", [False, True])
@pytest.mark.parametrize(
    ("algorithm", "parameters", "hessian"),
    [
        (csim_alm, AlmParameters(**FIXED), alm_hessian),
        (
            csim_patch,
            PatchParameters(ratio=3, **FIXED),
            lambda known: 2 * csim_matrix(known.sum(), 63, 3 * 63),
        ),
        (fista, RecoveryParameters(**FIXED), lambda known: np.eye(known.sum())),
    ],
    ids=["csim-alm", "csim-patch", "fista"],
)
def test_patch_solvers_meet_the_optimality_conditions(algorithm, parameters, hessian, overcomplete):
    patches = photo(8, 24).astype(float).reshape(8, 3, 8).swapaxes(0, 1).reshape(3, 64)
    masks = np.random.default_rng(0).random(patches.shape) < 0.6
    atoms = patch_dictionary("dct", 8, overcomplete=overcomplete)
    solution = run(algorithm(patches * masks, masks * 1.0, atoms, parameters), 20_000, 1e-4)
    assert solution.stopped == "converged"
    for patch, known, found in zip(patches, masks, solution.image, strict=True):
        descent = atoms[known].T @ hessian(known) @ (patch - atoms @ found)[known]
        used = np.abs(found) > 1e-9
        np.testing.assert_allclose(descent[used], WEIGHT * np.sign(found[used]), atol=0.02)
        assert np.abs(descent).max() < WEIGHT + 0.02


def test_the_printed_projection_makes_csim_irrelevant():
    patch, atoms = photo(8, 8).reshape(1, 64), patch_dictionary("dct", 8)
    mask = (np.random.default_rng(1).random((1, 64)) < 0.5) * 1.0

    def result(**settings):
        return run(csim_alm(patch * mask, mask, atoms, AlmParameters(**settings)), 20, 0).image

    np.testing.assert_allclose(result(project=True, ratio=1), result(project=True), atol=1e-9)
    assert np.abs(result(ratio=1) - result()).max() > 1e-3


@pytest.mark.parametrize("measure", ["wiener", "csim", "ssim"])
@pytest.mark.parametrize("brightness", [5, 120])
@pytest.mark.parametrize("contrast", [0, 30])
def test_filters_are_the_optimum_of_their_measure(measure, brightness, contrast):
    line = brightness + contrast * np.sin(np.arange(64) / 3)
    line += np.random.default_rng(2).normal(0, 20, 64)
    lines = filters.statistics(line[None], taps=4, sigma=20)
    mean, cross = line.mean(), lines.covariance[0]
    noisy = linalg.toeplitz(cross) + 400 * np.eye(4)

    def loss(taps):
        filtered_mean, variance = taps.sum() * mean, taps @ noisy @ taps
        if measure == "ssim":
            luminance = (2 * mean * filtered_mean + 6.5025) / (mean**2 + filtered_mean**2 + 6.5025)
            return -luminance * (2 * taps @ cross + 58.5225) / (cross[0] + variance + 58.5225)
        weight = 4 if measure == "csim" else 1
        return (mean - filtered_mean) ** 2 + weight * (cross[0] + variance - 2 * taps @ cross)

    if measure == "ssim":
        found = filters.ssim_taps(lines)
    else:
        found = filters.csim_taps(lines, 4 if measure == "csim" else 1)
    best = optimize.minimize(loss, np.full(4, 0.25))
    np.testing.assert_allclose(found[0], best.x, atol=1e-3)


def test_sensitivity_ratio_is_what_random_signs_show():
    signs = 2.0 * ((np.arange(64)[:, None] >> np.arange(6)) & 1) - 1

    def index(error):
        return csim(np.zeros((1, 6)), error[None], data_range=255, k1=0.5, k2=2)

    shown = np.mean([index(error) for error in signs]) / index(np.ones(6))
    assert ratio.sensitivity_ratio(0.5, 2, 6) == pytest.approx(shown, rel=1e-5)


def test_the_theorems_say_why_they_give_no_bound_for_a_dct():
    complete, overcomplete = (patch_dictionary("dct", 8, overcomplete=flag) for flag in (0, 1))
    assert ratio.largest_ratio(complete, 6) == (
        None,
        "Theorem 2: " + ratio.condition_bound(complete).reason,
    )
    assert ratio.isometry_bound(complete, 6).ratio == pytest.approx(1.02, abs=0.005)
    assert "full column rank" in ratio.condition_bound(overcomplete).reason
    assert "coherence" in ratio.isometry_bound(overcomplete, 6).reason
    assert ratio.isometry_bound(complete, 40).ratio is None


def test_the_isometry_bound_meets_equation_56_and_sets_the_corollary():
    atoms = patch_dictionary("dct", 8)[:, 1:]
    assert ratio.condition_bound(atoms).ratio == pytest.approx(4 * 63 / 64)
    largest = ratio.largest_ratio(atoms, 2).ratio
    assert 63 * 3 * (1 / 64 - 63 / (largest * 64**2)) == pytest.approx(0.4)
