"""Inpainting: conditional means of patch groups, and copied texture where a hole is wide."""

from collections import defaultdict
from dataclasses import fields
from itertools import zip_longest
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from imrestore.core.arrays import Bools, Floats
from imrestore.core.contrast import find_stretch
from imrestore.core.errors import InputError
from imrestore.core.imageops import any_channel, dilate, erode, halve, opening, resize
from imrestore.core.progress import Progress, ignore_progress, part_of
from imrestore.core.threads import thread_map
from imrestore.core.tiling import DEFAULT_TILE, Tile, TileSize, sample, tiles, widen
from imrestore.operators.base import Mask
from imrestore.priors.patches.fill import (
    MOST_JOINT_CHANNELS,
    Effort,
    Monitor,
    fill_holes,
    kept_share,
)
from imrestore.priors.patches.grain import VISIBLE, add_grain, measure_grain
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.wide_holes import fill_wide, find_wide
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

# Pixels read around a tile's holes: enough for the search window, and more only costs time.
CONTEXT = 48
# Holes this near to a tile are solved with it: fewer would show seams, more is work done twice.
SHARED_MARGIN = 24
# Without texture, a hole of this radius is filled at half the size. A smaller one is quicker and
# softer, which does not show in a scan of over `LARGE` pixels; nor do fewer rounds.
HALVED_RADIUS, HALVED_IF_LARGE, LARGE = 6, 3, 4e6
SMOOTH_SIDE = 7  # In a mend this wide, the lack of even faint grain shows.
ROUNDING = 0.5  # the noise assumed behind a blur, whose exact inverse would amplify it


class InpaintParameters(Parameters, frozen=True, kw_only=True):
    rounds: tuning.Rounds = 12
    group_size: tuning.GroupSize = 56
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    ensemble: Annotated[
        int, Meta(ge=1, le=3, description="Fills with different patch sizes that are averaged")
    ] = 1
    texture: Annotated[bool, Meta(description="Copy texture into holes over 20 pixels wide")] = True
    grain: Annotated[
        bool | Literal["auto"],
        Meta(description="Add grain to narrower holes, at some PSNR; auto, where grain is visible"),
    ] = False
    show_through: Annotated[
        bool, Meta(description="The mask covers marks that may be partly clear; use what shows")
    ] = False
    tile: TileSize = DEFAULT_TILE


def solve(problem: Problem, parameters: InpaintParameters) -> Solution:
    """Fill the holes; the work follows their area, not the image's."""
    if not isinstance(problem.operator, Mask):
        from imrestore.solvers.default.patches import sensing  # It loads scipy.

        general = sensing.SensingParameters(sigma=ROUNDING, rounds=3 * parameters.rounds)
        return sensing.solve(problem, general)
    known = problem.operator.known
    if known.shape[2] > 1 and (known == known[..., :1]).all():
        known = known[..., :1]
    if not known.any():
        raise InputError("every pixel is a hole; check the mask")
    if known.shape[0] * known.shape[1] > LARGE:
        parameters = _lighter(parameters)
    kept, lost = kept_share(known), ~any_channel(known)
    wide = find_wide(lost, kept) if parameters.texture else None
    samples = sample(problem.observed)
    gain = find_stretch(samples[np.broadcast_to(sample(known), samples.shape)]).gain
    parts = 1 if wide is None else 2

    image = problem.observed.copy()
    progress = part_of(problem.progress, 0, parts)
    changes = _predict(image, known, wide, parameters, kept, gain, progress)
    estimates = {}
    if parameters.grain:
        narrow = lost if wide is None else lost & ~wide
        estimates["grain"] = _match_grain(image, ~lost, narrow, parameters) / problem.level
    if wide is not None:
        fill_wide(image, wide, gain, part_of(problem.progress, 1, parts))
    return Solution(
        image=image,
        iterations=len(changes),
        stopped="schedule finished",
        estimates=estimates,
        history=[{"change": change / problem.level} for change in changes],
    )


