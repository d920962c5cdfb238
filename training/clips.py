"""A short clip made of still pictures: layers that move, bend, churn and glint."""

from collections.abc import Callable

import cv2
import numpy as np

from imrestore.operators.warp import grid
from training.fields import blur, log_uniform, normal
from training.pictures import Pixels

SOURCE = 256  # the side of the picture that a layer shows


def clip(scene: Callable[[], Pixels], rng: np.random.Generator, count: int, side: int) -> Pixels:
    """Return (count, side, side, 3). `scene` draws a picture of side `SOURCE`."""
    frames = _moved(scene(), rng, count, side, is_still=rng.random() < 0.3)
    for _ in range(rng.choice([0, 1, 2], p=[0.3, 0.45, 0.25])):
        shape = _field(rng, int(log_uniform(rng, 3, 16)), SOURCE)[..., :1] > rng.uniform(0.2, 1.2)
        layer = _moved(np.dstack([scene(), shape.astype(np.float32)]), rng, count, side, False)
        frames += layer[..., 3:] * (layer[..., :3] - frames)
    if rng.random() < 0.2:  # Each frame is shaken or focused a little differently.
        frames = np.stack([blur(frame, rng.uniform(0.2, 1.0)) for frame in frames])
    if rng.random() < 0.25:  # Spray, glints and blinking spots last one frame.
        width, share = rng.uniform(0.6, 2.0), log_uniform(rng, 2e-4, 4e-3)
        for frame in frames:
            points = (rng.random((side, side)) < share) * rng.random((side, side), np.float32)
            frame += (blur(points, width) * 4 * width**2)[..., None] * (1 - frame)
    return frames.clip(0, 1)


def _moved(
    picture: Pixels, rng: np.random.Generator, count: int, side: int, is_still: bool
) -> Pixels:
    # Above 1 it is sampled too coarsely, and aliases as video does.
    start = (grid(side, side) - side / 2) * rng.uniform(0.85, 1.35) + SOURCE / 2
    speed = 0 if is_still else log_uniform(rng, 0.2, 7)
    pace = speed * (normal(rng, (2,)) + _field(rng, 3, side) * log_uniform(rng, 0.02, 0.6))
    change, shake = speed * 0.1 * normal(rng, (2,)), speed * log_uniform(rng, 0.01, 0.5)
    # Water, leaves and cloth move in ways that no flow follows.
    churn = log_uniform(rng, 0.1, 3) * (rng.random() < 0.5)
    churn *= (rng.uniform(0, 1) + _field(rng, 4, side)[..., :1]).clip(0, 1)
    cells, bent, frames = int(log_uniform(rng, 8, 50)), 0.0, []
    for time in range(-(count // 2), count - count // 2):
        bent = 0.8 * bent + _field(rng, cells, side)
        at = start + time * (pace + time * change) + shake * normal(rng, (2,)) + churn * bent
        at = at.astype(np.float32)
        frames.append(cv2.remap(picture, at, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT))
    return np.stack(frames)


def _field(rng: np.random.Generator, cells: int, side: int) -> Pixels:
    return cv2.resize(normal(rng, (cells, cells, 2)), (side, side), interpolation=cv2.INTER_CUBIC)
