"""The classifier that tells a sensor's specks from glints, and marks the samples that they spoil.

It is a perceptron on the surroundings of each peak, written as 1x1 convolutions.
"""

import functools

import cv2
import numpy as np
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from imrestore.core.imageops import windows
from imrestore.estimation.impulses.specks import DISTANCE, FEATURES, REACH, TRAINED_RATE, find_peaks
from training.fields import log_uniform
from training.layers import convolution
from training.loop import Batch, Recipe
from training.marks.lookalikes import eyes, lettering, stars
from training.pictures import Pictures, Pixels, stack

WIDTH = 128
SIDE = 112
# Each step simulates one crop, and draws so many peaks from those of the latest crops.
PEAKS, POOL = 384, 150_000
SAMPLES = 3 * DISTANCE.size
_TENT = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
_CROSS = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])


class Classifier(nn.Module):
    """Returns the log odds of a speck, then those of each sample around it being spoilt."""

    def __init__(self) -> None:
        super().__init__()
        self.first = convolution(FEATURES, WIDTH, 2, size=1)
        self.hidden = nn.ModuleList(convolution(WIDTH, WIDTH, size=1) for _ in range(2))
        self.tail = convolution(WIDTH, 1 + SAMPLES, size=1)

    def forward(self, image: Tensor) -> Tensor:
        features = self.first(image).relu()
        for layer in self.hidden:
            features = features + layer(features).relu()
        odds: Tensor = 3 * self.tail(features).float()
        return odds


def _scene(pictures: Pictures, rng: Generator) -> Pixels:
    scene = pictures.crop(rng, SIDE) * np.float32(255)
    if rng.random() < 0.14:
        scene = (stars, stars, eyes, lettering)[rng.integers(4)](rng, scene)
    if rng.random() < 0.35:
        scene = scene + rng.uniform(0.3, 1.5) * (scene - cv2.GaussianBlur(scene, (0, 0), 0.9))
    return np.asarray(scene * (rng.uniform(0.25, 1) if rng.random() < 0.5 else 1))


def _speck(rng: Generator, kind: int, patch: Pixels, strength: float) -> None:
    """Spoil the middle of a 5x5 patch."""
    channel = rng.integers(3)
    if kind < 3:  # stuck: one pixel or up to four, in one channel or in all
        shape = np.zeros((5, 5), bool)
        shape[2:4, 2:4] = rng.random((2, 2)) < (0, 1, 0.5)[kind]
        shape[2, 2] = True
        channels = np.s_[channel : channel + 1] if rng.random() < 0.15 else np.s_[:]
        if abs(strength) > 150:
            patch[shape, channels] = 127.5 + np.sign(strength) * min(rng.uniform(110, 150), 127.5)
        else:
            patch[shape, channels] += strength * rng.uniform(0.8, 1.3, (shape.sum(), 1))
        return
    kernel = _CROSS if channel == 1 and kind != 3 else _TENT
    patch[1:4, 1:4, channel] += strength * kernel
    if kind == 5:  # gradient-corrected demosaicing leaks into the other colours
        leak = np.zeros((5, 5))
        leak[2, 2], leak[2, ::4], leak[::4, 2] = 1, -0.25, -0.25
        patch += strength * leak[..., None] * rng.uniform(0.2, 0.75, 3) * (np.arange(3) != channel)


def _simulate(pictures: Pictures, rng: Generator) -> Pixels:
    """Return a row for each peak of a crop: features, whether it is a speck, each sample's gain."""
    clean = _scene(pictures, rng)
    damaged, struck = clean.copy(), np.zeros((SIDE, SIDE, 1), np.uint8)
    kind, usual = int(rng.choice(6, p=(0.22, 0.17, 0.11, 0.2, 0.17, 0.13))), rng.uniform(70, 280)
    sign = -1 if rng.random() < 0.2 else 1
    for y, x in rng.integers(2, SIDE - 2, (round(TRAINED_RATE * SIDE**2), 2)):
        patch = damaged[y - 2 : y + 3, x - 2 : x + 3]
        _speck(rng, kind, patch, sign * usual * rng.uniform(0.7, 1.2))
        struck[y, x] = 1
    pair = np.clip(np.stack([clean, damaged]), 0, 255)
    if rng.random() < 0.4:
        noise = rng.standard_normal((SIDE, SIDE, 3), np.float32)
        noise = cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.3, 1))
        pair += noise * (log_uniform(rng, 1, 14) / noise.std())
    if rng.random() < 0.2:
        pair[:] = pair @ np.float32([[0.3], [0.59], [0.11]])
    pair = np.clip(pair + 0.5, 0, 255).astype(np.uint8)
    if rng.random() < 0.45:
        sampling = 0x221111 if rng.random() < 0.7 else 0x111111
        quality = int(rng.integers(65, 98))
        options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling]
        for each in pair:
            coded = cv2.imencode(".jpg", each[..., ::-1], options)[1]
            each[:] = cv2.imdecode(coded, cv2.IMREAD_COLOR_RGB)
    clean, damaged = pair.astype(np.float32)
    peaks = find_peaks(damaged)
    places = peaks.rows, peaks.columns
    error = windows(np.abs(damaged - clean), places, REACH)
    detail = windows(np.abs(clean - cv2.blur(clean, (3, 3))), places, REACH)
    spoilt = error[:, REACH, REACH].max(axis=1) > 0.5 * peaks.height
    speck = windows(struck, places, 1).any(axis=(1, 2, 3)) & spoilt & (peaks.sign == sign)
    gain = (error - 5 - detail).reshape(-1, SAMPLES).clip(-20, 20) / 20
    # JPEG's ringing about a speck is neither a speck nor part of the scene.
    return np.column_stack([peaks.features(), speck, gain])[speck | ~spoilt].astype(np.float16)


@functools.cache
def _pool(pictures: Pictures) -> list[Pixels]:
    return []


def _batch(pictures: Pictures, rng: Generator) -> Batch:
    pool = _pool(pictures)
    for _ in range(1 if len(pool) > 20 * PEAKS else 10):
        pool += list(_simulate(pictures, rng))
    del pool[:-POOL]
    rows = stack([np.stack([pool[pick] for pick in rng.integers(len(pool), size=PEAKS)])[:, None]])
    return rows[:, :FEATURES], rows[:, FEATURES : FEATURES + 1], rows[:, FEATURES + 1 :]


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    features, speck, gain = batch
    odds = network(features)
    cover = speck * gain.abs() * functional.softplus(-gain.sign() * odds[:, 1:])
    return functional.binary_cross_entropy_with_logits(odds[:, :1], speck) + 5 * cover.mean()


RECIPE = Recipe(network=Classifier, inputs={"image": (1, FEATURES, 2, 2)}, batch=_batch, loss=_loss)
