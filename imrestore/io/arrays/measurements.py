"""The measurement file: an .npz of a JSON header and each page's measurements and alpha."""

import math
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Annotated, Literal

import msgspec
import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.core.picture import COLOUR_CHANNELS, Mode, Picture, Storage
from imrestore.io.arrays.variables import NPZ_SIGNATURE, npz_member
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.files.reading import decoding
from imrestore.io.formats import npy

VERSION = 1
NOT_MEASURED = (
    "was not made by cs-measure; for an instrument's readings, describe the operator in `config`"
)
_PICTURE_FIELDS = ("mode", "icc", "exif", "xmp", "iptc", "comments", "resolution")
_OWN_FIELDS = ("kind", "seed", "rate", "sigma", "check", "span")
_STORAGE_FIELDS = ("min_is_white", "premultiplied", "png_chunks", "axes")
_Length = Annotated[int, msgspec.Meta(ge=1)]
_Type = Literal[
    "uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64",
    "float16", "float32", "float64",
]  # fmt: skip


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements:
    """The measurements of one page, and what is needed to recover it.

    Attributes
    ----------
    values : ndarray of float32
        (measurements, channels), in working units.
    kind, seed, rate, check
        The sensing operator, and its check of the permutation that the seed gave.
    sigma : float
        The noise that was added, in levels of 255.
    span : (low, high)
        The picture's values that are 0 and 255 in working units.
    picture : Picture
        All about the original but its pixels, which are not stored and are read back as zeros.
    """

    values: Floats
    kind: str
    seed: int
    rate: float
    sigma: float
    check: str
    span: tuple[float, float]
    picture: Picture


class _Page(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A page's entry in the header. These names are the file format, and never change."""

    kind: str
    shape: tuple[_Length, _Length, _Length]
    seed: Annotated[int, msgspec.Meta(ge=0)]
    rate: Annotated[float, msgspec.Meta(gt=0, le=1)]
    sigma: Annotated[float, msgspec.Meta(ge=0)]
    check: str
    span: tuple[float, float]
    dtype: _Type
    value_range: tuple[int, int]
    mode: Mode
    alpha: bool = False
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    comments: tuple[bytes, ...] = ()
    resolution: tuple[float, float] | None = None
    min_is_white: bool = False
    premultiplied: bool = False
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    axes: Literal["HW", "HWC", "CHW", "NHW", "NHWC", "NCHW"] | None = None


class _Version(msgspec.Struct):
    version: int


class _Header(_Version):
    pages: Annotated[list[_Page], msgspec.Meta(min_length=1)]


def is_measurements(data: bytes) -> bool:
    """Whether `data` is the file of ``cs-measure``, and not an instrument's readings."""
    return data.startswith(NPZ_SIGNATURE) and b"header.npy" in data and b"values_0.npy" in data


def encode_measurements(pages: Sequence[Measurements]) -> bytes:
    """Return the .npz file. The same measurements always give the same bytes."""
    header = msgspec.json.encode(_Header(VERSION, [_describe(page) for page in pages]))
    arrays: dict[str, Array] = {"header": np.frombuffer(header, np.uint8)}
    for number, page in enumerate(pages):
        arrays[f"values_{number}"] = page.values.astype("<f4", copy=False)
        if page.picture.alpha is not None:
            arrays[f"alpha_{number}"] = page.picture.alpha
    stream = BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # Dated 1980, where numpy would use the clock.
            member.external_attr = 0o644 << 16
            method = zipfile.ZIP_STORED if name.startswith("values") else zipfile.ZIP_DEFLATED
            archive.writestr(member, npy.dump(array), method)
    return stream.getvalue()


def _describe(page: Measurements) -> _Page:
    picture = page.picture
    fields = {
        **{name: getattr(picture, name) for name in _PICTURE_FIELDS},
        **{name: getattr(picture.storage, name) for name in _STORAGE_FIELDS},
        **{name: np.array(getattr(page, name)).tolist() for name in _OWN_FIELDS},
        "shape": picture.pixels.shape,
        "dtype": picture.pixels.dtype.name,
        "value_range": tuple(map(int, picture.value_range)),
        "alpha": picture.alpha is not None,
    }
    return msgspec.convert(fields, _Page)


def decode_measurements(
    data: bytes, name: str, limits: Limits = DEFAULT_LIMITS
) -> list[Measurements]:
    """Return each page's measurements from the .npz file `data`; errors call it `name`."""
    with decoding(name, "measurement"), zipfile.ZipFile(BytesIO(data)) as archive:
        if "header.npy" not in archive.namelist():
            raise InputError(NOT_MEASURED)
        limits.check("metadata_bytes", archive.getinfo("header.npy").file_size)
        limits.check("array_bytes", sum(member.file_size for member in archive.infolist()))
        text = npz_member(archive, "header", limits).tobytes()
        version = msgspec.json.decode(text, type=_Version).version
        if version != VERSION:
            raise InputError(f"is of version {version}, not {VERSION}; upgrade imrestore")
        pages = msgspec.json.decode(text, type=_Header).pages
        limits.check_image(sum(math.prod(page.shape[:2]) for page in pages), 1, len(pages))
        limits.check("array_bytes", sum(4 * math.prod(page.shape) for page in pages))
        return [_load(archive, number, page, limits) for number, page in enumerate(pages)]


def _load(archive: zipfile.ZipFile, number: int, page: _Page, limits: Limits) -> Measurements:
    height, width, channels = page.shape
    values = npz_member(archive, f"values_{number}", limits)
    alpha = npz_member(archive, f"alpha_{number}", limits) if page.alpha else None
    if values.dtype != np.float32 or values.shape[1:] != (channels,) or values.size == 0:
        raise ValueError("its measurements do not match its header")
    if not np.isfinite(values).all():
        raise ValueError("a measurement is not finite")
    if alpha is not None and (alpha.shape, alpha.dtype.name) != ((height, width), page.dtype):
        raise ValueError("its alpha does not match its header")
    low, high = page.value_range
    lowest, highest = (
        (0, 1) if "float" in page.dtype else (np.iinfo(page.dtype).min, np.iinfo(page.dtype).max)
    )
    has_ranges = page.span[0] < page.span[1] and lowest <= low < high <= highest
    if not has_ranges or COLOUR_CHANNELS.get(page.mode, channels) != channels:
        raise ValueError("its header contradicts itself")
    picture = Picture(
        pixels=np.broadcast_to(np.zeros((), page.dtype), page.shape),
        alpha=alpha,
        value_range=page.value_range,
        storage=Storage(**{name: getattr(page, name) for name in _STORAGE_FIELDS}),
        **{name: getattr(page, name) for name in _PICTURE_FIELDS},
    )
    own = {name: getattr(page, name) for name in _OWN_FIELDS}
    return Measurements(values=values, picture=picture, **own)
