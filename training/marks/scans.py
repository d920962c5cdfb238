"""Simulate scans with marks, and say what each wrong decision on them would cost."""

from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from imrestore.core.arrays import Floats
from training.fields import blur, clouds, log_uniform
from training.marks import ageing, cracks, shapes
from training.marks.ageing import Print
from training.marks.lookalikes import LOOKALIKES, paint
from training.marks.ornaments import ORNAMENTS, light_shapes
from training.marks.shapes import Canvas
from training.pictures import Pictures

AGED_SHARE = 0.56
# Of aged and of modern pictures. More give fewer false alarms, and leave fewer marks to learn.
CLEAN_SHARES = 0.08, 0.28
# More drawn lookalikes spare more stars and wires, and miss more dust in night skies.
LOOKALIKE_SHARE, SHAPE_SHARE, PAGE_SHARE = 0.2, 0.18, 0.02
# How often each kind of mark is drawn, on an aged and on a modern picture.
KINDS = {
    "cracks": (0.15, 0.03), "creases": (0.15, 0.02), "wrinkles": (0.16, 0.02),
    "crumples": (0.11, 0.01), "tears": (0.09, 0.01), "flakes": (0.06, 0.01), "scores": (0.05, 0.04),
    "crazing": (0.08, 0.01), "stains": (0.05, 0.02), "dust": (0.07, 0.62), "fibres": (0.015, 0.05),
    "scratches": (0.015, 0.16),
}  # fmt: skip
MEAN = np.full((1, 3), 1 / 3, np.float32)


class Scans:
    """An endless source of marked squares."""

    def __init__(self, pictures: Pictures, outlines: Path, side: int) -> None:
        self.pictures, self.side = pictures, side
        self.outlines = shapes.read_outlines(outlines)

    def sample(self, random: Generator) -> tuple[Floats, Floats, Floats]:
        """Return an RGB scan, each pixel's gain from a fill, and the truth.

        The gain is negative where the picture is undamaged.
        """
        is_modern = random.random() > AGED_SHARE
        original = (ageing.modern if is_modern else ageing.aged)(random, self._scene(random))
        clean = marked = original.pixels
        cover = np.zeros(clean.shape[:2], np.float32)
        count = 0 if random.random() < CLEAN_SHARES[is_modern] else random.choice((1, 2, 3, 3, 4))
        shares = [share[is_modern] for share in KINDS.values()]
        paper = _paper(random, original)
        for kind in sorted(
            random.choice(list(KINDS), count, p=shares), key=lambda k: k != "stains"
        ):
            if kind == "stains":
                marked = _stained(random, marked, original)
                continue
            if kind in ("dust", "fibres", "scratches"):
                marked, opacity = self._dusted(random, marked, original, kind)
            else:
                marked, opacity = _broken(random, marked, original, paper, kind)
            cover = np.maximum(cover, opacity)
        if random.random() < (0.36, 0.12)[is_modern]:
            sigma = log_uniform(random, 0.4, 1.9)
            clean, marked, cover = blur(clean, sigma), blur(marked, sigma), blur(cover, sigma)
        if random.random() < 0.25:
            amount, radius = random.uniform(0.3, 1.5), log_uniform(random, 0.7, 2.5)
            clean, marked = (_sharpened(crop, amount, radius) for crop in (clean, marked))
        clean = np.clip(clean, 0, 255)
        gain = _gain(clean, np.clip(marked, 0, 255), cover)
        if random.random() < 0.3:
            marked = marked + ageing.grain(random, self.side, original.is_grey, 5)
        scan = np.clip(marked + 0.5, 0, 255).astype(np.uint8)
        if random.random() < 0.45:
            quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(45, 96))]
            scan = cv2.imdecode(cv2.imencode(".jpg", scan, quality)[1], cv2.IMREAD_COLOR)
        return scan, gain, clean

    def _scene(self, random: Generator) -> Floats:
        """Crop a photograph, preferring detail; enlarge some, as scanners do."""
        side = round(self.side / (1 if random.random() < 0.7 else log_uniform(random, 1.1, 2.6)))
        cut = self.pictures.page if random.random() < PAGE_SHARE else self.pictures.crop
        crop = cut(random, side) * np.float32(255)
        if random.random() < 0.2:  # a second picture, for outlines that no photograph has
            part = np.clip(clouds(random, side, side / 2) * side / 4, 0, 1)[..., None]
            crop += part * (self.pictures.crop(random, side) * np.float32(255) - crop)
        if random.random() < LOOKALIKE_SHARE:
            painters = LOOKALIKES + ORNAMENTS
            crop = painters[random.integers(len(painters))](random, crop)
        if random.random() < SHAPE_SHARE:
            crop = light_shapes(random, crop)
        if side != self.side:
            return np.asarray(cv2.resize(crop, (self.side,) * 2, interpolation=cv2.INTER_CUBIC))
        if random.random() < 0.3:
            crop = _sharpened(crop, random.uniform(0.2, 1.5), random.uniform(0.6, 1.5))
        return crop

    def _dusted(
        self, random: Generator, crop: Floats, original: Print, kind: str
    ) -> tuple[Floats, Floats]:
        """Lay marks of one kind and one colour over the crop; return it and their opacity."""
        canvas = Canvas(self.side)
        if kind == "dust":
            shapes.dust(random, canvas, self.outlines)
        else:
            getattr(shapes, kind)(random, canvas)
        opacity = canvas.opacity(
            random.uniform(0.35, 1) if random.random() < 0.9 else random.uniform(1, 2)
        )
        if random.random() < 0.35:
            mottle = clouds(random, self.side, log_uniform(random, 1.5, 16))
            opacity *= np.clip(0.9 + mottle * random.uniform(0.08, 0.28), 0.1, 1)
        if random.random() < 0.2:
            opacity *= random.uniform(0.25, 0.7)
        level = abs(random.normal(0, 24))
        colour = np.full(3, 255 - level if random.random() < 0.6 else level)
        if not original.is_grey and random.random() < 0.25:
            colour += random.normal(0, 22, 3)
        return paint(crop, opacity, np.clip(colour, 0, 255)), opacity


