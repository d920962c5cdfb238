"""Give one frame the gains that were measured over its whole sequence."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.estimation.flicker import log_gain
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver


class DeflickerParameters(Parameters, frozen=True, kw_only=True):
    strength: Annotated[
        float, Meta(ge=0, le=4, description="The share of the correction that is made, up to 1")
    ] = 1.0


def solve(problem: Problem, parameters: DeflickerParameters) -> Solution:
    """Multiply each channel by its smooth field."""
    observed, gains = problem.observed, problem.measured["gains"] * min(parameters.strength, 1)
    image = observed.copy()
    for plane, terms in zip(image.transpose(2, 0, 1), gains, strict=True):
        if terms.any():
            gain = np.exp(log_gain(plane, terms))
            if problem.bounded:  # What was clipped would otherwise flicker in turn.
                gain += (np.maximum(gain, 1) - gain) * (plane >= 254.5)
            plane *= gain
    return Solution(image=image, estimates={"flicker_share": float(np.abs(gains[:, 0]).mean())})


SOLVER = Solver(
    summary="Evens out each channel's gain across the frame and over time, and keeps fades",
    parameters=DeflickerParameters,
    solve=solve,
)
