"""``deblur``: undo a blur that is given, or find its PSF first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.convert import Range, rescale
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import part_of
from imrestore.core.scale import WORKING
from imrestore.io.images import encode_image
from imrestore.operators.base import Identity
from imrestore.operators.specs import IMAGE_KINDS, BlurSpec
from imrestore.pipeline.frames import Frames, observed
from imrestore.pipeline.page import solve_page, unchanged
from imrestore.pipeline.solve import combined, solve
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.pipeline.working import seen_image
from imrestore.solvers.interface import Problem
from imrestore.solvers.registry import with_prior

_TABLES = {".csv": ",", ".tsv": "\t", ".txt": " "}


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Leave the page alone if it is sharp, or if no estimate of its PSF can be trusted."""
    if work.step.volume() is not None:
        return solve_page(work, estimated=Identity(work.page.pixels.shape))
    if BlurSpec() not in work.step.operators:
        return solve_page(work, voids_unknown=True)
    from imrestore.estimation.blur.psf import estimate_psf
    from imrestore.operators.blur import Blur

    if "psf" in work.step.measured:
        psf = work.step.measured["psf"]
    else:
        psf = estimate_psf(
            seen_image(work.page, work.integer).image, progress=part_of(work.progress, 0, 2)
        )
        work = work._replace(progress=part_of(work.progress, 1, 2))
    if psf is None:
        notice = "no blur was found that could be undone, so it is unchanged; `kernel` forces one"
        page = unchanged(work)
        report = StepReport({"blur": "none"}, warnings=[notice], psf=np.ones((1, 1), np.float32))
    else:
        blur = Blur(work.page.pixels.shape, psf)
        page, report = solve_page(work, estimated=blur, voids_unknown=True)
        report = report.adding(blur=f"{psf.shape[1]}x{psf.shape[0]} pixels")
    return page, report._replace(measured={**report.measured, "psf": psf})


def plane_of_volume(frames: Frames, index: int) -> tuple[Floats, StepReport]:
    """Return this page's part of its volume, which is deconvolved whole and once."""
    planes = frames.order.line(index, "Z" if "Z" in frames.order.letters() else None)
    volume, span, report = frames.once(_deconvolved, planes)
    own = observed(frames, index).scale.span
    return rescale(volume[planes.index(index)], WORKING, np.float32, _within(span, own)), report


def _deconvolved(frames: Frames, planes: range) -> tuple[Floats, Range, StepReport]:
    layers, work = [observed(frames, index) for index in planes], frames.work(planes[0])
    ends = [end for layer in layers for end in layer.scale.span]
    span, step = (min(ends), max(ends)), replace(work.step, measured={"volume": work.step.volume()})
    volume = np.stack(
        [rescale(e.image, WORKING, np.float32, _within(e.scale.span, span)) for e in layers]
    )
    reports = []
    for channel in volume.transpose(3, 1, 2, 0):
        problem = Problem(observed=channel, operator=Identity(channel.shape), bounded=False)
        channel[:], report = solve(step, problem)
        reports.append(report)
    return volume, span, combined(reports)


def _within(span: Range, other: Range) -> Range:
    """Return a span's ends in the working units of another."""
    low, high = (255 * (end - other[0]) / (other[1] - other[0]) for end in span)
    return low, high


def kernel_file(
    suffix: str,
    before: Sequence[Picture],
    after: Sequence[Picture],
    reports: Sequence[StepReport],
    quality: int | None,
) -> tuple[bytes, list[str]]:
    """Return the first page's PSF."""
    differ = any(not np.array_equal(each.psf, reports[0].psf) for each in reports[1:])  # type: ignore[arg-type]
    many = ["each page has its own kernel; the first one's is written"]
    return _kernel(reports[0].psf, suffix), many * differ


def _kernel(psf: Floats | None, suffix: str) -> bytes:
    if psf is None:
        raise InputError("its blur is one of several operators, so there is no one kernel to write")
    if suffix in _TABLES:
        return "".join(_TABLES[suffix].join(f"{v:.9g}" for v in row) + "\n" for row in psf).encode()
    if suffix in (".npy", ".tif", ".tiff"):
        return encode_image([Picture.from_samples(psf.astype(np.float32))], suffix)[0]
    levels = np.rint(psf.clip(0) * (65535 / psf.max())).astype(np.uint16)
    return encode_image([Picture.from_samples(levels)], suffix)[0]


COMMAND = Command(
    name="deblur",
    solvers=("nonlocal",),
    options=("kernel", "sigma", "sigma_units", "model"),
    with_prior=partial(with_prior, "deblur"),
    kinds=IMAGE_KINDS,
    implies="blur",
    restore=restore,
    side_output=kernel_file,
    side_suffixes=tuple(_TABLES),
    surveys="detail",
    solve_frame=plane_of_volume,
    volume_solver="richardson-lucy",
)
