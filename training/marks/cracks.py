"""Draw the breaks in a print's emulsion, as maps of how much paper shows.

The ranges are meant to be wider than what scans show.
"""

import cv2
import numpy as np
from numpy.random import Generator

from imrestore.core.arrays import Floats
from training.fields import clouds, log_uniform, normal
from training.marks.shapes import Canvas, walk


def cracks(random: Generator, side: int) -> Floats:
    """Draw a few long cracks that wander, swell, break off and branch."""
    canvas, width = Canvas(side), log_uniform(random, 0.7, 5)
    rough, swell = log_uniform(random, 0.04, 0.6), random.uniform(0.15, 0.7)
    for _ in range(random.choice((1, 1, 2, 3, 5))):
        path = _course(random, side, rough, step=max(2, 0.8 * width))
        canvas.stroke(path, _widths(random, len(path), width, swell), random.uniform(0.7, 1))
        if random.random() < 0.5:
            _branch(random, canvas, path, min(width, 3), rough)
        if random.random() < 0.3:
            _chip(random, canvas, path, width)
        width = max(0.7, width * random.uniform(0.5, 1.1))
    return _broken(random, canvas.opacity(0.35), 0.6)


def creases(random: Generator, side: int) -> Floats:
    """Draw folds: nearly straight bands in which the emulsion has crumbled."""
    cover = np.zeros((side, side), np.float32)
    angle = random.integers(2) * np.pi / 2 + random.normal(0, random.choice((0.03, 1)))
    crumb, sharp = log_uniform(random, 0.7, 3), random.uniform(1, 5)
    for _ in range(random.choice((1, 1, 2, 3))):
        path = _course(random, side, log_uniform(random, 0.01, 0.15), 4, angle)
        distance, half = _distance(path, side), log_uniform(random, 0.7, 5)
        uneven = np.exp(random.uniform(0.2, 0.6) * clouds(random, side, random.uniform(8, 50)))
        stress = random.uniform(1.8, 4.5) * np.exp(-distance / (half * uneven))
        stress += random.uniform(0.6, 2.2) * np.exp(-distance / log_uniform(random, 5, 45))
        # The fibres lie along the fold or across it.
        turn = angle + random.choice((0, np.pi / 2), p=(0.65, 0.35))
        fibres = clouds(random, side, crumb, log_uniform(random, 1, 5), turn)
        crumbs = np.clip((stress * np.sqrt(uneven) + fibres - 2.6) * sharp, 0, 1)
        cover = np.maximum(cover, crumbs * np.clip(4 * stress - 0.6, 0, 1))
        canvas = Canvas(side)
        for _ in range(random.choice((0, 1, 2, 4))):
            strand = _course(random, side, 0.15, 2, angle, path[random.integers(len(path))])
            strand += random.normal(0, half, 2)
            canvas.stroke(strand, _widths(random, len(strand), random.uniform(0.7, 2.5), 0.5), 1)
        if random.random() < 0.45:
            _branch(random, canvas, path, random.uniform(1.5, 4), 0.4)
        cover = np.maximum(cover, _broken(random, canvas.opacity(0.35), 0.7))
        angle += random.choice((0, np.pi / 2, random.uniform(0, 3)))
    return cover


