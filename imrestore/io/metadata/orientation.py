"""Turning a page upright, once: what told it to turn is reset."""

import re
from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array, Window
from imrestore.core.pages import with_planes
from imrestore.core.picture import Picture
from imrestore.io.metadata import exif

# By EXIF orientation: whether to swap the axes, then the step down the rows and along them.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_INVERSES = {6: 8, 8: 6}
_XMP_ORIENTATION = rb"""(tiff:Orientation(?:=["']|>))([1-8])"""


def upright(page: Picture, orientation: int | None = None) -> Picture:
    """Apply `orientation`, or that in the page's EXIF, or failing that in its XMP."""
    if orientation is None:
        if not (page.exif or page.xmp):
            return page
        stated = exif.numbers(exif.parse(page.exif), exif.ORIENTATION)
        stated += [int(digit) for _, digit in re.findall(_XMP_ORIENTATION, page.xmp or b"")]
        orientation = stated[0] if stated else 1
    page = _stating(page, 1)
    if orientation not in _TURNS:
        return page
    return _turned(page, orientation).with_storage(orientation=orientation)


def turned_back(page: Picture) -> Picture:
    """Return the page as it lay in its file, with the orientation that shows it upright."""
    orientation = page.storage.orientation
    if orientation == 1:
        return page
    page = _turned(page, _INVERSES.get(orientation, orientation))
    return _stating(page, orientation).with_storage(orientation=1)


def stored_window(page: Picture, window: Window) -> Window:
    """Return where a window of the upright page lies in its file."""
    swap, *steps = _TURNS.get(page.storage.orientation, (False, 1, 1))
    rows, columns = (
        part if step == 1 else slice(length - part.stop, length - part.start)
        for part, step, length in zip(window, steps, page.pixels.shape, strict=False)
    )
    return (columns, rows) if swap else (rows, columns)


def _stating(page: Picture, orientation: int) -> Picture:
    return replace(
        page,
        exif=page.exif and exif.patched(page.exif, {exif.ORIENTATION: [orientation]}),
        xmp=page.xmp and re.sub(_XMP_ORIENTATION, rb"\g<1>%d" % orientation, page.xmp),
    )


def _turned(page: Picture, orientation: int) -> Picture:
    swap, down, along = _TURNS[orientation]

    def turn(samples: Array) -> Array:
        view = (samples.swapaxes(0, 1) if swap else samples)[::down, ::along]
        return np.ascontiguousarray(view) if any(view.strides) else view

    if swap:
        directory, size = exif.parse(page.exif), page.storage.size
        changes = {
            exif.X_RESOLUTION: exif.numbers(directory, exif.Y_RESOLUTION),
            exif.Y_RESOLUTION: exif.numbers(directory, exif.X_RESOLUTION),
        }
        page = replace(
            page.with_storage(size=size and size[::-1]),
            exif=page.exif and exif.patched(page.exif, changes),
            resolution=page.resolution and page.resolution[::-1],
        )
    return with_planes(page, turn)
