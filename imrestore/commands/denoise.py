"""``denoise``: remove noise, grain and the artefacts of compression."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from imrestore.core.picture import Picture
from imrestore.core.progress import part_of
from imrestore.pipeline.frames import Frames
from imrestore.pipeline.page import solve_page
from imrestore.pipeline.solve import combined
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.pipeline.temporal import CODED, KEYS, denoised
from imrestore.solvers.interface import Solver

if TYPE_CHECKING:
    from imrestore.networks.model import Model


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Bands are no colours: each has its own range and its own noise."""
    page, step = work.page, work.step
    if page.mode != "bands":
        page, report = solve_page(work)
        is_filtered = report.estimates.get("noise") != "none" and _shows(work, page)
        return page.with_storage(is_filtered=page.storage.is_filtered or is_filtered), report
    pixels, reports = np.empty(page.pixels.shape, work.dtype), []
    count = pixels.shape[2]
    for n, measured in enumerate(step.measured.get("bands") or [{}] * count):
        own = _band(n, work)._replace(
            step=replace(step, measured=measured),
            progress=part_of(work.progress, n, count),
            frames=work.frames and work.frames.once(_bands, count)[n],
        )
        band, report = solve_page(own)
        pixels[..., n : n + 1] = band.pixels
        reports.append(report)
    measured = {"bands": [report.measured for report in reports]}
    return replace(page, pixels=pixels), combined(reports)._replace(measured=measured)


def _shows(work: Work, result: Picture) -> bool:
    """Whether a sample has changed by more than rounding; the first row mostly tells."""
    rows = zip(work.page.pixels, result.pixels, strict=True)
    return not all(np.allclose(old, new, rtol=0, atol=0.5) for old, new in rows)


def _band(number: int, work: Work) -> Work:
    pixels = work.page.pixels[..., number : number + 1]
    return work._replace(page=replace(work.page, pixels=pixels, mode="grey"))


def _bands(frames: Frames, count: int) -> list[Frames]:
    return [frames.changed(partial(_band, number)) for number in range(count)]


def with_model(model: "Model") -> Solver[Any]:
    """Return the solver that runs the user's network."""
    from imrestore.solvers.default.model import denoising

    return denoising(model)


COMMAND = Command(
    name="denoise",
    solvers=("auto", "nonlocal"),
    options=("sigma", "sigma_units", "strength", "noise", "gain", "offset", "model"),
    restore=restore,
    with_model=with_model,
    solve_frame=denoised,
    reach=max(CODED, KEYS - 1),
)
