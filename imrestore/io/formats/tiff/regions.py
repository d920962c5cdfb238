"""Decoding a window of a TIFF image from only the strips or tiles that it touches."""

import math
from itertools import product
from threading import Lock
from typing import Any

import imagecodecs
import numpy as np

from imrestore.core.arrays import Array, Window
from imrestore.core.source import Source
from imrestore.core.threads import thread_map

# A compressed segment is decoded whole, so a larger one costs what a page does.
_LARGEST_SEGMENT = 2**25
# Of the strips beside a window. Past this, a strip is decoded again further to the right.
HELD_BYTES = 2**28


def has_regions(page: Any) -> bool:
    """Whether a window of one of tifffile's pages costs little more than its own memory."""
    return _is_bare(page) or math.prod(_segment_shape(page)) <= _LARGEST_SEGMENT


def _segment_shape(page: Any) -> tuple[int, int, int]:
    rows = page.tilelength or min(page.rowsperstrip, page.imagelength)
    return page.tiledepth, rows, page.tilewidth or page.imagewidth


def _is_bare(page: Any) -> bool:
    """Whether each row lies uncompressed at a known place."""
    bits, (depth, _, columns) = page.bitspersample, _segment_shape(page)
    if (page.compression, page.predictor, page.fillorder, depth, np.ndim(bits)) != (1, 1, 1, 1, 0):
        return False
    is_plain = bits == 8 * page.dtype.itemsize or (page.dtype.kind in "ub" and bits < 16)
    is_there = page.is_final or 8 * sum(page.databytecounts) >= page.size * bits
    return bool(is_plain and is_there and columns == page.imagewidth and all(page.dataoffsets))


class Regions:
    """Windows of one of tifffile's pages. It holds what the last one decoded, for the next."""

    def __init__(self, page: Any, source: Source) -> None:
        self.page, self._source, self._lock = page, source, Lock()
        self._decode, self._is_bare = page.decode, _is_bare(page)
        self._held: dict[int, tuple[range, Array]] = {}  # By segment: columns, and their samples.

    def samples(self, plane: int, window: Window) -> Array:
        """Return (height, width, samples). Planes past the page's own follow it in the file."""
        rows, columns = (range(part.start, part.stop) for part in window)
        separate, *_, together = self.page.shaped
        result = np.empty((len(rows), len(columns), separate, together), self.page.dtype)
        if result.size:
            with self._lock:
                (self._read if self._is_bare else self._assemble)(result, plane, rows, columns)
        return result.reshape(len(rows), len(columns), separate * together)

    def _number(self, band: int, plane: int, row: int, column: int) -> int:
        """Return the number of the segment that holds a sample."""
        shape, number = _segment_shape(self.page), band
        for at, side, length in zip(
            (plane, row, column), shape, self.page.shaped[1:], strict=False
        ):
            number = number * -(-length // side) + at // side
        return number

    def _read(self, result: Array, plane: int, rows: range, columns: range) -> None:
        page, strip_rows = self.page, _segment_shape(self.page)[1]
        repeat, plane = divmod(plane, page.imagedepth)
        stored = page.dtype.newbyteorder(page.parent.byteorder)
        bits = page.bitspersample * result.shape[3]
        left = columns.start // 8 * 8  # Such a pixel begins a byte at any depth.
        row_bytes, size = (-(-n * bits // 8) for n in (page.imagewidth, columns.stop - left))
        for band, row in product(range(result.shape[2]), rows):
            start = page.dataoffsets[self._number(band, plane, row, 0)] + repeat * page.nbytes
            start += row % strip_rows * row_bytes + left * bits // 8
            data = self._source[start : start + size]
            if page.bitspersample % 8:
                count = (columns.stop - left) * result.shape[3]
                line = imagecodecs.packints_decode(data, stored, page.bitspersample, runlen=count)
            else:
                line = np.frombuffer(data, stored)
            line = line.reshape(columns.stop - left, -1)
            result[row - rows.start, :, band] = line[columns.start - left :]

    def _assemble(self, result: Array, plane: int, rows: range, columns: range) -> None:
        depth, height, width = _segment_shape(self.page)
        tops = range(rows.start // height * height, rows.stop, height)
        lefts = range(columns.start // width * width, columns.stop, width)
        reach = max(len(columns), HELD_BYTES // (len(tops) * height * result[0, 0].nbytes))
        places = {
            self._number(band, plane, top, left): (band, top, left)
            for band, top, left in product(range(result.shape[2]), tops, lefts)
        }
        self._held = {number: self._held[number] for number in places.keys() & self._held}

        def place(number: int) -> None:
            band, top, left = places[number]
            start, stop = max(left, columns.start), min(left + width, columns.stop)
            if number not in self._held or not all(
                column in self._held[number][0] for column in (start, stop - 1)
            ):
                first = left if width <= reach else start
                kept = range(first, min(first + reach, left + width))
                part = self._segment(number)[:, :, first - left : kept.stop - left]
                self._held[number] = kept, part if len(kept) == width else part.copy()
            kept, part = self._held[number]
            upper, lower = max(top, rows.start), min(top + height, rows.stop)
            target = result[upper - rows.start : lower - rows.start, :, band]
            target[:, start - columns.start : stop - columns.start] = part[
                plane % depth, upper - top : lower - top, start - kept.start : stop - kept.start
            ]

        thread_map(place, places)

    def _segment(self, number: int) -> Array:
        """Return (depth, rows, columns, samples); a sparse file leaves out those with no data."""
        page = self.page
        start, size = page.dataoffsets[number], page.databytecounts[number]
        data = self._source[start : start + size] if start and size else None
        part, _, shape = self._decode(
            data, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader
        )
        return np.full(shape, page.nodata, page.dtype) if part is None else np.asarray(part)
