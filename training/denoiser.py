"""The denoiser: a U-net for noise and compression, blind or told the noise's level."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from imrestore.networks.denoiser import PLANES, encode_levels, hint_planes
from training.damage import KINDS, example
from training.layers import DETAIL_GAIN, convolution, residuals
from training.loop import Batch, Recipe, decibels
from training.pictures import Pictures, stack

# Channels at a half, a quarter and an eighth of the size; onnxruntime wants multiples of 16.
WIDTHS = 32, 64, 96
CROPS, SIDE = 8, 80
# The share of crops whose noise level is told, and how far off it may be.
TOLD_SHARE, TOLD_ERROR = 0.45, 0.12
# In decibels for each unit of error: enough to learn the levels, too little to cost the picture.
LEVEL_WEIGHT = 1.0


def features(image: Tensor, hints: Tensor) -> Tensor:
    """Return the tones, the detail and the hints, at half the size."""
    cells = functional.pixel_unshuffle(image, 2)
    half = functional.avg_pool2d(image, 2)
    low = functional.avg_pool2d(half, 3, 1, 1, count_include_pad=False)
    detail = cells - low[:, torch.arange(12) // 4]
    planes = torch.cat([2 * low - 1, DETAIL_GAIN * detail, hints], 1)
    return planes.contiguous(memory_format=torch.channels_last)


class Denoiser(nn.Module):
    """Returns what to add to the picture, and a map of the noise's levels at an eighth of it.

    `depth` counts the residual blocks of each stage; the coarsest has one more.
    """

    def __init__(self, depth: int = 2, hints: int = PLANES, widths: Sequence[int] = WIDTHS) -> None:
        super().__init__()
        fine, middle, coarse = widths
        self.head = convolution(15 + hints, fine)
        self.fine_in = residuals(fine, depth)
        self.middle_in = nn.Sequential(nn.Conv2d(fine, middle, 2, 2), residuals(middle, depth))
        self.coarse = nn.Sequential(nn.Conv2d(middle, coarse, 2, 2), residuals(coarse, depth + 1))
        self.to_middle = convolution(coarse, 4 * middle, size=1)
        self.middle_out = residuals(middle, depth)
        self.to_fine = convolution(middle, 4 * fine, size=1)
        self.fine_out = residuals(fine, depth)
        self.tail = convolution(fine, 12, 0.1)
        self.tail_levels = convolution(coarse, 2, size=1)

    def forward(self, image: Tensor, hints: Tensor) -> tuple[Tensor, Tensor]:
        fine = self.fine_in(self.head(features(image, hints)))
        middle = self.middle_in(fine)
        coarse = self.coarse(middle)
        middle = self.middle_out(middle + functional.pixel_shuffle(self.to_middle(coarse), 2))
        fine = self.fine_out(fine + functional.pixel_shuffle(self.to_fine(middle), 2))
        change = functional.pixel_shuffle(self.tail(fine).float(), 2) / DETAIL_GAIN
        return change, self.tail_levels(coarse).float()


def batch(
    pictures: Pictures,
    rng: np.random.Generator,
    kinds: Mapping[str, float] = KINDS,
    told_share: float = TOLD_SHARE,
) -> Batch:
    """Draw crops with each kind of damage in its share."""
    rows = []
    for _ in range(CROPS):
        kind = str(rng.choice(list(kinds), p=list(kinds.values())))
        damaged, clean, levels, step = example(pictures, rng, SIDE, kind)
        error = np.exp(TOLD_ERROR * (rng.normal() + rng.normal(size=2) / 2))
        hints = hint_planes(
            clean.shape, levels * error if rng.random() < told_share else None, step
        )
        rows.append((damaged, hints, clean, encode_levels(levels)[None, None]))
    return tuple(stack(column) for column in zip(*rows, strict=True))


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    damaged, hints, clean, levels = batch
    change, found = network(damaged, hints)
    missed = (found - levels).abs() * (1 - hints[:, :1, :1, :1])
    return decibels(damaged + change, clean, 1.2 / 255) + LEVEL_WEIGHT * missed.mean()


RECIPE = Recipe(
    network=Denoiser,
    inputs={"image": (1, 3, 32, 32), "hints": (1, PLANES, 16, 16)},
    batch=batch,
    loss=_loss,
)
