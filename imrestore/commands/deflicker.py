"""``deflicker``: even out brightness and colour from frame to frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.commands.unfade import from_black
from imrestore.core.arrays import Floats
from imrestore.core.order import Order
from imrestore.core.picture import Picture
from imrestore.pipeline.page import solve_page
from imrestore.pipeline.step import Command, Step, StepReport, Work
from imrestore.pipeline.working import working_image


def flicker(pages: Sequence[Picture], order: Order) -> Floats:
    """Return the gains of every page. Each plane and channel of a stack has its own course."""
    from imrestore.estimation.flicker import TERMS, measure_flicker

    gains = np.zeros((len(pages), pages[0].pixels.shape[2], TERMS), np.float32)
    for line in dict.fromkeys(map(order.line, range(len(pages)))):
        first = pages[line[0]]
        integer, scale = not first.is_float, from_black(first, not first.is_float)
        gains[line] = measure_flicker(
            working_image(pages[n], integer, scale=scale)[0] for n in line
        )
    return gains


def measure_frames(step: Step, pages: Sequence[Picture], order: Order) -> dict[str, Floats]:
    """Measure, unless a diagnosis has."""
    return {} if "gains" in step.measured else {"gains": flicker(pages, order)}


def restore(work: Work) -> tuple[Picture, StepReport]:
    """A gain counts from the file's own black."""
    scale = replace(from_black(work.page, work.integer), bounded=work.page.bits <= 8)
    measured = {"gains": work.step.measured["gains"][work.index], "scale": scale}
    return solve_page(work._replace(step=replace(work.step, measured=measured)))


COMMAND = Command(
    name="deflicker",
    solvers=("gain",),
    options=("strength",),
    restore=restore,
    needs_frames=True,
    reach=1,
    measure_frames=measure_frames,
)
