"""Time writing a 12 MP photograph as PNG beside OpenCV, and mending a spot in it as JPEG.

Run as ``python -m benchmarks.file_formats``. Times are CPU seconds, the least of three.
"""

import os
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from skimage import data

from imrestore.core.picture import Picture
from imrestore.io.images import decode_image, encode_image


def photograph() -> np.ndarray:
    """Return 3000 by 4000 pixels, with a sensor's grain so that nothing repeats."""
    smooth = cv2.resize(data.astronaut(), (4000, 3000), interpolation=cv2.INTER_CUBIC)
    return cv2.add(smooth, np.random.default_rng(0).integers(0, 5, smooth.shape, np.uint8))


def show(name: str, write: Callable[[], bytes]) -> None:
    """Print the time and the size."""
    times = []
    for _ in range(3):
        start = sum(os.times()[:4])
        size = len(write())
        times.append(sum(os.times()[:4]) - start)
    print(f"{name:40} {min(times):5.2f} s {size / 1e6:6.2f} MB")


def main() -> None:
    """Print the table."""
    pixels = photograph()
    show("PNG, imrestore", lambda: encode_image([Picture.from_samples(pixels)], ".png")[0])
    show("PNG, OpenCV", lambda: cv2.imencode(".png", pixels)[1].tobytes())
    source = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 90])[1].tobytes()
    (page,) = decode_image(source, "the photograph")
    spot = page.pixels.copy()
    spot[1000:1040, 1000:1400] = 128
    show("JPEG, the source", lambda: source)
    show("JPEG, a spot changed", lambda: encode_image([replace(page, pixels=spot)], ".jpg")[0])
    every = replace(page, pixels=page.pixels ^ 1)
    show("JPEG, every pixel changed", lambda: encode_image([every], ".jpg")[0])


if __name__ == "__main__":
    main()
