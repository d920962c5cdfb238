"""Morphology, neighbours, pyramids and fills, mostly in numpy: scipy takes long to import.

Each works on the first two axes, of a plane or of (height, width, channels).
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats

# Smoothing passes at each level of a pyramid fill. Fewer leave the coarser level's blocks showing.
RELAXATIONS = 4
# Under this share of holes, smoothing them one by one is quicker than smoothing everything.
FEW_HOLES = 0.06
SIDES = [(-1, 0), (1, 0), (0, -1), (0, 1)]
RING = [*SIDES, (-1, -1), (-1, 1), (1, -1), (1, 1)]
NEAR = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if y or x]


def any_channel(flags: Bools) -> Bools:
    """Return the pixels that have a flag in any channel; quicker than ``any(axis=2)``."""
    return np.asarray(reduce(np.logical_or, flags.transpose(2, 0, 1)))


def dilate(mask: Bools, radius: int | tuple[int, int]) -> Bools:
    """Dilate by a square of side ``2 * radius + 1``, or by a rectangle with two such radii."""
    radii = radius if isinstance(radius, tuple) else (radius, radius)
    return _smear(mask, radii, radii) if radius else mask


def erode(mask: Bools, radius: int | tuple[int, int]) -> Bools:
    """Erode as `dilate` dilates; what lies beyond the border counts as set."""
    return ~dilate(~mask, radius)


def opening(mask: Bools, side: int) -> Bools:
    """Return the set pixels that lie in a wholly set square of `side` within the image."""
    corners = ~_smear(~mask, (side - 1, side - 1), (0, 0))
    corners[max(len(mask) - side + 1, 0) :] = False
    corners[:, max(mask.shape[1] - side + 1, 0) :] = False
    return _smear(corners, (0, 0), (side - 1, side - 1)) if corners.any() else corners


def connected_to(seeds: Bools, allowed: Bools) -> Bools:
    """Return the seeds of a plane, and the allowed pixels that join them: hysteresis."""
    from scipy import ndimage

    labels, count = ndimage.label(seeds | allowed, np.ones((3, 3)))
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds]] = True
    return np.asarray(seeded[labels])


def _smear(mask: Bools, before: tuple[int, int], after: tuple[int, int]) -> Bools:
    """Spread each flag to earlier and later positions, in steps that double."""
    result = mask.copy()
    for axis, lines in enumerate((result, result.swapaxes(0, 1))):
        for reach, onward in ((before[axis], False), (after[axis], True)):
            done = 0
            while done < min(reach, len(lines)):
                shift = min(done + 1, reach - done)
                if onward:
                    lines[shift:] |= lines[:-shift]
                else:
                    lines[:-shift] |= lines[shift:]
                done += shift
    return result


def box_sums(flags: Bools, side: int) -> Array:
    """Count the set flags of a plane in every square of `side`, at most 255, that fits."""
    counts: Array = flags
    for _ in range(2):
        # The running totals may wrap around: their differences are right all the same.
        totals = np.cumsum(counts, axis=0, dtype=np.uint16)
        totals[side:] -= totals[:-side].copy()
        counts = totals[side - 1 :].T
    return counts


def box_mean(image: Floats, side: int) -> Floats:
    """Average over squares of an odd `side`, mirroring the border."""
    sums = np.pad(image, [(side // 2,) * 2] * 2 + [(0, 0)] * (image.ndim - 2), "symmetric")
    for length in image.shape[:2]:
        sums = reduce(np.add, (sums[at : at + length] for at in range(side))).swapaxes(0, 1)
    return np.asarray(sums / np.float32(side**2))


def soften(image: Floats) -> Floats:
    """Filter with the binomial [1 2 1] / 4 down and across, repeating the border."""
    padded = _repeat_border(image, (1, 1), (1, 1))
    pairs = padded[1:] + padded[:-1]
    down = pairs[1:] + pairs[:-1]
    pairs = down[:, 1:] + down[:, :-1]
    return np.asarray((pairs[:, 1:] + pairs[:, :-1]) / 16)


def halve(image: Array) -> Floats:
    """Average 2x2 cells, repeating the last row and column of an odd side."""
    even = image.astype(np.float32, copy=False)
    if image.shape[0] % 2 or image.shape[1] % 2:
        even = _repeat_border(even, (0, image.shape[0] % 2), (0, image.shape[1] % 2))
    rows = even[::2] + even[1::2]
    return np.asarray((rows[:, ::2] + rows[:, 1::2]) / 4)


def binned(image: Array, factor: int) -> Floats:
    """Average squares of `factor`, dropping the rows and columns that fill none."""
    down, across = (min(factor, side) for side in image.shape[:2])
    rows, columns = len(image) // down, image.shape[1] // across
    strips = image[: rows * down].reshape(rows, down, *image.shape[1:]).mean(1, dtype=np.float32)
    return np.asarray(
        strips[:, : columns * across].reshape(rows, columns, across, *image.shape[2:]).mean(2)
    )


def double(image: Array, height: int, width: int) -> Array:
    """Undo the size change of `halve`, by repeating pixels; `soften` then makes it bilinear."""
    return image.repeat(2, axis=1)[:, :width].repeat(2, axis=0)[:height]


def resize(plane: Floats, size: tuple[int, ...]) -> Floats:
    """Interpolate a float32 plane bilinearly to (height, width)."""
    if tuple(size[:2]) == (2 * len(plane), 2 * plane.shape[1]):
        return _twice(_twice(plane, 1), 0)  # Pillow takes five times as long.
    from PIL import Image

    return np.asarray(Image.fromarray(plane).resize((size[1], size[0]), Image.Resampling.BILINEAR))


def _twice(plane: Floats, axis: int) -> Floats:
    larger = np.empty(np.multiply(plane.shape, (2 - axis, 1 + axis)), np.float32)
    lines, between = plane.swapaxes(0, axis), larger.swapaxes(0, axis)
    quarters = np.diff(lines, axis=0) / 4
    np.add(lines[:-1], quarters, out=between[1:-1:2])
    np.subtract(lines[1:], quarters, out=between[2::2])
    between[0], between[-1] = lines[0], lines[-1]
    return larger


def cell_means(image: Array, side: int, by_channel: bool = False) -> Floats:
    """Return the mean of each square of `side`, over all channels. The last ones may be smaller."""
    whole, (height, width) = len(image) // side * side, image.shape[:2]
    rows = image[:whole].reshape(-1, side, *image.shape[1:]).sum(axis=1, dtype=np.float32)
    if whole < height:
        rest = image[whole:].mean(axis=0, keepdims=True, dtype=np.float32)
        rows = np.concatenate([rows, side * rest])
    starts, channels = np.arange(0, width, side), 1 if by_channel else image[0, 0].size
    areas = np.diff(starts, append=width).astype(np.float32) * (side * channels)
    if by_channel:
        return np.asarray(np.add.reduceat(rows, starts, 1) / areas[:, None])
    return np.asarray(np.add.reduceat(rows.reshape(len(rows), -1), starts * channels, 1) / areas)


def from_cells(cells: Floats, side: int, shape: tuple[int, ...]) -> Floats:
    """Interpolate `cell_means` bilinearly to the height and width of `shape`, with one channel."""
    places = (np.arange(side, dtype=np.float32) + 0.5) / side - 0.5
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(-1, 2, dtype=np.float32)), 0)

    def between(rows: Floats) -> Floats:
        """One product makes the rows between; Pillow would copy the whole result twice more."""
        rows = np.concatenate([rows[:1], rows, rows[-1:]], dtype=np.float32)
        whole = weights @ np.stack([rows[:-2], rows[1:-1], rows[2:]], axis=1)
        return np.asarray(whole.reshape(-1, rows.shape[1]))

    return between(between(cells.T)[: shape[1]].T)[: shape[0], :, None]


def dithered(image: Floats, step: float, where: Bools) -> Floats:
    """Return `image` so that rounding to `step` keeps its local mean, as a flat tone's is not."""
    error = cell_means(np.where(where, np.rint(image / step) - image / step, 0), 64)
    where = where & (from_cells(np.abs(error), 64, image.shape) > 0.025)  # Less is not worth it.
    # It repeats every 64 pixels, on which regions start.
    noise = (np.random.default_rng(0).permutation(4096).reshape(64, 64, 1) + 0.5) / 4096 - 0.5
    noise = np.tile(noise.astype(np.float32), (len(image) // 64 + 1, image.shape[1] // 64 + 1, 1))
    return image + np.float32(step) * where * noise[: len(image), : image.shape[1]]


def halve_known(image: Floats, known: Bools) -> tuple[Floats, Bools]:
    """Return the mean of the known samples of each 2x2 cell, and which cells have any."""
    shares = halve(known)
    return halve(np.where(known, image, 0)) / np.maximum(shares, np.float32(0.25)), shares > 0


def pyramid_fill(image: Floats, known: Bools) -> Floats:
    """Return a copy whose unknown samples are a membrane, relaxed from coarse to fine (pull-push).

    `known` has as many axes as `image`. Where nothing is known the result is zero.
    """
    height, width = image.shape[:2]
    if known.all() or height == width == 1:
        return np.where(known, image, 0)
    filled = np.where(known, image, double(pyramid_fill(*halve_known(image, known)), height, width))
    if known.size - np.count_nonzero(known) > FEW_HOLES * known.size:
        for _ in range(RELAXATIONS):
            filled = np.where(known, image, soften(filled))
        return filled
    filled = np.ascontiguousarray(filled)
    holes, step = np.flatnonzero(np.broadcast_to(~known, image.shape)), image[0, 0].size
    rows, columns = np.divmod(holes // step, width)
    down = np.array([-1 * (rows > 0), 0 * rows, rows < height - 1]) * width * step
    across = np.array([-1 * (columns > 0), 0 * columns, columns < width - 1]) * step
    around = (holes + down[:, None] + across).reshape(9, -1)
    binomial = np.outer([1, 2, 1], [1, 2, 1]).reshape(9, 1).astype(filled.dtype) / 16
    for _ in range(RELAXATIONS):
        filled.reshape(-1)[holes] = (binomial * filled.take(around)).sum(axis=0)
    return filled


def _repeat_border(image: Floats, rows: tuple[int, int], columns: tuple[int, int]) -> Floats:
    return np.pad(image, [rows, columns] + [(0, 0)] * (image.ndim - 2), "edge")


def ring(radius: int) -> list[tuple[int, int]]:
    """Return the offsets on the border of a square."""
    span = range(-radius, radius + 1)
    return [(y, x) for y in span for x in span if radius in (abs(y), abs(x))]


def shifted(image: Array, offsets: Sequence[tuple[int, int]]) -> list[Array]:
    """Return each sample's neighbour at each offset, mirrored about the border pixels."""
    reach = max(max(map(abs, offset)) for offset in offsets)
    padded = np.pad(image, [(reach, reach), (reach, reach), (0, 0)], "reflect")
    height, width = image.shape[:2]
    return [
        padded[reach + down : reach + down + height, reach + across : reach + across + width]
        for down, across in offsets
    ]


def around(image: Array, offsets: Sequence[tuple[int, int]] = RING) -> list[Array]:
    """Return the nearest neighbours, without those that a side of one pixel lacks."""
    height, width = image.shape[:2]
    real = [(y, x) for y, x in offsets if (height > 1 or not y) and (width > 1 or not x)]
    return shifted(image, real or offsets)


def windows(image: Array, places: tuple[Array, ...], radius: int) -> Array:
    """Return the squares about some pixels, (places, side, side, channels), mirrored likewise."""
    offsets = np.arange(2 * radius + 1)
    rows, columns = (
        np.pad(np.arange(length), radius, "reflect")[centres[:, None] + offsets]
        for length, centres in zip(image.shape, places, strict=False)
    )
    pixels = image.reshape(-1, *image.shape[2:])  # One index is quicker than two.
    return np.asarray(pixels.take(rows[:, :, None] * image.shape[1] + columns[:, None, :], axis=0))


def fill_along_lines(plane: Floats, holes: Bools, reach: int = 6) -> Floats:
    """Fill each hole linearly along four directions, trusting those whose two ends agree."""
    places = np.nonzero(holes[..., 0])
    values, missing = (windows(each, places, reach)[..., 0] for each in (plane, holes))
    steps, each, guesses, gaps = np.arange(1, reach + 1), np.arange(len(values)), [], []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ends, weights = [], []
        for sign in (1, -1):
            ray = np.s_[:, reach + sign * down * steps, reach + sign * across * steps]
            first = missing[ray].argmin(axis=1)
            weights.append(np.where(missing[ray][each, first], 1e-9, 1 / steps[first]))
            ends.append(values[ray][each, first])
        guesses.append(np.average(ends, 0, weights) if len(values) else ends[0])
        # A direction that runs along the track has no ends.
        gaps.append(np.where(np.minimum(*weights) < 1e-6, np.inf, np.abs(ends[0] - ends[1])))
    spread = np.minimum(gaps, 1e9)
    trust = (spread + spread.min(axis=0) + 1e-9) ** -2.0
    filled = plane.copy()
    filled[places] = ((trust * guesses).sum(axis=0) / trust.sum(axis=0))[:, None]
    return filled
