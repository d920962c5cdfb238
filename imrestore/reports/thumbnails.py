"""Encoding the pictures of the HTML report, and making them lighter when there are many."""

from io import BytesIO
from itertools import accumulate

import numpy as np
from PIL import Image

from imrestore.core.arrays import Array, Bools
from imrestore.metrics.boxes import Box, block_sums
from imrestore.reports.record import CloseUp, Previews

# In bytes, before base64. A page of a few results should travel by mail. Each must be shown to be
# reviewed, so more of them raise its weight, up to what a browser still opens at once.
MOST_BYTES = 12_000_000
_BASE_BYTES, _BYTES_EACH, _LEAST_SHARE = 3_000_000, 100_000, 10_000
_AREA_PER_BYTE = 3  # About what three views of a page of text come to in WebP.


def encode_view(pixels: Array) -> bytes:
    """Return (height, width, 3) bytes as a WebP file that looks the same."""
    return _webp(Image.fromarray(pixels), quality=85)


def encode_exactly(pixels: Array) -> bytes:
    """Return (height, width, 3) bytes as a lossless WebP file."""
    return _webp(Image.fromarray(pixels), lossless=True, quality=20)


def tinted(data: bytes, marks: Bools) -> bytes:
    """Return the picture with magenta wherever one of its pixels covers any of `marks`."""
    image = Image.open(BytesIO(data)).convert("RGB")
    cover = Image.fromarray(marks).convert("F").resize(image.size, Image.Resampling.BOX)
    image.paste((255, 0, 200), mask=Image.fromarray(np.asarray(cover) > 0))
    return encode_view(np.asarray(image))


def weight(previews: Previews | None) -> int:
    """Return the bytes of all the pictures."""
    if not previews:
        return 0
    return sum(len(part or b"") for part in previews[:3]) + sum(map(_bytes, previews.close_ups))


def lightened(previews: Previews | None, count: int) -> Previews | None:
    """Fit the pictures to one of `count` shares of a page.

    A blurred close-up is of no use, so those are dropped from the end, and the first is cropped.
    """
    share = max(min(_BASE_BYTES + _BYTES_EACH * count, MOST_BYTES * 0.9) / count, _LEAST_SHARE)
    if not previews or weight(previews) <= share:
        return previews
    room = 0.7 * share
    fitting = sum(total <= room for total in accumulate(map(_bytes, previews.close_ups)))
    kept = previews.close_ups[:fitting] or [_cropped(one, room) for one in previews.close_ups[:1]]
    area = max(share - sum(map(_bytes, kept)), share - room) * _AREA_PER_BYTE
    old, new, difference = (part and _shrunk(part, area) for part in previews[:3])
    return Previews(old, new, difference, previews.canvas, kept, previews.marks, is_reduced=True)


def _bytes(close_up: CloseUp) -> int:
    return sum(map(len, close_up.pictures))


def _cropped(close_up: CloseUp, room: float) -> CloseUp:
    """Keep as much as fits in `room` bytes, around the greatest change."""
    pictures = [np.asarray(Image.open(BytesIO(data)).convert("RGB")) for data in close_up.pictures]
    change = block_sums(np.abs(pictures[0] - pictures[:2][-1].astype("f4")).sum(axis=2), 8)
    row, column = divmod(int(change.argmax()), change.shape[1])
    (x, y, width, height), scale = close_up.window, (room / _bytes(close_up)) ** 0.5
    sides = (max(round(side * scale), 24) for side in (width, height))
    part = Box(column, row, 1, 1).enlarged(8).window(Box(0, 0, width, height), *sides)
    window = part._replace(x=x + part.x, y=y + part.y)
    return CloseUp(window, close_up.regions, [encode_exactly(p[part.slices]) for p in pictures])


def _shrunk(data: bytes, area: float) -> bytes:
    image = Image.open(BytesIO(data))
    scale = min(1, (area / (image.width * image.height)) ** 0.5)
    size = max(1, round(image.width * scale)), max(1, round(image.height * scale))
    return min(_webp(image.resize(size, Image.Resampling.BOX), quality=60), data, key=len)


def _webp(image: Image.Image, **options: object) -> bytes:
    file = BytesIO()
    image.save(file, "WEBP", method=2, **options)
    return file.getvalue()
