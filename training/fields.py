"""Random numbers and small filters that the simulations share. Pictures are float32 in 0-1."""

import math
from functools import cache

import cv2
import numpy as np

from training.pictures import Pixels

# Orthonormal, with brightness first, so that white noise keeps its strength.
OPPONENT = np.float32([[1, 1, 1], [1, 0, -1], [1, -2, 1]] / np.sqrt([[3], [2], [6]]))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Pixels:
    """Return white Gaussian noise, cut from a long stock: drawing it afresh is much slower."""
    stock, size = _stock(), math.prod(shape)
    start = rng.integers(len(stock) - size)
    return stock[start : start + size].reshape(shape)


def clouds(
    rng: np.random.Generator, side: int, cell: float, stretch: float = 1, angle: float = 0.5
) -> Pixels:
    """Return a smooth square field of about unit variance, with features `cell` pixels wide."""
    count = int(1.5 * side / cell) + 6
    cos, sin = math.cos(angle) / cell, math.sin(angle) / cell
    turn = np.array([[cos / stretch, sin / stretch], [-sin, cos]])
    matrix = np.c_[turn, count / 2 + rng.random(2) - turn.sum(axis=1) * side / 2]
    flags = cv2.WARP_INVERSE_MAP | (cv2.INTER_CUBIC if cell > 6 else cv2.INTER_LINEAR)
    return cv2.warpAffine(normal(rng, (count, count)), matrix, (side, side), flags=flags) * 1.3


def blur(image: Pixels, sigma: float) -> Pixels:
    side = 2 * math.ceil(2.5 * sigma) + 1
    return cv2.GaussianBlur(image, (side, side), sigma)


def mix(image: Pixels, matrix: Pixels) -> Pixels:
    """Multiply each pixel by a 3x3 matrix."""
    return cv2.transform(image, matrix)


def grey(image: Pixels) -> Pixels:
    """Return the luma, in all three channels."""
    return mix(image, np.float32([[0.299, 0.587, 0.114]] * 3))


def rms(values: Pixels) -> float:
    return math.sqrt(np.square(values).mean()) + 1e-9


@cache
def _stock() -> Pixels:
    return np.random.default_rng(0).standard_normal(1 << 24, np.float32)
