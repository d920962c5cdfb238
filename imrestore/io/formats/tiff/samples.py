"""What the samples of a TIFF page mean, which tifffile leaves to its caller."""

from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.picture import COLOUR_CHANNELS, Mode, Picture
from imrestore.io.formats import palette
from imrestore.io.formats.tiff import tags as codes
from imrestore.io.metadata import exif
from imrestore.io.metadata.exif import SHORT, Directory, Tag

MODES: dict[int, Mode] = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.MASK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# A table of colours is a microscope's LUT if its mean step, of 65535, is under this: Fire's is
# about 400, and that of a photograph's palette some thousands.
_LUT_STEP = 1500


def interpreted(samples: Array, page: Any, whole: Picture | None = None) -> Picture:
    """Return the picture in the (height, width, samples) that tifffile decoded of a page.

    `whole` is the page's header, for what a part cannot tell: its range, and the kind of alpha.
    """
    bits = int(np.max(page.bitspersample))
    if page.photometric == PHOTOMETRIC.PALETTE and not _has_lut(page):
        return _look_up(samples, page.colormap, bits, page.iccprofile)
    is_decoded = page.compression in JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    if page.photometric == PHOTOMETRIC.YCBCR and not is_decoded and samples.shape[2] == 3:
        samples = _from_ycbcr(samples, page.tags)
    mode = MODES[page.photometric]
    further = samples.shape[2] - COLOUR_CHANNELS[mode]
    if further not in (0, 1) or (further and EXTRASAMPLE.UNSPECIFIED in page.extrasamples):
        mode = "bands"
    # tifffile widens the 5, 6 and 5 bits of 16-bit colour to bytes.
    is_packed = samples.dtype.kind == "u" and np.ndim(page.bitspersample) == 0 and bits % 8
    value_range = whole.value_range if whole else (0, 2**bits - 1) if is_packed else None
    picture = Picture.from_samples(samples, mode, value_range)
    if _has_infrared(page):
        return replace(
            picture, pixels=samples[..., :3], alpha=None, infrared=samples[..., 3], mode="rgb"
        )
    is_stated = picture.alpha is not None and EXTRASAMPLE.ASSOCALPHA in page.extrasamples
    return _undo_storage(
        picture.with_storage(
            min_is_white=mode == "grey" and page.photometric == PHOTOMETRIC.MINISWHITE,
            premultiplied=whole.storage.premultiplied if whole else is_stated,
        )
    )


def _has_lut(page: Any) -> bool:
    """Whether the indices are intensities, and the colours only say how to show them."""
    first = page.parent.pages.first
    if not (first.is_imagej or first.is_ome):
        return False
    return bool(np.abs(np.diff(page.colormap.astype(int))).mean() < _LUT_STEP)


def _has_infrared(page: Any) -> bool:
    """Whether a fourth sample is a film scanner's; in a map or from a microscope it is a band."""
    if (page.photometric, page.samplesperpixel) != (PHOTOMETRIC.RGB, 4):
        return False
    if page.software.startswith("VueScan"):
        return True
    is_instrument = page.parent.pages.first.is_ome or any(c in page.tags for c in codes.GEOTIFF)
    is_unspecified = EXTRASAMPLE.UNSPECIFIED in page.extrasamples
    return is_unspecified and page.dtype.kind == "u" and not is_instrument


def _look_up(samples: Array, colormap: Array, bits: int, icc: bytes | None) -> Picture:
    entries = colormap.T
    if entries.max() < 256:  # Against the standard, some writers leave 8-bit values unscaled.
        entries = entries.astype(np.uint8)
    elif not (entries % 257).any() or not (entries % 256).any():
        entries = (entries >> 8).astype(np.uint8)
    indices = samples[..., 0].astype(np.uint8) if bits == 1 else samples[..., 0]
    page = palette.from_colours(entries[indices], entries, bits, icc)
    if samples.shape[2] == 1:
        return page
    alpha = to_bits(Picture.from_samples(samples[..., 1], None, (0, 2**bits - 1)), page.bits)
    return replace(page, alpha=alpha.pixels[..., 0])


def _from_ycbcr(samples: Array, tags: Any) -> Array:
    def rationals(name: str, default: list[float]) -> Array:
        stated = tags.valueof(name)
        return np.divide(stated[::2], stated[1::2]) if stated else np.array(default)

    white = np.iinfo(samples.dtype).max
    middle = (white + 1) // 2
    # Video leaves room at both ends of each channel, and the tag says how much.
    ends = rationals("ReferenceBlackWhite", [0, white, middle, white, middle, white])
    scaled = (samples - ends[::2]) * [white, middle - 1, middle - 1] / (ends[1::2] - ends[::2])
    weights = rationals("YCbCrCoefficients", [0.299, 0.587, 0.114])
    luma = scaled[..., 0]
    red = luma + (2 - 2 * weights[0]) * scaled[..., 2]
    blue = luma + (2 - 2 * weights[2]) * scaled[..., 1]
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    return np.asarray(np.rint(np.dstack([red, green, blue])).clip(0, white), samples.dtype)


