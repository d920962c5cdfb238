"""What looks like noise or blocks, and must stay: screentone, hatching, pixel art and stars."""

import cv2
import numpy as np

from training.fields import blur, grey, log_uniform
from training.pictures import Pixels

_BAYER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) + 0.5) / 16


def pattern(photo: Pixels, rng: np.random.Generator) -> Pixels:
    """Return one of them, of the size of a square `photo`, whose shapes it may take."""
    draw = (_screentone, _pixel_art, _stars)[rng.choice(3, p=[0.4, 0.35, 0.25])]
    return draw(photo, rng).clip(0, 1).astype(np.float32)


def _screentone(photo: Pixels, rng: np.random.Generator) -> Pixels:
    side, fine = len(photo), int(rng.choice([1, 2, 3]))
    tones = int(rng.integers(2, 6))
    tone = np.rint(blur(grey(photo)[..., 0], 3) * tones) / tones
    tone = cv2.resize(tone, None, fx=fine, fy=fine, interpolation=cv2.INTER_NEAREST)
    y, x = np.indices(tone.shape) * (2 * np.pi / fine / log_uniform(rng, 2.8, 9))
    angle = rng.choice([0, np.pi / 4, rng.uniform(0, np.pi)])
    along, across = (
        np.cos(x * np.cos(angle) + y * np.sin(angle)),
        np.cos(y * np.cos(angle) - x * np.sin(angle)),
    )
    screen = (along + (across if rng.random() < 0.7 else along)) / 4 + 0.5
    paper = cv2.resize(np.float32(tone >= screen), (side, side), interpolation=cv2.INTER_AREA)
    ink = rng.random(3) * rng.choice([0, 0.2, 0.8])
    return ink + paper[..., None] * (rng.uniform(0.9, 1) - ink)


def _pixel_art(photo: Pixels, rng: np.random.Generator) -> Pixels:
    side, zoom, levels = len(photo), int(rng.choice([1, 2, 3, 4, 8])), int(rng.integers(2, 8))
    small = photo[::zoom, ::zoom]
    dither = np.tile(_BAYER, (side, side))[: len(small), : len(small), None]
    small = np.floor(small * levels + (dither if rng.random() < 0.6 else 0.5)) / levels
    return small.repeat(zoom, 0).repeat(zoom, 1)[:side, :side]


def _stars(photo: Pixels, rng: np.random.Generator) -> Pixels:
    shape, width = (*photo.shape[:2], 1), rng.uniform(0.3, 1.3)
    lights = (rng.random(shape) < log_uniform(rng, 0.002, 0.04)) * rng.random(shape) ** 3
    lights = np.float32(lights * rng.uniform(0.7, 1, photo.shape))
    return blur(photo, 8) * rng.uniform(0, 0.25) + blur(lights, width) * (1 + 6 * width**2)
