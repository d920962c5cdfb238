"""Encoding the pictures of the HTML report, and shrinking them when there are many."""

from io import BytesIO

import numpy as np
from PIL import Image

from imrestore.core.arrays import Array, Bools


def encode_view(pixels: Array) -> bytes:
    """Return (height, width, 3) bytes as a WebP file that looks the same."""
    return _webp(Image.fromarray(pixels), quality=85, method=2)


def encode_exactly(pixels: Array) -> bytes:
    """Return (height, width, 3) bytes as a lossless WebP file."""
    return _webp(Image.fromarray(pixels), lossless=True, quality=20, method=2)


def tinted(data: bytes, marks: Bools) -> bytes:
    """Return the picture with magenta wherever one of its pixels covers any of `marks`."""
    image = Image.open(BytesIO(data)).convert("RGB")
    cover = Image.fromarray(marks).convert("F").resize(image.size, Image.Resampling.BOX)
    image.paste((255, 0, 200), mask=Image.fromarray(np.asarray(cover) > 0))
    return encode_view(np.asarray(image))


def shrunk(data: bytes, area: int) -> bytes:
    """Return a lighter file of at most about `area` pixels."""
    image = Image.open(BytesIO(data))
    scale = min(1, (area / (image.width * image.height)) ** 0.5)
    size = max(1, round(image.width * scale)), max(1, round(image.height * scale))
    lighter = _webp(image.resize(size, Image.Resampling.BOX), quality=60, method=2)
    return min(lighter, data, key=len)


def _webp(image: Image.Image, **options: object) -> bytes:
    file = BytesIO()
    image.save(file, "WEBP", **options)
    return file.getvalue()
