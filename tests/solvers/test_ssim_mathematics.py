import numpy as np
import pytest
from convex_cases import damaged, operator_for, photo, solved
from scipy import fft, optimize

from imrestore.operators.base import Identity
from imrestore.priors.regularisers import BlockSparsity, Tikhonov, TotalVariation
from imrestore.solvers.papers.ssim.approximate import SOFT_THRESHOLD, SSIM_L1
from imrestore.solvers.papers.ssim.fidelity import Dissimilarity, SquaredError
from imrestore.solvers.papers.ssim.regularised import DEBLUR_SSIM_TV, DEBLUR_TV, DENOISE_SSIM_TV

FIDELITIES = {
    "squared": SquaredError,
    "ssim": lambda y: Dissimilarity(y, block=4, stability=0.1),
    "centred ssim": lambda y: Dissimilarity(y, block=4, stability=0.1, centre_blocks=True),
}
REGULARISERS = {"tv": lambda: TotalVariation(steps=1000), "tikhonov": Tikhonov, "l1": BlockSparsity}
TIGHT = {"iterations": 400, "tolerance": 1e-3}


def test_dissimilarity_is_one_minus_the_contrast_and_structure_of_ssim():
    x, y = np.random.default_rng(0).normal(size=(2, 8, 8, 1))
    x += y.mean() - x.mean()
    covariance = np.mean((x - x.mean()) * (y - y.mean()))
    expected = 1 - (2 * covariance + 0.25) / (x.var() + y.var() + 0.25)
    found = Dissimilarity(y, block=8, stability=0.5, centre_blocks=True).value(x)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("make", FIDELITIES.values(), ids=FIDELITIES)
def test_derivatives_match_finite_differences(make):
    x, y, direction = np.random.default_rng(1).normal(size=(3, 6, 9, 2))
    fidelity, step = make(y), 1e-6 * direction
    gradient, hessian = fidelity.derivatives(x)
    rise = fidelity.value(x + step) - fidelity.value(x - step)
    assert np.vdot(gradient, direction) == pytest.approx(rise / 2e-6, rel=1e-6)
    turn = fidelity.derivatives(x + step)[0] - fidelity.derivatives(x - step)[0]
    np.testing.assert_allclose(hessian(direction), turn / 2e-6, atol=1e-7)


@pytest.mark.parametrize("make", FIDELITIES.values(), ids=FIDELITIES)
def test_prox_zeroes_the_gradient_in_every_block(make):
    anchor, y = np.random.default_rng(2).normal(size=(2, 6, 9, 2))
    fidelity = make(y)
    x = fidelity.prox(anchor, 0.3)
    np.testing.assert_allclose(fidelity.derivatives(x)[0], 0.3 * (anchor - x), atol=1e-4)


@pytest.mark.parametrize("stability", [0.0, 0.3])
@pytest.mark.parametrize("penalty", [0.02, 0.5, 20.0])
def test_prox_beats_a_grid_search_even_for_opposed_blocks(penalty, stability):
    rng = np.random.default_rng(3)
    anchors, targets = rng.normal(size=(2, 1, 2, 60)) * rng.lognormal(size=(2, 1, 1, 60))
    found = Dissimilarity(targets, block=2, stability=stability).prox(anchors, penalty)
    grid = np.mgrid[-1:1:101j, -1:1:101j].reshape(2, -1).T
    for x, anchor, y in zip(found[0].T, anchors[0].T, targets[0].T, strict=True):
        points = np.vstack([x, grid * 2 * np.abs([anchor, y]).max()])
        costs = ((points - y) ** 2).sum(1) / ((points**2).sum(1) + y @ y + 2 * stability**2)
        costs += penalty / 2 * ((points - anchor) ** 2).sum(1)
        assert costs[0] <= costs.min() + 1e-4


def optimality_gap(solver, problem, solution, regulariser):
    """Return how far, in levels, a proximal gradient step of unit reach moves the solution."""
    mean, operator = problem.observed.mean(), problem.operator
    x, y = (solution.image.astype(float) - mean) / 255, (problem.observed - mean) / 255
    ssim = Dissimilarity(y, block=8, stability=100 / 255)
    typical = np.exp(np.log(ssim.curvatures).mean())
    fidelity, step = (SquaredError(y), 1 / 2) if solver is DEBLUR_TV else (ssim, 1 / typical)
    moved = x - step * operator.adjoint(fidelity.derivatives(operator.forward(x))[0])
    if "bound" in solution.estimates:
        moved = regulariser.project(moved, solution.estimates["bound"] * x.size)
    else:
        moved = regulariser.prox(moved, solution.estimates["weight"] / 2)
    return 255 * np.std(moved - x)


