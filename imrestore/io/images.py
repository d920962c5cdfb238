"""Reading and writing image files of every format, as paths or as bytes."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from imrestore.core.arrays import Window
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, with_pixels
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.atomic import replacing
from imrestore.io.files.folders import is_file
from imrestore.io.files.garbage import collect_if_due
from imrestore.io.files.limits import DEFAULT_LIMITS, NO_LIMITS, Limits
from imrestore.io.files.reading import SIGNATURE_BYTES, decoding, first_bytes, is_stray, read_bytes
from imrestore.io.formats.coerce import check_fits, fit, fit_metadata
from imrestore.io.formats.table import (
    BY_SUFFIX,
    OTHER_VIDEO,
    RAW_SUFFIXES,
    READ_SUFFIXES,
    Format,
    Options,
    detect,
    unread_kind,
)
from imrestore.io.metadata.losses import Loss
from imrestore.io.metadata.orientation import stored_window, upright


def read_image(path: Path, limits: Limits = DEFAULT_LIMITS) -> list[Picture]:
    """Return the pages of an image file, whatever its suffix."""
    return decode_image(read_bytes(path), str(path), limits)


def decode_image(data: bytes, name: str, limits: Limits = DEFAULT_LIMITS) -> list[Picture]:
    """Return the pages, at least one, of the image file `data`; errors call it `name`."""
    return list(open_image(data, name, limits, regions=False))


def open_image(
    data: bytes | Path, name: str, limits: Limits = DEFAULT_LIMITS, *, regions: bool = True
) -> Pages:
    """Return the pages of an image file; those of a stack are decoded when they are asked for.

    Given the path of a TIFF, FITS or .npy file, not even its bytes are held. A TIFF's pages have
    `regions` unless they are compressed in one huge piece. Threads may share the pages.
    """
    collect_if_due()
    format, data = _recognised(data, name)

    def finished(page: Picture) -> Picture:
        return upright(page.with_storage(format=format.name, size=page.pixels.shape[:2]))

    def load(index: int) -> Picture:
        with decoding(name, format.name):
            return finished(stored[index])

    def region(index: int, window: Window) -> Picture:
        with decoding(name, format.name):
            part = stored.region(index, stored_window(headers[index], window))
            return with_pixels(headers[index], upright(part))

    with decoding(name, format.name):
        if regions and format.regions:
            stored: Pages = format.codec().read(Source(data), limits, regions=True)
        else:
            stored = _stored(format, data, limits)
        if not stored or any(page.pixels.size == 0 for page in stored.headers):
            raise ValueError("it holds no pixels")
        if not stored.has_regions and (not format.streams or len(stored) == 1):
            return Pages.of([finished(page) for page in stored])
        headers = [finished(page) for page in stored.headers]
        return Pages(headers, load, region if stored.has_regions else None)


class Extent(NamedTuple):
    """What a file's header says of its size. `pixels` counts all its pages."""

    pixels: int
    bytes_per_pixel: int
    pages: int
    has_regions: bool = False


class _Declared(Exception):  # noqa: N818  It is no error.
    """Carries an `Extent` out of a decoder."""


class _Stop(Limits):
    """Stops a decoder where it has read the header and asks whether it may take the memory."""

    def check_image(self, pixels: int, bytes_per_pixel: int, pages: int = 1) -> None:
        raise _Declared(Extent(pixels, bytes_per_pixel, pages))


def peek(path: Path, limits: Limits = DEFAULT_LIMITS) -> Extent:
    """Return an image file's size, however large, and decode none of its pixels."""
    format, data = _recognised(path, str(path))
    with decoding(str(path), format.name):
        if format.regions:
            return Extent(*format.codec().extent(Source(data), limits))
        try:
            _stored(format, data, _Stop(**vars(limits) | {"array_bytes": NO_LIMITS.array_bytes}))
        except _Declared as declared:
            return cast(Extent, declared.args[0])
        raise ValueError("it holds no pixels")


def _recognised(data: bytes | Path, name: str) -> tuple[Format, bytes | Path]:
    """Return a file's format, and its path if it can be read in parts, or else its bytes."""
    if isinstance(data, Path) and data.is_file():
        format = _format_of(read_bytes(data, SIGNATURE_BYTES), name)
        return format, data if format.streams else read_bytes(data)
    data = read_bytes(data) if isinstance(data, Path) else data
    return _format_of(data, name), data


def _stored(format: Format, data: bytes | Path, limits: Limits) -> Pages:
    codec = format.codec()
    return Pages.of(
        codec.read(Source(data), limits) if format.streams else codec.decode(data, limits)
    )


