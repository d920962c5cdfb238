"""The network that says how a picture's dyes have faded, from the statistics of its colours."""

import functools

import cv2
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from imrestore.networks.fading import FLARE, PLACES, SIDE, density, describe, restored, tone
from training.fields import OPPONENT, log_uniform, normal
from training.layers import convolution
from training.loop import Batch, Recipe
from training.pictures import SCALES, Pictures, Pixels

FEATURES, WIDTH = 24, 64
PICTURES = 48
# The rest of a batch is undamaged: sunsets, lawns, mist, night and drawings among it.
FADED_SHARE, SILVER_SHARE = 0.62, 0.14
# A cast is seen sooner than a wrong exposure, so errors of colour weigh this many times more.
CAST_WEIGHT = 3.0
LUMA = np.float32([0.299, 0.587, 0.114])


class Fading(nn.Module):
    """Pools over the places twice, the second time knowing what the first found.

    It returns what `restored` takes, then the log odds of fading and those of a silver print.
    """

    def __init__(self) -> None:
        super().__init__()
        self.head = convolution(FEATURES, WIDTH, size=1)
        self.layers = nn.ModuleList(convolution(WIDTH, WIDTH, 2, size=1) for _ in range(4))
        self.mixer = convolution(3 * WIDTH, 3 * WIDTH, 2, size=1)
        self.tail = convolution(3 * WIDTH, 11, 0.1, size=1)

    def forward(self, places: Tensor) -> Tensor:
        features = self.layers[0](self.head(places).relu_()).relu_()
        first = features.mean(2, keepdim=True)
        features = (self.layers[1](features) + self.layers[2](first)).relu_()
        last = self.layers[3](features).relu_()
        pooled = torch.cat([first, last.mean(2, keepdim=True), last.amax(2, keepdim=True) / 4], 1)
        pooled = (pooled + self.mixer(pooled).relu_()).float()
        with torch.autocast("cpu", enabled=False):
            raw = self.tail(pooled)
        # The dyes' common part moves more freely than their differences, which are the cast.
        triples = [each + each.mean(1, keepdim=True) for each in (raw[:, :9] / 2).split(3, 1)]
        curves = 0.1 * functional.softplus(3 * triples[0]), 0.7 * triples[1].exp()
        return torch.cat([*curves, 0.5 * triples[2].tanh(), 3 * raw[:, 9:]], 1)


@functools.cache
def _thumbnails(pictures: Pictures, kind: str) -> list[Pixels]:
    """Return scenes, or close-ups: a part of a picture has few tones, though it has not faded."""
    photos, rng = list(pictures.photos[:: len(SCALES)]), np.random.default_rng(0)
    if kind == "close-ups":
        sides = (round(log_uniform(rng, 50, 256)) for _ in range(8 * len(photos)))
        photos = [np.uint8(255 * pictures.crop(rng, side, 1)) for side in sides]
        photos += pictures.pages
    return [cv2.resize(photo, (SIDE, SIDE), interpolation=cv2.INTER_AREA) for photo in photos]


