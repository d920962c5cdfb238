"""``unfade``: give faded dyes and silver back their colour and contrast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.core.errors import InputError
from imrestore.core.order import Order
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.core.scale import Scale
from imrestore.pipeline.page import solve_page
from imrestore.pipeline.step import Command, Step, StepReport, Work
from imrestore.pipeline.working import voids

# Integers that stay under this are a sensor's 12 bits in a deeper file, and no dark picture.
_TWELVE_BITS = 4095
_MEASURED_FRAMES, _MEASURED_PIXELS = 12, 1e5  # More frames show more scenes, and take longer.


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Solve with the file's own black and white, from which the fading is told."""
    page, step = work.page, work.step
    if page.mode not in ("grey", "rgb"):
        raise InputError("is not grey or RGB, so it has no dyes to restore; convert it first")
    scale = step.measured.get("scale") or from_black(page, work.integer)
    measured = {**step.measured, "scale": unstretched(scale)}
    return solve_page(work._replace(step=replace(step, measured=measured)))


def measure_frames(step: Step, pages: Sequence[Picture], order: Order) -> Mapping[str, Any]:
    """A reel fades as a whole, and curves of each frame's own would flicker."""
    if len(order.line(0)) < len(pages):
        return {}
    chosen = np.unique(np.linspace(0, len(pages) - 1, _MEASURED_FRAMES).astype(int))
    first = pages[0]
    every = max(round((first.pixels[..., 0].size / _MEASURED_PIXELS) ** 0.5), 1)
    pixels = np.vstack([pages[int(index)].pixels[::every, ::every] for index in chosen])
    strip, step = (
        replace(first, pixels=pixels, alpha=None),
        replace(step, measured={"reduction": every}),
    )
    work = Work(strip, step, ignore_progress, not first.is_float, pixels.dtype)
    return restore(work)[1].measured


def from_black(page: Picture, integer: bool) -> Scale:
    """Return the page's own scale, `unstretched`."""
    void = voids(page)
    return unstretched(Scale.of(page, integer, ~void if void.any() else None))


def unstretched(scale: Scale) -> Scale:
    """Return the scale that starts at black, and ends at white unless floats run beyond it."""
    (black, white), top = scale.nominal, scale.span[1]
    if not scale.integer:
        white = max(white, top)
    elif black == 0 and top <= _TWELVE_BITS:
        white = top
    return Scale((black, white), scale.nominal, scale.integer, scale.integer)


def curves_file(
    suffix: str,
    before: Sequence[Picture],
    after: Sequence[Picture],
    reports: Sequence[StepReport],
    quality: int | None,
) -> tuple[bytes, list[str]]:
    """Return a config with the first page's curves, for the rest of a roll."""
    if suffix not in COMMAND.side_suffixes or "curves" not in reports[0].estimates:
        raise InputError("curves are written as YAML, and only by the default solver")
    return f'command: unfade\nsolver:\n  curves: "{reports[0].estimates["curves"]}"\n'.encode(), []


COMMAND: Command = Command(
    name="unfade",
    solvers=("density",),
    options=("strength", "negative", "neutral"),
    restore=restore,
    side_output=curves_file,
    side_suffixes=(".yaml", ".yml"),
    surveys="overview",
    measure_frames=measure_frames,
)