def wrinkles(random: Generator, side: int) -> Floats:
    """Draw a broad fold, beside which the emulsion has buckled into many short, fine breaks."""
    canvas = Canvas(side)
    angle = random.integers(2) * np.pi / 2 + random.normal(0, random.choice((0.05, 1)))
    for _ in range(random.choice((1, 1, 2))):
        path = _course(
            random, side * 4, log_uniform(random, 0.01, 0.1), 3, angle, _spot(random, side)
        )
        for _ in range(random.choice((0, 1, 2), p=(0.15, 0.5, 0.35))):
            widths = _widths(random, len(path), log_uniform(random, 0.7, 3.5), 0.45)
            canvas.stroke(path + random.normal(0, 1.5, 2), widths, random.uniform(0.6, 1))
        for _ in range(random.integers(1, 4)):
            turn = random.choice((0, np.pi / 2, random.uniform(0, 3)), p=(0.4, 0.45, 0.15))
            reach, length = (
                log_uniform(random, 2, 18),
                log_uniform(random, 2, 14) * (2 - (turn > 0)),
            )
            offset, width = random.normal(0, 1.2 * reach, 2), log_uniform(random, 0.6, 2)
            crowding = np.exp(_swells(random, len(path), random.uniform(8, 30)))
            count = min(round(len(path) * log_uniform(random, 1, 5) * reach / length / 2), 700)
            for at in random.choice(len(path), count, p=crowding / crowding.sum()):
                steps = 2 + round(random.exponential(length / 1.5))
                angles = angle + turn + random.normal(0, 0.15) + random.normal(0, 0.35, steps)
                strand = walk(random, path[at] + offset + random.normal(0, reach, 2), angles, 1.5)
                widths = width * np.exp(random.normal(0, 0.3) + random.normal(0, 0.45, steps))
                canvas.stroke(strand, widths, random.uniform(0.35, 1))
        angle += random.choice((0, np.pi / 2))
    return _crumbled(random, canvas.opacity(0.3))


def crumples(random: Generator, side: int) -> Floats:
    """Draw the rays of a crumpled print, and the ragged flakes that come off where they meet."""
    canvas, bare = Canvas(side), np.zeros((side, side), np.float32)
    for _ in range(random.integers(2, 9)):
        knot, width = _spot(random, side), log_uniform(random, 0.6, 2.2)
        for heading in random.uniform(0, 7, random.integers(2, 9)):
            steps = round(log_uniform(random, 6, 70))
            angles = (
                heading + np.cumsum(random.normal(0, 0.04, steps)) + random.normal(0, 0.3, steps)
            )
            ray = walk(random, knot, angles, 2)
            widths = np.linspace(1.5, 0.5, steps) * width * np.exp(random.normal(0, 0.5, steps))
            canvas.stroke(ray + knot - ray[0], widths, random.uniform(0.4, 1))
        distance = _distance(knot + random.normal(0, 3, (3, 2)), side)
        bare = np.maximum(bare, 4 * np.exp(-distance / log_uniform(random, 1, 9)))
    rags = clouds(random, side, log_uniform(random, 1, 3), log_uniform(random, 1, 3), heading)
    flaked = np.clip((bare + 0.6 * rags - 2) * 1.5, 0, 1) * np.clip(4 * bare - 1, 0, 1)
    return np.maximum(flaked, _crumbled(random, canvas.opacity(0.3)))


def tears(random: Generator, side: int) -> Floats:
    """Draw a wide, ragged strip of bare paper, with fine cracks that leave it."""
    width, canvas = log_uniform(random, 3.5, 24), Canvas(side)
    path = _course(random, side, log_uniform(random, 0.04, 0.35), max(3, width * 0.4))
    width = min(width, len(path) * max(3, width * 0.4) / 12)  # A short, wide one is a collar.
    swell = random.uniform(0.15, 0.65)
    # Each bank has its own outline.
    banks = (_widths(random, len(path), width, swell) for _ in range(2))
    along = np.gradient(cv2.blur(path, (1, 5)), axis=0)
    across = along[:, ::-1] * (1, -1) / (np.hypot(*along.T)[:, None] + 1e-6)
    left, right = (across * np.minimum(bank, 36)[:, None] / 2 for bank in banks)
    canvas.polygon(np.concatenate([path + left, (path - right)[::-1]]), 1)
    if random.random() < 0.4:
        _chip(random, canvas, path, width / 2.5)
    soft = canvas.opacity(max(0.6, width / 10))
    ragged = random.uniform(0.03, 0.25) * clouds(random, side, random.uniform(1.5, 2 + width / 3))
    cover = np.clip((soft + ragged - 0.5) * random.uniform(2, 9) + 0.5, 0, 1) * (soft > 0.08)
    canvas = Canvas(side)
    if random.random() < 0.55:
        _branch(random, canvas, path, random.uniform(1, 3.5), random.uniform(0.1, 0.5))
    return np.maximum(_broken(random, cover, 0.2), _broken(random, canvas.opacity(0.35), 0.6))