def _lighter(parameters: InpaintParameters) -> InpaintParameters:
    """Return an effort of half the time, which costs five scratched photographs 0.2 dB."""
    return replace(
        parameters,
        rounds=max(parameters.rounds * 2 // 3, 1),
        group_size=max(parameters.group_size - 16, min(parameters.group_size, 32)),
        window=max(parameters.window - 8, min(parameters.window, 24)),
        stride=parameters.stride + 1,
    )


def _predict(
    image: Floats,
    known: Bools,
    wide: Bools | None,
    parameters: InpaintParameters,
    kept: float,
    gain: float,
    progress: Progress,
) -> list[float]:
    """Fill the holes in place, the `wide` ones smoothly, and return each round's RMS change."""
    if not parameters.texture and known.shape[2] == 1:
        known = known | _predict_wide(image, known, parameters, kept, gain)[..., None]
    effort = Effort(*(getattr(parameters, field.name) for field in fields(Effort)))
    holes = any_channel(~known)
    pieces = [t for t in tiles(image.shape, parameters.tile, 0) if holes[t.core].any()]
    shares = [0.0] * len(pieces)

    def fill_tile(index: int) -> dict[int, float]:
        def advance(share: float) -> None:
            shares[index] = share
            progress(sum(shares) / len(shares))

        def monitor(round: int, change: float) -> None:
            squares[round] += change

        tile, squares = _around_holes(pieces[index], holes, known), defaultdict[int, float](float)
        # Holes just beyond the core are solved too, as they shape the patches at its edge.
        wanted = np.zeros(holes[tile.window].shape, bool)
        wanted[widen(tile.core_in_window, SHARED_MARGIN)] = True
        if wide is not None:
            wanted &= ~wide[tile.window]
        observed, seen = np.multiply(image[tile.window], gain, order="C"), known[tile.window]
        filled = _fill(observed, seen, wanted, effort, kept, advance, monitor)
        where = np.nonzero(holes[tile.core])
        values = filled[tile.core_in_window][where].clip(*_range(observed, seen)) / gain
        image[tile.core][where] = np.where(known[tile.core][where], image[tile.core][where], values)
        return squares

    # What a tile writes, its neighbours take for unknown, so their order does not matter.
    by_round = zip_longest(
        *(each.values() for each in thread_map(fill_tile, range(len(pieces)))), fillvalue=0.0
    )
    count = np.count_nonzero(holes) * image.shape[2]
    return [(sum(each) / count) ** 0.5 / gain for each in by_round]


def _predict_wide(
    image: Floats, known: Bools, parameters: InpaintParameters, kept: float, gain: float
) -> Bools:
    """Fill in place, at half the size, the holes that are too wide for a patch.

    Return those pixels. Edges then carry across a hole of any width, and a wide one costs little.
    """
    holes = ~known[..., 0]
    radius = HALVED_IF_LARGE if holes.size > LARGE else HALVED_RADIUS
    wide = dilate(erode(holes, radius), radius + 2) & holes
    if not wide.any() or min(holes.shape) < 4 * radius:
        return np.zeros_like(holes)
    # The holes are zero, so these are the means of each cell's known pixels.
    shares = halve(known)
    small = np.dstack([halve(plane) for plane in image.transpose(2, 0, 1)])
    small /= np.maximum(shares, np.float32(0.25))
    if holes.size > LARGE:
        parameters = replace(parameters, rounds=max(parameters.rounds * 3 // 4, 1))
    _predict(small, shares > 0, None, parameters, kept, gain, ignore_progress)
    for channel in range(image.shape[2]):
        large = resize(small[..., channel], (2 * len(small), 2 * small.shape[1]))
        np.copyto(image[..., channel], large[: len(holes), : holes.shape[1]], where=wide)
    return wide


def _match_grain(image: Floats, known: Bools, holes: Bools, parameters: InpaintParameters) -> float:
    """Add grain to the holes in place, and return its standard deviation; 0 if it adds none."""
    grain = measure_grain(image, known) if holes.any() else None
    if grain is not None and parameters.grain == "auto" and not grain.visible:
        holes = opening(holes, SMOOTH_SIDE)
        # What is stronger, and yet no even floor, is the scene's texture.
        grain = grain._replace(strengths=np.minimum(grain.strengths, VISIBLE))
    if grain is None or not holes.any():
        return 0.0
    low, high = image.min(), image.max()
    add_grain(image, known, holes, grain)
    image.clip(low, high, out=image)
    return grain.strength


def _fill(
    image: Floats,
    known: Bools,
    wanted: Bools,
    effort: Effort,
    kept: float,
    progress: Progress,
    monitor: Monitor,
) -> Floats:
    channels = known.shape[2]
    if channels <= MOST_JOINT_CHANNELS:
        return fill_holes(image, known, wanted, effort, kept, progress, monitor)
    filled = [
        fill_holes(
            image[..., [c]],
            known[..., [c]],
            wanted,
            effort,
            kept,
            part_of(progress, c, channels),
            monitor,
        )
        for c in range(channels)
    ]
    return np.concatenate(filled, axis=2)


def _range(image: Floats, known: Bools) -> tuple[float, float]:
    """Return the least and greatest known sample. The others are overwritten, which is quicker."""
    first = image.reshape(known.size, -1)[known.argmax(), 0]
    image.reshape(known.size, -1)[np.flatnonzero(~known)] = first
    return float(image.min()), float(image.max())


def _around_holes(tile: Tile, holes: Bools, known: Bools) -> Tile:
    """Shrink a tile to its holes, and give it a margin with known pixels in it."""
    inside = holes[tile.core]
    lines = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    rows, columns = (
        slice(span.start + int(hit[0]), span.start + int(hit[-1]) + 1)
        for span, hit in zip(tile.core, lines, strict=True)
    )
    margin = CONTEXT
    while not known[widen((rows, columns), margin)].any():
        margin *= 2
    return Tile((rows, columns), widen((rows, columns), margin))


SOLVER = Solver(
    summary="Predicts holes from groups of similar patches, and copies texture into wide ones",
    parameters=InpaintParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 6, "group_size": 32, "window": 24, "stride": 6},
        "best": {"group_size": 64, "window": 48, "stride": 4, "ensemble": 3},
    },
)
