"""Algorithm 1 of Liang, Lin and Lu: the fixed-point method with a quasi-Armijo step.

It minimises ``misfit(x) + penalty * sum(weights * |x|)`` over the coefficients x, where the misfit
is ``|A x - y|^2 / 2`` for an A of norm at most 1.

Departures from the paper:
- The weights scale the thresholds. Equation 9 has the same minimum, and a step 100 times shorter.
- By default the step follows the curvature, which needs fewer iterations at low rates.
"""

from collections.abc import Callable

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.priors.shrinkage import soft

# Nearer to 1 finds a longer step, in more trials.
BACKTRACK = 0.5
# Of the decrease that the slope promises. Higher refuses more of the long spectral steps.
SUFFICIENT_DECREASE = 0.1
# Backtracking gives up here; lower only spends trials on float32's rounding.
SHORTEST_STEP = 1e-3
# Longer crosses flat directions sooner, and is cut back more often.
LONGEST_SPECTRAL_STEP = 50.0


class FixedPoint:
    """The iteration's state, which lasts while the penalty and the weights change.

    Parameters
    ----------
    gradient_at : callable
        Gives the misfit's gradient, ``A' (A x - y)``.
    start : ndarray
        The first coefficients; it is overwritten.
    step : float or None
        The gradient step. None takes it from the curvature along the last move (Barzilai and
        Borwein), which is far longer than 2 where few coefficients are not zero.
    """

    def __init__(
        self, gradient_at: Callable[[Floats], Floats], start: Floats, step: float | None
    ) -> None:
        self._gradient_at = gradient_at
        self._spectral = step is None
        self._step = step or 1.0
        self.coefficients = start
        self.gradient = gradient_at(start)

    def advance(self, penalty: float, weights: Floats) -> float:
        """Take one step, and return the fixed-point residual relative to the penalty."""
        here, step = self.coefficients, self._step
        direction = soft(here - step * self.gradient, step * penalty * weights)
        direction -= here
        length = _inner(direction, direction)
        if length == 0:
            return 0.0

        # The misfit is quadratic, so one more gradient gives its value all along the direction.
        bend = self._gradient_at(here + direction) - self.gradient
        slope, curvature = _inner(direction, self.gradient), _inner(direction, bend)

        def penalty_change(size: float) -> float:
            return penalty * _inner(weights, np.abs(here + size * direction) - np.abs(here))

        size, change = 1.0, penalty_change(1.0)
        promised = SUFFICIENT_DECREASE * (slope + change)
        while size * slope + size**2 * curvature / 2 + change > size * promised:
            size *= BACKTRACK
            if size < SHORTEST_STEP:  # Only rounding can hide the decrease of so short a step.
                return 0.0
            change = penalty_change(size)

        self.coefficients += size * direction
        self.gradient += size * bend
        if self._spectral:
            self._step = length / max(curvature, length / LONGEST_SPECTRAL_STEP)
        return float((length / direction.size) ** 0.5 / (step * penalty))


def _inner(first: Floats, second: Floats) -> float:
    # einsum, unlike BLAS, sums in one order whatever the number of threads.
    return float(np.einsum("ijk,ijk->i", first, second).sum(dtype=np.float64))