def _undo_storage(page: Picture) -> Picture:
    """Make integer pixels straight and black at their lowest; writing restores them exactly."""
    if page.is_float:
        return page
    low, high = page.value_range
    if page.storage.premultiplied and page.alpha is not None:
        gain = high / np.maximum(page.alpha[..., None], 1).astype(np.float64)
        page = replace(page, pixels=np.rint(page.pixels * gain).astype(page.pixels.dtype))
    return replace(page, pixels=low + high - page.pixels) if page.storage.min_is_white else page


def stored(page: Picture) -> tuple[Array, Directory]:
    """Return the (height, width, samples) to store, and the tags that say what they mean."""
    if page.alpha is None and page.infrared is None and (found := palette.reindexed(page)):
        indices, entries, bits = found
        colours = np.zeros((3, 2**bits), np.uint16)
        colours[:, : len(entries)] = entries.T.astype(np.uint16) * (257 if page.bits == 8 else 1)
        # A map with only dark 16-bit entries would be read back as an unscaled 8-bit one.
        if colours.max() >= 256:
            tags = _layout(indices[..., None], bits, PHOTOMETRIC.PALETTE, [])
            return indices[..., None], tags | {codes.COLOUR_MAP: Tag.of(SHORT, *colours.flat)}
    if page.pixels.dtype.kind == "u" and (int(page.value_range[1]) + 1).bit_count() > 1:
        page = to_bits(page, 8 if page.bits <= 8 else 16)
    is_narrow = page.pixels.dtype.kind == "u" and page.pixels.itemsize <= 2
    bits = page.bits if is_narrow else 8 * page.pixels.itemsize
    samples = _redo_storage(page).samples()
    if page.infrared is not None:
        samples = np.dstack([samples, page.infrared])
    samples = samples.astype(np.uint8, copy=False) if is_narrow and bits <= 8 else samples
    return samples, _layout(samples, bits, *_meaning(page))


def _meaning(page: Picture) -> tuple[int, list[int]]:
    """Return the photometric interpretation, and what each further sample is."""
    old = codes.stored(page)
    was, roles = exif.numbers(old, codes.PHOTOMETRIC), exif.numbers(old, codes.EXTRA_SAMPLES)
    if page.mode == "bands":
        count = page.samples().shape[2]
        if (was, count - len(roles)) in (([0], 1), ([1], 1), ([2], 3), ([5], 4)):
            return was[0], roles
        return PHOTOMETRIC.MINISBLACK, [EXTRASAMPLE.UNSPECIFIED] * (count - 1)
    alpha = EXTRASAMPLE.ASSOCALPHA if page.storage.premultiplied else EXTRASAMPLE.UNASSALPHA
    roles = [alpha] * (page.alpha is not None)
    roles += [EXTRASAMPLE.UNSPECIFIED] * (page.infrared is not None)
    if page.mode != "grey":
        return PHOTOMETRIC.RGB if page.mode == "rgb" else PHOTOMETRIC.SEPARATED, roles
    has_lut = was == [PHOTOMETRIC.PALETTE] and codes.COLOUR_MAP in old
    if has_lut or was == [PHOTOMETRIC.MASK]:
        return was[0], roles
    return PHOTOMETRIC.MINISWHITE if page.storage.min_is_white else PHOTOMETRIC.MINISBLACK, roles


def _layout(samples: Array, bits: int, photometric: int, roles: list[int]) -> Directory:
    count = samples.shape[2]
    tags: Directory = {
        codes.BITS: Tag.of(SHORT, *[bits] * count),
        codes.PHOTOMETRIC: Tag.of(SHORT, photometric),
        codes.SAMPLES: Tag.of(SHORT, count),
    }
    if roles:
        tags[codes.EXTRA_SAMPLES] = Tag.of(SHORT, *roles)
    if samples.dtype.kind != "u":
        tags[codes.SAMPLE_FORMAT] = Tag.of(SHORT, *[2 + (samples.dtype.kind == "f")] * count)
    return tags


def _redo_storage(page: Picture) -> Picture:
    if page.is_float:
        return page
    low, high = page.value_range
    pixels = page.pixels
    if page.storage.min_is_white and page.mode == "grey":
        pixels = low + high - pixels
    if page.storage.premultiplied and page.alpha is not None:
        pixels = np.rint(pixels * (page.alpha[..., None] / high)).astype(pixels.dtype)
    return replace(page, pixels=pixels)
