"""One page of an image file: its pixels, and all that is needed to write them back."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.source import Source

Mode = Literal["grey", "rgb", "cmyk", "bands"]
COLOUR_CHANNELS: dict[Mode, int] = {"grey": 1, "rgb": 3, "cmyk": 4}
# How long a page is shown when it becomes a frame of an animation.
FRAME_MILLISECONDS = 100


class Annex(NamedTuple):
    """Something in a file that only its own format has a place for.

    `name` is what a warning calls it, or empty if it is not worth one. `format` names the format
    whose writer puts it back, under `key`; with none, no writer can.
    """

    name: str
    format: str | None = None
    key: bytes = b""
    body: bytes = b""


@dataclass(frozen=True, kw_only=True, eq=False)
class Storage:
    """How the source file held the page. A writer keeps what its format has a place for.

    Attributes
    ----------
    format : str or None
        The name of the file's format.
    source : Source or None
        The file, for writers that copy from it what has not changed; `index` is the page's.
    size : (height, width) or None
        As it was read, and upright: scales and coordinates in the metadata refer to this.
    orientation : int
        The EXIF orientation that was applied.
    lossy_bytes : float or None
        The coded bytes for each pixel, if the file was lossy.
    is_filtered : bool
        Whether a filter has since changed it, whose work the old lossy coding would undo.
    channels : (mode, role) or None
        The file's own reading of the channels, where `with_channels` chose another.
    palette : ndarray or None
        (entries, channels and alpha), in the pixels' type.
    index_bits : int
        The depth of the indices into `palette`.
    min_is_white, premultiplied : bool
        Integer pixels have had these undone; floating ones, where that would round, have not.
    png_chunks : tuple of (name, body)
        Gamma, chromaticities, text and the like.
    tiff_tags : tuple of (code, type, count, body)
        The layout, the description, georeference and the like, little-endian.
    subimages : tuple of Picture
        A TIFF page's thumbnails, pyramid levels and masks.
    photoshop : bytes or None
        Photoshop's image resources: paths, guides, print settings.
    annexes : tuple of Annex
        All else.
    axes : str or None
        The layout of an .npy array, of N (pages), H, W and C.
    stack : tuple of (letter, length)
        The axes that the file declares for its pages, slowest first: T, Z, C and others.
    is_merged : bool
        Whether it now stands alone for all the pages of its file.
    is_interlaced : bool
        Of a video: whether a frame is two fields.
    duration, loops : int or None
        Of an animation: this frame's milliseconds, and the repeats, 0 being for ever.
    """

    format: str | None = None
    source: Source | None = None
    index: int = 0
    size: tuple[int, int] | None = None
    orientation: int = 1
    lossy_bytes: float | None = None
    is_filtered: bool = False
    channels: tuple[Mode, Literal["alpha", "infrared"] | None] | None = None
    palette: Array | None = None
    index_bits: int = 8
    min_is_white: bool = False
    premultiplied: bool = False
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    tiff_tags: tuple[tuple[int, int, int, bytes], ...] = ()
    subimages: tuple["Picture", ...] = ()
    photoshop: bytes | None = None
    annexes: tuple[Annex, ...] = ()
    axes: str | None = None
    stack: tuple[tuple[str, int], ...] = ()
    is_merged: bool = False
    is_interlaced: bool = False
    duration: int | None = None
    loops: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Picture:
    """An upright image. `dataclasses.replace` gives it new pixels; `resized`, of another size.

    Attributes
    ----------
    pixels : ndarray
        (height, width, channels) without alpha, in the file's type; it may be a strided or
        read-only view. Palettes are looked up, and depths under 8 bits are uint8, not scaled.
    alpha : ndarray or None
        (height, width), of the same type and range as `pixels`. Colour is not premultiplied.
    infrared : ndarray or None
        (height, width), likewise: a film scanner's infrared channel, in which dust is dark.
    mode : {"grey", "rgb", "cmyk", "bands"}
        "bands" is any number of channels that are no colour model.
    value_range : (low, high)
        Black and white: (0, 15) at 4 bits, (-32768, 32767) if signed, (0, 1) for floats.
        Integer pixels must stay inside it.
    nodata : float or None
        The value, perhaps NaN, that the file says marks a sample with no measurement.
    icc, exif, xmp, iptc : bytes or None
        EXIF starts at its TIFF header, and its orientation has been reset. IPTC is IIM datasets.
    comments : tuple of bytes
        Free text, in the file's own encoding.
    resolution : (x, y) or None
        Pixels per inch.
    history : tuple of str
        What has been done since it was read; see `imrestore.io.metadata.history`.
    """

    pixels: Array
    alpha: Array | None = None
    infrared: Array | None = None
    mode: Mode
    value_range: tuple[float, float]
    nodata: float | None = None
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    comments: tuple[bytes, ...] = ()
    resolution: tuple[float, float] | None = None
    history: tuple[str, ...] = ()
    storage: Storage = field(default_factory=Storage)

    @classmethod
    def from_samples(
        cls,
        samples: Array,
        mode: Mode | None = None,
        value_range: tuple[float, float] | None = None,
    ) -> "Picture":
        """Wrap (height, width) or (height, width, channels) samples, alpha last, uncopied.

        With no `mode`, 1 or 2 channels are grey, 3 or 4 are RGB, and more are bands.
        """
        if samples.ndim == 2:
            samples = samples[..., None]
        value_range = value_range or nominal_range(samples)
        if samples.dtype == bool:
            samples = samples.astype(np.uint8)
        count = samples.shape[2]
        mode = mode or ("grey" if count <= 2 else "rgb" if count <= 4 else "bands")
        colours = COLOUR_CHANNELS.get(mode, count)
        alpha = samples[..., colours] if count > colours else None
        return cls(pixels=samples[..., :colours], alpha=alpha, mode=mode, value_range=value_range)

    @property
    def is_float(self) -> bool:
        """Whether the samples are floating point, and so not bounded by `value_range`."""
        return self.pixels.dtype.kind == "f"

    @property
    def bits(self) -> int:
        """The depth of one sample."""
        low, high = self.value_range
        return 8 * self.pixels.itemsize if self.is_float else int(high - low).bit_length()

    def samples(self) -> Array:
        """Return (height, width, channels) with alpha, if any, last."""
        return self.pixels if self.alpha is None else np.dstack([self.pixels, self.alpha])

    def with_storage(self, **changes: Any) -> "Picture":
        """Return the picture with these fields of its storage changed."""
        return replace(self, storage=replace(self.storage, **changes))

    def with_annexes(self, *annexes: Annex) -> "Picture":
        """Return the picture with further annexes."""
        return self.with_storage(annexes=(*self.storage.annexes, *annexes))

    def annexes(self, format: str) -> list[Annex]:
        """Return the annexes that the format of this name has a place for."""
        return [annex for annex in self.storage.annexes if annex.format == format]

    def zoom(self) -> tuple[float, float]:
        """Return how many times higher and wider the picture is than it was in its file."""
        height, width = self.pixels.shape[:2]
        was = self.storage.size or (height, width)
        return height / was[0], width / was[1]


def durations(pages: Iterable[Picture]) -> list[int]:
    """Return the milliseconds of each page as a frame."""
    stated = (page.storage.duration for page in pages)
    return [FRAME_MILLISECONDS if duration is None else duration for duration in stated]


def nominal_range(samples: Array) -> tuple[float, float]:
    """Return the black and white of `samples`.

    Integers wider than 16 bits are mostly a container for narrower data, such as numpy's default
    int64, so they take the range of the narrowest type that holds their values.
    """
    if samples.dtype.kind in "fb":
        return 0, 1
    kinds: list[Any] = [samples.dtype]
    if samples.itemsize > 2:
        low, high = int(samples.min()), int(samples.max())
        kinds[:0] = [
            kind
            for kind in ("u1", "u2", "i2", "u4", "i4")
            if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max
            if np.can_cast(kind, samples.dtype)
        ]
    return np.iinfo(kinds[0]).min, np.iinfo(kinds[0]).max


def shared_range(dtype: np.dtype[Any], pages: Iterable[Array]) -> tuple[float, float]:
    """Return the black and white of a stack; the pages are taken only if it depends on them."""
    is_wide = dtype.kind in "iu" and dtype.itemsize > 2
    extremes = [(page.min(), page.max()) for page in pages] if is_wide else []
    return nominal_range(np.array(extremes, dtype))
