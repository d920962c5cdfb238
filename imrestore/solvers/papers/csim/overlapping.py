"""Estimate overlapping patches as a batch, and average them back into an image."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Array, Bools, Floats, Window
from imrestore.core.progress import Progress, ignore_progress, part_of
from imrestore.core.threads import thread_map
from imrestore.core.tiling import solve_in_tiles

TILE = 256  # bounds the memory of the patch indices; smaller repeats more margin
BATCH = 1024  # patches that fit in the cache

Estimate = Callable[[Floats, Bools], Floats]


def average_patches(
    plane: Floats,
    estimate: Estimate,
    *,
    size: int,
    stride: int,
    known: Bools | None = None,
    progress: Progress = ignore_progress,
) -> Floats:
    """Return one channel, (height, width), with each pixel the mean of its patches' estimates.

    `estimate` takes a batch of patches in raster order, (count, size * size), and which of their
    samples are known. With `known`, only patches that have both known samples and holes are
    estimated, and those that know more weigh more.
    """

    def solve(window: Window, _: Progress) -> Floats:
        if known is not None and known[window].all():
            return plane[window]
        seen = None if known is None else known[window]
        return _average_tile(plane[window], seen, estimate, size, stride)

    return solve_in_tiles(solve, plane.shape, progress, margin=size, size=TILE, align=stride)


def each_channel(
    image: Floats, solve: Callable[[int, Progress], Floats], progress: Progress
) -> Floats:
    """Stack ``solve(channel, progress)`` into an image of the same shape."""
    solved = np.empty_like(image)
    for channel in range(image.shape[2]):
        solved[..., channel] = solve(channel, part_of(progress, channel, image.shape[2]))
    return solved


def _average_tile(
    tile: Floats, known: Bools | None, estimate: Estimate, size: int, stride: int
) -> Floats:
    # A tile smaller than a patch is mirrored up to one, by reading its pixels more than once.
    padding = [(0, max(size - side, 0)) for side in tile.shape]
    positions = np.pad(np.arange(tile.size).reshape(tile.shape), padding, "symmetric")
    windows = sliding_window_view(positions, (size, size))
    corners = np.ix_(*(np.union1d(range(0, end, stride), [end - 1]) for end in windows.shape[:2]))
    pixels = windows[corners].reshape(-1, size * size)
    values = tile.ravel()
    flags = np.ones(tile.size, bool) if known is None else known.ravel()
    if known is not None:
        seen = flags[pixels]
        pixels = pixels[seen.any(axis=1) & ~seen.all(axis=1)]

    def weighted_estimate(batch: Array) -> tuple[Floats, Floats]:
        seen = flags[batch]
        weight = seen.mean(axis=1, keepdims=True, dtype=np.float32) ** 2
        return estimate(values[batch], seen) * weight, weight.repeat(size * size)

    batches = [pixels[start : start + BATCH] for start in range(0, len(pixels), BATCH)]
    sums, weights = np.zeros((2, tile.size), np.float32)
    for batch, (part, weight) in zip(batches, thread_map(weighted_estimate, batches), strict=True):
        np.add.at(sums, batch.ravel(), part.astype(np.float32).ravel())
        np.add.at(weights, batch.ravel(), weight)
    return np.divide(sums, weights, out=values.copy(), where=weights > 0).reshape(tile.shape)
