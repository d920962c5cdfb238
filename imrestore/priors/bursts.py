"""Means of a burst: the plain one, and Fourier burst accumulation (Delbracio and Sapiro, 2015).

Blur only weakens a frequency, so each is a mean over the shots, weighted by a power of its size.
"""

from collections.abc import Iterable
from itertools import chain, product

import numpy as np
from scipy import fft, ndimage

from imrestore.core.arrays import Floats
from imrestore.core.opencv import opencv
from imrestore.priors.temporal import Neighbour

cv2 = opencv()

TILE = 128  # Narrower follows a blur that varies, and is too narrow for a long one.
POWER, SMOOTHING = 11, 2.0  # The paper's. A higher power is sharper, and averages less noise.
# A shot shows something else where it differs, blurred this widely, by so many levels.
MOVED_WIDTH, MOVED = 5.0, 10.0
OUTLYING = 1.5  # times one shot's variance; higher lets in fainter hits, and leaves less noise


def accumulate(base: Floats, shots: Iterable[Neighbour], variance: Floats) -> Floats:
    """Return the accumulation, in tiles that overlap by half. Shots are taken one at a time."""
    height, width, channels = base.shape
    rows, columns = -(-height // TILE) + 1, -(-width // TILE) + 1
    taper = np.sin(np.pi * (np.arange(TILE, dtype=np.float32) + 0.5) / TILE)
    window = taper[:, None] * taper
    corners = list(product((0, TILE // 2), repeat=2))
    shape = len(corners), channels, rows, columns, TILE, TILE // 2 + 1
    totals, weights = np.zeros(shape, np.complex64), np.zeros((shape[0], *shape[2:]), np.float32)
    strongest = np.full_like(weights, 1e-3)
    padding = [(TILE // 2, (n + 1) * TILE - side) for n, side in ((rows, height), (columns, width))]
    for image in chain([base], (_still(base, shot, variance) for shot in shots)):
        padded = np.pad(image, [*padding, (0, 0)], "symmetric")
        for number, (top, left) in enumerate(corners):
            part = padded[top : top + rows * TILE, left : left + columns * TILE]
            tiles = part.reshape(rows, TILE, columns, TILE, channels).transpose(4, 0, 2, 1, 3)
            spectra = fft.rfft2(tiles * window)
            size = ndimage.gaussian_filter(
                np.abs(spectra).mean(axis=0), SMOOTHING, mode=("wrap", "mirror"), axes=(2, 3)
            )
            # Relative to the strongest so far, or the power would overflow.
            most = np.maximum(strongest[number], size)
            kept, weight = (strongest[number] / most) ** POWER, (size / most) ** POWER
            totals[number] = totals[number] * kept + spectra * weight
            weights[number], strongest[number] = weights[number] * kept + weight, most
    result = np.zeros_like(padded)
    for (top, left), total, weight in zip(corners, totals, weights, strict=True):
        tiles = fft.irfft2(total / (weight + 1e-30), (TILE, TILE)) * window
        part = tiles.transpose(1, 3, 2, 4, 0).reshape(rows * TILE, columns * TILE, channels)
        result[top : top + rows * TILE, left : left + columns * TILE] += part
    return result[TILE // 2 :, TILE // 2 :][:height, :width]


def plain_where_it_agrees(robust: Floats, plain: Floats, variance: Floats) -> Floats:
    """Return the plain mean, which has the least noise and the shots' light, but for outliers."""
    energy = cv2.blur(np.square(plain - robust).mean(axis=2), (3, 3)) / variance
    doubt = np.clip(cv2.dilate(energy, np.ones((3, 3))) / OUTLYING - 1, 0, 1)
    return np.asarray(plain + doubt[..., None] * (robust - plain), np.float32)


def _still(base: Floats, shot: Neighbour, variance: Floats) -> Floats:
    """Return the shot, with the base wherever it shows something else."""
    difference = np.where(shot.seen[..., None], shot.image - base, 0)
    coarse = cv2.GaussianBlur(difference, (0, 0), MOVED_WIDTH).reshape(base.shape)
    # A different blur moves light about near an edge, by a share of the edge's contrast.
    grey = cv2.GaussianBlur(base.mean(axis=2), (0, 0), MOVED_WIDTH)
    contrast = np.abs(grey - cv2.GaussianBlur(grey, (0, 0), MOVED_WIDTH))
    limit = MOVED + np.sqrt(variance) / MOVED_WIDTH + cv2.dilate(contrast, np.ones((9, 9)))
    moved = cv2.dilate((np.abs(coarse).max(axis=2) > limit).astype(np.float32), np.ones((15, 15)))
    return np.asarray(base + difference * (1 - cv2.blur(moved, (9, 9)))[..., None], np.float32)
