"""Groups of similar patches: find them, and add up what a kernel makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.core.threads import thread_map
from imrestore.priors.patches import native

# One thread takes at least this many rows and groups at a time: smaller strips share out better,
# but overlap more and cost a call each.
STRIP_ROWS = 32
STRIP_GROUPS = 128
# Block matching reads sixteen candidates at once.
LEAST_WINDOW = 16


@dataclass(frozen=True)
class Search:
    """How groups are formed."""

    patch: int  # its side
    size: int  # patches in a group: a multiple of 8, at most 256
    window: int  # the side of the square of positions searched: a multiple of 8, from 16 to 88
    stride: int  # between reference patches


@dataclass(frozen=True)
class Groups:
    """The flat positions of patch corners: a (groups, size) array for each strip of rows.

    They index an image of `shape`, which is the real one mirrored out if that is too small.
    """

    search: Search
    shape: Shape
    strips: list[Array]


def mirrored_to(image: Array, shape: Shape) -> Array:
    """Mirror an image down and to the right until it has the height and width of `shape`."""
    if image.shape[:2] == shape[:2]:
        return image
    padding = [
        (0, shape[axis] - image.shape[axis] if axis < 2 else 0) for axis in range(image.ndim)
    ]
    return np.pad(image, padding, "symmetric")


def searchable(shape: Shape, patch: int) -> tuple[int, int]:
    """Return the least height and width, from those of `shape` up, that hold a search window."""
    least = LEAST_WINDOW + patch - 1
    return max(shape[0], least), max(shape[1], least)


def find_groups(
    layers: Sequence[Floats] | Floats, search: Search, *, turn: int = 0, wanted: Bools | None = None
) -> Groups:
    """Group the nearest patches around each reference patch of a grid.

    Parameters
    ----------
    layers : sequence of (height, width, channels) arrays
        Distances are summed over all their channels.
    turn : int
        Moves the grid, so that successive rounds use other references.
    wanted : (height, width) array of bool, optional
        Only references that cover one of these pixels get a group.
    """
    patch = search.patch
    height, width = searchable(layers[0].shape, patch)
    room = (min(height, width) - patch + 1) // native.LANES * native.LANES
    search = replace(search, window=min(search.window, room), stride=min(search.stride, patch))
    if isinstance(layers, np.ndarray) and layers.shape[1:] == (height, width, 1):
        planes = layers[..., 0]
    else:
        planes = np.concatenate(
            [mirrored_to(x, (height, width)).transpose(2, 0, 1) for x in layers]
        )
    guide = np.ascontiguousarray(planes, np.float32)
    # Steps of the golden ratio put each grid far from the earlier ones.
    rows = _grid(height, search, turn * 0.618)
    columns = _grid(width, search, turn * 0.382 + turn // 2 * 0.25)
    corners = (rows[:, None] * width + columns).astype(np.int32)
    chosen = np.ones(corners.shape, bool)
    if wanted is not None:
        wanted = mirrored_to(wanted, (height, width))
        strips = reduce(np.logical_or, (wanted[rows + step] for step in range(patch)))
        chosen = reduce(np.logical_or, (strips[:, columns + step] for step in range(patch)))

    def match_strip(strip: slice) -> Array:
        references = corners[strip][chosen[strip]]
        found = np.empty((len(references), search.size), np.int32)
        work = native.scratch(search.window**2)
        where = *guide.shape, patch, search.window, references, len(references)
        native.run("block_matching", guide, *where, search.size, found, work, work.view(np.int32))
        return found

    return Groups(
        search, (height, width), thread_map(match_strip, _strips(rows, chosen.sum(axis=1)))
    )


def _strips(rows: Array, counts: Array) -> list[slice]:
    """Cut the grid's rows, which hold `counts` references, into strips."""
    strips, start, held = [], 0, 0
    for index, count in enumerate(counts.tolist(), 1):
        held += count
        is_edge = index < len(rows) and rows[index] // STRIP_ROWS > rows[index - 1] // STRIP_ROWS
        if (is_edge and held >= STRIP_GROUPS) or (index == len(rows) and held):
            strips.append(slice(start, index))
            start, held = index, 0
    return strips


def _grid(length: int, search: Search, phase: float) -> Array:
    last = length - search.patch
    first = int(phase % 1 * search.stride) or search.stride
    return np.concatenate([[0], np.arange(first, last, search.stride), [last]])


@cache
def patch_window(patch: int, channels: int, taper: float) -> Floats:
    """Return a Gaussian window that falls to ``exp(-taper)`` at the sides, laid out for kernels."""
    profile = np.exp(-taper * np.linspace(-1, 1, patch) ** 2)
    window = native.scratch(patch, native.padded(patch * channels))
    window[:, : patch * channels] = np.outer(profile, profile.repeat(channels))
    return window


def aggregate(
    kernel: str,
    groups: Groups,
    shape: Shape,
    arguments: Sequence[Array | int | float],
    *,
    taper: float,
    outputs: int = 2,
    samples: Array | None = None,
) -> Floats:
    """Run a kernel over the groups, and return the images of `shape` that it added patches to.

    With `samples`, which are ascending flat indices, only their values are returned.
    Each strip has sums of its own, added in a fixed order, so threads do not change the result.
    """
    width, channels = groups.shape[1], shape[2]
    patch, size = groups.search.patch, groups.search.size
    pitch = native.padded(patch * patch * channels)
    window = patch_window(patch, channels, taper)
    # Enough for eight systems of a patch's length, and for a few copies of the group.
    work_size = (native.LANES + 2) * (pitch + 12) ** 2 + 4 * size * (size + pitch)

    def run_strip(members: Array) -> tuple[int, Floats]:
        top, bottom = int(members.min()) // width, int(members.max()) // width + patch
        sums = native.scratch(outputs, bottom - top, width, channels)
        layout = len(members), size, width, channels, patch, pitch, window, top * width
        work = native.scratch(work_size), np.zeros(native.LANES * (pitch + 2), np.int32)
        native.run(kernel, members, *layout, *work, *sums, *arguments)
        if samples is None:
            return top, sums
        first, last = np.searchsorted(samples, [top * width * channels, bottom * width * channels])
        inside = samples[first:last] - top * width * channels
        return int(first), sums.reshape(outputs, -1).take(inside, axis=1)

    extent = (*groups.shape, channels) if samples is None else samples.shape
    totals = np.zeros((outputs, *extent), np.float32)
    for top, sums in thread_map(run_strip, groups.strips):
        totals[:, top : top + sums.shape[1]] += sums
    return totals[:, : shape[0], : shape[1]] if samples is None else totals
