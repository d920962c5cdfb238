"""The small pictures that the HTML report shows."""

import math

import numpy as np

from imrestore.compare.criteria import Criteria
from imrestore.compare.difference_map import Marks, difference_close_up, difference_map
from imrestore.compare.pages import canvas_of, mismatch, pair_of, without_ink
from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.pages import with_planes
from imrestore.core.picture import Picture
from imrestore.metrics.boxes import Box
from imrestore.metrics.differences import differences, locate
from imrestore.metrics.pair import Pair, frame_of
from imrestore.reports.record import CloseUp, Previews
from imrestore.reports.thumbnails import encode_exactly, encode_view, tinted

# An overview's sharpness against the page's weight. A long page may have more than a photograph.
_AREA, _WIDTH, _LONGEST_SIDE = 800 * 600, 640, 8000
# A close-up's context against its magnification: for photographs, and from a glyph to a panel.
_PHOTO_CLOSE_UP, _LEAST_CLOSE_UP, _LARGEST_CLOSE_UP = (800, 600), (104, 64), (800, 400)
_MOST_CLOSE_UPS = 24  # Against the page's weight.


def restoration_previews(
    before: Picture | None, after: Picture, marks: Bools | None = None
) -> Previews:
    """Show a restored page, and its input if that was an image, perhaps a smaller one.

    `marks` is a (height, width) plane of the defects that were detected, at either page's size.
    """
    frame, shown, worst = frame_of(after), None, None
    if before and mismatch([before], [after]):
        # Repeating pixels adds nothing that the input did not have.
        sides = zip(before.pixels.shape, frame.shape, strict=False)
        grid = np.ix_(*(np.arange(new) * old // new for old, new in sides))
        before, worst = with_planes(before, lambda plane: plane[grid]), frame
    elif before:
        pair = pair_of(before, after, Criteria())
        worst = locate(pair) if pair.once(differences).changed else None
        shown = Marks(pair, worst=worst)
    close = [(worst or frame).window(frame, *_PHOTO_CLOSE_UP)]
    previews = comparison_previews(before, after, shown, close)
    if marks is None:
        return previews
    overview = previews.before or previews.after or b""
    return previews._replace(difference=tinted(overview, marks), marks=True)


def comparison_previews(
    before: Picture | None,
    after: Picture | None,
    marks: Marks | None = None,
    windows: list[Box] | None = None,
) -> Previews:
    """Show one page or two and the map of `marks`, with close-ups of `windows` or of its boxes."""
    pages = [without_ink(page) if page else None for page in (before, after)]
    canvas = canvas_of(*pages)
    factor = min(round(math.sqrt(canvas.area / _AREA)), canvas.width // _WIDTH)
    factor = max(1, factor, -(-max(canvas[2:]) // _LONGEST_SIDE))
    views = [_view(page, canvas, factor) if page else None for page in pages]
    levels = _black_and_white([view for view in views if view is not None])
    old, new = (None if view is None else encode_view(_as_bytes(view, levels)) for view in views)
    difference = None
    boxes: list[Box] = []
    alignment = marks.alignment if marks else None
    if marks:
        indices, palette, boxes = difference_map(marks, canvas, factor)
        difference = encode_view(palette[indices])
        boxes = [move.box for move in alignment.moves] + boxes if alignment else boxes
        boxes = boxes or ([marks.worst] if marks.worst else [])
    close_ups = []
    for window, inside in (
        _windows(boxes, canvas) if windows is None else [(w, [w]) for w in windows]
    ):
        # The reference is shown where these rows came from.
        rows = alignment.sources[window.y : window.bottom] if alignment else np.array([-1])
        middle = min(window.height // 2, len(rows) - 1)
        moved = len(rows) and rows[middle] >= 0 and rows.min() >= 0
        source = window._replace(y=max(int(rows[middle]) - middle, 0)) if moved else window
        parts = [
            _as_bytes(_view(page, box, 1), levels)
            for page, box in zip(pages, (source, window), strict=True)
            if page
        ]
        parts += [difference_close_up(marks, window)] if marks and windows is None else []
        close_ups.append(CloseUp(window, inside, [*map(encode_exactly, parts)]))
    return Previews(old, new, difference, canvas, close_ups)


def _windows(boxes: list[Box], canvas: Box) -> list[tuple[Box, list[Box]]]:
    """Return the parts to show at full size, each with the boxes that it shows."""
    windows: list[tuple[Box, list[Box]]] = []
    for box in boxes:
        inside = next((held for window, held in windows if box.within(window) == box), None)
        if inside is not None:
            inside.append(box)
        elif len(windows) < _MOST_CLOSE_UPS:
            sides = np.clip(box.grown(16)[2:], _LEAST_CLOSE_UP, _LARGEST_CLOSE_UP).tolist()
            # Of a box that is too large, the top left is shown, where reading starts.
            start = box.within(Box(box.x, box.y, *_LARGEST_CLOSE_UP))
            windows.append((start.window(canvas, *sides), [box]))
    return windows


def _view(page: Picture, box: Box, factor: int) -> Floats:
    """Return premultiplied (4, height, width) RGBA, white being 1; clear outside the page."""
    pair, wanted = Pair(page, page), box.reduced(factor)
    present = wanted.within(pair.frame.reduced(factor))
    view = np.zeros((4, wanted.height, wanted.width), np.float32)
    if not present.area:
        return view
    planes = np.clip(pair.read(present, factor)[0] / pair.data_range, -1e30, 1e30)
    rows, columns = present.relative_to(wanted).slices
    view[:3, rows, columns] = planes[: 3 if pair.colours >= 3 else 1]
    view[3, rows, columns] = planes[-1] if pair.has_alpha else 1
    return view


def _black_and_white(views: list[Floats]) -> tuple[float, float]:
    """Keep the nominal range, unless the data overflow it or would all look black in it."""
    low = min(float(view[:3].min()) for view in views)
    high = max(float(view[:3].max()) for view in views)
    is_nominal = low >= -1 and 1 / 15 <= high <= 2
    return (0, 1) if is_nominal or low == high else (low, high)


def _as_bytes(view: Floats, levels: tuple[float, float]) -> Array:
    """Return (height, width, 3) bytes, with a chequerboard behind what is transparent."""
    colour = (view[:3] - levels[0]) * (255 / (levels[1] - levels[0]))
    if view[3].min() < 1:
        rows, columns = np.ogrid[: view.shape[1], : view.shape[2]]
        colour += np.where((rows // 8 + columns // 8) % 2, 204, 255) * (1 - view[3])
    return np.dstack(list(np.clip(colour + 0.5, 0, 255).astype(np.uint8)))
