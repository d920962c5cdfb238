"""JPEG. libjpeg-turbo codes the pixels; the segments around them are handled here."""

from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.install import if_installed, require_full_install
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.limits import Limits
from imrestore.io.formats.jpeg import blocks as jpeg_blocks
from imrestore.io.formats.jpeg import metadata as jpeg_metadata
from imrestore.io.formats.jpeg import segments as jpeg_segments
from imrestore.io.formats.jpeg.segments import END, Jpeg
from imrestore.io.formats.lossy import crops_of, quality_for_size
from imrestore.io.formats.table import Options
from imrestore.io.metadata.losses import Warn
from imrestore.io.metadata.orientation import turned_back
from imrestore.io.metadata.refresh import refreshed

imagecodecs = if_installed("imagecodecs")

# For a source that is no JPEG: little is lost to the eye, at twice the size of quality 85.
DEFAULT_QUALITY = 95
# From here up, halved chroma would be the larger error.
_FULL_CHROMA_QUALITY = 90
# A restored JPEG is written at no less, or its blocks would be back; size against sharpness.
_LEAST_QUALITY = 75
# How much larger a filtered JPEG may become. Near its old size, the second compression takes back
# all that cleaning gained.
_HEADROOM = 2.4
_SUBSAMPLINGS = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (1, 4): "411"}
# Four blocks whose 63 coefficients are all alike, which no picture has.
_ZEROS = bytes(64)
_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the main image; further ones are among its annexes."""
    file = jpeg_segments.parse(data)
    (height, width), bits = file.frame.size, file.frame.bits
    limits.check_image(height * width, len(file.frame.names) * -(-bits // 8))
    is_transformed = bits == 9 or set(file.frame.sampling) != {(1, 1)}
    if file.frame.is_lossless and len(file.frame.names) > 1 and is_transformed:
        # It does not say which, and libjpeg would take the components for RGB.
        raise NotImplementedError("lossless with a colour transform, as FFmpeg writes it")
    samples = _complete_samples(file, data)
    page = Picture.from_samples(
        samples, "cmyk" if samples.shape[2] == 4 else None, (0, 2**bits - 1)
    )
    coded_bytes = sum(len(segment.coded) for segment in file.segments)
    page = page.with_storage(source=Source(data), lossy_bytes=coded_bytes / (height * width))
    return [jpeg_metadata.with_metadata(page, file, data)]


def _samples(file: Jpeg, data: bytes) -> Array:
    if not imagecodecs:
        return _by_pillow(file, data)
    if len(file.frame.names) == 4:
        # Every common writer follows Adobe in storing the inks inverted.
        stored = imagecodecs.jpeg8_decode(data, outcolorspace="CMYK")
        return np.asarray(2**file.frame.bits - 1 - stored)
    return np.atleast_3d(imagecodecs.jpeg8_decode(data))


def _by_pillow(file: Jpeg, data: bytes) -> Array:
    """Decode in the light install. Pillow has libjpeg-turbo too, but only at 8 bits."""
    from PIL import Image

    if file.frame.bits != 8:
        require_full_install(f"a JPEG of {file.frame.bits} bits")
    layout = {1: "L", 3: "RGB", 4: "CMYK;I"}[len(file.frame.names)]
    mode, size = layout.partition(";")[0], file.frame.size[::-1]
    return np.atleast_3d(np.asarray(Image.frombytes(mode, size, data, "jpeg", layout, "")))


def _complete_samples(file: Jpeg, data: bytes) -> Array:
    """Decode a file, unless some of it is missing or zeros, for which libjpeg invents pixels."""
    scan = [each for each in file.segments if each.marker == jpeg_segments.SCAN][-1]
    head, coded = data[: scan.position + len(scan.body)], scan.coded
    may_lack_end = file.frame.is_arithmetic and file.end  # That coding leaves out its last zeros.
    zeros = -1 if file.may_code_zeros() else coded.find(_ZEROS)
    if zeros < 0 and coded.endswith(_ZEROS) and not may_lack_end:
        # Zeros that code a flat area are needed to the last.
        is_spare = not file.end or _if_complete(file, head + coded[: -len(_ZEROS) // 4]) is not None
        zeros = len(coded.rstrip(b"\0")) if is_spare else -1
    awaits_scan = [each for each in file.segments if each.is_coding][-1] is not scan
    if (awaits_scan or zeros >= 0 or not file.end) and not file.has_every_scan():
        raise ValueError("it ends too soon")
    if file.end and zeros < 0:
        samples = _samples(file, data)
        # What a single scan lacks is mid-grey.
        is_grey = (abs(samples[-1, -1].astype(int) - 2 ** (file.frame.bits - 1)) <= 2).all()
        if may_lack_end or not (is_grey or len(file.find(scan.marker)) > 1):
            return samples
    complete = _if_complete(file, head + coded[: zeros + 1 or None])
    if complete is None:
        raise ValueError("it ends too soon" if zeros < 0 else "part of it is zeros")
    return complete


def _if_complete(file: Jpeg, data: bytes) -> Array | None:
    """Return the samples of a file with no end marker, if no bytes put after it change them."""
    endings = (
        b"".join(filler + bytes([0xFF, restart]) for restart in range(0xD0, 0xD8)) + END
        for filler in (_ZEROS, b"\xa5" * 64)
    )
    one, other = (_samples(file, data.rstrip(b"\xff") + ending) for ending in endings)
    return one if np.array_equal(one, other) else None


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return a JPEG file that has as much of its source's coding as is still true."""
    if not imagecodecs:
        require_full_install("writing JPEG")
    page = to_bits(pages[0], 8)
    source = page.storage.source[:] if page.storage.source else b""
    file = jpeg_segments.parse(source) if source.startswith(jpeg_segments.START) else None
    if file and options.quality is None and not file.frame.is_lossless:
        stored = turned_back(page)
        if coding := _kept_coding(stored, file, source, options.warn):
            takes_jfif = file.space() in ("grey", "ycbcr")
            return jpeg_metadata.joined(refreshed(stored), coding, takes_jfif, options.warn)
    if jpeg_metadata.depends_on_orientation(page):
        page = turned_back(page)
    coded = jpeg_segments.parse(_afresh(page, file, options))
    takes_jfif = coded.space() != "rgb" and (page.mode != "cmyk" or bool(page.resolution))
    return jpeg_metadata.joined(refreshed(page), coded.coding(), takes_jfif, options.warn)


