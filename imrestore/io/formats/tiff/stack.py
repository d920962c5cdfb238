"""The pages of a TIFF file, decoded by tifffile one at a time or by regions."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imrestore.core.arrays import Array, Window
from imrestore.core.errors import InputError
from imrestore.core.pages import header, whole, windows, with_pixels
from imrestore.core.picture import Annex, Picture, shared_range
from imrestore.core.source import Source
from imrestore.core.threads import thread_count
from imrestore.io.files.limits import Limits
from imrestore.io.formats.containers import trailer
from imrestore.io.formats.tiff import samples as tiff_samples
from imrestore.io.formats.tiff import tags as tiff_tags
from imrestore.io.formats.tiff.regions import Regions, has_regions
from imrestore.io.metadata import exif

# The keys of a subimage's annexes: it is a reduced copy of the page; it is the page's infrared
# channel; it hangs from the page's directory instead of following it.
LEVEL, INFRARED, NESTED = b"level", b"infrared", b"nested"
_MICRO_MANAGER_HEADERS = (54773648, 483729)
_LENGTHS = (256, 257, 277, 322, 323, 32997, 32998)
_FILM_SCANNERS = (b"SilverFast", b"Silverfast", b"VueScan")
# How far, in its own pixels, a reduced copy's shape may be from the page's, through rounding.
_LEVEL_TOLERANCE = 2

# tifffile logs each oddity of a file; with no handler that is printed.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass
class _Group:
    """A full image's directory, and those that belong to it, by their numbers in the chain."""

    number: int
    others: list[int] = field(default_factory=list)
    infrared: int | None = None