def stream_image(
    file: BinaryIO, pages: Sequence[Picture], suffix: str, quality: int | None = None
) -> list[str]:
    """Write the pages to an empty file that can seek; see `encode_image`.

    To TIFF, pages that have regions are pulled by `core.pages.windows`, each window once, and
    their metadata is that of their headers.
    """
    if quality is not None and not 1 <= quality <= 100:
        raise InputError(f"a quality of {quality} is out of range; use 1 to 100")
    format = _format_for(suffix)
    warnings: dict[str, None] = {}
    options = Options(suffix.lower(), quality, warnings.setdefault)
    fitted = fit(pages, format, options.warn)
    if format.streams:
        format.codec().write(file, fitted, options)
    else:
        file.write(format.codec().encode(fitted, options))
    return list(warnings)


def encode_image(
    pages: Sequence[Picture], suffix: str, quality: int | None = None
) -> tuple[bytes, list[str]]:
    """Return a file in the format of `suffix`, and warnings: a `Loss` for what it cannot hold.

    Each page is taken once, in order; TIFF, FITS and .npy hold no more than two at a time.
    `quality`, from 1 to 100, applies to JPEG and makes WebP, AVIF and JPEG XL lossy.
    """
    file = BytesIO()
    warnings = stream_image(file, pages, suffix, quality)
    return file.getvalue(), warnings


def write_image(path: Path, pages: Sequence[Picture], quality: int | None = None) -> list[str]:
    """Write the pages atomically in the format of the path's suffix; return the warnings."""
    check_image_output(path, pages)
    with replacing(path) as file:
        return stream_image(file, pages, path.suffix, quality)


def foreseen_losses(pages: Sequence[Picture], suffix: str) -> list[Loss]:
    """Return those losses of metadata that are known before any pixel is worked on."""
    warnings: dict[str, None] = {}
    for page in Pages.of(pages).headers:
        fit_metadata(page, _format_for(suffix), warnings.setdefault)
    return [warning for warning in warnings if isinstance(warning, Loss)]


def check_image_output(path: Path, pages: Sequence[Picture] = ()) -> None:
    """Raise `InputError` unless the path's suffix names a format that can take these pages."""
    try:
        format = _format_for(path.suffix)
        check_fits(pages, format)
        if format.name == "FITS" or format.is_video:
            format.codec()  # Its library may be missing.
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def detect_suffix(data: bytes) -> str:
    """Return the usual suffix of the format of `data`, or of the nearest that is written."""
    format = _format_of(data, "the input")
    return format.written_as or format.suffixes[0]


def is_image(path: Path) -> bool:
    """Whether a file met in a folder is meant as an image, by its suffix or its first bytes.

    A damaged ``a.png`` counts, so that reading it fails instead of passing unnoticed. A video does
    not: it would hold up a folder of photographs for hours.
    """
    if is_stray(path) or path.is_dir() or path.suffix.lower() in RAW_SUFFIXES or is_video(path):
        return False
    if path.suffix.lower() == ".fit":  # Sports watches use this suffix too.
        return first_bytes(path)[8:12] != b".FIT"
    return path.suffix.lower() in READ_SUFFIXES or detect(first_bytes(path)) is not None


def is_video(path: Path) -> bool:
    """Whether a file is a video, by its first bytes or else by its suffix. A pipe is not read."""
    format = detect(first_bytes(path) if is_file(path) else b"") or READ_SUFFIXES.get(
        path.suffix.lower()
    )
    return bool(format and format.is_video) and not is_stray(path)


def is_unread_picture(path: Path) -> bool:
    """Whether a file met in a folder is a picture in a format that is not read, such as SVG."""
    if is_stray(path) or path.is_dir() or is_image(path):
        return False
    return unread_kind(path.name, first_bytes(path)) not in (None, OTHER_VIDEO)


def _format_of(data: bytes, name: str) -> Format:
    format = detect(data)
    # What would be read of a raw file is its preview; and to write that back would destroy it.
    is_raw = format and format.name == "TIFF" and name.lower().endswith(RAW_SUFFIXES)
    if format is not None and not is_raw:
        return format
    if not data:
        raise InputError(f"{name}: the file is empty; copy or export it again")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{name}: is a Git LFS pointer, not the image; run `git lfs pull`")
    if kind := unread_kind(name, data):
        remedy = "copy it into MKV" if kind == OTHER_VIDEO else "export it as PNG, TIFF or FITS"
        raise InputError(f"{name}: {kind} files are not read; {remedy}")
    raise InputError(
        f"{name}: damaged, or not a PNG, TIFF, JPEG, WebP, AVIF, JPEG XL, HEIC, BMP, GIF, PNM, "
        "FITS or .npy image, or a video; export it as one of these"
    )


def _format_for(suffix: str) -> Format:
    if suffix.lower() in BY_SUFFIX:
        return BY_SUFFIX[suffix.lower()]
    cause = f"{suffix} is not an image format" if suffix else "no suffix names the format"
    if suffix.lower() in READ_SUFFIXES:
        cause = f"{suffix} is read but not written"
    raise InputError(
        f"{cause}; use .png, .tif, .jpg, .webp, .avif, .jxl, .bmp, .gif, .pnm, .fits or .npy, "
        "or for video .mp4, .mov, .mkv or .avi"
    )
