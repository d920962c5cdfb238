"""Measurements in working units, ready for a solver."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.convert import Range
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.scale import Scale
from imrestore.operators.base import Operator

# A photograph's values lie about this many standard deviations either side of their mean.
_DEVIATIONS = 2.2
# An operator that shows a flat image more faintly than this, in energy, shows only rounding.
_FAINTEST_MEAN = 1e-9


class Sensed(NamedTuple):
    """One page's measurements, their operator, and the page but for its pixels.

    Attributes
    ----------
    sigma : float or None
        The noise, if it is known before solving, in levels of 255.
    unknown : {"white", "black and white"} or None
        What only the result can tell: it is then its lightest, and its darkest, value.
    phase : ndarray of complex or None
        For a complex image, what multiplies the solver's: the part that calibration found.
    """

    values: Floats
    operator: Operator
    scale: Scale
    page: Picture
    sigma: float | None = None
    unknown: Literal["white", "black and white"] | None = None
    phase: Array | None = None
    warnings: Sequence[str] = ()
    estimates: Mapping[str, float | str] = {}


def from_readings(
    values: Floats, operator: Operator, white: float | None, *, any_gain: bool = False
) -> Sensed:
    """Put (measurements, channels) into working units.

    With no `white`, it is 1, 255 or 65535, whichever fits; with `any_gain`, the lightest value.
    """
    if len(values) != operator.output_shape[0]:
        raise InputError(
            f"holds {len(values):,} measurements, but the operator gives "
            f"{operator.output_shape[0]:,}; check that the config is for this file"
        )
    flat = operator.forward(np.ones(operator.input_shape))
    mean, warnings = _mean(operator, values, flat), []
    low, high = (0, white) if white else _likely_span(operator, values, mean or 0.0)
    unknown: Literal["white", "black and white"] | None = None
    if white or not any_gain:
        nominal = (0, white or (1 if high <= 2 else 255 if high <= 510 else 65535))
    elif mean is None:
        nominal, unknown = (0, high - low), "black and white"
        warnings.append("the patterns do not show the mean brightness; the darkest is made black")
    else:
        if mean < 0:
            values, low, high = -values, -high, -low
            warnings.append("the readings fall as the light rises; the gain is taken as negative")
        nominal, unknown = (0, high), "white"
    working = ((values - low * flat) * (255 / (high - low))).astype(np.float32)
    scale, page = Scale((low, high), nominal, False, False), blank(operator.input_shape, nominal)
    return Sensed(working, operator, scale, page, unknown=unknown, warnings=warnings)


def blank(shape: Shape, value_range: Range) -> Picture:
    """Return a page of floats that takes no memory."""
    return Picture.from_samples(np.broadcast_to(np.float32(0), shape), None, value_range)


def as_columns(readings: Array) -> Array:
    """Return a vector of readings, or one for each of red, green and blue, as columns."""
    values = readings.reshape(len(readings), -1) if readings.ndim else readings.reshape(1, 1)
    if len(values) == 3 and values.shape[1] > 3:
        values = values.T
    if readings.ndim > 2 or values.shape[1] not in (1, 3):
        raise InputError(
            f"is a table of shape {readings.shape}; give one column of measurements, "
            "or one each for red, green and blue"
        )
    return values


def _mean(operator: Operator, values: Floats, flat: Floats) -> float | None:
    """Return the value of the flat image that fits best, if the operator shows it."""
    energy = float(np.square(flat).sum())
    if energy <= _FAINTEST_MEAN * operator.norm**2 * math.prod(operator.input_shape):
        return None
    return float((flat * values).sum()) / energy


def _likely_span(operator: Operator, values: Floats, mean: float) -> Range:
    """Estimate the image's darkest and lightest values from the plainest image that fits."""
    plain = operator.fit(np.full(operator.input_shape, mean), values)
    total = float(np.square(plain - mean).mean())
    # Of what random sampling scatters into white noise, only the sampled share is seen.
    steps = np.diff(plain.reshape(-1, plain.shape[2]), axis=0)
    scattered = min(float(np.square(steps).sum()) / (2 * plain.size), total)
    rate = min(values.size / plain.size, 1)
    reach = _DEVIATIONS * math.sqrt(total - scattered + scattered / rate)
    reach = max(reach, 1e-3 * abs(mean)) or 1.0
    return mean - reach, mean + reach
