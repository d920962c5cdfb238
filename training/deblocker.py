"""The denoiser made wider, for pictures whose only damage is compression.

It starts from the denoiser's weights, with ``--start denoiser.onnx``.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from torch import Tensor, nn

from imrestore.networks.denoiser import hint_planes
from training import damage, denoiser
from training.compression import h264, jpeg, webp
from training.fields import grey, log_uniform
from training.loop import Batch, decibels
from training.pictures import Pictures, stack

WIDTHS = 48, 80, 96
GREY_SHARE = 0.4
# "Any" is what the denoiser sees: often with no known grid, resized, or saved twice.
KINDS = {"jpeg": 0.68, "h264": 0.17, "webp": 0.03, "any": 0.12}


def _batch(pictures: Pictures, rng: np.random.Generator) -> Batch:
    rows = []
    for kind in rng.choice(list(KINDS), denoiser.CROPS, p=list(KINDS.values())):
        if kind == "any":
            damaged, clean, _, step = damage.example(pictures, rng, denoiser.SIDE, "compressed")
        else:
            clean, step = damage.scene(pictures, rng, denoiser.SIDE, "compressed"), None
            clean = grey(clean) if kind == "jpeg" and rng.random() < GREY_SHARE else clean
            quality = int(log_uniform(rng, 6, 90))
            if kind == "jpeg":
                damaged, step = jpeg(clean, rng, quality)
            else:
                damaged = h264(clean, rng, quality) if kind == "h264" else webp(clean, quality)
        rows.append((damaged, hint_planes(clean.shape, None, step), clean))
    return tuple(stack(column) for column in zip(*rows, strict=True))


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    damaged, hints, clean = batch
    # The higher floor keeps drawings, which can be mended exactly, from outweighing photographs.
    return decibels(damaged + network(damaged, hints)[0], clean, 2.5 / 255)


RECIPE = replace(
    denoiser.RECIPE, network=partial(denoiser.Denoiser, widths=WIDTHS), batch=_batch, loss=_loss
)
