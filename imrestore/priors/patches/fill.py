"""Fill holes up to a few patches wide, by rounds of conditional means."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imrestore.core import colour
from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import any_channel, opening, pyramid_fill
from imrestore.core.progress import Progress
from imrestore.priors.patches import native
from imrestore.priors.patches.gaussian import BROAD, CLOSE, predict
from imrestore.priors.patches.groups import Search, find_groups, mirrored_to, searchable
from imrestore.priors.patches.native import padded

# A hole that holds a square of this side can hide a whole patch, so it needs larger, slower ones.
THICK = 7
# The patch sides of an ensemble's runs, from the usual one. Further apart, their errors differ
# more, but each is worse.
ENSEMBLE_STEPS = 0, 3, -2
LARGEST_PATCH = 12 + max(ENSEMBLE_STEPS)
# Colour differences are smooth and settle soon, so they are solved in one round of this many.
COLOUR_EVERY = 3
# A patch's cost grows as the cube of its channels, so more than these are filled one by one.
MOST_JOINT_CHANNELS = 4
# The side of such a patch. On four photographs with salt and pepper, 5 was slower and 0.5 dB worse.
JOINT_PATCH = 4
# The smooth covariance of colour differences, over that of one channel: less keeps colour edges
# sharp, more keeps false colour out.
COLOUR_FLOOR = 0.1

# The floor doubles for a group whose variance is the reciprocal of this: more steadies busy
# groups, and smooths their detail.
RELATIVE = 0.012

# Takes a round's number, and the sum of the squares of what the round changed.
Monitor = Callable[[int, float], None]


@dataclass(frozen=True)
class Effort:
    """The work given to a mask that keeps 30 % of pixels; other masks scale it."""

    rounds: int
    group_size: int
    window: int
    stride: int
    ensemble: int = 1


@dataclass(frozen=True)
class FillStage:
    """One run of rounds of `gaussian.predict`. Pairs are for the first round and the last."""

    searches: tuple[Search, ...]  # They share the rounds; early ones make do with cheap searches.
    rounds: int
    rounds_per_search: int
    floor: tuple[
        float, float
    ]  # High spreads known values fast; low lets the groups' detail through.
    leave_out: tuple[float, float]  # 1 moves fast, and 0 settles.
    overshoot: float  # This and the momentum save rounds, until they start to ring.
    momentum: float
    last_solved: int  # Patches predicted per group in the last round, where averaging pays most.
    relative: float = 0.0
    closeness: tuple[float, float] = BROAD


def scattered_stage(effort: Effort, kept: float) -> FillStage:
    """For holes that are thin, or mixed with the `kept` share of known pixels.

    The fewer are known, the larger a patch must be to hold enough of them, and the more rounds the
    estimate takes to settle. The figures here and in `thick_stage` trade time against PSNR on crops
    of scikit-image's samples and of Unsplash photographs.
    """
    rounds, size, window, stride = effort.rounds, effort.group_size, effort.window, effort.stride
    searches: tuple[Search, ...]
    if kept > 0.6:
        last = Search(7, padded(size * 3 // 2), window + 16, stride - 1)
        searches = Search(8, size, window, stride + 1), last
        rounds = max(rounds // 2, 1)
        floors = min(5**rounds, 100), 2
        return FillStage(searches, rounds, 1, floors, (1, 1), 1.4, 0, 8, RELATIVE, CLOSE)
    if kept > 0.2:
        searches = _ramp(Search(8, size, window, stride))
        rounds = round(rounds * min(1.3 - kept, 1))
        return FillStage(
            searches, rounds, 2, (80, 3), (1, 0), 1.6, 0, padded(size // 2), RELATIVE, CLOSE
        )
    patch = 10 if kept > 0.06 else 12
    searches = _ramp(Search(patch, size + 8, window + 8, stride * patch // 10))
    return FillStage(searches, rounds * 7 // 6, 2, (130, 8), (1, 1), 1.4, 0.5, 32, RELATIVE, CLOSE)


def thick_stage(effort: Effort) -> FillStage:
    """For holes about as wide as a patch, or wider."""
    last = Search(10, effort.group_size + 24, effort.window + 16, effort.stride - 1)
    searches = Search(10, effort.group_size, effort.window, effort.stride + 1), last
    return FillStage(searches, max(effort.rounds * 2 // 3, 1), 1, (200, 6), (1, 1), 1.5, 0, 8)


def _ramp(last: Search) -> tuple[Search, ...]:
    # The patches must still overlap, and a group must still span their variation.
    least = min(last.size, 32)
    stride = max(min(last.stride + 2, last.patch - 1), last.stride)
    middle = replace(last, size=max(last.size - 8, least), stride=stride)
    size, window = max(padded(last.size // 2), least), max(last.window - 8, min(last.window, 24))
    return replace(middle, size=size, window=window), middle, last


def _joint(search: Search) -> Search:
    """Return the search for patches of all channels, which have fewer unknowns to a group."""
    size, window = max(padded(search.size * 5 // 8), 32), max(search.window - 16, 24)
    return Search(JOINT_PATCH, size, window, min(search.stride, JOINT_PATCH))


def kept_share(known: Bools) -> float:
    """Return the share of known samples that the typical scattered hole has around it."""
    height, width, channels = known.shape
    rows, columns = np.arange(0, height, 16), np.arange(0, width, 16)
    counts = np.add.reduceat(known.view(np.uint8), columns, 1, np.uint8)
    counts = np.add.reduceat(counts, rows, 0, np.uint16).sum(axis=2)
    sizes = np.outer(np.diff(rows, append=height), np.diff(columns, append=width)) * channels
    # Strokes and blocks leave whole cells between them, so those count too.
    return float(np.median((counts / sizes)[counts > 0])) if counts.any() else 0.0


def fill_holes(
    image: Floats,
    known: Bools,
    wanted: Bools,
    effort: Effort,
    kept: float,
    progress: Progress,
    monitor: Monitor | None = None,
) -> Floats:
    """Return `image` with the holes among the `wanted` pixels predicted, and the rest smooth.

    `known` is (height, width, 1) when the channels share their holes, else the image's shape.
    """
    height, width = image.shape[:2]
    shape = searchable(image.shape, LARGEST_PATCH)
    image, known, wanted = (mirrored_to(each, shape) for each in (image, known, wanted))
    # What one channel lost, another may have kept: then one layer holds them all.
    planes = colour.split(image) if known.shape[2] == 1 else [image]
    layers, flags = native.scratch(len(planes), *planes[0].shape), native.scratch(*known.shape)
    flags[...] = known
    for layer, plane in zip(layers, planes, strict=True):
        layer[...] = pyramid_fill(plane, known)
    if known.shape[2] > 1:
        _borrow_detail(layers[0], known)
    unknown = np.flatnonzero(~known)
    holes = ~any_channel(known)
    # Where many pixels are lost, small squares of them are lost together by chance.
    side = THICK if kept > 0.2 else round((12 / max(kept, 0.01)) ** 0.5)
    thick = opening(holes, side) & wanted
    stages = [
        (scattered_stage(effort, kept), wanted & ~thick & any_channel(~known)),
        (thick_stage(effort), thick),
    ]
    stages = [(stage, pixels) for stage, pixels in stages if pixels.any()]
    total, done = effort.ensemble * sum(stage.rounds for stage, _ in stages), 0

    def advance(change: float) -> None:
        nonlocal done
        if monitor:
            monitor(done, change)
        done += 1
        progress(done / total)

    samples = layers.reshape(len(layers), -1)
    start, results = samples[:, unknown], []
    for step in ENSEMBLE_STEPS[: effort.ensemble]:
        samples[:, unknown] = start
        for stage, pixels in stages:
            # Smaller patches would not span a thick hole.
            change = abs(step) if pixels is thick else step
            _refine(layers, flags, unknown, pixels, stage, change, advance)
        results.append(samples[:, unknown])
    filled = image.copy()
    values = colour.merge(list(np.mean(results, axis=0)[:, None, :, None]))
    filled.reshape(-1, len(layers))[unknown] = values[0]
    return filled[:height, :width]


def _borrow_detail(image: Floats, known: Bools) -> None:
    """Give a smooth fill, in place, the fine detail of the channels that each pixel has kept."""
    height, width, channels = image.shape
    at = np.flatnonzero(any_channel(~known))
    rows, columns = np.divmod(at, width)
    sides = [at - (columns > 0), at + (columns < width - 1)]
    sides += [at - width * (rows > 0), at + width * (rows < height - 1)]
    pixels, kept = image.reshape(-1, channels), known.reshape(-1, channels)[at]
    own, shares = pixels[at], np.float32(kept / (kept.sum(axis=1, keepdims=True) + 0.05))
    for _ in range(3):  # Neighbouring holes lend to each other.
        smooth = sum(pixels.take(side, axis=0) for side in sides) / 4
        detail = np.einsum("pc,pc->p", own - smooth, shares)
        pixels[at] = np.where(kept, own, smooth + detail[:, None])


def _refine(
    layers: Floats,
    known: Floats,
    holes: Array,
    wanted: Bools,
    stage: FillStage,
    step: int,
    advance: Callable[[float], None],
) -> None:
    """Run a stage's rounds on the flat `holes` of each layer, in place.

    `step` is added to the side of its patches.
    """
    previous = [layer.take(holes) for layer in layers]
    floors = np.geomspace(*stage.floor, stage.rounds)
    leave_outs = np.linspace(*stage.leave_out, stage.rounds)
    for index, (floor, leave_out) in enumerate(zip(floors, leave_outs, strict=True)):
        turn, since_search = divmod(index, stage.rounds_per_search)
        if not since_search:
            search = stage.searches[((index + 1) * len(stage.searches) - 1) // stage.rounds]
            if layers.shape[3] > 1:
                search = _joint(search)
            search = replace(search, patch=search.patch + step // layers.shape[3])
            groups = find_groups(layers, search, turn=turn, wanted=wanted)
        last = index == stage.rounds - 1
        change = 0.0
        with_colour = (stage.rounds - 1 - index) % COLOUR_EVERY == 0
        for plane, layer in enumerate(layers if with_colour else layers[:1]):
            predicted = predict(
                groups,
                layer,
                known,
                holes,
                floor=floor * (COLOUR_FLOOR if plane else len(layers)),
                leave_out=leave_out,
                relative=stage.relative,
                closeness=stage.closeness,
                solved=min(stage.last_solved, search.size) if last else 8,
            )
            update = predicted - layer.take(holes)
            change += float(np.square(update).sum())
            ahead = (stage.overshoot - 1) * update
            if stage.momentum and index:
                ahead += stage.momentum * (predicted - previous[plane])
            layer.reshape(-1)[holes] = predicted if last else predicted + ahead
            previous[plane] = predicted
        advance(change)
