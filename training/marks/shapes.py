"""Draw marks as maps of opacity: real outlines of dust and hair, and made-up lines.

The ranges here are meant to be wider than what scans show; none was tuned.
"""

import json
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from imrestore.core.arrays import Floats
from training.fields import log_uniform

SUPERSAMPLING = 3  # lines can then be a third of a pixel wide


class Canvas:
    """A square to draw on, in pixels of the crop, with anti-aliased edges."""

    def __init__(self, side: int) -> None:
        self.side = side
        self.pixels = np.zeros((side * SUPERSAMPLING,) * 2, np.uint8)

    def polygon(self, points: Floats, opacity: float) -> None:
        """Fill an outline of (x, y) rows."""
        cv2.fillPoly(self.pixels, [(points * SUPERSAMPLING).astype(np.int32)], 255 * opacity)

    def stroke(self, path: Floats, width: Floats | float, opacity: float) -> None:
        """Draw along a path, with one width or with one for each of its points."""
        along = np.gradient(path, axis=0)
        across = along[:, ::-1] * (1, -1) / (np.hypot(*along.T)[:, None] + 1e-6)
        half = np.maximum(np.reshape(width, (-1, 1)) - 1 / SUPERSAMPLING, 0) / 2
        self.polygon(np.concatenate([path + across * half, (path - across * half)[::-1]]), opacity)

    def opacity(self, blur: float) -> Floats:
        """Return what was drawn, from 0 to 1, as a lens with this Gaussian blur would see it."""
        small = cv2.resize(self.pixels, (self.side,) * 2, interpolation=cv2.INTER_AREA)
        return np.asarray(cv2.GaussianBlur(small.astype(np.float32) / 255, (0, 0), blur))


def read_outlines(folder: Path) -> dict[str, list[Floats]]:
    """Read FilmDamageSimulator's outlines by kind, each centred on the origin."""
    outlines: dict[str, list[Floats]] = {}
    for path in sorted(folder.glob("*.json")):
        for mark in json.loads(path.read_text()):
            points = np.array(mark["points"], np.float32)
            outlines.setdefault(mark["kind"], []).append(points - points.mean(axis=0))
    return outlines


def walk(random: Generator, start: Floats, angles: Floats, step: float) -> Floats:
    """Return the path that takes one step in each direction, from a random way back of `start`."""
    path = np.cumsum(np.stack([np.cos(angles), np.sin(angles)], axis=1), axis=0) * step
    return np.asarray(path - path[random.integers(len(path))] + start)


def dust(random: Generator, canvas: Canvas, outlines: dict[str, list[Floats]]) -> None:
    """Scatter real dust, dirt and hairs, as a scan of some resolution shows them."""
    scale = log_uniform(random, 0.12, 1.1) if random.random() < 0.6 else random.uniform(0.3, 0.8)
    least = random.uniform(0.25, 0.9)
    kinds = ("Dust", "Dirt", "Short hair", "Long hair", "Scratch")
    count = round(log_uniform(random, 3, canvas.side**2 / 2200 / max(scale, 0.4) ** 2))
    for kind in random.choice(5, count, p=(0.56, 0.22, 0.14, 0.07, 0.01)):
        choices = outlines[kinds[kind]]
        angle = random.uniform(0, 2 * np.pi)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        points = choices[random.integers(len(choices))] @ turn * scale * random.uniform(0.75, 1.3)
        canvas.polygon(points + random.uniform(0, canvas.side, 2), random.uniform(least, 1))


def fibres(random: Generator, canvas: Canvas) -> None:
    """Draw thin curled hairs and lint."""
    for _ in range(random.integers(1, 9)):
        steps = random.integers(5, 50)
        bends = np.cumsum(random.normal(0, 0.045, steps)) + random.normal(0, 0.08)
        angles = random.uniform(0, 7) + np.cumsum(bends)
        path = walk(random, random.uniform(0, canvas.side, 2), angles, random.uniform(1, 3))
        canvas.stroke(path, log_uniform(random, 0.6, 3), random.uniform(0.5, 1))


def scratches(random: Generator, canvas: Canvas) -> None:
    """Draw straight scratches, most of them the way that film is wound."""
    angle = random.integers(2) * np.pi / 2 + random.normal(0, 0.02)
    if random.random() < 0.35:
        angle = random.uniform(0, np.pi)
    for _ in range(random.choice((1, 1, 1, 2, 3))):
        angles = angle + random.normal(0, 0.01) + np.cumsum(random.normal(0, 0.003, 40))
        step = 20 if random.random() < 0.7 else random.uniform(1, 6)
        path = walk(random, random.uniform(0, canvas.side, 2), angles, step)
        width = log_uniform(random, 0.8, 9) * (1 + random.normal(0, random.uniform(0, 0.2), 40))
        canvas.stroke(path, width, random.uniform(0.45, 1))