def _paper(random: Generator, original: Print) -> Floats:
    """Return the colour of bare paper: about the picture's white, and seldom of just its tone."""
    white = original.white
    if random.random() < 0.35:
        return np.full(3, 255.0)
    paper = white + (white.mean() - white) * random.random() + random.uniform(-25, 60)
    if not original.is_grey:
        paper += random.normal(0, 5, 3) + ageing.SEPIA * random.choice((0, random.uniform(0, 70)))
    return np.asarray(np.clip(paper, 0, 255))


def _broken(
    random: Generator, crop: Floats, original: Print, paper: Floats, kind: str
) -> tuple[Floats, Floats]:
    """Break the emulsion: paper or dirt shows, and the raised edge has a shadow."""
    side, is_wide = len(crop), kind == "tears"
    is_fold = kind in ("creases", "wrinkles", "crumples")
    # In a small scan the crumbs are finer than the pixels, and so only partly opaque.
    zoom = random.uniform(1.3, 2.2) if not is_wide and random.random() < 0.3 else 1
    if kind in ("wrinkles", "crumples") and zoom > 1:
        zoom = 1 / zoom  # These are drawn small, and a large scan shows them too.
    method = cv2.INTER_AREA if zoom > 1 else cv2.INTER_LINEAR
    cover = getattr(cracks, kind)(random, round(side * zoom))
    cover = cv2.resize(cover, (side, side), interpolation=method)
    dirt = original.black * random.uniform(0.3, 1) + random.uniform(0, 40)
    if not original.is_grey:
        dirt = dirt + ageing.SEPIA * random.uniform(0, 30)
    is_dark = random.random() < (0.05 if is_wide or is_fold else 0.17)
    shadow = np.zeros_like(cover)
    if not is_dark and kind != "scores" and random.random() < 0.45 + 0.25 * (is_wide - is_fold):
        reach, angle = log_uniform(random, 1, 4 if is_wide else 2.2), random.uniform(0, 7)
        shift = np.array([[1, 0, reach * np.cos(angle)], [0, 1, reach * np.sin(angle)]])
        shadow = blur(cv2.warpAffine(cover, shift, (side, side)), reach * random.uniform(0.3, 0.9))
        uneven = 1 + 0.5 * clouds(random, side, log_uniform(random, 5, 50))
        shadow = np.clip(shadow * uneven * log_uniform(random, 0.12, 0.9), 0, 0.9)
        crop = paint(crop, shadow, dirt * 0.6)
    if random.random() < (0.15 if is_wide else 0.4):
        cover = cover * log_uniform(random, 0.2, 0.85)
    crop = paint(crop, cover, dirt if is_dark else paper)
    if is_wide and not is_dark:  # the paper's fibres, and dirt in the fold
        cell, stretch = log_uniform(random, 1.5, 9), log_uniform(random, 1, 6)
        fibres = clouds(random, side, cell, stretch, random.uniform(0, 3))
        soiled = np.abs(fibres) * random.uniform(0, 0.16)
        if random.random() < 0.4:
            soiled += np.clip(fibres - random.uniform(0.8, 1.8), 0, 0.7)
        crop = paint(crop, cover * np.minimum(soiled, 0.8), dirt)
    return crop, np.maximum(cover, shadow)


