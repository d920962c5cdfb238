"""The denoiser at half its depth and in integers, for colour cameras: their pictures are largest.

It starts from the first block of each of the denoiser's stages, with ``--start denoiser.onnx``.
"""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from imrestore.networks.denoiser import PLANES
from training import denoiser
from training.integers import convolve, enlarged, rounded
from training.layers import DETAIL_GAIN, convolution

# A sound or merely compressed crop now and then keeps it from taking texture for noise.
KINDS = {"finished": 0.48, "raw": 0.37, "grain": 0.08, "compressed": 0.03, "none": 0.04}
TOLD_SHARE = 0.15  # It is told the level only for a strength above 1.
# In levels: detail is scaled to the first, as if it were no less than the second.
CONTRAST, FAINTEST = 16.0, 7.0


class CameraDenoiser(denoiser.Denoiser):
    """Rounds every activation but the last."""

    def __init__(self) -> None:
        super().__init__(depth=1)
        self.head = convolution(20 + PLANES, denoiser.WIDTHS[0])

    def forward(self, image: Tensor, hints: Tensor) -> tuple[Tensor, Tensor]:
        planes, scale = _scaled(denoiser.features(image, hints))
        fine = _stage(self.fine_in, convolve(self.head, rounded(planes)))
        middle = _stage(self.middle_in[1], convolve(self.middle_in[0], fine))
        coarse = _stage(self.coarse[1], convolve(self.coarse[0], middle))
        middle = _stage(self.middle_out, middle + enlarged(self.to_middle, coarse))
        fine = _stage(self.fine_out, fine + enlarged(self.to_fine, middle))
        change = functional.pixel_shuffle(self.tail(fine).float() * (scale / DETAIL_GAIN), 2)
        return change, self.tail_levels(coarse).float()


def _stage(blocks: nn.Module, values: Tensor) -> Tensor:
    values = rounded(values)
    for block in blocks.children():
        hidden = rounded(convolve(block.first, values), rectified=True)
        values = rounded(values + rounded(convolve(block.second, hidden)))
    return values


def _scaled(planes: Tensor) -> tuple[Tensor, Tensor]:
    """Return the features with their detail divided by its local size, and that divisor.

    No one step of 8 bits serves both faint noise and strong: it cost a phone's pictures 1 dB.
    """
    tones, detail, hints = planes.split([3, 12, PLANES], 1)
    coarser = (tones - _mean(_mean(tones, 5), 5)) * (DETAIL_GAIN / 2)
    power = _mean(_mean(detail.square().mean(1, keepdim=True), 3), 5)
    scale = (FAINTEST**2 + power * (255 / DETAIL_GAIN) ** 2).sqrt() / CONTRAST
    told = scale.log() / 2, FAINTEST / CONTRAST / scale  # The scale, for strong noise and faint.
    parts = [tones, detail / scale, hints, coarser / scale, *told]
    return torch.cat(parts, 1).contiguous(memory_format=torch.channels_last), scale


def _mean(planes: Tensor, side: int) -> Tensor:
    return functional.avg_pool2d(planes.contiguous(), side, 1, side // 2, count_include_pad=False)


RECIPE = replace(
    denoiser.RECIPE,
    network=CameraDenoiser,
    batch=partial(denoiser.batch, kinds=KINDS, told_share=TOLD_SHARE),
)
