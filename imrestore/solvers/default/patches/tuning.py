"""The parameters that the nonlocal solvers share, and the contrast that they are tuned for."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Array

Rounds = Annotated[int, Meta(ge=1, le=1000, description="Passes over the image")]
GroupSize = Annotated[
    int, Meta(ge=16, le=128, multiple_of=8, description="Similar patches modelled together")
]
SearchWindow = Annotated[
    int, Meta(ge=16, le=72, multiple_of=8, description="Side of the square searched for them")
]
Stride = Annotated[int, Meta(ge=2, le=8, description="Pixels between reference patches")]
Sigma = Annotated[
    Annotated[float, Meta(ge=0)] | None,
    Meta(description="Standard deviation of the noise, on a 0-255 scale; else estimated"),
]

# The least range of levels that the priors' variances suit. A higher one would also stretch
# ordinary soft photographs, and their noise with them.
USUAL_SPREAD = 128
# Enough for the 0.1 % quantiles to hold still, and sorted in a millisecond.
MOST_SAMPLES = 1 << 16


def sample(values: Array) -> Array:
    """Return an even grid of an image's pixels, few enough for quick statistics."""
    step = int((values.shape[0] * values.shape[1] / MOST_SAMPLES) ** 0.5) or 1
    return values[::step, ::step]


def contrast_gain(values: Array) -> float:
    """Return the factor, at least 1, that gives dim or flat data the contrast of a photograph."""
    ordered = np.sort(values, axis=None)
    if not len(ordered):
        return 1.0
    spread = float(ordered[-1 - len(ordered) // 1000] - ordered[len(ordered) // 1000])
    return USUAL_SPREAD / spread if 1e-6 < spread < USUAL_SPREAD else 1.0
