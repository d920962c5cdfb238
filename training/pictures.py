"""Clean pictures at several scales, and random crops of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image

from training.graphics import draw_page

Pixels = NDArray[Any]

# Reduced copies have denser detail, and less of the original's own noise.
SCALES = 1.0, 0.7, 0.5, 0.35
HELD_OUT_EVERY = 18
PAGES = 70
SMALLEST_SIDE = 256


class Pictures:
    """Photographs and drawn pages, as (height, width, 3) bytes."""

    def __init__(self, photos: Sequence[Pixels], pages: Sequence[Pixels]) -> None:
        self.photos, self.pages = photos, pages

    def crop(self, rng: np.random.Generator, side: int, tries: int | None = None) -> Pixels:
        """Return a turned or mirrored crop of a photograph, in float32 from 0 to 1.

        It is the busiest of so many `tries`, or sky and bokeh would fill the batches.
        """
        crops = [_cut(self.photos, rng, side) for _ in range(tries or 1 + (rng.random() < 0.6))]
        crop = max(crops, key=lambda c: np.abs(c[::4, :-1:4, 1] - 1.0 * c[::4, 1::4, 1]).mean())
        if rng.random() < 0.25:
            crop = crop[..., rng.permutation(3)]
        return _turn(crop, rng)

    def page(self, rng: np.random.Generator, side: int) -> Pixels:
        """Return a crop of text and line art, like `crop`."""
        return _turn(_cut(self.pages, rng, side), rng)


def load(folder: Path) -> tuple[Pictures, Pictures]:
    """Return the pictures to train on, and those held out."""
    known = Image.registered_extensions()
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in known]
    if len(paths) < 2:
        raise SystemExit(f"{folder} must hold two pictures or more")
    held_out = paths[1::HELD_OUT_EVERY]
    rng = np.random.default_rng(0)

    def read(chosen: list[Path]) -> Pictures:
        photos = [copy for path in chosen for copy in _scales(path)]
        return Pictures(photos, [draw_page(rng) for _ in chosen[:PAGES]])

    return read([path for path in paths if path not in held_out]), read(held_out)


def stack(crops: Sequence[Pixels]) -> torch.Tensor:
    """Return (height, width, channels) arrays as one batch, channels last in memory."""
    return torch.from_numpy(np.stack(crops).astype(np.float32, copy=False)).permute(0, 3, 1, 2)


def _scales(path: Path) -> list[Pixels]:
    with Image.open(path) as file:
        image = file.convert("RGB")
    scales = [max(scale, SMALLEST_SIDE / min(image.size)) for scale in SCALES]
    sizes = [(round(image.width * scale), round(image.height * scale)) for scale in scales]
    return [np.asarray(image.resize(size, Image.Resampling.LANCZOS)) for size in sizes]


def _cut(images: Sequence[Pixels], rng: np.random.Generator, side: int) -> Pixels:
    image = images[rng.integers(len(images))]
    top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def _turn(crop: Pixels, rng: np.random.Generator) -> Pixels:
    crop = np.rot90(crop[:: rng.choice([-1, 1])], int(rng.integers(4)))
    return np.ascontiguousarray(crop).astype(np.float32) / 255