class Stack:
    """An open TIFF file. `headers` has a picture for each plane of each full image.

    `pixels` and `bytes` count them all, and are for the caller to hold against the limits.
    """

    def __init__(self, source: Source, limits: Limits) -> None:
        self.source, self._limits = source, limits
        self._reader = exif.Reader(source)
        self._extent = self.pixels = self.bytes = 0
        self._places: list[tuple[_Group, int]] = []
        self._regions: dict[int, Regions] = {}  # Of the directories that were last read.
        self._subimages: list[Any] = []
        self.headers: list[Picture] = []
        self.has_regions = True
        with source.lock:
            self._open(_count_directories(self._reader, limits))

    def _open(self, count: int) -> None:
        self.source.file.seek(0)
        # Read by maker, these formats' pages would lack their own tags.
        self._file: Any = tifffile.TiffFile(self.source.file, is_lsm=False, is_scanimage=False)
        self._repeats = self._count_repeats() if count == 1 else 1
        for group in self._groups(count):
            page: Any = self._file.pages[group.number]
            planes = self._repeats * page.imagedepth
            self._limits.check("pages", len(self._places) + planes)
            self._admit(page, self._repeats)
            picture = self._with_subimages(self._header(page), page, group)
            for plane in range(planes):
                self.headers.append(
                    picture.with_storage(source=self.source, index=len(self._places))
                )
                self._places.append((group, plane))
        self.headers[0] = self.headers[0].with_annexes(*self._file_annexes())
        self.headers[0] = self.headers[0].with_storage(stack=self._axes())

    def survey(self) -> None:
        """Put in the headers what only the samples tell, reading those that have it to tell."""
        wide: dict[np.dtype[Any], list[int]] = {}
        for index, page in enumerate(self.headers):
            if not page.is_float and page.pixels.itemsize > 2 and page.bits % 8 == 0:
                wide.setdefault(page.pixels.dtype, []).append(index)
        for dtype, indices in wide.items():  # Their range follows their values, and is shared.
            shared = shared_range(dtype, (part for n in indices for part in self._parts(n)))
            for index in indices:
                self.headers[index] = replace(self.headers[index], value_range=shared)
        for index, page in enumerate(self.headers):
            if page.storage.premultiplied and not page.is_float:
                exceeds = ((part[..., :-1] > part[..., -1:]).any() for part in self._parts(index))
                if page.value_range[0] < 0 or any(exceeds):  # Then it is not what the tag says.
                    self.headers[index] = page.with_storage(premultiplied=False)

    def load(self, index: int, window: Window | None = None) -> Picture:
        """Decode one page, or a window of it as it lies in the file."""
        (group, plane), known = self._places[index], self.headers[index]
        if window is None:
            pixels = math.prod(known.pixels.shape[:2])
            self._limits.check_image(pixels, known.pixels[0, 0].nbytes)
        picture = self._decoded(self._directory(group, group.number), plane, window, known)
        if group.infrared is None:
            return picture
        regions = self._directory(group, group.infrared)
        with self.source.lock:
            like = replace(self._header(regions.page), value_range=known.value_range)
        return replace(picture, infrared=self._decoded(regions, 0, window, like).pixels[..., 0])

    def subimage(self, known: Picture) -> Callable[[Window], Picture]:
        """Return what decodes windows of a mask or further image, given its header."""
        with self.source.lock:
            regions = Regions(self._subimages[known.storage.index], self.source)
        return lambda window: self._decoded(regions, 0, window, known)

    def _directory(self, group: _Group, number: int) -> Regions:
        with self.source.lock:
            if number not in self._regions:
                own = self._regions.keys() & (group.number, group.infrared)
                self._regions = {other: self._regions[other] for other in own}
                self._regions[number] = Regions(self._file.pages[number], self.source)
            return self._regions[number]

    def _parts(self, index: int) -> Iterator[Array]:
        group, plane = self._places[index]
        regions = self._directory(group, group.number)
        return (regions.samples(plane, each) for each in windows(regions.page.shaped[2:4]))

    def plain_segments(self, index: int) -> list[tuple[int, int]]:
        """Return the start and length of a page's segments, if they are its bare samples."""
        group, plane = self._places[index]
        page = self._directory(group, group.number).page
        if (page.compression, page.fillorder, page.predictor, page.imagedepth) != (1, 1, 1, 1):
            return []
        starts = [start + plane * page.nbytes for start in page.dataoffsets]
        return list(zip(starts, page.databytecounts, strict=True)) if all(starts) else []

    def _axes(self) -> tuple[tuple[str, int], ...]:
        """Return the pages' axes as ImageJ, OME or tifffile states them; R counts the series."""
        file = self._file
        if len(self.headers) < 2 or not (file.is_imagej or file.is_ome or file.is_shaped):
            return ()
        try:
            # Opened anew, as a series leaves its pages without their tags. No other file is opened.
            self.source.file.seek(0)
            series = tifffile.TiffFile(self.source.file, _multifile=False).series
            axes = list(zip(series[0].axes, series[0].shape, strict=True))
        except Exception:  # The pages are whole all the same.
            return ()
        axes = [(letter, int(length)) for letter, length in axes if letter not in "YXS"]
        is_alike = all(each.shape == series[0].shape for each in series)
        return (("R", len(series)), *axes) if is_alike else ()

    def _count_repeats(self) -> int:
        """ImageJ writes only the first directory of a very large stack, and MetaMorph of any."""
        file, page = self._file, self._file.pages.first
        if not (file.is_imagej or file.is_shaped or file.is_stk) or not page.is_final:
            return 1
        if file.is_imagej:
            repeats = int(file.imagej_metadata.get("images", 1))
            # Some writers count the samples of one page as images.
            return repeats if repeats > 1 and repeats != page.samplesperpixel else 1
        return int(file.series[0].size // page.size) if file.series[0].is_truncated else 1

    def _groups(self, count: int) -> list[_Group]:
        kinds = [self._file.pages[number].subfiletype & 0b101 for number in range(count)]
        groups = [_Group(n) for n, kind in enumerate(kinds) if not kind or all(kinds)]
        full = {group.number: group for group in groups}
        owner = groups[0]
        for number in range(count):
            owner = full.get(number, owner)
            if number != owner.number:
                owner.others.append(number)
        if 1 < count <= 3 and len(groups) == 1 + (count - 1 in full) and self._is_scan(count):
            return [_Group(0, list(range(1, count)), count - 1)]
        return groups

    def _is_scan(self, count: int) -> bool:
        """Whether the last page is the first's infrared channel, as SilverFast writes it."""
        first, last = self._file.pages[0], self._file.pages[count - 1]
        if (first.shaped[1:4], first.dtype) != (last.shaped[1:4], last.dtype):
            return False
        if (last.samplesperpixel, last.photometric) != (1, PHOTOMETRIC.MINISBLACK):
            return False
        tags = self._reader.directory(first.offset)
        words = b"".join(exif.text(tags, code) for code in (tiff_tags.SOFTWARE, tiff_tags.XMP))
        is_colour = first.samplesperpixel == 3 and not first.is_ome
        if any(name in words for name in _FILM_SCANNERS):
            return is_colour or (first.samplesperpixel == 1 and count == 3)
        return bool(is_colour and first.bitspersample == 16)

    def _admit(self, page: Any, repeats: int = 1) -> None:
        """Check that a page can be decoded and is all there, and count its size."""
        if (
            page.photometric not in tiff_samples.MODES
            or page.dtype is None
            or page.dtype.kind == "c"
        ):
            kind = getattr(page.photometric, "name", page.photometric)
            raise InputError(
                f"TIFF samples of kind {kind}, type {page.dtype} are not supported; "
                "export it as grey, RGB or CMYK"
            )
        is_subsampled = page.is_subsampled and page.compression not in tiff_samples.JPEG
        if is_subsampled or page.compression not in tifffile.TIFF.DECOMPRESSORS:
            kind = getattr(page.compression, "name", page.compression)
            kind = "subsampled YCbCr" if is_subsampled else kind
            raise InputError(f"TIFF compression {kind} is not supported; export it with LZW or ZIP")
        self.pixels += repeats * math.prod(page.shaped[1:4])
        self.bytes += repeats * math.prod(page.shaped) * page.dtype.itemsize
        self.has_regions &= has_regions(page)
        if page.compression != 1 or page.is_tiled:
            self._limits.check("array_bytes", math.prod(page.chunks) * page.dtype.itemsize)
        # tifffile would fill what is missing with zeros.
        ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=True)]
        # The size of bare samples is known without the counts, which some writers overstate.
        end = page.dataoffsets[0] + repeats * page.nbytes if page.is_final else max(ends)
        if len(ends) < math.prod(page.chunked) or end > len(self.source):
            raise ValueError("it ends too soon")
        self._extent = max(self._extent, end)

    def _header(self, page: Any) -> Picture:
        pixel = np.zeros((1, 1, page.shaped[0] * page.shaped[4]), page.dtype)
        picture = header(tiff_samples.interpreted(pixel, page), page.shaped[2:4])
        if page.compression in tiff_samples.JPEG:
            lossy_bytes = sum(page.databytecounts) / max(1, math.prod(page.shaped[1:4]))
            picture = picture.with_storage(lossy_bytes=lossy_bytes)
        return tiff_tags.with_metadata(picture, self._reader, page.offset)

    def _decoded(
        self, regions: Regions, plane: int, window: Window | None, known: Picture
    ) -> Picture:
        page = regions.page
        if window or self._repeats > 1:
            samples = regions.samples(plane, window or whole(page.shaped[2:4]))
        else:
            with self.source.lock:
                array = page.asarray(maxworkers=thread_count())
            samples = np.moveaxis(array.reshape(page.shaped)[:, plane], 0, 2)
            samples = np.ascontiguousarray(samples.reshape(*page.shaped[2:4], -1))
        with self.source.lock:  # tifffile reads a tag when it is asked for.
            return with_pixels(known, tiff_samples.interpreted(samples, page, known))

    def _with_subimages(self, picture: Picture, page: Any, group: _Group) -> Picture:
        others = [(self._file.pages, number) for number in group.others]
        others += [(None, number) for number in range(len(page.subifds or ()))]
        self._limits.check("pages", len(others))
        subimages = []
        for pages, number in others:
            try:
                other = (page.pages if pages is None else pages)[number]
                is_infrared = pages is not None and number == group.infrared
                subimage, name = self._subimage(other, page, is_infrared)
            except Exception:  # The picture itself is whole, so it is read all the same.
                picture = picture.with_annexes(Annex("a thumbnail or mask that cannot be read"))
                continue
            subimages.append(subimage.with_annexes(*[Annex("", "TIFF", NESTED)] * (pages is None)))
            picture = picture.with_annexes(Annex(name, "TIFF"))
            if is_infrared:
                picture = replace(picture, infrared=picture.pixels[..., 0])
        return picture.with_storage(subimages=tuple(subimages))

    def _subimage(self, other: Any, page: Any, is_infrared: bool) -> tuple[Picture, str]:
        """Return the header of a page's subimage, and its name."""
        (height, width), (rows, columns) = page.shaped[2:4], other.shaped[2:4]
        is_alike = abs(rows * width - columns * height) <= _LEVEL_TOLERANCE * max(height, width)
        if is_alike and rows <= height and not (other.is_mask or is_infrared) and other.is_reduced:
            self._extent = max(self._extent, other.dataoffsets[-1] + other.databytecounts[-1])
            level = self._header(other).with_annexes(Annex("", "TIFF", LEVEL))
            return level, "the thumbnail or pyramid"
        self._admit(other)
        known = self._header(other)
        if is_infrared:
            return known.with_annexes(Annex("", "TIFF", INFRARED)), ""
        known = known.with_storage(source=self.source, index=len(self._subimages))
        self._subimages.append(other)
        if has_regions(other):
            self.subimage(known)((slice(0, 1), slice(0, 1)))  # Fails now if it cannot be read.
        return known, "the mask" if other.is_mask else "the further image"

    def _file_annexes(self) -> list[Annex]:
        if self._reader.number("I", 8) in _MICRO_MANAGER_HEADERS:
            name = "Micro-Manager's summary, index and display settings"
            return [Annex(name, "TIFF", tiff_tags.POSITIONED)]
        end = max(self._extent, self._reader.extent)
        if len(self.source) - end > self._limits.metadata_bytes:
            return [Annex("the bytes after the last page", "TIFF", tiff_tags.POSITIONED)]
        return trailer("TIFF", self.source[end:], padding=False)


def _count_directories(reader: exif.Reader, limits: Limits) -> int:
    """Follow the chain of pages to its end: tifffile takes a cut stack for a shorter one."""
    starts: set[int] = set()
    start = reader.first
    while start and start not in starts:
        starts.add(start)
        limits.check("pages", len(starts))
        for entry in reader.entries(start):
            # tifffile would multiply a list of widths by the height.
            if reader.number("H", entry) in _LENGTHS and reader.number(reader.word, entry + 4) > 1:
                raise ValueError("its size is unreadable")
        link = reader.entries(start).stop
        if link + reader.word_size > len(reader.data):
            raise ValueError("it ends too soon")
        start = reader.number(reader.word, link)
    if not starts:
        raise ValueError("it holds no pages")
    return len(starts)
