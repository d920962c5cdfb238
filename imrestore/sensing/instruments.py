"""Readings from people's own instruments, with the operator that a config describes."""

import math
from collections.abc import Mapping

import numpy as np

from imrestore.core.arrays import Array, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator
from imrestore.sensing import specs
from imrestore.sensing.fourier import PartialFourier
from imrestore.sensing.hadamard import Hadamard
from imrestore.sensing.matrix import Blocks, ExplicitMatrix, block_side
from imrestore.sensing.permuted_dct import PermutedDct, StructurallyRandom
from imrestore.sensing.readings import Sensed, as_columns, from_readings
from imrestore.sensing.single_pixel import differences, from_patterns, paired_columns, with_pairs

# Of the strong frequencies' amplitude. A phase of 0.1 radians gives as much; noise gives less
# until its standard deviation passes about 50 levels.
_MOST_ASYMMETRY = 0.1


def from_instrument(
    readings: Array, spec: specs.SensingSpec, arrays: Mapping[str, Array]
) -> Sensed:
    """Put a vector of readings, or a column of them for each channel, into working units."""
    if isinstance(spec, specs.FourierSpec):
        return _fourier(readings, spec, arrays[spec.mask] != 0)
    if readings.dtype.kind == "c":
        raise InputError("holds complex numbers, which only fourier and mri give; check kind")
    if isinstance(spec, specs.PatternsSpec):
        return from_patterns(readings, spec, arrays)
    if isinstance(spec, specs.BlocksSpec):
        return _blocks(readings, spec, arrays[spec.file])
    assert isinstance(spec, specs.SizedSpec)
    pairs, noise = spec.pairs if isinstance(spec, specs.HadamardSpec) else None, None
    if pairs:
        values, noise = differences(paired_columns(readings, pairs)[0], pairs)
    else:
        values = as_columns(readings).astype(np.float64)
    operator = _real_operator(spec, arrays, (*spec.shape, values.shape[1]), len(values))
    gain = spec.gain * _normalisation(spec)
    sensed = from_readings(values / gain, operator, spec.white, any_gain=bool(pairs))
    return with_pairs(sensed, pairs, noise and noise / gain)


def _real_operator(
    spec: specs.SizedSpec, arrays: Mapping[str, Array], shape: Shape, count: int
) -> Operator:
    if isinstance(spec, specs.RandomSpec):
        return StructurallyRandom(shape, spec.rate, spec.seed)
    assert isinstance(spec, specs.MatrixSpec | specs.SelectionSpec)
    # Where each of the instrument's pixels lies, counted row by row.
    grid = np.arange(math.prod(spec.shape)).reshape(spec.shape)
    places = grid.ravel("F" if spec.pixel_order == "columns" else "C")
    if isinstance(spec, specs.MatrixSpec):
        matrix = np.atleast_2d(arrays[spec.file])
        reorder = spec.pixel_order == "columns" and matrix.shape[1:] == places.shape
        return ExplicitMatrix(shape, matrix[:, places.argsort()] if reorder else matrix)

    def indices(given: str | list[int] | None, length: int) -> Array:
        if given is None:
            return np.arange(length)
        listed = arrays[given] if isinstance(given, str) else np.array(given)
        return listed.ravel() - spec.first_index

    rows, order = indices(spec.rows, count), indices(spec.permutation, len(places))
    if np.array_equal(np.sort(order), np.arange(len(places))):  # If not, the operator says why.
        order = places[order.astype(np.intp)]
    if isinstance(spec, specs.HadamardSpec):
        sides = spec.shape[::-1] if spec.pixel_order == "columns" else spec.shape
        return Hadamard(
            shape, rows, order, "zigzag" if spec.order == "zig-zag" else spec.order, sides
        )
    return PermutedDct(shape, rows, order)


