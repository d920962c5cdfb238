"""Changing a picture's depth or colour mode."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.pages import with_planes
from imrestore.core.picture import Picture
from imrestore.core.threads import map_strips

Depth = Literal[8, 16, "float"]
Range = tuple[float, float]
_LUMA = (0.299, 0.587, 0.114)


def rescale(samples: Array, source: Range, dtype: DTypeLike, target: Range) -> Array:
    """Map `source` onto `target`. An integer result is rounded and clipped, and NaN is black."""
    result = np.empty(samples.shape, dtype)
    gain = (target[1] - target[0]) / (source[1] - source[0])
    # What only becomes float, or is rounded to bytes, needs no more precision than it has.
    is_plain = source == target and (
        result.dtype.kind == "f" or (samples.dtype.kind == "f" and result.itemsize == 1)
    )

    def convert(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            strip = samples[rows]
            if not is_plain:
                strip = (strip.astype(np.float64) - source[0]) * gain + target[0]
            if result.dtype.kind != "f":
                strip = np.fmin(np.fmax(np.rint(strip), target[0]), target[1])
            result[rows] = strip

    map_strips(convert, samples.shape)
    return result


def to_range(picture: Picture, dtype: DTypeLike, value_range: Range) -> Picture:
    """Return the picture in another type, with its black and white at `value_range`."""
    if picture.pixels.dtype == dtype and picture.value_range == value_range:
        return picture

    def convert(samples: Array) -> Array:
        return rescale(samples, picture.value_range, dtype, value_range)

    palette = picture.storage.palette
    converted = replace(with_planes(picture, convert), value_range=value_range)
    return converted.with_storage(palette=None if palette is None else convert(palette))


def to_bits(picture: Picture, bits: int) -> Picture:
    """Return the picture as unsigned integers of a depth of up to 16 bits."""
    return to_range(picture, np.uint8 if bits <= 8 else np.uint16, (0, 2**bits - 1))


def to_depth(picture: Picture, depth: Depth | None) -> Picture:
    """Return the picture with samples of that type; its nodata value is converted with them."""
    if depth is None:
        return picture
    is_float = depth == "float"
    result = to_range(picture, np.float32, (0, 1)) if is_float else to_bits(picture, int(depth))
    if picture.nodata is None or result is picture:
        return result
    if not is_float:
        raise InputError("has a nodata value, which `depth` could merge with data; use float")
    given = np.full((1, 1), picture.nodata)
    nodata = rescale(given, picture.value_range, np.float32, (0, 1)).item()
    return replace(result, nodata=nodata)


def to_mode(picture: Picture, mode: Literal["grey", "rgb"]) -> Picture:
    """Return the picture as grey or RGB, without a profile that no longer describes it."""
    if picture.mode == mode:
        return picture
    if picture.mode == "bands":
        raise InputError(f"{picture.pixels.shape[2]} bands are not a colour model; use .tif")
    pixels = picture.pixels
    if picture.mode == "grey":
        pixels = np.repeat(pixels, 3, axis=2)
    else:
        colour = rescale(pixels, picture.value_range, np.float32, (0, 1))
        if picture.mode == "cmyk":
            colour = _ink_to_rgb(colour, picture.icc)
        if mode == "grey":
            colour = colour @ np.array(_LUMA, np.float32)[:, None]
        pixels = rescale(colour, (0, 1), pixels.dtype, picture.value_range)
    describes = picture.icc and picture.icc[16:20] == {"grey": b"GRAY", "rgb": b"RGB "}[mode]
    return replace(
        picture,
        pixels=pixels,
        mode=mode,
        icc=picture.icc if describes else None,
        storage=replace(picture.storage, palette=None, min_is_white=False),
    )


def _ink_to_rgb(ink: Array, icc: bytes | None) -> Array:
    """Convert CMYK in 0..1 to sRGB through the profile, or by subtraction without a usable one."""
    import imagecodecs

    if icc and icc[16:20] == b"CMYK":
        try:
            rgb = imagecodecs.cms_transform(
                rescale(ink, (0, 1), np.uint16, (0, 65535)),
                icc,
                imagecodecs.cms_profile("srgb"),
                colorspace="cmyk",
                outcolorspace="rgb",
            )
            return rescale(rgb, (0, 65535), np.float32, (0, 1))
        except (imagecodecs.CmsError, RuntimeError):
            pass
    return np.asarray((1 - ink[..., :3]) * (1 - ink[..., 3:]))