@pytest.mark.parametrize("form", ["penalised", "constrained"])
@pytest.mark.parametrize("regulariser", REGULARISERS)
@pytest.mark.parametrize(
    ("solver", "command", "algorithm"),
    [
        (DEBLUR_TV, "deblur", "admm"),
        (DEBLUR_SSIM_TV, "denoise", "admm"),
        (DEBLUR_SSIM_TV, "deblur", "admm"),
        (DEBLUR_SSIM_TV, "upscale", "split-admm"),
    ],
    ids=["squared III", "ssim III", "ssim III by Newton", "ssim IV"],
)
def test_admm_meets_the_optimality_conditions(solver, command, algorithm, regulariser, form):
    image = photo(10, 12)
    problem = damaged(image, operator_for(command, image.shape), 8)
    settings = {"sigma": 8, "regulariser": regulariser, "form": form, "algorithm": algorithm}
    solution = solved(solver, problem, iterations=150, tolerance=2e-3, **settings)
    assert optimality_gap(solver, problem, solution, REGULARISERS[regulariser]()) < 0.02


@pytest.mark.parametrize("solver", [DEBLUR_TV, DEBLUR_SSIM_TV], ids=["squared", "ssim"])
def test_newton_converges_in_a_few_steps(solver):
    image = photo(16, 16)
    problem = damaged(image, operator_for("deblur", image.shape), 8)
    solution = solved(solver, problem, sigma=8, regulariser="tikhonov", algorithm="newton")
    assert solution.iterations < 10
    assert optimality_gap(solver, problem, solution, Tikhonov()) < 0.001


def test_bisection_matches_a_general_optimiser():
    image = photo(4, 4) + np.random.default_rng(4).normal(0, 30, (4, 4, 1)).astype(np.float32)
    problem = damaged(image, operator_for("deblur", image.shape))
    mean = problem.observed.mean()
    y = (problem.observed - mean) / 255
    bound = 0.2 * Tikhonov().value(y)
    fidelity = Dissimilarity(y, block=4, stability=0.0)
    best = optimize.minimize(
        lambda x: fidelity.value(problem.operator.forward(x.reshape(y.shape))),
        y.ravel().astype(float) / 3,
        constraints={
            "type": "ineq",
            "fun": lambda x: 1 - Tikhonov().value(x.reshape(y.shape)) / bound,
        },
        tol=1e-12,
    )
    settings = {"regulariser": "tikhonov", "form": "constrained", "algorithm": "bisection"}
    found = solved(DEBLUR_SSIM_TV, problem, bound=bound / 16, stability=0, **settings, **TIGHT)
    np.testing.assert_allclose(found.image.ravel(), 255 * best.x + mean, atol=0.1)


@pytest.mark.parametrize("regulariser", REGULARISERS)
def test_bisection_and_admm_agree_on_one_block(regulariser):
    image = photo(16, 16, 1)
    problem = damaged(image, Identity(image.shape), 20)
    settings = {"regulariser": regulariser, "form": "constrained", "block": 16, "stability": 7.65}
    first, second = (
        solved(DENOISE_SSIM_TV, problem, sigma=20, algorithm=name, tolerance=0.01, **settings)
        for name in ("bisection", "admm")
    )
    assert np.std(first.image - second.image) < 0.2


@pytest.mark.parametrize("solver", [SSIM_L1, SOFT_THRESHOLD], ids=["ssim", "squared"])
@pytest.mark.parametrize("count", [0, 3, 18, 63])
def test_approximations_keep_the_mean_and_so_many_coefficients(solver, count):
    image = np.random.default_rng(5).uniform(0, 255, (16, 8, 2)).astype(np.float32)
    result = solved(solver, damaged(image, Identity(image.shape)), coefficients=count).image
    spectra = fft.dctn(result.reshape(2, 8, 8, 2), axes=(1, 2), norm="ortho")
    assert (np.count_nonzero(np.abs(spectra) > 1e-3, axis=(1, 2)) == count + 1).all()
    np.testing.assert_allclose(result[:8].mean(axis=(0, 1)), image[:8].mean(axis=(0, 1)), 1e-5)


def test_ssim_l1_in_closed_form_is_what_algorithm_iii_finds():
    block = photo()[16:24, 16:24]
    problem = damaged(block, Identity(block.shape))
    direct = solved(SSIM_L1, problem, coefficients=6).image
    fidelity = Dissimilarity(block / 255, block=8, stability=0.03, centre_blocks=True)
    weight = float(np.abs(fft.dctn(fidelity.derivatives(direct / 255)[0], norm="ortho")).max())
    weight *= 2 / fidelity.curvatures.item()
    settings = {"regulariser": "l1", "centring": "block", "stability": 7.65, "weight": weight}
    iterated = solved(DENOISE_SSIM_TV, problem, **settings, **TIGHT).image
    np.testing.assert_allclose(iterated, direct, atol=0.05)
    plain = solved(SOFT_THRESHOLD, problem, coefficients=6).image
    assert fidelity.value(direct / 255) < fidelity.value(plain / 255)