def flakes(random: Generator, side: int) -> Floats:
    """Draw patches where the emulsion is worn, in crumbs of many sizes."""
    size = log_uniform(random, 0.8, 6)
    wear = np.clip(clouds(random, side, random.uniform(25, 90)) - random.uniform(0, 1), 0, 2)
    crumbs = clouds(random, side, size, log_uniform(random, 1, 2.5), random.uniform(0, 3))
    crumbs = 0.85 * crumbs + 0.5 * clouds(random, side, max(size / 2.5, 1))
    level = random.uniform(2.4, 3.5) - wear * random.uniform(0.6, 1.4)
    return np.asarray(np.clip((crumbs - level) * (1 + size) * random.uniform(1, 3), 0, 1))


def scores(random: Generator, side: int) -> Floats:
    """Draw the smooth, tapering strokes of something hard that was dragged over the print."""
    canvas, angle = Canvas(side), random.uniform(0, 7)
    for _ in range(random.choice((1, 1, 2, 3, 5))):
        steps = round(log_uniform(random, 12, 130))
        bend = random.normal(0, 0.012) + np.cumsum(random.normal(0, 0.002, steps))
        angles = angle + random.normal(0, 0.3) + np.cumsum(bend)
        path = walk(random, random.uniform(0, side, 2), angles, 4)
        widths = _widths(random, steps, log_uniform(random, 0.7, 4.5), random.uniform(0.1, 0.35))
        canvas.stroke(path, widths, random.uniform(0.5, 1))
    return _broken(random, canvas.opacity(0.35), 0.55)


def crazing(random: Generator, side: int) -> Floats:
    """Draw a net of fine cracks over a part of the print, as on albumen or at a worn edge."""
    canvas, angle = Canvas(side), random.uniform(0, 7)
    middle = walk(random, random.uniform(0, side, 2), np.full(40, angle), random.uniform(1, 8))
    spread, width = log_uniform(random, 5, 40), log_uniform(random, 0.8, 3.2)
    for _ in range(random.integers(6, 45)):
        steps = random.integers(5, 40)
        heading = angle + random.choice((0, np.pi / 2)) + random.normal(0, 0.35)
        angles = heading + np.cumsum(random.normal(0, 0.12, steps)) + random.normal(0, 0.25, steps)
        start = middle[random.integers(40)] + random.normal(0, spread, 2)
        path = walk(random, start, angles, 2.5)
        canvas.stroke(path, _widths(random, steps, width, 0.45), random.uniform(0.7, 1))
    return _broken(random, canvas.opacity(0.35), 0.35)