def _kept_coding(page: Picture, file: Jpeg, source: bytes, warn: Warn) -> bytes | None:
    if page.pixels.shape != (*file.frame.size, len(file.frame.names)) or file.frame.bits != 8:
        return None
    if page.storage.is_filtered:
        return None
    old = _samples(file, source if file.end else source + END)
    changed = jpeg_blocks.changed_pixels(old, page.pixels)
    if jpeg_blocks.is_filtered(old, changed):
        return None
    if changed.any() and not find_spec("jpeglib"):
        warn("without the extra [jpeg], which is built from source, no JPEG block can be kept")
        return None
    coding = jpeg_blocks.recoded(file, page.pixels, changed)
    if coding and changed.any():
        warn("JPEG is lossy: blocks with a changed pixel were compressed again, the others kept")
    return coding


def _afresh(page: Picture, file: Jpeg | None, options: Options) -> bytes:
    quality = options.quality or DEFAULT_QUALITY
    subsampling = "420" if quality < _FULL_CHROMA_QUALITY else "444"
    if file and options.quality is None:
        if file.frame.is_lossless and page.mode != "cmyk":
            return bytes(imagecodecs.jpeg8_encode(np.array(page.pixels, order="C"), lossless=True))
        sampling = file.frame.sampling
        ratio = sampling[0][0] // sampling[-1][0], sampling[0][1] // sampling[-1][1]
        subsampling = _SUBSAMPLINGS.get(ratio, "422")
        least = max(file.quality(), _LEAST_QUALITY)
        qualities = range(least, max(least, DEFAULT_QUALITY) + 1)
        # Full chroma costs a photograph more than it gives, and a drawing in strong colours less.
        choices = [
            (
                quality_for_size(page, partial(coded_at, subsampling=each), qualities, _HEADROOM),
                each,
            )
            for each in dict.fromkeys([subsampling, "444" if page.mode == "rgb" else subsampling])
        ]
        quality, subsampling = min(choices, key=partial(_error, crops_of(page.pixels)))
    if options.quality is None:
        options.warn(
            f"JPEG is lossy: at quality {quality} every pixel may change a little; "
            ".png keeps them exactly"
        )
    return coded_at(page.pixels, quality, subsampling)


def _error(pixels: Array, choice: tuple[int, str]) -> float:
    decoded = imagecodecs.jpeg8_decode(coded_at(pixels, *choice)).reshape(pixels.shape)
    return float(np.square(decoded - pixels.astype(np.float32)).mean())


def coded_at(pixels: Array, quality: int, subsampling: str) -> bytes:
    """Return a JPEG of bare pixels."""
    space = _SPACES[pixels.shape[2]]
    samples = 255 - pixels if space == "CMYK" else pixels[..., 0] if space != "RGB" else pixels
    coded = imagecodecs.jpeg8_encode(
        # A copy has plain strides, which the codec demands even of an axis of length one.
        np.array(samples, order="C"),
        quality,
        colorspace=space,
        outcolorspace="YCBCR" if space == "RGB" else space,
        subsampling=subsampling if space == "RGB" else "444",
        optimize=True,
    )
    return bytes(coded)
