"""Lossy compression, by real encoders."""

import io

import numpy as np
from PIL import Image

from imrestore.networks.denoiser import LOW_FREQUENCIES
from training.pictures import Pixels


def jpeg(image: Pixels, rng: np.random.Generator, quality: int) -> tuple[Pixels, float]:
    """Return the picture after JPEG, and the step of its lowest frequencies."""
    options: dict[str, object] = {"quality": quality}
    if rng.random() < 0.15:  # Cameras and editors have their own tables, often flatter.
        base = (50 / quality if quality < 50 else 2 - quality / 50) * rng.uniform(10, 16)
        table = base * (1 + rng.uniform(0.03, 0.4) * np.add.outer(range(8), range(8)))
        tables = np.clip([table, table * rng.uniform(1, 2)], 1, 255).astype(int)
        options = {"qtables": tables.reshape(2, 64).tolist()}
    subsampling = int(rng.choice([0, 1, 2], p=[0.15, 0.15, 0.7] if quality < 85 else None))
    file = _through(image, "JPEG", subsampling=subsampling, **options)
    table = np.reshape(file.quantization[0], (8, 8))  # type: ignore[attr-defined]
    return np.asarray(file, np.float32) / 255, float(table[LOW_FREQUENCIES].mean())


def webp(image: Pixels, quality: int) -> Pixels:
    return np.asarray(_through(image, "WEBP", quality=quality, method=1), np.float32) / 255


def _through(image: Pixels, kind: str, **options: object) -> Image.Image:
    stream = io.BytesIO()
    pixels = np.rint(255 * np.clip(image, 0, 1)).astype(np.uint8)
    Image.fromarray(pixels).save(stream, kind, **options)
    return Image.open(stream, formats=[kind])
