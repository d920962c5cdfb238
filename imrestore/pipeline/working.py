"""A page as solvers and estimators see it: finite, and in working units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.convert import to_mode
from imrestore.core.imageops import pyramid_fill
from imrestore.core.picture import Picture
from imrestore.core.scale import Scale


class Working(NamedTuple):
    """A page as a solver sees it. `prefilled` marks the samples that it must not see."""

    image: Floats
    scale: Scale
    prefilled: Bools | None
    warnings: list[str]


def working_image(
    page: Picture,
    integer: bool,
    holes: Bools | None = None,
    hide_invisible: bool = False,
    scale: Scale | None = None,
) -> Working:
    """Convert a page, with zeros in its `holes` and a smooth fill for NaN, infinity and nodata.

    With `hide_invisible`, the colour under full transparency is prefilled too. The `scale` is
    chosen from the page unless it is given.
    """
    prefilled, warnings = None, []
    if (page.is_float or page.nodata is not None) and (void := _outside(voids(page), holes)).any():
        prefilled = void
        broken = np.count_nonzero(void & ~np.isfinite(page.pixels))
        if broken and not (page.nodata is not None and np.isnan(page.nodata)):
            warnings.append(
                f"{broken:,} samples are NaN or infinite and are not mended; "
                "to fill them, inpaint with `missing` set to nan"
            )
    if hide_invisible and page.alpha is not None:
        clear = (page.alpha <= page.value_range[0])[..., None]
        if _outside(clear, holes).any() and _outside(~clear, holes).any():
            prefilled = _outside(clear if prefilled is None else clear | prefilled, holes)
    trusted = None if holes is None else ~holes
    if prefilled is not None:
        trusted = _outside(~prefilled, holes)
    scale = scale or Scale.of(page, integer, trusted)
    with np.errstate(over="ignore", invalid="ignore"):  # Nodata is often the type's very end.
        image = scale.working(page.pixels)
    if image is page.pixels and trusted is not None:
        image = image.copy()
    if prefilled is not None and trusted is not None:
        known = np.broadcast_to(trusted, image.shape)
        for channel in range(image.shape[2]):
            image[..., channel] = pyramid_fill(image[..., channel], known[..., channel])
    if holes is not None:
        np.copyto(image, 0, where=holes)
    return Working(image, scale, prefilled, warnings)


def voids(page: Picture) -> Bools:
    """Return the samples that hold no value: NaN, infinity, and the file's nodata."""
    void: Bools = ~np.isfinite(page.pixels)
    if page.nodata is not None:
        with np.errstate(over="ignore"):
            void |= page.pixels == page.nodata
    return void


def avoid_nodata(pixels: Array, page: Picture, integer: bool) -> None:
    """Move by one step the restored samples that would be read as the page's nodata."""
    if page.nodata is None or not np.isfinite(page.nodata):
        return
    inward = 1 if page.nodata < page.value_range[1] else -1
    with np.errstate(over="ignore"):
        hit = (np.rint(pixels) if integer and pixels.dtype.kind == "f" else pixels) == page.nodata
    if hit.any():
        pixels[hit] = (
            page.nodata + inward if integer else np.nextafter(pixels[hit], inward * np.inf)
        )


def _outside(samples: Bools, holes: Bools | None) -> Bools:
    return samples if holes is None else samples & ~holes


def seen_image(page: Picture, integer: bool, scale: Scale | None = None) -> Working:
    """Return the page in grey or RGB, which is what the estimators know."""
    if page.mode == "cmyk":
        page = to_mode(page, "rgb")
    elif page.mode == "bands":
        page = replace(page, pixels=page.pixels[..., :1], mode="grey")
    return working_image(page, integer, hide_invisible=True, scale=scale)
