"""The image formats: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Literal

from imrestore.core.picture import Mode
from imrestore.io.files.reading import SIGNATURE_BYTES
from imrestore.io.metadata.losses import Warn


@dataclass(frozen=True)
class Options:
    """What the user chose about an output, and where the writer's warnings go."""

    suffix: str
    quality: int | None
    warn: Warn


@dataclass(frozen=True, kw_only=True)
class Format:
    """What a file can hold. With no `bits`, that is any number: signed, wide or floating.

    A format that is only read has in `written_as` the suffix of the one that is most like it.
    One that `streams` is read and written a page at a time; with `regions`, a window at a time.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes
    bits: int | None
    modes: tuple[Mode, ...] = ("grey", "rgb")
    alpha: bool = True
    palette_only: bool = False
    pages: Literal["one", "animation", "alike", "any"] = "any"
    metadata: tuple[str, ...] = ("icc", "exif", "xmp", "resolution", "iptc", "comments")
    longest_side: int = 2**31 - 1
    streams: bool = False
    regions: bool = False
    written_as: str | None = None

    @property
    def is_exact(self) -> bool:
        """Whether it holds samples of any type as they are."""
        return self.bits is None

    @property
    def is_video(self) -> bool:
        """Whether it is one of the containers of video."""
        return self.name == "video"

    def codec(self) -> Any:
        """Import the format's module, and with it the libraries that only it needs.

        It has ``decode(data, limits)`` and ``encode(pages, options)`` or, if it streams,
        ``read(source, limits)`` and ``write(file, pages, options)``. Pages are read as stored, not
        yet upright, and written once fitted, each once and in order. For regions, see `tiff.codec`.
        """
        return import_module(f"imrestore.io.formats.{self.module}")


PNG = Format(
    name="PNG",
    module="png.codec",
    suffixes=(".png", ".apng"),
    signature=rb"\x89PNG\r\n\x1a\n",
    bits=16,
    pages="animation",
    longest_side=1_000_000,
)
TIFF = Format(
    name="TIFF",
    module="tiff.codec",
    suffixes=(".tif", ".tiff", ".btf"),
    signature=rb"II[*+]\0|MM\0[*+]",
    bits=None,
    modes=("grey", "rgb", "cmyk", "bands"),
    metadata=("icc", "exif", "xmp", "resolution", "iptc", "photoshop", "nodata"),
    streams=True,
    regions=True,
)
JPEG = Format(
    name="JPEG",
    module="jpeg.codec",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    signature=rb"\xff\xd8\xff",
    bits=8,
    modes=("grey", "rgb", "cmyk"),
    alpha=False,
    pages="one",
    metadata=(*PNG.metadata, "photoshop"),
    longest_side=65_500,
)
WEBP = Format(
    name="WebP",
    module="webp",
    suffixes=(".webp",),
    signature=rb"RIFF....WEBP",
    bits=8,
    modes=("rgb",),
    pages="animation",
    metadata=("icc", "exif", "xmp", "resolution"),
    longest_side=16_383,
)
AVIF = Format(
    name="AVIF",
    module="avif",
    suffixes=(".avif",),
    signature=rb"....ftyp(?:avi[fs]|m[is]f1....(?:....){0,6}avi[fs])",
    bits=12,
    pages="animation",
    metadata=(*WEBP.metadata, "cicp"),
    longest_side=32_768,
)
HEIC = Format(
    name="HEIC",
    module="heif",
    suffixes=(".heic", ".heif", ".hif"),
    signature=rb"....ftyp(?:hei[cxms]|hev[cxms]|m[is]f1)",
    bits=12,
    written_as=".avif",
)
JXL = Format(
    name="JPEG XL",
    module="jxl.codec",
    suffixes=(".jxl",),
    signature=rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    bits=16,
    pages="one",
    # Its writer says when it cannot hold the profile or the colour space.
    metadata=AVIF.metadata,
)
BMP = Format(
    name="BMP",
    module="bmp",
    suffixes=(".bmp",),
    signature=rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    bits=8,
    pages="one",
    metadata=("icc", "resolution"),
)
GIF = Format(
    name="GIF",
    module="gif",
    suffixes=(".gif",),
    signature=rb"GIF8[79]a",
    bits=8,
    palette_only=True,
    pages="animation",
    metadata=("comments",),
    longest_side=65_535,
)
PAM = Format(
    name="PAM",
    module="pnm",
    suffixes=(".pam",),
    signature=rb"P7\r?\n",
    bits=16,
    metadata=("comments",),
)


def _netpbm(name: str, digits: bytes, modes: tuple[Mode, ...], bits: int = 16) -> Format:
    return replace(
        PAM,
        name=name,
        suffixes=(f".{name.lower()}",),
        signature=rb"P[" + digits + rb"]\s+(?:#|\d+\s+[#\d])",
        modes=modes,
        bits=bits,
        alpha=False,
    )


NPY = Format(
    name="NPY",
    module="npy",
    suffixes=(".npy",),
    signature=rb"\x93NUMPY",
    bits=None,
    modes=("grey", "rgb", "bands"),
    pages="alike",
    metadata=(),
    streams=True,
)
FITS = Format(
    name="FITS",
    module="fits.codec",
    suffixes=(".fits", ".fit", ".fts", ".fz"),
    signature=rb"SIMPLE  = +T",
    bits=None,
    modes=("grey", "rgb", "bands"),
    alpha=False,
    metadata=("comments", "nodata"),
    streams=True,
)
MP4 = Format(
    name="video",
    module="video.codec",
    suffixes=(".mp4", ".m4v"),
    signature=rb"....ftyp(?:iso.|mp4.|avc1|M4V.|3g..|dash|mmp4|MSNV|XAVC|f4v )",
    bits=16,
    pages="animation",
    metadata=(),
    longest_side=16_384,
    streams=True,
)
MOV = replace(MP4, suffixes=(".mov",), signature=rb"....ftypqt  |\0...(?:moov|mdat|wide)")
MATROSKA = replace(MP4, suffixes=(".mkv", ".webm"), signature=rb"\x1aE\xdf\xa3")
AVI = replace(MP4, suffixes=(".avi",), signature=rb"RIFF....AVI ")
FORMATS = (
    *(PNG, TIFF, JPEG, WEBP, AVIF, HEIC, JXL, BMP, GIF, NPY, FITS, PAM),
    *(MP4, MOV, MATROSKA, AVI),
    _netpbm("PBM", b"14", ("grey",), bits=1),
    _netpbm("PGM", b"25", ("grey",)),
    _netpbm("PPM", b"36", ("rgb",)),
    _netpbm("PNM", b"1-6", ("grey", "rgb")),
)
READ_SUFFIXES = {suffix: format for format in FORMATS for suffix in format.suffixes}
# The formats that are written.
BY_SUFFIX = {suffix: format for suffix, format in READ_SUFFIXES.items() if not format.written_as}
# Many of these begin as a TIFF does, and what would be read of them is only a preview.
_RAW = (
    ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .fff .gpr .iiq .k25 .kdc .mef .mos .mrw .nef .nrw "
    ".orf .pef .raf .raw .rw2 .rwl .sr2 .srf .srw .x3f"
)
RAW_SUFFIXES = tuple(_RAW.split())
OTHER_VIDEO = "such video"
# Pictures that are recognised, so that they can be named, but not read.
_UNREAD = {
    "camera raw": _RAW,
    "SVG": ".svg .svgz",
    "PDF": ".pdf .ai",
    "PostScript": ".eps .ps",
    "Windows metafile": ".wmf .emf",
    "Photoshop": ".psd .psb",
    "layered": ".xcf .kra .ora .afphoto .pdn",
    "OpenEXR": ".exr",
    "high dynamic range": ".hdr .pfm",
    "JPEG 2000": ".jp2 .j2k .j2c .jpf .jpx .jph",
    "JPEG XR": ".jxr .wdp .hdp",
    "JPEG-LS": ".jls",
    "icon": ".ico .icns .cur",
    "texture": ".dds .ktx .ktx2 .tga .qoi",
    "film": ".dpx .cin",
    "bitmap": ".pcx .sgi .ras .xbm .xpm .wbmp .pict .pct .jb2 .mng .bpg .flif",
    OTHER_VIDEO: ".mpg .mpeg .vob .mts .m2ts .wmv .flv .mxf .dv .ogv .ser",
    "DjVu": ".djvu .djv",
    "DICOM": ".dcm .dicom",
    "NIfTI": ".nii .nii.gz",
    "microscope": ".czi .nd2 .lif .oib .oir .vsi .ims .mrc .dm3 .dm4",
    "XISF": ".xisf",
    "gzipped FITS": ".fits.gz .fit.gz .fts.gz",
}
_UNREAD_SIGNATURES = {
    "SVG": rb"\s*<svg",
    "PDF": rb"%PDF-",
    "PostScript": rb"%!PS",
    "Photoshop": rb"8BPS",
    "OpenEXR": rb"v/1\x01",
    "high dynamic range": rb"#\?RADIANCE",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
}


def detect(data: bytes) -> Format | None:
    """Return the format that a file's first bytes belong to."""
    start = data[:SIGNATURE_BYTES]
    return next((f for f in FORMATS if re.match(f.signature, start, re.DOTALL)), None)


def unread_kind(name: str, start: bytes) -> str | None:
    """Return what kind of unread picture a file is, by its first bytes or else by its name."""
    for found, signature in _UNREAD_SIGNATURES.items():
        if re.match(signature, start):
            return found
    name = name.lower()
    return next((k for k, ends in _UNREAD.items() if name.endswith(tuple(ends.split()))), None)