def _fourier(readings: Array, spec: specs.FourierSpec, mask: Array) -> Sensed:
    mask = mask.reshape(spec.shape) if mask.shape == (math.prod(spec.shape),) else mask
    if readings.dtype.kind != "c":
        if readings.ndim != 2 or readings.shape[1] not in (2, 6):
            raise InputError(
                "holds no imaginary parts; give complex numbers, or two columns: real, imaginary"
            )
        readings = readings[:, ::2] + 1j * readings[:, 1::2]
    is_grid = readings.shape[:2] == mask.shape and len(readings) != mask.sum()
    samples = as_columns(readings[mask] if is_grid else readings)
    operator = PartialFourier((*spec.shape, samples.shape[1]), mask, centred=spec.centred)
    if spec.pixel_order == "columns" and not is_grid and len(samples) == mask.sum():
        samples = samples[(np.cumsum(mask.T).reshape(mask.T.shape).T - 1)[mask]]
    values = operator.from_complex(samples) / (spec.gain * _normalisation(spec))
    sensed = from_readings(values, operator, spec.white)
    if operator.asymmetry(samples) <= _MOST_ASYMMETRY:
        return sensed
    warning = (
        "the readings cannot come from a real image, since opposite frequencies are not "
        "conjugates; for an image with a phase use the kind mri, else check centred and pixel_order"
    )
    return sensed._replace(warnings=[warning])


def _blocks(readings: Array, spec: specs.BlocksSpec, matrix: Array) -> Sensed:
    matrix = matrix.reshape(len(matrix), -1) if matrix.ndim > 1 else matrix.reshape(1, -1)
    if matrix.shape[1] < len(matrix) == math.isqrt(len(matrix)) ** 2:
        matrix = matrix.T
    side, count = block_side(matrix), len(matrix)
    if spec.pixel_order == "columns":
        matrix = matrix.reshape(count, side, side).transpose(0, 2, 1).reshape(count, -1)
    by_columns = (spec.block_order or spec.pixel_order) == "columns"
    grid = (-(-spec.shape[0] // side), -(-spec.shape[1] // side)) if spec.shape else None
    values = _on_grid(readings, count, grid, by_columns)
    shape = spec.shape or (values.shape[0] * side, values.shape[1] * side)
    operator = Blocks((*shape, values.shape[3]), matrix)
    values = values.reshape(-1, values.shape[3]).astype(np.float64)
    return from_readings(values / spec.gain, operator, spec.white)


def _on_grid(readings: Array, count: int, grid: tuple[int, int] | None, by_columns: bool) -> Array:
    """Return (rows of blocks, columns of blocks, `count`, channels)."""
    for channels, values in ((1, readings[..., None]), (3, readings)):
        *layout, last = values.shape or (0,)
        blocks, left = divmod(math.prod(layout), count)
        is_grid = len(layout) == 3 and layout[2] == count
        rows, columns = grid or (layout[:2] if is_grid else (math.isqrt(blocks),) * 2)
        if last != channels or left or rows * columns != blocks:
            continue
        if layout == [rows, columns, count]:
            return values
        if layout == [count, blocks] and (blocks != count or by_columns):
            values = values.swapaxes(0, 1)
        elif layout not in ([blocks, count], [blocks * count]):
            continue
        if by_columns:
            return values.reshape(columns, rows, count, channels).swapaxes(0, 1)
        return values.reshape(rows, columns, count, channels)
    wanted = f"{grid[0]} by {grid[1]}" if grid else "a square of"
    raise InputError(
        f"has shape {readings.shape}, which is not {count} readings for each of {wanted} blocks; "
        "give the image's height and width as the operator's shape"
    )


def _normalisation(spec: specs.SizedSpec) -> float:
    """Return how many times larger than the orthonormal transform's the readings are."""
    if not isinstance(spec, specs.HadamardSpec | specs.FourierSpec) or spec.normalised:
        return 1.0
    pixels = math.prod(spec.shape)
    is_padded = isinstance(spec, specs.HadamardSpec)
    return math.sqrt(2 ** (pixels - 1).bit_length() if is_padded else pixels)
