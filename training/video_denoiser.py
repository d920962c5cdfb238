"""The denoiser of a frame that has been fused with its neighbours. It also sees what they held.

A new one starts from the denoiser's first blocks, with ``--start denoiser.onnx``.
"""

from collections import deque
from itertools import product

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from imrestore.core.order import Order
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.estimation.noise.model import assess_noise
from imrestore.networks.denoiser import CONTEXT
from imrestore.pipeline.frames import Frames, observed
from imrestore.pipeline.step import Work
from imrestore.priors.temporal import fuse
from training import clips, damage, denoiser
from training.compression import h264_clip, jpeg
from training.fields import log_uniform
from training.layers import DETAIL_GAIN
from training.loop import Batch, Recipe, decibels
from training.pictures import Pictures, Pixels, stack

KINDS = {"white": 0.21, "raw": 0.14, "finished": 0.1, "grain": 0.09, "photons": 0.08}
KINDS |= {"compressed": 0.34, "none": 0.04}
FRAME, SIDE, CROPS = 160, 80, 8
# A clip costs more than a step, so its crops are kept, and drawn again.
STEPS_PER_CLIP, KEPT = 5, 6000

_crops: dict[Pictures, deque[Pixels]] = {}


class VideoDenoiser(denoiser.Denoiser):
    """Returns what to add to the fused frame."""

    def __init__(self) -> None:
        super().__init__(depth=1, hints=4 * CONTEXT)

    def forward(self, image: Tensor, context: Tensor) -> Tensor:  # type: ignore[override]
        return super().forward(image, functional.pixel_unshuffle(DETAIL_GAIN * context, 2))[0]


def example(pictures: Pictures, rng: np.random.Generator) -> Pixels:
    """Return a fused frame and its context, as the product makes them, and its truth."""
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    # Video is seldom as soft as a camera's still picture.
    look = kind if rng.random() < 0.4 else "white"
    count = int(rng.choice([3, 4, 5, 7, 8], p=[0.04, 0.14, 0.14, 0.55, 0.13]))
    scene = clips.clip(lambda: damage.scene(pictures, rng, clips.SOURCE, look), rng, count, FRAME)
    # As one tall picture, so that all frames have the same kind and strength of noise.
    clean, noisy = (
        each.reshape(scene.shape) for each in damage.add_noise(np.vstack(scene), rng, kind)
    )
    if rng.random() < {"compressed": 0.9, "finished": 0.4, "raw": 0.15, "grain": 0.2}.get(kind, 0):
        noisy = h264_clip(noisy, rng.uniform(*(23, 37) if kind == "compressed" else (12, 26)))
    elif kind == "compressed" or (kind in ("raw", "finished", "grain") and rng.random() < 0.5):
        quality = int(log_uniform(rng, *(12, 70) if kind == "compressed" else (75, 98)))
        noisy = jpeg(np.vstack(noisy), rng, quality)[0].reshape(scene.shape)
    index = 3 if count == 7 else int(rng.integers(count))
    frames = as_frames(noisy)
    image = observed(frames, index).image
    neighbours = list(frames.neighbours(index, observed, 7 if count == 8 else 3))
    fused, context, _ = fuse(image, neighbours, assess_noise(image).variance(image))
    return np.dstack([fused / 255, context / 255, clean[index]]).astype(np.float16)


def as_frames(clip: Pixels) -> Frames:
    """Return a clip of 0 to 1 as the product holds one."""
    pages = [Picture.from_samples(255 * each.astype(np.float32), "rgb", (0, 255)) for each in clip]
    order = Order((("T", len(clip)),))
    return Frames(lambda n: Work(pages[n], None, ignore_progress, True, np.float32), order, 16)


def turned(crops: list[Pixels], rng: np.random.Generator) -> Batch:
    """Return a batch of frames, contexts and truths, each crop turned or mirrored."""
    views = [np.rot90(crop[:: rng.choice([-1, 1])], rng.integers(4)) for crop in crops]
    return torch.split(stack(views), [3, views[0].shape[2] - 6, 3], 1)


def _batch(pictures: Pictures, rng: np.random.Generator) -> Batch:
    kept = _crops.setdefault(pictures, deque(maxlen=KEPT))
    while len(kept) < min(len(pictures.photos), 400) or rng.random() < 1 / (STEPS_PER_CLIP + 1):
        whole = example(pictures, rng)
        kept.extend(whole[y : y + SIDE, x : x + SIDE] for y, x in product((0, SIDE), repeat=2))
    return turned([kept[rng.integers(len(kept))] for _ in range(CROPS)], rng)


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    fused, context, clean = batch
    return decibels(fused + network(fused, context), clean, 1.2 / 255)


RECIPE = Recipe(
    network=VideoDenoiser,
    inputs={"image": (1, 3, 32, 32), "context": (1, CONTEXT, 32, 32)},
    batch=_batch,
    loss=_loss,
)