def _course(
    random: Generator,
    side: int,
    rough: float,
    step: float,
    angle: float | None = None,
    through: Floats | None = None,
) -> Floats:
    """Return a path that keeps its heading on the whole, and jitters and kinks at every scale."""
    steps = max(round(side * log_uniform(random, 0.35, 2.5) / step), 8)
    if through is None:
        through = _spot(random, side)
    else:
        steps = max(steps // 3, 8)
    kinks = random.normal(0, 1.2 * rough, steps) * (random.random(steps) < 0.03)
    drift = np.cumsum(random.normal(0, 0.08 * rough, steps) + kinks)
    jitter = random.normal(0, 0.8, steps) + _swells(random, steps, random.uniform(3, 10))
    heading = random.uniform(0, 7) if angle is None else angle
    return walk(random, through, heading + drift - drift.mean() + rough * jitter, step)


def _swells(random: Generator, count: int, period: float) -> Floats:
    knots = random.normal(0, 1, int(count / period) + 2)
    return np.asarray(np.interp(np.arange(count) / period, np.arange(len(knots)), knots))


def _widths(random: Generator, count: int, width: float, swell: float) -> Floats:
    change = _swells(random, count, random.uniform(5, 25)) + 0.6 * _swells(random, count, 2)
    ends = np.minimum(np.arange(count) + 1, count - np.arange(count)) / random.uniform(1, 9)
    return np.asarray(width * np.exp(swell * change) * np.minimum(ends, 1))


def _branch(random: Generator, canvas: Canvas, path: Floats, width: float, rough: float) -> None:
    """Add side cracks, which may fork again."""
    reach, slant = log_uniform(random, 5, 35), random.uniform(0.3, 1.6)
    parents = [path]
    for _ in range(round(log_uniform(random, 1.5, 70))):
        parent = parents[random.integers(len(parents)) if random.random() < 0.5 else 0]
        at, steps = random.integers(len(parent) - 1), 3 + round(random.exponential(reach / 2))
        heading = np.arctan2(*(parent[at + 1] - parent[at])[::-1])
        heading += random.choice((-1, 1)) * random.normal(slant, 0.3)
        turns = np.cumsum(random.normal(0, 0.1, steps)) + random.normal(0, rough + 0.1, steps)
        twig = walk(random, parent[at], heading + turns, 2.5)
        twig += parent[at] - twig[0]
        widths = np.linspace(0.8, 0.3, steps) * width * np.exp(random.normal(0, 0.3, steps))
        canvas.stroke(twig, widths, random.uniform(0.6, 1))
        parents.append(twig)


def _chip(random: Generator, canvas: Canvas, path: Floats, width: float) -> None:
    """Add angular flakes that have come off beside the crack."""
    for at in random.integers(len(path) - 1, size=random.integers(1, 7)):
        around = np.sort(random.uniform(0, 2 * np.pi, random.integers(5, 12)))
        radii = (1.5 + width) * log_uniform(random, 0.6, 2) * random.uniform(0.5, 1.3, len(around))
        corners = np.c_[radii * np.cos(around) * random.uniform(1, 2.5), radii * np.sin(around)]
        along = (path[at + 1] - path[at]) / (np.hypot(*(path[at + 1] - path[at])) + 1e-6)
        canvas.polygon(path[at] + corners @ np.array([along, along[::-1] * (-1, 1)]), 1)


def _broken(random: Generator, cover: Floats, chance: float) -> Floats:
    """Let the crack close here and there, so that it is a row of dashes or fades."""
    side = len(cover)
    if random.random() < chance:
        gaps = clouds(random, side, log_uniform(random, 2, 30)) * random.uniform(0.2, 0.7)
        cover = cover * np.clip(random.uniform(0.65, 1.1) + gaps, random.uniform(0, 0.4), 1)
    if random.random() < chance / 2:
        cover = cover * np.clip(0.9 + random.uniform(0.1, 0.4) * normal(random, cover.shape), 0, 1)
    return cover


def _crumbled(random: Generator, cover: Floats) -> Floats:
    """Break it into crumbs of about a pixel, and at times strew fainter ones all over."""
    side = len(cover)
    grit = clouds(random, side, log_uniform(random, 0.8, 2.5))
    cover = _broken(random, cover, 0.6)
    cover = cover * np.exp(random.uniform(-0.2, 0.4) + random.uniform(0.2, 0.8) * grit)
    if random.random() < 0.5:
        level = random.uniform(2.3, 3.6) - 3 * np.sqrt(cv2.blur(cover, (31, 31)).clip(0))
        cover += (clouds(random, side, random.uniform(0.8, 1.6)) - level).clip(0) * 0.3
    return np.asarray(np.minimum(cover, 1), np.float32)


def _spot(random: Generator, side: int) -> Floats:
    return random.uniform(0.05, 0.95, 2) * side


def _distance(path: Floats, side: int) -> Floats:
    ground = np.ones((side, side), np.uint8)
    cv2.polylines(ground, [np.rint(path).astype(np.int32)], False, 0)
    return np.asarray(np.minimum(cv2.distanceTransform(ground, cv2.DIST_L2, 3), side))
