"""A single-pixel camera's readings: pairs of opposite patterns, and an unknown gain and offset."""

import math
from collections.abc import Mapping

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.estimation.noise.sigma import sigma_from_mad
from imrestore.sensing.patterns import Patterns
from imrestore.sensing.readings import Sensed, as_columns, from_readings
from imrestore.sensing.specs import Pairs, PatternsSpec

_ARRANGEMENTS: tuple[Pairs, ...] = ("alternating", "halves")
# Of the patterns' range: how far two that were rounded apart may be from adding up to a flat one.
_PAIR_TOLERANCE = 0.01
# With fewer pairs than this, their sums give too rough a figure for the noise.
_LEAST_PAIRS = 16


def from_patterns(readings: Array, spec: PatternsSpec, arrays: Mapping[str, Array]) -> Sensed:
    """Return the readings of a stack of patterns."""
    values, pairs = paired_columns(readings, spec.pairs)
    patterns = _stack(arrays[spec.file], spec, len(values))
    if len(values) == 2 * len(patterns):  # Each pattern was shown, and then its negative.
        pairs = pairs or min(_ARRANGEMENTS, key=lambda each: np.add(*_split(values, each)).var())
        patterns = 2 * patterns.astype(np.float32) - (float(patterns.min()) + float(patterns.max()))
    elif shown := pairs or next((p for p in _ARRANGEMENTS if _are_opposite(patterns, p)), None):
        patterns = np.subtract(*_split(patterns, shown), dtype=np.float32)
        pairs = shown if len(values) == 2 * len(patterns) else None
    if len(values) != len(patterns) * (2 if pairs else 1):
        raise InputError(
            f"holds {len(values):,} readings, but there are {len(patterns):,} patterns; "
            "give one reading for each, or two for each and its negative"
        )
    noise, unknown_offset = None, spec.offset is None and not pairs
    if pairs:
        values, noise = differences(values, pairs)
    else:
        values = values - (values.mean(axis=0) if spec.offset is None else spec.offset)
    patterns = _binned(patterns, spec.shape)
    shape = (*patterns.shape[1:], values.shape[1])
    operator = Patterns(shape, patterns, unknown_offset=unknown_offset)
    sensed = from_readings(values / spec.gain, operator, spec.white, any_gain=True)
    return with_pairs(sensed, pairs, noise and noise / spec.gain)


def paired_columns(readings: Array, pairs: Pairs | None) -> tuple[Floats, Pairs | None]:
    """Return a column for each channel. Two columns are of the patterns and their negatives."""
    if readings.ndim == 2 and readings.shape[1] == 2:
        readings, pairs = readings.ravel("F" if pairs == "halves" else "C"), pairs or "alternating"
    return as_columns(readings).astype(np.float64), pairs


def differences(values: Floats, pairs: Pairs) -> tuple[Floats, float | None]:
    """Return each reading less that of the negative pattern, and the noise of that difference.

    A pair's sum is the whole light, so it varies only by that same noise and by a slow drift.
    """
    positive, negative = _split(values, pairs)
    steps = np.diff(positive + negative, axis=0)
    if len(steps) < _LEAST_PAIRS:
        return positive - negative, None
    return positive - negative, sigma_from_mad(steps) / 2**0.5


def with_pairs(sensed: Sensed, pairs: Pairs | None, noise: float | None) -> Sensed:
    """Add what the pairs told; `noise` is in the units of the readings."""
    estimates: dict[str, float | str] = {"pairs": pairs} if pairs else {}
    sigma = noise and noise * 255 / sensed.scale.nominal[1]
    return sensed._replace(sigma=sigma, estimates=estimates)


def _split(values: Array, pairs: Pairs) -> tuple[Array, Array]:
    half, odd = divmod(len(values), 2)
    if odd:
        raise InputError(f"{len(values):,} is an odd number, so they are no pairs; check pairs")
    return (values[::2], values[1::2]) if pairs == "alternating" else (values[:half], values[half:])


def _are_opposite(patterns: Array, pairs: Pairs) -> bool:
    if len(patterns) % 2:
        return False
    low, high = float(patterns.min()), float(patterns.max())
    return all(
        np.abs(np.add(*pair, dtype=np.float32) - (low + high)).max()
        <= _PAIR_TOLERANCE * (high - low)
        for pair in zip(*_split(patterns, pairs), strict=True)
    )


def _stack(stored: Array, spec: PatternsSpec, readings: int) -> Array:
    """Return (count, height, width). The patterns are along the first axis, or else the last."""
    if stored.ndim not in (2, 3) or stored.dtype.kind == "c":
        raise InputError(
            f"the patterns are {stored.dtype.name} of shape {stored.shape}; give real numbers as "
            "(count, height, width) or (count, pixels)"
        )
    counts = (readings, readings / 2, readings * 2)
    first, last = (counts.index(n) if n in counts else 3 for n in (len(stored), stored.shape[-1]))
    is_last = last < first
    if stored.ndim == 3:
        return np.moveaxis(stored, -1, 0) if is_last else stored
    if spec.shape and stored.shape.count(math.prod(spec.shape)) == 1:
        is_last = len(stored) == math.prod(spec.shape)
    rows = stored.T if is_last else stored
    height, width = spec.shape or (math.isqrt(rows.shape[1]),) * 2
    if height * width != rows.shape[1]:
        raise InputError(
            f"the patterns have {rows.shape[1]:,} pixels, not {height} by {width}; "
            "give their height and width as the operator's shape"
        )
    if spec.pixel_order == "columns":
        return rows.reshape(-1, width, height).transpose(0, 2, 1)
    return rows.reshape(-1, height, width)


def _binned(patterns: Array, shape: tuple[int, int] | None) -> Array:
    """Return the patterns at `shape`: a mirror array shows each pixel with several mirrors."""
    if shape is None or shape == patterns.shape[1:]:
        return patterns
    (down, rows_left), (across, columns_left) = map(divmod, patterns.shape[1:], shape)
    if rows_left or columns_left:
        raise InputError(
            f"the patterns are {patterns.shape[1]} by {patterns.shape[2]}, which is no multiple "
            f"of {shape[0]} by {shape[1]}; correct the operator's shape, or leave it out"
        )
    cells = patterns.reshape(-1, shape[0], down, shape[1], across)
    return np.asarray(cells.mean(axis=(2, 4), dtype=np.float32))
