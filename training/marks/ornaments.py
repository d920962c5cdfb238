"""Hard negatives that people make: they differ from marks in repeating, or in following an edge.

Each function paints on a float32 RGB crop of 0 to 255, and returns it.
"""

import cv2
import numpy as np
from numpy.random import Generator

from imrestore.core.arrays import Floats
from training.fields import clouds, log_uniform
from training.marks.lookalikes import paint
from training.marks.shapes import Canvas, walk


def beads(random: Generator, crop: Floats) -> Floats:
    """String one motif along a few curves: pearls, rivets, stitches, lamps, road markings."""
    dots, band, side = Canvas(len(crop)), Canvas(len(crop)), len(crop)
    radius = log_uniform(random, 0.8, 5)
    motif, length = _motif(random, radius)
    pitch, angle = 2 * length * log_uniform(random, 1.15, 3), random.uniform(0, 7)
    for _ in range(random.integers(1, 5)):
        count = random.integers(6, 8 + 2 * side // pitch)
        bend = random.normal(0, 0.012) * pitch
        angles = angle + random.normal(0, 0.6) + bend * np.arange(count)
        path = walk(random, random.uniform(0.1, 0.9, 2) * side, angles, pitch)
        band.stroke(path, radius * random.uniform(3, 6), 1)
        swell = np.exp(random.normal(0, 0.25) * np.linspace(-1, 1, count))
        for centre, heading, size in zip(path, angles, swell, strict=True):
            dots.polygon(centre + size * motif @ _turn(heading) + random.normal(0, 0.2, 2), 1)
    blur = random.uniform(0.4, 1.1)
    if random.random() < 0.5:
        crop = paint(crop, band.opacity(blur), random.uniform(0, 220, 3))
    return paint(crop, dots.opacity(blur) * random.uniform(0.6, 1), _ink(random))


def polka_dots(random: Generator, crop: Floats) -> Floats:
    """Set one motif in a lattice: fabric, perforations, keys, lit windows."""
    canvas = Canvas(len(crop))
    motif, length = _motif(random, log_uniform(random, 0.9, 5))
    pitch = np.clip(2 * length * log_uniform(random, 1.3, 4), len(crop) / 24, 32)
    lattice, view = _lattice(random, len(crop), (pitch, pitch * random.uniform(0.8, 1.3)))
    for centre in lattice[random.random(len(lattice)) < random.choice((1, 1, 0.75))]:
        canvas.polygon(centre + motif @ view + random.normal(0, 0.25, 2), random.uniform(0.8, 1))
    opacity = canvas.opacity(random.uniform(0.4, 1.1)) * random.uniform(0.5, 1)
    return _in_part(random, crop, paint(_faded(random, crop), opacity, _ink(random)))


def masonry(random: Generator, crop: Floats) -> Floats:
    """Rule the joints of bricks or tiles, or the bars of a window or a fence."""
    canvas, high = Canvas(len(crop)), log_uniform(random, len(crop) / 20, 36)
    wide, width = high * random.uniform(1, 3), log_uniform(random, 0.7, high / 5)
    lattice, view = _lattice(random, len(crop), (wide, high))
    for corner in lattice:
        for joint in (wide, 0), (0, high):
            ends = corner + np.array([(0, 0), joint]) @ view + random.normal(0, 0.2, (2, 2))
            canvas.stroke(ends, width * random.uniform(0.8, 1.2), random.uniform(0.7, 1))
    opacity = canvas.opacity(random.uniform(0.4, 1)) * random.uniform(0.4, 1)
    return _in_part(random, crop, paint(_faded(random, crop), opacity, _ink(random)))


def glints(random: Generator, crop: Floats) -> Floats:
    """Put an object before the scene, with a highlight that swells and fades along its rim."""
    body, light, side = Canvas(len(crop)), Canvas(len(crop)), len(crop)
    radius, angle = log_uniform(random, 12, 500), random.uniform(0, 7)
    centre = random.uniform(0.2, 0.8, 2) * side - radius * _turn(angle)[0]
    around = np.linspace(0, 2 * np.pi, 180)
    body.polygon(centre + radius * np.c_[np.cos(around), np.sin(around)], 1)
    span = min(random.uniform(15, 120) / radius, 1.2)
    arc = angle + span * (np.linspace(-1, 1, 40) + random.normal(0, 0.3))
    width = log_uniform(random, 1, 7)
    inset = radius - width * random.uniform(0.3, 1.2)
    taper = np.sin(np.linspace(0, np.pi, 40))
    light.stroke(centre + inset * np.c_[np.cos(arc), np.sin(arc)], width * taper, 1)
    blur = random.uniform(0.4, 1.2)
    crop = paint(crop, body.opacity(blur) * random.uniform(0.75, 1), random.uniform(0, 170, 3))
    return paint(crop, light.opacity(blur) * random.uniform(0.5, 1), random.uniform(215, 255))


def handwriting(random: Generator, crop: Floats) -> Floats:
    """Write slanted, looping words in lines."""
    canvas, side, size = Canvas(len(crop)), len(crop), log_uniform(random, 2.5, 10)
    slant, width = random.uniform(-0.6, 0.1), log_uniform(random, 0.7, 0.7 + size / 4)
    for base in np.arange(random.uniform(0, side / 2), side, size * random.uniform(5, 9)):
        left = random.uniform(-side / 3, side / 3)
        while left < side:
            letters = random.integers(2, 9)
            phase = np.linspace(0, letters, 14 * letters)
            tall, loop = random.choice((1, 1, 1, 2.5, -2), letters + 1), random.random(letters + 1)
            down = -size * np.sin(np.pi * phase) ** 2 * tall[phase.astype(int)]
            across = 1.1 * phase + 0.7 * loop[phase.astype(int)] * np.sin(2 * np.pi * phase)
            path = np.c_[left + size * across + slant * down, base + down]
            for start in range(0, len(path) - 1, 4):  # A path that crosses itself fills badly.
                canvas.stroke(path[start : start + 5], width, 1)
            left = path[-1, 0] + size * random.uniform(1, 3)
    paper = crop * random.uniform(0.03, 0.3) + np.float32(random.uniform(140, 200))
    return paint(paper, canvas.opacity(random.uniform(0.4, 0.9)), random.uniform(0, 80, 3))


def piping(random: Generator, crop: Floats) -> Floats:
    """Lay even, parallel stripes along a curve, in the scene's own shade: braid, road paint."""
    canvas, side, width = Canvas(len(crop)), len(crop), log_uniform(random, 1.5, 10)
    count, pitch = random.choice((2, 2, 3, 3, 5, 12)), width * random.uniform(1.5, 3.5)
    for _ in range(random.integers(1, 3)):
        bend = random.normal(0, 0.015) + np.cumsum(random.normal(0, 0.003, 40))
        angles = random.uniform(0, 7) + np.cumsum(bend)
        path = walk(random, random.uniform(0.2, 0.8, 2) * side, angles, random.uniform(2, 7))
        across = np.c_[-np.sin(angles), np.cos(angles)]
        for index in range(count):
            canvas.stroke(path + across * pitch * index, width, 1)
    shade = np.clip(0.85 + 0.2 * clouds(random, side, 40), 0, 1)
    return paint(crop, canvas.opacity(random.uniform(0.5, 1.3)) * shade, _ink(random))


def light_shapes(random: Generator, crop: Floats) -> Floats:
    """Add what is as light and as wide as a tear, but smooth: collars, bows, gaps, legs, paint."""
    side = len(crop)
    canvas, ground = Canvas(side), Canvas(side)
    for _ in range(random.integers(1, 5)):
        width, steps = log_uniform(random, 4, 30), 24
        length = width * log_uniform(random, 1.5, 7) if random.random() < 0.95 else 2 * side
        bends = random.normal(0, 0.5) * np.linspace(-1, 1, steps) ** random.integers(1, 3)
        angles = random.uniform(0, 7) + bends * (length < 2 * side)
        path = walk(random, random.uniform(0.1, 0.9, 2) * side, angles, length / steps)
        knots = random.random(random.integers(2, 5)) ** random.choice((0, 1, 1, 1))
        knots[random.choice((0, -1))] *= random.integers(2)
        widths = np.interp(np.linspace(0, len(knots) - 1, steps), np.arange(len(knots)), knots)
        widths *= width / max(knots.max(), 0.1)
        canvas.stroke(path, widths, 1)
        ground.stroke(path + random.normal(0, width / 2, 2), widths + 3 * width, 1)
    if random.random() < 0.6:
        crop = paint(crop, ground.opacity(random.uniform(1, 8)) * 0.8, random.uniform(0, 70))
    folds = clouds(random, side, log_uniform(random, 6, 40), 3, random.uniform(0, 3))
    shade = np.clip(0.95 + folds * random.uniform(0, 0.15), 0, 1)
    colour = random.uniform(170, 255) + random.normal(0, 8, 3)
    return paint(crop, canvas.opacity(random.uniform(0.5, 1.5)) * shade, colour)


def lace(random: Generator, crop: Floats) -> Floats:
    """Cover a part evenly with one small irregular figure: lace, a floral print, tweed."""
    side, cell = len(crop), round(log_uniform(random, 8, 48))
    size = log_uniform(random, 1.5, 6)
    figure = clouds(random, side, size)
    if is_woven := random.random() < 0.7:
        half = figure[:cell, : cell // 2]
        repeats = side // (cell - 1) + 1
        figure = np.tile(np.c_[half, half[:, ::-1]], (repeats, repeats))[:side, :side]
    y, x = np.indices((side, side), np.float32)
    folds = [axis + 5 * clouds(random, side, 60) for axis in (x, y)]
    figure = cv2.remap(figure, *folds, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    threads = (
        0.4 - np.abs(figure)
        if is_woven and random.random() < 0.5
        else figure - random.uniform(0, 0.8)
    )
    shade = np.clip(0.75 + 0.2 * clouds(random, side, 40), 0, 1)
    opacity = cv2.GaussianBlur(np.clip(threads * size, 0, 1), (0, 0), 0.6) * shade
    return _in_part(random, crop, paint(_faded(random, crop), opacity, _ink(random)))


def _motif(random: Generator, radius: float) -> tuple[Floats, float]:
    """Return the outline of a disc, diamond, square or dash, and half its length."""
    corners = random.choice((16, 16, 4))
    around = (np.arange(corners) + random.integers(2) / 2) * 2 * np.pi / corners
    length = radius * (1 if random.random() < 0.7 else random.uniform(1, 3.5))
    return np.c_[length * np.cos(around), radius * np.sin(around)], length


def _lattice(random: Generator, side: int, pitch: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the points that fall near the crop, and the matrix that tilts their plane."""
    reach = int(side / min(pitch)) + 2
    columns, rows = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1)
    points = np.c_[columns + random.integers(2) * (rows % 2) / 2, rows] * pitch
    angle = random.uniform(0, 7) if random.random() < 0.5 else random.normal(0, 0.04)
    view = _turn(angle) + random.normal(0, 0.07, (2, 2))
    points = points @ view + side / 2 + random.uniform(0, max(pitch), 2)
    return points[(np.abs(points - side / 2) < side / 2 + max(pitch)).all(axis=1)], view


def _in_part(random: Generator, crop: Floats, patterned: Floats) -> Floats:
    """Keep the pattern on one side of a straight edge, or everywhere."""
    offsets = np.moveaxis(np.indices(crop.shape[:2]), 0, -1) - len(crop) / 2
    depth = offsets @ _turn(random.uniform(0, 7))[0] + random.uniform(-0.1, 1.2) * len(crop)
    return np.asarray(crop + (patterned - crop) * np.clip(depth, 0, 1)[..., None], np.float32)


def _faded(random: Generator, crop: Floats) -> Floats:
    ground = cv2.blur(crop, (31, 31)) if random.random() < 0.5 else random.uniform(10, 230, 3)
    return np.asarray(ground + (crop - ground) * random.uniform(0.1, 0.8), np.float32)


def _ink(random: Generator) -> Floats:
    level = random.uniform(180, 255) if random.random() < 0.65 else random.uniform(0, 60)
    return np.asarray(np.clip(level + random.normal(0, random.choice((3, 30)), 3), 0, 255))


def _turn(angle: float) -> Floats:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


ORNAMENTS = (beads, beads, polka_dots, masonry, glints, handwriting, piping, lace)
