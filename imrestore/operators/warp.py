"""Moving one frame onto another along a flow.

A flow is (rows, columns, 2): for each cell of a grid over the frame, how many cells right and down
its content lies in the other frame. The grid may be coarser than the pixels.
"""

from functools import lru_cache
from typing import Literal

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.core.opencv import opencv

cv2 = opencv()

_MOST_CHANNELS = 4  # that OpenCV interpolates at once


@lru_cache(maxsize=4)
def grid(height: int, width: int) -> Floats:
    """Return each pixel's own x and y."""
    return np.dstack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in (width, height))))


def places(flow: Floats, shape: Shape) -> Floats:
    """Return the x and y in the other frame of each pixel of a frame of `shape`."""
    height, width = shape[:2]
    if flow.shape[:2] != (height, width):
        zoom = np.array([width / flow.shape[1], height / flow.shape[0]], np.float32)
        flow = cv2.resize(flow * zoom, (width, height))
    return flow + grid(height, width)


def inside(at: Floats) -> Bools:
    """Return which `places` lie within the other frame."""
    height, width = at.shape[:2]
    return np.asarray(cv2.inRange(at, (-0.5, -0.5), (width - 0.5, height - 0.5)) > 0)


def warp(image: Array, at: Floats, taps: Literal[2, 4, 8] = 4) -> Floats:
    """Return a plane, or (height, width, channels), interpolated at `places` from `taps` a side."""
    if image.ndim == 3 and image.shape[2] > _MOST_CHANNELS:
        return np.dstack([warp(plane, at, taps) for plane in image.transpose(2, 0, 1)])
    method = {2: cv2.INTER_LINEAR, 4: cv2.INTER_CUBIC, 8: cv2.INTER_LANCZOS4}[taps]
    image = np.ascontiguousarray(image, np.float32)
    moved = cv2.remap(image, at, None, method, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(moved).reshape(*at.shape[:2], *image.shape[2:])


def then(first: Floats, second: Floats) -> Floats:
    """Return the flow that follows `first` to its frame, and from there `second`."""
    return first + warp(second, places(first, first.shape), taps=2)


def inverse(flow: Floats) -> Floats:
    """Return the flow back, by fixed-point iteration; it is right where nothing was uncovered."""
    back = -flow
    for _ in range(3):
        back = -warp(flow, places(back, flow.shape), taps=2)
    return back
