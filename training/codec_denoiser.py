"""The second look at a compressed video's frame, once it is cleaned, with the frames around it."""

from collections import deque
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from imrestore.networks.denoiser import CODED_CONTEXT
from imrestore.pipeline.frames import observed
from imrestore.pipeline.temporal import CODED, cleaned
from imrestore.priors.temporal import coded_context
from training import clips, damage, video_denoiser
from training.compression import h264_clip
from training.fields import log_uniform
from training.layers import DETAIL_GAIN, convolution, residuals
from training.loop import Batch
from training.pictures import Pictures, Pixels

WIDTH, BLOCKS = 32, 4
FRAME, SIDE, CROPS = 128, 48, 8
LENGTH, CHOSEN = 13, 8  # a clip's frames, and those of them that are learned from
NOISY_SHARE = 0.15  # of the clips have a camera's faint noise, of which the codec leaves some
# A clip costs as much as thirty steps, so its frames are kept, and cut anew.
STEPS_PER_CLIP, KEPT = 24, 3000

_frames: dict[Pictures, deque[Pixels]] = {}


class CodecDenoiser(nn.Module):
    """Returns what to add to the frame that was cleaned alone."""

    def __init__(self) -> None:
        super().__init__()
        self.head = convolution(4 * (3 + CODED_CONTEXT), WIDTH)
        self.body = residuals(WIDTH, BLOCKS)
        self.tail = convolution(WIDTH, 12, 0.02)

    def forward(self, image: Tensor, context: Tensor) -> Tensor:
        low = functional.avg_pool2d(image, 5, 1, 2, count_include_pad=False)
        planes = DETAIL_GAIN * torch.cat([image - low, 3 * context], 1)
        planes = functional.pixel_unshuffle(planes, 2).contiguous(memory_format=torch.channels_last)
        change = functional.pixel_shuffle(self.tail(self.body(self.head(planes))).float(), 2)
        return change / (4 * DETAIL_GAIN)


def examples(pictures: Pictures, rng: np.random.Generator) -> list[Pixels]:
    """Return some frames of one clip: each as cleaned, its context, and its truth."""
    look = "compressed" if rng.random() < 0.15 else "white"
    clean = clips.clip(lambda: damage.scene(pictures, rng, clips.SOURCE, look), rng, LENGTH, FRAME)
    noisy = clean
    if rng.random() < NOISY_SHARE:
        tall, noisy = damage.add_noise(np.vstack(clean), rng, "finished")
        noisy = (tall + log_uniform(rng, 0.2, 0.7) * (noisy - tall)).reshape(clean.shape)
        clean = tall.reshape(clean.shape)
    frames, found = video_denoiser.as_frames(h264_clip(noisy, rng.triangular(19, 30, 36))), []
    for index in rng.permutation(LENGTH)[:CHOSEN].tolist():
        frame, alone = observed(frames, index).image, cleaned(frames, index).image
        context = coded_context(frame, alone, frames.neighbours(index, cleaned, CODED, observed))
        if context is not None:
            found.append(np.dstack([alone / 255, context / 255, clean[index]]))
    return found


def _batch(pictures: Pictures, rng: np.random.Generator) -> Batch:
    kept = _frames.setdefault(pictures, deque(maxlen=KEPT))
    while len(kept) < min(len(pictures.photos), 200) or rng.random() < 1 / (STEPS_PER_CLIP + 1):
        kept.extend(examples(pictures, rng))
    # The codec's blocks and its chroma stay aligned with the network's cells.
    corners = 2 * rng.integers((FRAME - SIDE) // 2 + 1, size=(CROPS, 2))
    crops = [kept[rng.integers(len(kept))][y : y + SIDE, x : x + SIDE] for y, x in corners]
    return video_denoiser.turned(crops, rng)


RECIPE = replace(
    video_denoiser.RECIPE,
    network=CodecDenoiser,
    inputs={"image": (1, 3, 32, 32), "context": (1, CODED_CONTEXT, 32, 32)},
    batch=_batch,
)
