"""``deblur``: undo a blur that is given, or find its PSF first."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import part_of
from imrestore.io.images import encode_image
from imrestore.operators.specs import IMAGE_KINDS, BlurSpec
from imrestore.pipeline.page import solve_page, unchanged
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.pipeline.working import seen_image
from imrestore.solvers.registry import with_prior

_TABLES = {".csv": ",", ".tsv": "\t", ".txt": " "}


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Leave the page alone if it is sharp, or if no estimate of its PSF can be trusted."""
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
)
