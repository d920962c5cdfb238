"""Algorithms I to IV of Otero et al., each a generator of iterates.

In ADMM, the regulariser h enters through ``regularise(v, penalty)``, the minimiser of
``h(x) + penalty |x - v|^2 / 2``. For a constraint that is the projection. Multipliers are scaled by
their penalties.

Departures from the paper:
- I bisects only up to the least-squares answer's value, as the sets are not convex above 1, and
  returns the last feasible point. A sum of blocks is not quasiconvex, so the image is one block.
- II works on the gradient itself, not equation 23, so it serves a sum of blocks too. Halved steps
  replace a start that meets Kantorovich's condition.
- III takes any operator, not only one that acts block by block, with one Newton step a round for
  equation 37. Equation 70 gets a few warm-started, accelerated steps on Chambolle's dual.
- Equations 45 and 74 are solved for their global minimum, not by Newton: see `Dissimilarity.prox`.
- Misprints: u in equation 51 is v, A(X) in 85 is X, and "Algorithm II" in 54 and 60 is III.
"""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.operators.base import Identity, Linear, Operator, conjugate_gradients, inner
from imrestore.solvers.papers.ssim.fidelity import TINY, Fidelity, SquaredError
from imrestore.solvers.papers.ssim.iteration import Iterates, root_mean_square

CONJUGATE_STEPS = 40  # caps the cost of a Newton step; the next one mends what is left
CONJUGATE_TOLERANCE = 0.05  # tighter saves Newton steps, and costs more in each
HALVINGS = 12  # a step shorter than this leaves is lost in rounding
Regularise = Callable[[Floats, float], Floats]


def bisection(
    observed: Floats,
    operator: Operator,
    least_squares: Callable[[Floats, Floats], Floats],
    start: Floats,
    stability: float,
) -> Iterates:
    """Algorithm I: minimise ``T(A x, y)`` over a convex set, with y, `observed`, as one block.

    ``least_squares(target, start)`` minimises ``|A x - target|`` over the set. The x with
    ``T <= level`` are those whose A x lies in a ball around ``y / (1 - level)``, so that one solve
    tells whether the set has any. The residual is how far the open levels move that centre.
    """
    fixed_terms = inner(observed, observed) + stability**2 * observed.size + TINY

    def dissimilarity(image: Floats) -> float:
        predicted = operator.forward(image)
        error = predicted - observed
        return inner(error, error) / (inner(predicted, predicted) + fixed_terms)

    best = trial = least_squares(observed, start)
    low, high = 0.0, min(dissimilarity(best), 1 - 1e-6)
    while True:
        level = (low + high) / 2
        trial = least_squares(observed / (1 - level), trial)
        if dissimilarity(trial) <= level:
            high, best = level, trial
        else:
            low = level
        yield (best, (high - low) * root_mean_square(observed))


def newton(
    fidelity: Fidelity, operator: Operator, quadratic: Linear, anchor: Floats, start: Floats
) -> Iterates:
    """Algorithm II: minimise ``fidelity(A x) + (x - anchor)' Q (x - anchor) / 2`` by Newton.

    Q is `quadratic`. The objective need not be convex, so a step is halved until it descends. The
    residual is the size of the Newton step.
    """

    def objective(image: Floats) -> float:
        offset = image - anchor
        return fidelity.value(operator.forward(image)) + inner(offset, quadratic(offset)) / 2

    def hessian(direction: Floats) -> Floats:
        return operator.adjoint(bend(operator.forward(direction))) + quadratic(direction)

    image = start
    while True:
        slope, bend = fidelity.derivatives(operator.forward(image))
        gradient = operator.adjoint(slope) + quadratic(image - anchor)
        step = conjugate_gradients(hessian, -gradient, CONJUGATE_STEPS, CONJUGATE_TOLERANCE)
        before, trials = objective(image), (image + 0.5**n * step for n in range(HALVINGS))
        image = next((trial for trial in trials if objective(trial) <= before), image)
        yield image, root_mean_square(step)


def admm(
    fidelity: Fidelity, operator: Operator, regularise: Regularise, start: Floats, penalty: float
) -> Iterates:
    """Algorithm III: split the image into a copy that fits and a copy that is regular."""
    fitted = regular = start
    multiplier = np.zeros_like(start)
    while True:
        previous = regular
        fitted = _fit(fidelity, operator, regular - multiplier, penalty, fitted)
        regular = regularise(fitted + multiplier, penalty)
        gap = fitted - regular
        multiplier += gap
        yield (regular, max(root_mean_square(gap), root_mean_square(regular - previous)))


def split_admm(
    fidelity: Fidelity,
    operator: Operator,
    regularise: Regularise,
    start: Floats,
    penalty: float,
    data_penalty: float,
) -> Iterates:
    """Algorithm IV: split off the prediction A x too, so that the fidelity never meets A."""
    regular, matched = start, fidelity.observed
    multiplier, data_multiplier = np.zeros_like(regular), np.zeros_like(matched)
    while True:
        previous = regular
        image = operator.fit(
            regular - multiplier, matched - data_multiplier, penalty / data_penalty
        )
        predicted = operator.forward(image)
        matched = fidelity.prox(predicted + data_multiplier, data_penalty)
        regular = regularise(image + multiplier, penalty)
        gap, data_gap = image - regular, predicted - matched
        multiplier += gap
        data_multiplier += data_gap
        yield (regular, max(map(root_mean_square, (gap, data_gap, regular - previous))))


def _fit(
    fidelity: Fidelity, operator: Operator, anchor: Floats, penalty: float, start: Floats
) -> Floats:
    """Minimise ``fidelity(A x) + penalty |x - anchor|^2 / 2``."""
    if isinstance(operator, Identity):
        return fidelity.prox(anchor, penalty)
    if isinstance(fidelity, SquaredError):
        return operator.fit(anchor, fidelity.observed, penalty / 2)
    # The last round's answer is close, so one step of Algorithm II keeps up.
    return next(newton(fidelity, operator, lambda image: penalty * image, anchor, start))[0]
