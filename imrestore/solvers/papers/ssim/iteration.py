"""Loops that the convex solvers share: stopping on a residual, and a search on many lines."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.progress import Progress, ignore_progress
from imrestore.operators.base import inner
from imrestore.solvers.interface import Solution

POINTS = 17  # on each grid: fewer are quicker, and can step over a narrow valley
ROUNDS = 3  # each narrows the interval eightfold; the parabola does the rest

# Each estimate comes with its distance from the algorithm's optimality conditions.
Iterates = Iterator[tuple[Floats, float]]


def run(
    iterates: Iterates, limit: int, tolerance: float, progress: Progress = ignore_progress
) -> Solution:
    """Iterate until the residual is within `tolerance`, and at most `limit` times."""
    history, stopped = [], "iteration limit"
    for estimate, residual in islice(iterates, limit):  # noqa: B007  # The last one is returned.
        history.append({"residual": float(residual)})
        if residual <= tolerance:
            progress(1.0)
            stopped = "converged"
            break
        progress(len(history) / limit)
    return Solution(image=estimate, iterations=len(history), stopped=stopped, history=history)


class Convergence:
    """How the parts of one image converged, told by the slowest of them.

    `unit` is the levels of 255 in one unit of their residuals.
    """

    def __init__(self, unit: float = 1.0) -> None:
        self._unit = unit
        self._parts: list[tuple[bool, int, list[float]]] = [(False, 0, [])]

    def add(self, part: Solution) -> Floats:
        """Note how the part's solve ended, and return its image."""
        residuals = [self._unit * entry["residual"] for entry in part.history]
        self._parts.append((part.stopped != "converged", part.iterations, residuals))
        return part.image

    def solution(self, image: Floats) -> Solution:
        """Return the solution of the whole."""
        unfinished, iterations, residuals = max(self._parts)
        stopped = "iteration limit" if unfinished else "converged"
        history = [{"residual": residual} for residual in residuals]
        return Solution(image=image, iterations=iterations, stopped=stopped, history=history)


def minimise_between(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return, for each interval, the point where the elementwise `function` is least.

    A grid finds the deepest valley, where bisection could settle in another. Finer grids follow
    it down, and a parabola through the last three points finishes.
    """
    steps = np.arange(POINTS).reshape(-1, *[1] * low.ndim)
    spacing = (high - low) / (POINTS - 1)
    for _ in range(ROUNDS):
        values = function(low + spacing * steps)
        best = np.clip(values.argmin(axis=0), 1, POINTS - 2)
        low = low + spacing * (best - 1)
        half_width, spacing = spacing, spacing * 2 / (POINTS - 1)
    left, middle, right = np.take_along_axis(values, best + steps[:3] - 1, axis=0)
    shift = (left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-300)
    return np.asarray(low + half_width * (1 + np.clip(shift, -1, 1)))


def root_mean_square(values: Floats) -> float:
    """Return the size of a residual, per sample."""
    return float((inner(values, values) / values.size) ** 0.5)
