"""Unfading: one curve for each channel, found from the picture or given."""

import re
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.validation import Box, parse_box
from imrestore.estimation.fading import Fading, measure_fading
from imrestore.networks.fading import density, tone
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

# Output levels for each input level, at the least: a flat stretch would lose its detail.
LEAST_SLOPE = 0.02
# Curves are straight in density between their points, and are applied as this many short lines.
PIECES = 1024
STRIP = 256  # Rows at a time; more would only take memory.


class UnfadeParameters(Parameters, frozen=True, kw_only=True):
    strength: Annotated[
        float, Meta(ge=0, le=4, description="The share of the correction that is made")
    ] = 1.0
    negative: Annotated[bool, Meta(description="The picture is a negative, to invert")] = False
    neutral: Annotated[Box, Meta(description="X,Y,W,H of a patch that is grey")] | None = None
    curves: (
        Annotated[str, Meta(description="Use these, as a report gives them, and measure nothing")]
        | None
    ) = None

    def __post_init__(self) -> None:
        if self.neutral is not None:
            parse_box(self.neutral, "neutral")
        if self.curves is not None:
            parse_curves(self.curves)
            if self.neutral or self.negative or self.strength != 1:
                raise InputError(
                    "`curves` are used as they are; drop `strength`, `negative` and `neutral`"
                )


def solve(problem: Problem, parameters: UnfadeParameters) -> Solution:
    """Map each channel through its curve."""
    observed, estimates = problem.observed, {}
    if (text := parameters.curves or problem.measured.get("curves")) is None:
        fading = problem.measured.get("fading") or measure_fading(
            observed, negative=parameters.negative
        )
        grey = None
        if parameters.neutral:
            grey = _patch(observed, parameters.neutral, problem.measured.get("reduction", 1))
        text = format_curves(_curves(fading, parameters, grey)[: observed.shape[2]])
        estimates["print"] = "silver" if fading.is_silver else "colour"
    curves = parse_curves(text)
    if len(curves) > observed.shape[2]:
        raise InputError("is grey, and `curves` are for colour; give one curve")
    image = observed.copy()
    for channel, curve in enumerate(curves * (observed.shape[2] // len(curves))):
        if not np.array_equal(*curve.T):
            _apply(image[..., channel], curve)
        problem.progress((channel + 1) / observed.shape[2])
    found = {"curves": text}
    return Solution(
        image=image, iterations=1, stopped="direct", estimates=estimates | found, measured=found
    )


def _curves(fading: Fading, parameters: UnfadeParameters, grey: Floats | None) -> list[Floats]:
    """Return (points, 2) for each channel."""
    before, is_negative = fading.before, parameters.negative
    plain = 255 * tone(density(before[1] / 255) - density(before / 255)) if is_negative else before
    start, end = density(plain.clip(0, 255) / 255), density(fading.after / 255)
    after = 255 * tone(start + parameters.strength * (end - start))
    curves = [_monotonic(x, y, is_negative) for x, y in zip(before.T, after.T, strict=True)]
    if grey is None:
        return curves
    now = np.array([_through(curve, level) for curve, level in zip(curves, grey, strict=True)])
    for index, (curve, level) in enumerate(zip(curves, grey, strict=True)):
        # The shift is whole at the patch's tone, and none at black and at white.
        shift = (now.mean() - now[index]) * np.interp(curve[:, 0], [0, level, 255], [0, 1, 0])
        apart = np.abs(curve[:, 0] - level) > 1
        points = np.r_[(curve + np.c_[0 * shift, shift])[apart], [[level, now.mean()]]]
        curves[index] = _monotonic(points[:, 0], points[:, 1], is_negative)
    return curves


def _monotonic(before: Floats, after: Floats, is_falling: bool) -> Floats:
    """Return the points from black to white, with some slope everywhere."""
    before, first = np.unique(before.round(1), return_index=True)
    inner = (before > 0) & (before < 255)
    after = (255 - after if is_falling else after)[first][inner]
    before, after = np.r_[0, before[inner], 255], np.r_[0, after, 255]
    rest = np.maximum.accumulate((after - LEAST_SLOPE * before).clip(0, 255 * (1 - LEAST_SLOPE)))
    after = rest + LEAST_SLOPE * before
    return np.asarray(np.c_[before, 255 - after if is_falling else after])


def _through(curve: Floats, levels: Floats) -> Floats:
    before, after = density(curve[::-1].T / 255)
    return 255 * tone(np.interp(density(levels / 255), before, after))


def _apply(plane: Floats, curve: Floats) -> None:
    """Map in place. Beyond black and white, where floats can be, the distance is kept."""
    table = _through(curve, np.linspace(0, 255, PIECES + 1)).astype(np.float32)
    steps, sign = np.diff(table, append=table[-1]), np.sign(table[-1] - table[0])
    for top in range(0, len(plane), STRIP):
        strip = plane[top : top + STRIP]
        within = strip.clip(0, 255)
        place = within * np.float32(PIECES / 255)
        index = place.astype(np.int32)
        place -= index
        strip[:] = table[index] + steps[index] * place + sign * (strip - within)


def _patch(image: Floats, box: Box, reduction: int) -> Floats:
    rows, columns = (
        slice(span.start // reduction, -(-span.stop // reduction))
        for span in parse_box(box, "neutral")
    )
    if rows.stop > image.shape[0] or columns.stop > image.shape[1]:
        raise InputError(f"`neutral` {box} reaches outside the picture; give X,Y,W,H within it")
    return np.broadcast_to(image[rows, columns].mean(axis=(0, 1), dtype=float).clip(1, 254), 3)


def format_curves(curves: list[Floats]) -> str:
    """Return the text that `parse_curves` reads."""
    return "; ".join(" ".join(f"{x:.1f}>{y:.1f}" for x, y in curve) for curve in curves).replace(
        ".0", ""
    )


def parse_curves(text: str) -> list[Floats]:
    """Read one curve or three, apart by semicolons, each of points such as ``40>12.5``."""
    number = r"\d+(?:\.\d+)?"
    parts = text.split(";")
    if len(parts) in (1, 3) and all(
        re.fullmatch(rf"(\s*{number}>{number}\b)+\s*", p) for p in parts
    ):
        curves = [np.array(re.findall(number, part), float).reshape(-1, 2) for part in parts]
        if all(
            c.max() == c[-1, 0] == 255 and c[0, 0] == 0 and np.diff(c[:, 0]).min() > 0
            for c in curves
        ):
            return curves
    raise InputError(
        "`curves` cannot be read; give one, or three apart by semicolons, each rising from 0 to "
        "255 on the left, as in '0>0 40>10 255>255'"
    )


SOLVER = Solver(
    summary="A curve in density for each dye, which a small network chooses",
    parameters=UnfadeParameters,
    solve=solve,
)
