"""AVIF, lossless unless its source was lossy or a quality is asked for.

imagecodecs codes a still image at any depth, but knows no metadata. Pillow codes animations.
"""

import struct
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image
from PIL.AvifImagePlugin import AvifImageFile

from imrestore.core.arrays import Array
from imrestore.core.convert import to_bits
from imrestore.core.pages import cut
from imrestore.core.picture import Annex, Picture, durations
from imrestore.core.threads import thread_count
from imrestore.io.files.limits import Limits
from imrestore.io.formats import heif
from imrestore.io.formats.containers import read_frames
from imrestore.io.formats.lossy import chosen_quality
from imrestore.io.formats.table import AVIF, HEIC, Options
from imrestore.io.metadata import exif
from imrestore.io.metadata.losses import Loss
from imrestore.io.metadata.orientation import upright
from imrestore.io.metadata.refresh import refreshed

# Of 0 to 10. Time against size: the usual 6 takes several times as long.
_SPEED = 8
# A grey file does not say whether it is lossy. It is taken to be if lossless coding takes more
# than this many times its size.
_LOSSLESS_GROWTH = 1.5
# From here up, halved chroma would be the larger error.
_FULL_CHROMA_QUALITY = 85
# EXIF's orientation, by quarter turns anticlockwise: as it is, then flipped, then mirrored.
_ORIENTATIONS = ((1, 4, 2), (8, 5, 7), (3, 2, 4), (6, 7, 5))
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20
_IDENTITY_MATRIX = b"\0\0"
_SRGB = b"\1\x0d"


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the image, or each frame of an animation."""
    file = heif.parse(data)
    main, (height, width) = file.items[file.primary], file.size()
    limits.check_image(height * width, 8)
    flags = (file.coded()[-1].find(b"av1C") or b"")[2]
    bits = 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10
    pages = _frames(data, bits, limits) if b"moov" in dict(file.boxes) else []
    if len(pages) < 2:
        samples = imagecodecs.avif_decode(data, index=0, numthreads=thread_count())
        pages = [Picture.from_samples(samples, None, (0, 2**bits - 1))]
    turns, mirror = (main.find(b"irot") or b"\0")[0] % 4, main.find(b"imir")
    orientation = _ORIENTATIONS[turns][1 + mirror[0] % 2 if mirror else 0]
    pages = [heif.with_metadata(_cropped(page, main.find(b"clap")), file) for page in pages]
    if (main.find(b"colr", b"nclx") or b"")[4:6] == _IDENTITY_MATRIX:
        pages = [page.with_storage(lossy_bytes=None) for page in pages]
    return [upright(page, orientation) for page in pages]


def _frames(data: bytes, bits: int, limits: Limits) -> list[Picture]:
    image = AvifImageFile(BytesIO(data))
    image.info["loop"] = 0
    pages = read_frames(image, image.n_frames, image.mode, limits)
    lost = [Annex(f"the {bits}-bit depth, as an animation is read at 8")] if bits > 8 else []
    return [page.with_annexes(*lost) for page in pages]


def _cropped(page: Picture, aperture: bytes | None) -> Picture:
    if aperture is None:
        return page
    numbers = struct.unpack(">4IiIiI", aperture)
    width, height, right, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    top = max(0, round((page.pixels.shape[0] - height) / 2 + down))
    left = max(0, round((page.pixels.shape[1] - width) / 2 + right))
    return cut(page, np.s_[top : top + round(height), left : left + round(width)])


def encode(pages: Sequence[Picture], options: Options) -> bytes:
    """Return an AVIF file; several pages become an animation."""
    bits = next(bits for bits in (8, 10, 12) if bits >= pages[0].bits)
    page = refreshed(to_bits(pages[0], bits))
    stated = dict(page.storage.png_chunks).get(b"cICP", b"")
    primaries, transfer = (stated if len(stated) == 4 else b"\2\2" if page.icc else _SRGB)[:2]

    def coded(samples: Array, quality: int | None) -> bytes:
        return _coded(samples, quality, bitspersample=bits, primaries=primaries, transfer=transfer)

    data = None
    if page.mode == "grey" and options.quality is None and len(pages) == 1:
        data = coded(page.samples(), None)
        old_bytes = (page.storage.lossy_bytes or np.inf) * page.pixels.size
        if len(heif.parse(data).coded()[0].data) <= _LOSSLESS_GROWTH * old_bytes:
            page = page.with_storage(lossy_bytes=None)
    quality = chosen_quality(page, AVIF, options, coded, (HEIC.name,))
    if len(pages) > 1:
        return _animation([page, *pages[1:]], quality, options)
    if data is None or quality is not None:
        data = coded(page.samples(), quality)
    return heif.written(heif.parse(data), page)


def _coded(samples: Array, quality: int | None, **settings: Any) -> bytes:
    if quality is not None and quality < 100:
        layout = "444" if quality >= _FULL_CHROMA_QUALITY else "420"
        if samples.shape[2] <= 2:  # Given grey, imagecodecs ignores the quality.
            samples, layout = samples[..., [0, 0, *range(samples.shape[2])]], "400"
        settings["pixelformat"] = f"yuv{layout}"
    # With four axes, a narrow picture cannot be taken for channels.
    frames = np.array(samples[None], order="C")
    # libaom's bytes are the same for any number of threads but one.
    threads = max(2, thread_count())
    return bytes(
        imagecodecs.avif_encode(frames, quality, speed=_SPEED, numthreads=threads, **settings)
    )


def _animation(pages: Sequence[Picture], quality: int | None, options: Options) -> bytes:
    first = pages[0]
    if quality is None or first.bits > 8:
        options.warn(Loss("an AVIF animation is lossy and 8-bit; .png keeps every pixel"))
    names = [annex.name for annex in first.annexes("AVIF") if annex.name]
    names += ["the stated colour space"] * (b"cICP" in dict(first.storage.png_chunks))
    if names:
        options.warn(Loss(f"an AVIF animation cannot hold {', '.join(names)}: dropped"))
    samples = (to_bits(page, 8).samples() for page in pages)
    image, *rest = (Image.fromarray(s[..., 0] if s.shape[2] == 1 else s) for s in samples)
    file = BytesIO()
    image.save(
        file,
        "AVIF",
        save_all=True,
        append_images=rest,
        duration=durations(pages),
        quality=quality or 100,
        subsampling="4:4:4",
        speed=_SPEED,
        max_threads=max(2, thread_count()),
        icc_profile=first.icc,
        exif=exif.with_resolution(first),
        xmp=first.xmp,
    )
    return file.getvalue()
