"""The second outputs: the noise that was removed, the mask of the holes, and the PSF."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.io.images import check_image_output, encode_image
from imrestore.pipeline.solve import StepReport

_TABLES = {".csv": ",", ".tsv": "\t", ".txt": " "}


def check(command: str, path: Path) -> None:
    """Raise `InputError` unless the command's second output can be written in that format."""
    if command != "deblur" or path.suffix.lower() not in _TABLES:
        check_image_output(path)


def encode(
    command: str,
    suffix: str,
    before: Sequence[Picture],
    after: Sequence[Picture],
    reports: Sequence[StepReport],
    quality: int | None,
) -> tuple[bytes, list[str]]:
    """Return the file and its warnings. There is a report for each page."""
    suffix = suffix.lower()
    if command == "inpaint":
        return encode_masks([report.holes for report in reports], suffix), []
    if command == "deblur":
        many = ["each page has its own kernel; the first one's is written"]
        differ = any(not np.array_equal(each.psf, reports[0].psf) for each in reports[1:])  # type: ignore[arg-type]
        return _kernel(reports[0].psf, suffix), many * differ
    noise = [_noise(*pair, suffix == ".npy") for pair in zip(before, after, strict=True)]
    data, losses = encode_image(noise, suffix, quality)
    return data, [f"noise map: {loss}" for loss in losses]


def encode_masks(masks: Sequence[Bools | None], suffix: str) -> bytes:
    """Return a file that is white in the holes."""
    pages = [Picture.from_samples(np.asarray(mask) * np.uint8(255)) for mask in masks]
    return encode_image(pages, suffix)[0]


def _kernel(psf: Floats | None, suffix: str) -> bytes:
    if psf is None:
        raise InputError("its blur is one of several operators, so there is no one kernel to write")
    if suffix in _TABLES:
        return "".join(_TABLES[suffix].join(f"{v:.9g}" for v in row) + "\n" for row in psf).encode()
    if suffix in (".npy", ".tif", ".tiff"):
        return encode_image([Picture.from_samples(psf.astype(np.float32))], suffix)[0]
    levels = np.rint(psf.clip(0) * (65535 / psf.max())).astype(np.uint16)
    return encode_image([Picture.from_samples(levels)], suffix)[0]


def _noise(noisy: Picture, clean: Picture, signed: bool) -> Picture:
    """Return input minus output as floats, or else its magnitude above black."""
    exact = np.promote_types(noisy.pixels.dtype, np.float32)
    with np.errstate(invalid="ignore"):
        noise = np.nan_to_num(np.subtract(noisy.pixels, clean.pixels, dtype=exact), copy=False)
    if signed:
        return Picture.from_samples(noise, noisy.mode)
    magnitude = (np.abs(noise) + noisy.value_range[0]).astype(noisy.pixels.dtype)
    return Picture.from_samples(magnitude, noisy.mode, noisy.value_range)
