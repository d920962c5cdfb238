"""One training example for the denoiser: a scene, its noise, and what befell the file later."""

from typing import NamedTuple

import cv2
import numpy as np

from training import camera, noises
from training.compression import h264, jpeg, webp
from training.fields import OPPONENT, blur, grey, log_uniform, mix, normal, rms
from training.patterns import pattern
from training.pictures import Pictures, Pixels

# Each kind's share of the crops. More of a kind makes the network readier to see it.
KINDS = {
    "finished": 0.15,
    "raw": 0.12,
    "photons": 0.13,
    "white": 0.08,
    "grain": 0.06,
    "compressed": 0.41,
    "none": 0.05,
}
# Room to crop off the JPEG grid, and the filters' borders.
SPARE = 16


class Example(NamedTuple):
    """`levels` and `step` are what `hint_planes` takes."""

    damaged: Pixels
    clean: Pixels
    levels: Pixels
    step: float | None


def example(pictures: Pictures, rng: np.random.Generator, side: int, kind: str) -> Example:
    """Draw a square crop, damaged in one of the `KINDS` of ways."""
    zoom = log_uniform(rng, 0.6, 1.7) if kind != "none" and rng.random() < 0.08 else 1
    full = side + SPARE
    clean = scene(pictures, rng, 2 * round(full / zoom / 2), kind)
    clean, noisy = add_noise(clean, rng, kind)
    damaged, step = _compress(noisy, rng, kind)
    if zoom != 1:
        method = cv2.INTER_CUBIC if zoom > 1 else cv2.INTER_AREA
        clean, noisy, damaged = (
            np.clip(cv2.resize(image, (full, full), interpolation=method), 0, 1)
            for image in (clean, noisy, damaged)
        )
        step = None
    top, left = rng.integers(2, SPARE - 2, 2)
    if step is not None and rng.random() < 0.8:
        top, left = 8 * rng.integers(3, size=2)
    else:
        step = None
    if step is None and rng.random() < 0.08 and kind != "none":  # Saved once more, off the grid.
        damaged, step = jpeg(damaged[top:, left:], rng, int(rng.integers(60, 98)))
        damaged = np.pad(damaged, [(top, 0), (left, 0), (0, 0)])
    window = np.s_[top : top + side, left : left + side]
    clean, noisy, damaged = clean[window], noisy[window], damaged[window]
    noise = 255 * mix(noisy - clean, OPPONENT)
    return Example(damaged, clean, np.float32([rms(noise[..., 0]), rms(noise[..., 1:])]), step)


def scene(pictures: Pictures, rng: np.random.Generator, side: int, kind: str) -> Pixels:
    """Return a clean crop of the sort that such damage befalls."""
    if rng.random() < (0.08 if kind in ("compressed", "none") else 0.03):
        return pictures.page(rng, side)
    if rng.random() < {"none": 0.35, "compressed": 0.025}.get(kind, 0.012):
        return pattern(pictures.crop(rng, side), rng)
    # At full size a camera's picture is much softer than the reduced ones that we train on.
    soft = rng.random() < {"finished": 0.7, "raw": 0.75, "photons": 0.75}.get(kind, 0.2)
    # Foliage and gravel must not pass for noise.
    dense = not soft and rng.random() < 0.35
    zoom = log_uniform(rng, 1.1, 2.4 if kind == "finished" else 5) if soft else 1
    image = pictures.crop(rng, round(side / zoom), 4 if dense else None)
    if soft:
        image = cv2.resize(image, (side, side), interpolation=cv2.INTER_CUBIC)
        if rng.random() < 0.3:
            image = blur(image, rng.uniform(0.5, 1.5))
    if rng.random() < (0.5 if kind == "finished" or dense else 0.15):
        image = image + rng.uniform(0.2, 1.2) * (image - blur(image, rng.uniform(0.7, 1.8)))
    if rng.random() < 0.35:
        image = image + rng.uniform(0, 1.2) * (image - grey(image))
    if kind == "finished" and rng.random() < 0.9:  # A camera smooths the scene's colours too.
        image = grey(image) + blur(image - grey(image), log_uniform(rng, 0.7, 2.2))
    if not soft and rng.random() < 0.25:  # Faint grain belongs to the picture.
        image = image + normal(rng, (side, side, 1)) * (rng.uniform(0.4, 1.6) / 255)
    image = np.clip(image, 0, 1)
    if rng.random() < (0.45 if kind in ("raw", "finished") else 0.15):
        image = image * rng.uniform(0.25, 1)
    return image


def add_noise(clean: Pixels, rng: np.random.Generator, kind: str) -> tuple[Pixels, Pixels]:
    """Return the scene, which may have turned grey or dim, and its noisy copy."""
    if kind == "photons":
        light = clean if rng.random() < 0.2 else clean[..., 1:2]
        if rng.random() < 0.75:  # Bright things on a dark ground.
            light = np.maximum(light - np.quantile(light[::4, ::4], rng.uniform(0, 0.7)), 0)
            light = (light / max(light.max(), 0.15)) ** rng.uniform(1, 2.5)
            light = light * log_uniform(rng, 0.1, 1) + log_uniform(rng, 0.5, 30) / 255
        light = np.minimum(light, 1).astype(np.float32)
        counted = [noises.photons(plane, rng) for plane in light.transpose(2, 0, 1)]
        clean, noisy = (np.broadcast_to(a, clean.shape).copy() for a in (light, np.dstack(counted)))
    else:
        if kind == "finished":
            noisy = camera.finished_in_camera(clean, rng)
        elif kind == "raw":
            noisy = camera.developed_raw(clean, rng, log_uniform(rng, 4e-4, 9e-2))
        elif kind in ("white", "grain"):
            noisy = (noises.white if kind == "white" else noises.grain)(clean, rng)
        else:
            noisy = clean
        if rng.random() < (0.07 if kind in ("finished", "raw") else 0.35):
            noise = noisy - clean
            clean = grey(clean)
            noisy = clean + (noise[..., 1:2] if kind == "white" else grey(noise))
    if kind in ("white", "photons") and rng.random() < 0.2:  # Floats are not clipped.
        return clean, noisy
    return clean, np.rint(255 * np.clip(noisy, 0, 1)) / 255


def _compress(image: Pixels, rng: np.random.Generator, kind: str) -> tuple[Pixels, float | None]:
    if kind == "compressed":
        quality = int(log_uniform(rng, 6, 92))
    elif rng.random() < {"finished": 0.7, "none": 0, "photons": 0.05}.get(kind, 0.2):
        quality = int(rng.integers(88, 100) if rng.random() < 0.5 else rng.triangular(35, 78, 92))
    else:
        return image, None
    if rng.random() < 0.05:
        return webp(image, quality), None
    if kind == "compressed" and rng.random() < 0.18:
        return h264(image, rng, quality), None
    return jpeg(image, rng, quality)
