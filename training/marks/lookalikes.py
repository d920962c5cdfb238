"""Hard negatives: parts of a picture that resemble marks, and that few photographs supply.

Each function paints on a float32 RGB crop of 0 to 255, and returns it.
"""

import functools
import string

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from imrestore.core.arrays import Floats
from training.fields import log_uniform
from training.marks.shapes import Canvas, walk


def paint(crop: Floats, opacity: Floats, colour: Floats | float) -> Floats:
    """Lay a colour over the crop."""
    layers = cv2.merge([*cv2.split(crop * cv2.merge([1 - opacity] * 3)), opacity])
    return np.asarray(cv2.transform(layers, np.c_[np.eye(3), np.broadcast_to(colour, 3)]))


def stars(random: Generator, crop: Floats) -> Floats:
    """Make a night sky: one round point spread function, and many faint stars to a bright one."""
    side, blur = len(crop), log_uniform(random, 0.5, 2)
    count = round(log_uniform(random, 8, 300) / blur * side**2 / 1e4)
    flux = (random.pareto(1.1, (count, 1)) + 0.5) * log_uniform(random, 8, 60)
    tint = 1 + random.normal(0, 0.12, (count, 1)) * (1, 0, -1)
    light = np.zeros((2 * side, 2 * side, 3), np.float32)
    light[tuple(random.integers(0, 2 * side, (2, count)))] = flux * tint * 8 * np.pi * blur**2
    light = cv2.GaussianBlur(light, (0, 0), 2 * blur)[::2, ::2]
    sky = cv2.blur(crop, (25, 25)) * random.uniform(0, 0.15) + random.uniform(0, 25, 3)
    return np.asarray(np.minimum(sky + light, 255), np.float32)


def wires(random: Generator, crop: Floats) -> Floats:
    """Hang dark, even, nearly parallel cables behind whatever is darker than the sky."""
    canvas, angle = Canvas(len(crop)), random.uniform(0, np.pi)
    width, sag = log_uniform(random, 0.5, 2.5), random.normal(0, 0.006)
    for _ in range(random.integers(1, 6)):
        angles = angle + random.normal(0, 0.05) + sag * np.arange(40)
        path = walk(random, random.uniform(0, len(crop), 2), angles, len(crop) / 7)
        canvas.stroke(np.concatenate([[2 * path[0] - path[20]], path]), width, 1)
    if random.random() < 0.6:
        crop = cv2.blur(crop, (31, 31)) * 0.3 + np.float32(random.uniform(90, 175))
    return np.minimum(crop, paint(crop, canvas.opacity(0.5), random.uniform(10, 80)))


def whiskers(random: Generator, crop: Floats) -> Floats:
    """Draw a fan of smooth, tapering bristles."""
    canvas, root = Canvas(len(crop)), random.uniform(-20, len(crop) + 20, 2)
    heading = np.arctan2(*(len(crop) / 2 - root)[::-1])
    width, bend = log_uniform(random, 0.8, 2.5), random.normal(0, 0.02)
    for _ in range(random.integers(5, 14)):
        angles = heading + random.normal(0, 0.3) + (bend + random.normal(0, 0.008)) * np.arange(20)
        path = walk(random, root, angles, random.uniform(3, 9))
        path += root + random.normal(0, 7, 2) - path[0]
        canvas.stroke(path, np.linspace(width, 0.3, 20), random.uniform(0.5, 1))
    return paint(crop, canvas.opacity(0.55), 235 if random.random() < 0.75 else 25)


def eyes(random: Generator, crop: Floats) -> Floats:
    """Draw an eye or a button: rings about a dark centre, with a catchlight."""
    side = len(crop)
    radius, centre = log_uniform(random, 2.5, 16), random.uniform(10, side - 10, 2)
    y, x = (np.mgrid[:side, :side] - centre[:, None, None]).astype(np.float32)
    soft, opening = random.uniform(0.8, 2), random.uniform(0.6, 1.1)

    def inside(distance: Floats, limit: float) -> Floats:
        return np.asarray(np.clip((limit - distance) / soft + 0.5, 0, 1), np.float32)

    lids, rings = np.hypot(x / 2.2, y / opening), np.hypot(x, y)
    crop = paint(crop, inside(lids, radius * 1.2) * 0.7, 30)
    crop = paint(crop, inside(lids, radius) * random.random(), 200)
    crop = paint(crop, inside(np.maximum(rings, lids), radius), random.uniform(15, 80, 3))
    crop = paint(crop, inside(rings, radius * 0.45), 10)
    down, across = random.uniform(-0.45, 0.45, 2) * radius
    glint = inside(np.hypot(x - across, y - down), radius * random.uniform(0.12, 0.3))
    return paint(crop, glint, random.uniform(190, 255))


@functools.cache
def _page(size: int) -> Floats:
    random = np.random.default_rng(size)
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits)
    letters += list(" " * 22 + "...,,,:;'-!?iijl")
    lines = ["".join(random.choice(letters, 1000 // size)) for _ in range(400 // size)]
    page = Image.new("L", (400, 400))
    font, spacing = ImageFont.load_default(size), int(size * random.uniform(0.2, 1.5))
    bold = int(size > 20 and random.random() < 0.3)
    ImageDraw.Draw(page).text(
        (40, 40), "\n".join(lines), 255, font, spacing=spacing, stroke_width=bold
    )
    return np.asarray(page, np.float32) / 255


def lettering(random: Generator, crop: Floats) -> Floats:
    """Print text with its dots and commas, on paper or over the photograph."""
    side, page = len(crop), _page(round(log_uniform(random, 8, 48)))
    top, left = random.integers(0, len(page) - side, 2)
    ink = cv2.GaussianBlur(
        page[top : top + side, left : left + side], (0, 0), random.uniform(0.2, 0.9)
    )
    if random.random() < 0.6:
        crop = crop * 0.05 + np.float32(random.uniform(170, 240) if random.random() < 0.8 else 20)
    return paint(
        crop, ink, random.uniform(0, 60) if crop.mean() > 120 else random.uniform(200, 255)
    )


def lamps(random: Generator, crop: Floats) -> Floats:
    """Light lamps in a dim scene. Light adds up, so each has a glow, where dust has an edge."""
    side, core = len(crop), log_uniform(random, 0.6, 3)
    count = round(log_uniform(random, 3, 50))
    flux = np.exp(random.normal(0, 0.7, (count, 1))) * log_uniform(random, 5, 40) * core**2
    tint = 1 + random.normal(0, random.choice((0, 0.3)), (count, 1)) * (1, 0, -1)
    points = np.zeros_like(crop)
    points[tuple(random.integers(0, side, (2, count)))] = flux * tint.clip(0.1)
    glow = cv2.GaussianBlur(points, (0, 0), core * random.uniform(2, 5))
    light = cv2.GaussianBlur(points, (0, 0), core) + glow * random.uniform(0.1, 0.8)
    light += cv2.pow(crop.clip(0) / 255, 2.2) * log_uniform(random, 0.02, 0.4)
    return np.asarray(255 * cv2.pow(light.clip(0, 1), 1 / 2.2))


LOOKALIKES = (lamps, stars, wires, whiskers, eyes, lettering)
