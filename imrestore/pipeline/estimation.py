"""What a step leaves unsaid about its operator: where the marks are, and what the PSF is."""

from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.convert import to_mode
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.pipeline.scale import working_image


def find_marks(
    page: Picture, sensitivity: float, integer: bool, progress: Progress
) -> tuple[Bools, int]:
    """Return the pixels under dust, hairs and scratches, and the number of marks."""
    from scipy import ndimage

    from imrestore.estimation.marks import detect_marks

    image, _, prefilled, _ = working_image(as_seen(page), integer, hide_invisible=True)
    infrared = None
    if page.infrared is not None:
        plane = Picture.from_samples(page.infrared, "grey", page.value_range)
        infrared = working_image(plane, integer).image[..., 0]
    marks = detect_marks(image, sensitivity=sensitivity, infrared=infrared, progress=progress)
    del image
    if prefilled is not None:
        marks &= ~prefilled.any(axis=2)
    return marks, ndimage.label(marks, np.ones((3, 3)))[1]


def find_psf(page: Picture, integer: bool, progress: Progress) -> Floats | None:
    """Return the PSF of the page's blur, or None if it is sharp or no estimate can be trusted."""
    from imrestore.estimation.blur.psf import estimate_psf

    image = working_image(as_seen(page), integer, hide_invisible=True).image
    return estimate_psf(image, progress=progress)


def as_seen(page: Picture) -> Picture:
    """Return the page in grey or RGB, which is what the estimators know."""
    if page.mode == "cmyk":
        return to_mode(page, "rgb")
    if page.mode == "bands":
        return replace(page, pixels=page.pixels[..., :1], mode="grey")
    return page
