"""Giving a page pixels of another size."""

from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture


def resized(page: Picture, pixels: Array, alpha: Array | None) -> Picture:
    """Return the page with pixels that cover the same scene at another size.

    The resolution and the infrared channel follow at once. Georeference, WCS, and the sizes in
    OME-XML, EXIF and XMP follow when the page is written, from `Picture.zoom`.
    """
    (height, width), size = page.pixels.shape[:2], pixels.shape[:2]
    resolution, infrared = page.resolution, page.infrared
    if resolution:
        resolution = (resolution[0] * size[1] / width, resolution[1] * size[0] / height)
    if infrared is not None:
        infrared = resampled(infrared, size)
    page = page.with_storage(size=page.storage.size or (height, width))
    return replace(page, pixels=pixels, alpha=alpha, infrared=infrared, resolution=resolution)


def nearest_places(old: int, new: int) -> Array:
    """Return for each of `new` places along an axis the nearest of the `old` ones."""
    return (2 * np.arange(new) + 1) * old // (2 * new)


def resampled(samples: Array, size: tuple[int, ...], *, nearest: bool = False) -> Array:
    """Return samples, with or without channels, at (height, width), in their own type.

    With `nearest`, no new value is made.
    """
    if samples.shape[:2] == size:
        return samples
    if not any(samples.strides):
        return np.broadcast_to(samples[0, 0], (*size, *samples.shape[2:]))
    if nearest:
        return np.asarray(samples[np.ix_(*map(nearest_places, samples.shape, size))])
    if samples.ndim == 3:
        return np.dstack([resampled(samples[..., n], size) for n in range(samples.shape[2])])
    from PIL import Image

    plane = Image.fromarray(samples if samples.dtype == np.uint8 else samples.astype(np.float32))
    method = Image.Resampling.BOX if size[0] < len(samples) else Image.Resampling.BILINEAR
    result = np.asarray(plane.resize((size[1], size[0]), method))
    if samples.dtype.kind != "f" and result.dtype.kind == "f":
        result = np.rint(result, dtype=np.float64).clip(samples.min(), samples.max())
    return result.astype(samples.dtype, copy=False)
