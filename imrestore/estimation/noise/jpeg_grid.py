"""A past JPEG compression, read from the pixels: where its blocks lie, and its luma steps.

On the encoder's grid, each DCT coefficient sits near a multiple of its step (Fan and de Queiroz,
2003). That survives cropping, turning and saving without loss, so no header is needed.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imrestore.core.arrays import Floats
from imrestore.core.colour import cosine_basis
from imrestore.networks.denoiser import LOW_FREQUENCIES

BLOCK = 8
# More blocks find the steps of rarer frequencies, and take longer.
MOST_BLOCKS = 3000
# The log-likelihood ratio that proves a step, in all and for each coefficient. Lower values
# find smaller and finer JPEGs, and take drawings for them.
LEAST_EVIDENCE, LEAST_EVIDENCE_EACH = 12.0, 0.1
# Coefficients are counted in bins this wide. Those under `ZERO` may be rounded zeros.
BIN, ZERO, LARGEST = 0.25, 1.5, 1024

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
DCT = cosine_basis(BLOCK)


@dataclass(frozen=True)
class JpegGrid:
    """`origin` is the first whole block's (row, column). Unknown `steps` are infinite."""

    origin: tuple[int, int]
    steps: Floats

    @property
    def step(self) -> float:
        """The step of the lowest frequencies: about 12 at quality 50, and 2 at quality 90."""
        low = self.steps[LOW_FREQUENCIES]
        return float(low[np.isfinite(low)].mean())


def find_jpeg_grid(image: Floats, gain: float = 1.0) -> JpegGrid | None:
    """Return the last compression of a grey or RGB image in 0-255, if it left a trace.

    `gain` times the image is in the units of its former bytes, as are the steps.
    """
    if min(image.shape[:2]) < 3 * BLOCK or image.shape[2] not in (1, 3):
        return None
    # A turned picture has its grid at the far side, and a cropped one where the jumps are.
    roughest = _roughest_phase(image), _roughest_phase(image.swapaxes(0, 1))
    rows, columns = (sorted({0, image.shape[axis] % BLOCK, roughest[axis]}) for axis in (0, 1))
    best, found = 0.0, None
    for origin in product(rows, columns):
        steps, evidence = _fit_steps(gain * _sample_spectra(image, origin))
        # The coarsest JPEGs are flat blocks, whose jumps look quantised on other grids too.
        score = evidence.sum() * (3 if origin == roughest else 1)
        if min(evidence[0, 1], evidence[1, 0]) > 0 and score > best:
            best, found = score, JpegGrid(origin, steps)
    return found


def luma(image: Floats) -> Floats:
    return image @ LUMA if image.shape[-1] == 3 else image[..., 0]


def _roughest_phase(image: Floats) -> int:
    """Return the row, modulo 8, at which the picture most often jumps."""
    slopes = np.abs(np.diff(luma(image[:, :: max(image.shape[1] // 200, 1)]), axis=0))
    jumps = np.clip(2 * slopes[1:-1] - slopes[:-2] - slopes[2:], -8, 8).mean(axis=1)
    return (int(np.argmax([jumps[phase::BLOCK].mean() for phase in range(BLOCK)])) + 2) % BLOCK


def _sample_spectra(image: Floats, origin: tuple[int, int]) -> Floats:
    """Return the DCTs of distinct blocks from all over the picture."""
    stride = BLOCK * int(np.ceil((image[..., 0].size / MOST_BLOCKS) ** 0.5 / BLOCK))
    windows = sliding_window_view(image, (BLOCK, BLOCK), axis=(0, 1))
    blocks = windows[origin[0] :: stride, origin[1] :: stride].reshape(-1, image.shape[2], 64)
    # Clipping moves coefficients off their steps; but on a printed page every block is clipped.
    inside = (blocks.min(axis=(1, 2)) > 0) & (blocks.max(axis=(1, 2)) < 255)
    if np.count_nonzero(inside & (np.ptp(blocks[:, 0], axis=1) > 0)) > len(blocks) / 10:
        blocks = blocks[inside]
    spectra = DCT @ (luma(blocks.swapaxes(1, 2)) - 128).reshape(-1, BLOCK, BLOCK) @ DCT.T
    # A drawing repeats its blocks, which would pass for many witnesses.
    _, distinct = np.unique(np.abs(spectra).sum(axis=(1, 2)).round(2), return_index=True)
    return np.asarray(spectra[distinct])


def _fit_steps(spectra: Floats) -> tuple[Floats, Floats]:
    """Return each frequency's likeliest step and its evidence; or infinity and zero."""
    ratios = _log_likelihood_ratios()
    bins = np.minimum(np.rint(np.abs(spectra) / BIN), len(ratios) - 1).astype(np.intp)
    counts = np.array([np.bincount(c, minlength=len(ratios)) for c in bins.reshape(-1, 64).T])
    counts[:, : round(ZERO / BIN)] = 0
    scores = counts.astype(np.float32) @ ratios
    evidence = scores.max(axis=1)
    proven = evidence > np.maximum(LEAST_EVIDENCE, LEAST_EVIDENCE_EACH * counts.sum(axis=1))
    steps = np.where(proven, scores.argmax(axis=1) + 2, np.inf).astype(np.float32)
    return steps.reshape(BLOCK, BLOCK), (evidence * proven).reshape(BLOCK, BLOCK)


@cache
def _log_likelihood_ratios() -> Floats:
    """For each bin and each step from 2 to 255: quantised, against spread evenly."""
    values = np.arange(0, LARGEST, BIN, dtype=np.float32)[:, None]
    steps = np.arange(2, 256, dtype=np.float32)
    squares = np.minimum(np.square(values - steps * np.maximum(np.rint(values / steps), 1)), 1e4)

    def peak(sigma: Floats | float) -> Floats:
        bell = np.exp(-np.minimum(squares / (2 * sigma**2), 30))
        return np.asarray(steps / (2.507 * sigma) * bell)

    # Rounding to bytes blurs a coefficient a little, and clipping much.
    return np.log(0.75 * peak(0.35) + 0.2 * peak(0.5 + steps / 16) + 0.05).astype(np.float32)
