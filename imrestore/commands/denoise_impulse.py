"""``denoise-impulse``: replace the samples that are far off."""

from collections.abc import Sequence

import numpy as np

from imrestore.core.convert import to_range
from imrestore.core.picture import Picture
from imrestore.io.images import encode_image
from imrestore.pipeline.page import solve_page
from imrestore.pipeline.step import Command, StepReport, Work
from imrestore.pipeline.temporal import SPECK_REACH, refilled


def restore(work: Work) -> tuple[Picture, StepReport]:
    """Also report the share of the samples that were replaced."""
    page, report = solve_page(work)
    changed = np.count_nonzero((page.pixels != work.page.pixels) & np.isfinite(page.pixels))
    return page, report.adding(changed_share=changed / page.pixels.size)


def noise_map(
    suffix: str,
    before: Sequence[Picture],
    after: Sequence[Picture],
    reports: Sequence[StepReport],
    quality: int | None,
) -> tuple[bytes, list[str]]:
    """Return the noise that was removed."""
    noise = [_noise(*pair, suffix == ".npy") for pair in zip(before, after, strict=True)]
    data, losses = encode_image(noise, suffix, quality)
    return data, [f"noise map: {loss}" for loss in losses]


def _noise(noisy: Picture, clean: Picture, signed: bool) -> Picture:
    """Return input minus output as floats, or else its magnitude above black."""
    noisy = to_range(noisy, clean.pixels.dtype, clean.value_range)
    exact = np.promote_types(noisy.pixels.dtype, np.float32)
    with np.errstate(invalid="ignore"):
        noise = np.nan_to_num(np.subtract(noisy.pixels, clean.pixels, dtype=exact), copy=False)
    if signed:
        return Picture.from_samples(noise, noisy.mode)
    magnitude = (np.abs(noise) + noisy.value_range[0]).astype(noisy.pixels.dtype)
    return Picture.from_samples(magnitude, noisy.mode, noisy.value_range)


COMMAND = Command(
    name="denoise-impulse",
    solvers=("nonlocal",),
    options=("noise",),
    restore=restore,
    side_output=noise_map,
    solve_frame=refilled,
    reach=SPECK_REACH,
)