def _places(thumbnails: list[Pixels], rng: np.random.Generator) -> Pixels:
    """Return (2, places, 3): colours in a window of a picture, and their neighbours'."""
    sides = rng.integers(SIDE // 2, SIDE, 2) if rng.random() < 0.7 else np.array([SIDE] * 2)
    reach = rng.integers(1, 4)
    at = rng.integers(SIDE - sides + 1) + rng.integers(reach, sides - reach, (PLACES, 2))
    at = np.stack([at, at + reach * rng.integers(-1, 2, (PLACES, 2))])
    return thumbnails[rng.integers(len(thumbnails))][at[..., 0], at[..., 1]] / np.float32(255)


def _original(thumbnails: list[Pixels], rng: np.random.Generator, is_faded: bool) -> Pixels:
    """Vary the colours, so that no picture can be learned by heart."""
    tones = _places(thumbnails, rng)
    if rng.random() < (0.6 if is_faded else 0.15):
        part = rng.integers(PLACES // 2)
        tones[:, :part] = _places(thumbnails, rng)[:, :part]
    angle, saturation = rng.normal(0, 0.15), log_uniform(rng, 0.6, 1.3)
    cos, sin = saturation * np.cos(angle), saturation * np.sin(angle)
    turn = OPPONENT.T @ np.float32([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]) @ OPPONENT
    return np.clip(tones @ turn, 0, 1) ** np.float32(log_uniform(rng, 0.8, 1.2))


def _printed(tones: Pixels, rng: np.random.Generator) -> Pixels:
    """Grade as a laboratory would: a full range, a middling key, and most of any cast gone."""
    low, high = np.sort(tones[0] @ LUMA)[[2, -3]]
    low, high = max(low - rng.uniform(0.02, 0.1), 0), min(high + rng.uniform(0, 0.15), 1)
    dyes = density(np.clip((tones - low) / max(high - low, 0.4), 0, 1).astype(np.float32))
    # Pale, dull places are the likeliest to have been grey.
    weights = np.exp(-2.5 * dyes[0].mean(axis=1) - 3 * dyes[0].std(axis=1))
    cast = weights @ dyes[0] / weights.sum()
    graded = tone(np.maximum(dyes - 0.8 * (cast - cast.mean()), 0))
    key = np.log(0.45) / np.log(np.clip(graded[0].mean(), 0.1, 0.8))
    return graded.clip(0, 1) ** np.float32(key**0.5)


def _faded(tones: Pixels, rng: np.random.Generator, is_silver: bool) -> Pixels:
    """Let each dye fade and stain at its own rate, and scan the result, perhaps badly."""
    dyes, rate = density(tones), rng.uniform(0.5, 1.05)
    if is_silver:
        left, fog = np.full(3, rng.uniform(0.15, 0.7)), np.full(3, rng.uniform(0, 0.3))
    else:
        left = rate * np.exp(-np.abs(rng.normal(0, rng.choice((0.2, 0.45)), 3)))
        if rng.random() < 0.25:  # Cyan is the first to go, and yellow the next.
            left = rng.uniform((0.12, 0.75, 0.45), (0.6, 1.1, 1))
        fog = rng.random(3) * rng.choice((0.1, 0.2, 0.3, 0.5))
        dyes = dyes + rng.exponential(0.06) * (dyes.mean(axis=-1, keepdims=True) - dyes)
        if rng.random() < 0.5:
            dyes = dyes * np.exp(rng.normal(0, 0.1, 3) * (dyes - 1))
        if rng.random() < 0.3:  # Stain gathers where dye was, and spares the highlights.
            fog = fog * (1 - np.exp(-dyes / rng.uniform(0.1, 0.5))) * 1.5
    dyes = dyes * left + fog
    if (draw := rng.random()) < 0.25:
        dyes = dyes + rng.uniform(0, 0.9)
    elif draw < 0.45:
        dyes = dyes - dyes.min() * rng.random() - rng.exponential(0.03)
    tones = tone(dyes)
    if rng.random() < 0.25:  # Flare lifts the shadows; a scanner's black point drops them.
        tones = tones + (1 - tones) * (rng.normal(0, 0.07) + rng.normal(0, 0.02, 3) * ~is_silver)
    elif not is_silver and rng.random() < 0.35:  # A scanner sets its own black, and adds contrast.
        black = np.sort(tones[0].min(axis=1))[10] * rng.uniform(0.6, 1.3)
        tones = (tones - black) / (1 - min(black, 0.8))
    return tones


def _toned(tones: Pixels, rng: np.random.Generator) -> Pixels:
    """Give a grey picture the tone of silver: neutral, sepia or yellowed, and seldom blue."""
    hue = np.array([rng.uniform(0.2, 0.6), rng.normal(0, 0.12), -1])
    hue *= rng.choice((0, 1, -1), p=(0.2, 0.76, 0.04)) * min(rng.exponential(0.09), 0.35)
    middle = 4 * tones * (1 - tones)
    tones = tones + hue * (tones + rng.random() * (middle - tones))
    # Stains and mirroring are of other colours than the image.
    stains = rng.standard_normal((PLACES, 1)) ** 2 * rng.uniform(0, 0.012) * (0.3, -0.1, -1)
    return tones + stains + rng.normal(0, rng.uniform(0, 0.008), tones.shape)


def _batch(pictures: Pictures, rng: np.random.Generator) -> Batch:
    labels = rng.random((PICTURES, 2)) < (FADED_SHARE, SILVER_SHARE)
    truths, scans = [], []
    for is_faded, is_silver in labels:
        kind = "close-ups" if not is_faded and rng.random() < 0.3 else "scenes"
        truth = _original(_thumbnails(pictures, kind), rng, is_faded)
        if is_silver:
            truth = np.repeat(truth @ LUMA[:, None], 3, axis=-1)
        if is_faded:
            truth = _printed(truth, rng)
        else:  # A camera's own errors of balance and exposure.
            gains = rng.normal(0, 0.06) + rng.normal(0, 0.03) * np.array([1, 0, -1]) * ~is_silver
            if kind == "close-ups":
                gains -= rng.exponential(0.3)
                truth = truth + normal(rng, truth.shape) * rng.exponential(0.01)
            truth = np.clip(truth * np.exp(gains), 0, 1)
        scan = _faded(truth, rng, is_silver) if is_faded else truth
        scans.append(_toned(scan, rng) if is_silver else scan)
        truths.append(truth[0])
    scanned = np.rint(np.float32(scans).clip(0, 1) * 255) / 255
    features, fog, mean = describe(scanned[:, 0], scanned[:, 1])
    dyes = density(scanned[:, 0])
    arrays = features[:, :, None], (dyes - fog) / mean, truths, labels
    places, *rest = (torch.from_numpy(np.float32(array)) for array in arrays)
    return places.permute(0, 3, 1, 2), *rest


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    places, relative, truth, labels = batch
    answer = network(places).flatten(1)
    light = 10 ** -restored(relative, answer[:, None]).clamp(-0.2, 3) * (1 + FLARE) - FLARE
    error = 1.055 * (light + 0.0008).clamp(min=1e-4) ** (1 / 2.4) - 0.055 - truth
    grey = error.mean(2, keepdim=True)
    # A cast shows most on what was white. Silver keeps its own tone.
    shows = 0.2 + truth.amin(2, keepdim=True) ** 3 * (-8 * truth.std(2, keepdim=True)).exp() * 4
    cast = ((error - grey).square() * shows).mean((1, 2)) / shows.mean((1, 2)) * (1 - labels[:, 1])
    distance = (grey.square().mean((1, 2)) + CAST_WEIGHT * cast + 0.03**2).log() + 6
    distance = (distance * labels[:, 0]).mean()
    return distance + 2 * functional.binary_cross_entropy_with_logits(answer[:, 9:], labels)


RECIPE = Recipe(network=Fading, inputs={"places": (1, FEATURES, 16, 1)}, batch=_batch, loss=_loss)
