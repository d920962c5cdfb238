"""Make a modern photograph look like an old print: soft, toned, flat, grainy and mounted.

Crops are float32 RGB of 0 to 255.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from imrestore.core.arrays import Floats
from training.fields import blur, clouds, log_uniform, normal
from training.marks.lookalikes import paint
from training.marks.shapes import Canvas

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
SEPIA = np.array([0.35, -0.05, -1])


@dataclass(frozen=True)
class Print:
    """A sound picture, and the colours of its darkest and lightest tones."""

    pixels: Floats
    black: Floats
    white: Floats
    is_grey: bool


def aged(random: Generator, crop: Floats) -> Print:
    side, draw = len(crop), random.random()
    # Early emulsions saw blue best, so any mixture of the channels may be the grey.
    weights = random.dirichlet((2, 2, 2)) if random.random() < 0.6 else LUMA
    saturation = 0 if draw < 0.72 else random.uniform(0.15, 1)
    crop = cv2.transform(crop, saturation * np.eye(3) + (1 - saturation) * weights)
    if random.random() < 0.65:
        crop = blur(crop, log_uniform(random, 0.4, 1.7))
    crop = np.clip(crop * np.float32(random.uniform(0.9, 1.35) / 255), 1e-3, 1)
    crop = cv2.pow(crop, log_uniform(random, 0.6, 1.7))
    if random.random() < 0.5:  # paper's toe and shoulder
        crop += random.uniform(0, 1) * (crop * crop * (3 - 2 * crop) - crop)
    if random.random() < 0.15:
        crop = _mounted(random, crop)
    black = np.full(3, min(random.exponential(35), 130))
    white = np.full(3, max(255 - random.exponential(40), black[0] + 70))
    if draw > 0.25:
        tone = SEPIA + random.normal(0, 0.15, 3)
        black = black + tone * random.uniform(-4, 25)
        white = white + tone * min(random.exponential(35), 130)
    if draw > 0.72:
        black, white = black + random.normal(0, 14, 3), white + random.normal(0, 14, 3)
    crop = cv2.transform(crop, np.c_[np.diag(white - black), black])
    if random.random() < 0.5:  # uneven silver, and the paper's own waves
        mottle = clouds(random, side, log_uniform(random, 12, 120)) * random.uniform(0, 7)
        crop += mottle[..., None]
    if random.random() < 0.15:  # embossed paper, or a halftone screen
        pitch, angle = log_uniform(random, 2.5, 7), random.uniform(0, 3)
        y, x = np.indices((side, side), np.float32) * np.float32(2 * np.pi / pitch)
        cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
        screen = np.sin(x * cos + y * sin) + np.sin(y * cos - x * sin) * random.random()
        crop += screen[..., None] * random.uniform(1, 7)
    if random.random() < 0.7:
        crop += grain(random, side, draw < 0.72, 11)
    return Print(np.clip(crop, 0, 255), black, white, draw <= 0.25)


def modern(random: Generator, crop: Floats) -> Print:
    """Vary the colours of a sharp picture, as of a slide or a camera's own file."""
    saturation = 0 if random.random() < 0.15 else min(1, random.uniform(0.4, 2.5))
    mixing = saturation * np.eye(3) + (1 - saturation) * LUMA
    black, white = np.zeros(3), np.full(3, 255 * random.uniform(0.8, 1.25))
    if random.random() < 0.25:
        black += random.uniform(0, 40)
        white += random.normal(0, 15, 3) * (saturation > 0)
    low, high = (white, black) if random.random() < 0.06 else (black, white)  # a negative
    crop = cv2.transform(crop, np.c_[mixing * (high - low)[:, None] / 255, low])
    if random.random() < 0.25:
        crop += grain(random, len(crop), saturation == 0, 16)
    return Print(np.clip(crop, 0, 255), black, np.minimum(white, 255), saturation == 0)


def grain(random: Generator, side: int, is_grey: bool, most: float) -> Floats:
    noise = blur(normal(random, (side, side, 3)), log_uniform(random, 0.3, 1.3))
    colour = 0 if is_grey or random.random() < 0.4 else random.random()
    noise = cv2.transform(noise, colour * np.eye(3) + (1 - colour) * np.eye(3)[0])
    return np.asarray(noise * (log_uniform(random, 1, most) / noise[::8].std()), np.float32)


def _mounted(random: Generator, crop: Floats) -> Floats:
    """Add borders, straight or oval, as of the paper, a mount and the scanner's lid."""
    side = len(crop)
    centre = side / 2 + random.choice((-1, 1), 2) * random.uniform(0.2, 1.5, 2) * side
    reach = np.abs(centre - side / 2) + random.uniform(-0.1, 0.45, 2) * side
    around, power = np.linspace(0, 2 * np.pi, 400), random.choice((1, 0.1, 0.01))
    circle = np.c_[np.cos(around), np.sin(around)]
    shape, tilt = np.sign(circle) * np.abs(circle) ** power, random.normal(0, 0.015)
    for _ in range(random.integers(1, 4)):
        canvas = Canvas(side)
        canvas.polygon(centre + (shape * reach) @ np.array([[1, tilt], [-tilt, 1]]), 1)
        level = random.choice((random.uniform(0.85, 1), random.random()))
        crop = paint(crop, 1 - canvas.opacity(random.uniform(0.4, 1.3)), level)
        reach = reach + log_uniform(random, 2, 30)
    return crop
