"""Plug-and-play: undo any linear operator by turns, fitting the observation and then denoising.

The noise that the denoiser assumes falls from round to round, so coarse structure settles first,
and momentum carries the parts that the observation barely shows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import soften
from imrestore.core.progress import Progress
from imrestore.operators.base import Operator
from imrestore.solvers.interface import Denoiser

START_ROUNDS = 30  # More give a smoother start, which the first rounds would reach anyway.

# Moves an estimate, which has errors of the given deviation, towards the observation.
Fit = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class Descent:
    """The schedule of the rounds."""

    rounds: int
    strength: tuple[float, float]  # the noise that the prior assumes, first and last
    damping: float = 0.0  # the fit has the weight damping / strength^2, and is exact with none
    momentum: float = 0.8
    stretch: float = 1.0  # lengthens the fit's step

    def for_network(self, least: float = 0.0) -> "Descent":
        """Return the schedule for a denoiser that knows white noise only, and ends at `least`.

        It takes the fit's errors for detail, so it is told more and driven less. Chosen with our
        own network, which gains 0.3 to 1 dB by it.
        """
        strength = 2 * self.strength[0], max(self.strength[1], least)
        return replace(
            self, strength=strength, damping=2.5 * self.damping, momentum=0.45, stretch=1.0
        )


def smooth_start(operator: Operator, observed: Floats, weight: float) -> Floats:
    """Return a smooth image that explains the observation."""
    response = operator.forward(np.ones(operator.input_shape, np.float32))
    axes = tuple(range(observed.ndim - 1))
    energy = np.square(response).sum(axes, dtype=np.float64)
    mean = (response * observed).sum(axes, dtype=np.float64) / np.maximum(energy, 1e-30)
    # Where the operator does not see the mean, rounding alone would set it.
    seen = energy > 1e-9 * operator.norm**2 * np.prod(operator.input_shape[:2])
    start = np.where(seen, mean, 0).astype(np.float32)
    previous = ahead = smooth = np.broadcast_to(start, operator.input_shape)
    for index in range(START_ROUNDS):
        smooth = ahead
        for _ in range(1 + (START_ROUNDS - index) // 8):
            smooth = soften(smooth)
        fitted = operator.fit(smooth, observed, weight)
        ahead, previous = fitted + 0.85 * (fitted - previous), fitted
    return smooth


def descend(
    fit: Fit, prior: Denoiser, start: Floats, descent: Descent, progress: Progress
) -> Floats:
    """Return the prior's answer in the last round."""
    estimate = previous = start
    for index, strength in enumerate(np.geomspace(*descent.strength, descent.rounds).tolist()):
        ahead = fitted = fit(estimate, strength)
        if descent.stretch != 1:
            ahead = ahead + (descent.stretch - 1) * (fitted - estimate)
        if index:
            ahead = ahead + descent.momentum * (fitted - previous)
        estimate, previous = prior(ahead, strength), fitted
        progress((index + 1) / descent.rounds)
    return estimate


def invert(
    operator: Operator,
    observed: Floats,
    prior: Denoiser,
    start: Floats,
    descent: Descent,
    progress: Progress,
) -> Floats:
    """Descend with the operator's own fit. With no damping, the image explains all exactly."""

    def fit(estimate: Floats, strength: float) -> Floats:
        return operator.fit(estimate, observed, descent.damping / strength**2)

    image = descend(fit, prior, start, descent, progress)
    return image if descent.damping else operator.fit(image, observed)