def _stained(random: Generator, crop: Floats, original: Print) -> Floats:
    """Add foxing, which is brown, or the pale spots of mould. The picture shows through both."""
    side, size = len(crop), log_uniform(random, 1.5, 9)
    canvas, crowd = Canvas(side), random.uniform(0, side, 2)
    spread, around = side * log_uniform(random, 0.15, 1), np.linspace(0, 2 * np.pi, 12)
    for _ in range(round(log_uniform(random, 3, 160 / size))):
        radii = size * np.exp(random.normal(0, 0.4) + random.normal(0, 0.18, (12, 1)))
        centre = crowd + random.normal(0, spread, 2)
        canvas.polygon(
            centre + radii * np.c_[np.cos(around), np.sin(around)], random.uniform(0.4, 1)
        )
    veil = canvas.opacity(size * random.uniform(0.12, 0.5)) * random.uniform(0.3, 0.75)
    veil *= np.clip(1 + random.uniform(0, 0.2) * clouds(random, side, size), 0, 1.2)
    if random.random() < 0.25:
        return paint(crop, veil * 0.7, original.white)
    absorbed = np.array([random.uniform(0.15, 0.7), random.uniform(0.55, 0.8), 1], np.float32)
    if original.is_grey:
        absorbed[:] = 0.6
    return crop * (1 - veil[..., None] * absorbed)


def _sharpened(crop: Floats, amount: float, radius: float) -> Floats:
    return np.asarray(cv2.addWeighted(crop, 1 + amount, blur(crop, radius), -amount, 0))


def _gain(clean: Floats, marked: Floats, cover: Floats) -> Floats:
    """Weigh the error that a mark makes against the one that a fill would make, in levels.

    Levels and not their squares, or faint cracks on a smooth face would count for nothing.
    """
    error = cv2.transform(cv2.absdiff(marked, clean), MEAN)
    detail = cv2.transform(cv2.absdiff(clean, cv2.blur(clean, (9, 9))), MEAN)
    # A rim is worth filling sooner than its own error says, as the fill spreads it inwards.
    tolerated = 4 + 0.4 * cv2.blur(detail, (5, 5))
    # A collar has no detail in its middle, and is ruined by a fill all the same.
    grey = cv2.transform(clean, MEAN)
    ruin = np.maximum(1.2 * detail, 0.8 * cv2.absdiff(grey, cv2.blur(grey, (41, 41))))
    undamaged = -(3 + ruin) * np.clip(1 - error / tolerated, 0, 1)
    spoilt = (error > tolerated) | (cover > 0.5)
    # By area, wide marks would be all that counts; and what resembles them is a collar or an ear.
    thinness = 0.7 / np.sqrt(cv2.blur(spoilt.astype(np.float32), (11, 11)) + 0.1)
    worth = np.clip(error - tolerated, 0, 140) + np.minimum(error, 6)
    return np.where(spoilt, worth * thinness, undamaged).astype(np.float32)
