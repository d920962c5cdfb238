"""The network that finds dust, scratches, cracks and stains: a U-net that returns log odds.

The environment variable MARK_OUTLINES names the folder of FilmDamageSimulator's outlines.
"""

import functools
import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.layers import Residual, convolution, residuals
from training.loop import Batch, Recipe
from training.marks.scans import Scans
from training.pictures import Pictures, Pixels

# At 1/2, 1/4, 1/8 and 1/16 of the size. Wider is surer and slower; these cost about 23,000
# multiplications a pixel. The blocks at the coarsest size give a view of some 350 pixels.
WIDTHS, BLOCKS = (32, 48, 96, 128), (1, 2, 3)
# The detail, saturating at two strengths, shows a faint hair as plainly as a white one.
DETAIL_GAINS = 5.0, 20.0
# Crops to a batch, by their side. Small ones vary more; large ones teach the wide view.
SIDE, CROPS = 256, {128: 8, 192: 4, 256: 2}
# Scans that are simulated for each step. Each is used more than once, cut and turned anew, and the
# pool keeps those uses far apart.
FRESH, POOL = 2, 1500


class Detector(nn.Module):
    """Takes RGB from 0 to 1, and returns, at half the size, the log odds of each 2x2 block."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(pairwise(WIDTHS))
        self.head = nn.Conv2d(3 + len(DETAIL_GAINS), WIDTHS[0], 6, 2, 2)
        self.first = convolution(WIDTHS[0], WIDTHS[0], 2)
        self.downs = nn.ModuleList(
            nn.Sequential(nn.Conv2d(fine, coarse, 2, 2), residuals(coarse, blocks))
            for (fine, coarse), blocks in zip(steps, BLOCKS, strict=True)
        )
        self.ups = nn.ModuleList(convolution(coarse, fine, size=1) for fine, coarse in steps)
        self.merges = nn.ModuleList(
            [convolution(WIDTHS[0], WIDTHS[0], 2), Residual(WIDTHS[1]), Residual(WIDTHS[2])]
        )
        self.tail = convolution(WIDTHS[0], 4, size=1)

    def forward(self, image: Tensor) -> Tensor:
        grey = image.mean(1, keepdim=True)
        detail = grey - functional.avg_pool2d(grey, 7, 1, 3, count_include_pad=False)
        inputs = torch.cat(
            [4 * image - 2, *(2 * (gain * detail).tanh() for gain in DETAIL_GAINS)], 1
        )
        inputs = inputs.contiguous(memory_format=torch.channels_last)
        levels = [self.first(self.head(inputs).relu_()).relu_()]
        for down in self.downs:
            levels.append(down(levels[-1]))
        features = levels.pop()
        for index in reversed(range(len(levels))):
            coarse = functional.interpolate(self.ups[index](features), scale_factor=2.0)
            features = self.merges[index](levels[index] + coarse)
        odds: Tensor = 4 * self.tail(features.relu_()).float() - 3
        return odds


@functools.cache
def _source(pictures: Pictures) -> tuple[Scans, list[Pixels]]:
    folder = Path(os.environ.get("MARK_OUTLINES", "film-marks"))
    if not any(folder.glob("*.json")):
        raise SystemExit("set MARK_OUTLINES to the folder of outlines; see docs/learned.md")
    return Scans(pictures, folder, SIDE), []


def _batch(pictures: Pictures, rng: np.random.Generator) -> Batch:
    scans, pool = _source(pictures)
    side = int(rng.choice(list(CROPS), p=(0.45, 0.3, 0.25)))
    for _ in range(FRESH if len(pool) >= POOL / 4 else 3 * FRESH):
        pool.append(np.dstack(scans.sample(rng)[:2]).astype(np.float16))
    del pool[:-POOL]
    crops = []
    for pick in rng.integers(len(pool), size=CROPS[side]):
        top, left = rng.integers(SIDE - side + 1, size=2)
        crop = torch.from_numpy(pool[pick][top : top + side, left : left + side])
        crop = crop.flip([axis for axis in (0, 1) if rng.random() < 0.5])
        crops.append(crop.transpose(0, 1) if rng.random() < 0.5 else crop)
    planes = torch.stack(crops).float().permute(0, 3, 1, 2)
    image = (planes[:, :3] / 255).contiguous(memory_format=torch.channels_last)
    return image, planes[:, 3:]


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    """Cross-entropy weighted by cost, so that odds above 1 mean that filling is likely to gain."""
    image, gain = batch
    gain = functional.pixel_unshuffle(gain, 2)
    return (gain.abs() * functional.softplus(-gain.sign() * network(image))).mean()


RECIPE = Recipe(network=Detector, inputs={"image": (1, 3, 32, 32)}, batch=_batch, loss=_loss)
