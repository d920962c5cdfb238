"""What is in one frame only: dirt on a film, or a hit on one shot of a burst.

A ball or a bird that outruns the flow is in one place for one frame too. It is told by its like in
the frames beside, on one line and at one speed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import connected_to, dilate, halve, opening, resize
from imrestore.core.opencv import opencv
from imrestore.networks.detector import exposure_gain, log_odds
from imrestore.priors.temporal import Neighbour

cv2 = opencv()

# The log odds of dirt, chosen on ten clips under drawn blotches and hairs: a constant, and the
# weights of how far a pixel lies outside its neighbours, how poorly they match about it, and what
# the detector says of the frame alone.
BIAS, OUTSIDE, MISMATCH, DETECTOR = 0.1, 1.8, -2.3, 0.6
# A blot is a region above `CORE`, and dirt if it reaches `SEED`. Lower takes more spray and glints.
SEED, CORE, FAINTEST = 1.7, -0.7, 4.0
CHURNING = 6.0  # From this mismatch, in levels, it is water or leaves, which throw up blots too.
# Spray, rain and snow are small and light, and come in swarms: from so many within a fifth of the
# frame, each doubling costs so much. More spares more of them, and of a negative's dust.
SWARM, SWARM_COST, DROPLET = 4, 2.0, 1 / 40
SLIVER = 0.25  # of a mark's area; higher misses a hair that crosses things of its own shade
WIDE_PIXELS = 2e5  # A larger frame is searched at half its size too, for wider blots.
# Two blots are alike within this ratio of areas and so many levels. A track is straight within
# this share of its step. Looser spares more birds, and more dirt that lines up by chance.
AREA_RATIO, COLOUR_STEP, BEND, LONGEST_STEP = 2.0, 30.0, 0.12, 0.3
MOST_BLOTS, MOST_ALIKE = 300, 40  # that are followed, and tried for each; more take far longer
HIT_SIGMAS, WIDEST_HIT = 4.0, 7
# A place is calm within this ratio to the calmer places, and a scene if so much of it is.
CALM, CALM_SIDE, CALM_SHARE = 1.6, 21, 0.7


class Blots(NamedTuple):
    """Regions that the neighbours lack: their `labels` from 1, and for each some figures."""

    labels: Array
    odds: Floats
    centres: Floats
    areas: Array
    colours: Floats
    churning: float  # the share of the frame


def find_blots(image: Floats, neighbours: Sequence[Neighbour]) -> Blots:
    """Return what differs from both of the two nearest frames, and looks like a mark."""
    gain = exposure_gain(image)
    grey, others = _greys(
        image * gain, [each._replace(image=each.image * gain) for each in neighbours]
    )
    low, high, near = others.min(axis=0), others.max(axis=0), np.ones((3, 3), np.uint8)
    # With a pixel's slack, since no flow is exact at an edge.
    outside = _outside(grey, cv2.erode(low, near), cv2.dilate(high, near))
    odds = log_odds(image, gain)
    if grey.size > WIDE_PIXELS:
        odds = np.maximum(odds, resize(log_odds(halve(image), gain) - 1, grey.shape))
    marks, count = ndimage.label(odds > 1, near)
    odds = BIAS + OUTSIDE * np.log(outside + 3) + DETECTOR * odds.clip(-6, 6)
    mismatch = _typical(np.abs(grey - others.mean(axis=0)))
    odds += MISMATCH * np.log(mismatch + 1)
    found = (odds > CORE) & (_outside(grey, low, high) > FAINTEST)
    # A sliver of a thing that the neighbours have too is only the flow's error.
    shares = np.bincount(marks[found], minlength=count + 1) / np.bincount(marks.ravel()).clip(1)
    labels, count = ndimage.label(found & np.r_[True, shares[1:] > SLIVER][marks], near)
    at = np.nonzero(labels)
    numbers, peaks = labels[at] - 1, np.full(count, CORE, np.float32)
    np.maximum.at(peaks, numbers, odds[at])
    areas = np.bincount(numbers, minlength=count)
    means = np.array([np.bincount(numbers, each, count) / areas for each in (*at, *image[at].T)]).T
    is_light = np.bincount(numbers, (grey - others.mean(axis=0))[at], count) > 0
    is_droplet = is_light & (areas < (DROPLET * min(grey.shape)) ** 2)
    swarm = spatial.KDTree(means[is_droplet & (peaks > 0), :2])
    crowds = swarm.query_ball_point(means[:, :2], min(grey.shape) / 5, return_length=True)
    peaks -= SWARM_COST * is_droplet * np.log2(np.maximum(crowds / SWARM, 1))
    churning = float(np.mean(mismatch > CHURNING))
    return Blots(labels, peaks, means[:, :2], areas, gain * means[:, 2:], churning)


def moving(blots: Blots, chosen: Bools, others: Mapping[int, Blots]) -> Bools:
    """Return which of the `chosen` lie on a track through the `others`, by offset in time.

    It must be in two of them, and in all that its track crosses; or in three, if one hides it.
    """
    found, size = np.zeros(len(blots.areas), bool), np.array(blots.labels.shape)
    for index in np.flatnonzero(chosen)[:MOST_BLOTS] if others else ():
        centre = blots.centres[index]
        alike = {step: _alike(blots, index, each) - centre for step, each in others.items()}
        paces = np.concatenate([offsets / step for step, offsets in alike.items()])
        paces = paces[np.hypot(*paces.T) < LONGEST_STEP * size.max()]
        slack = np.minimum(BEND * np.hypot(*paces.T), blots.areas[index] ** 0.5) + 1.5
        seen = missed = np.zeros(len(paces), int)
        for step, offsets in alike.items():
            gaps = np.linalg.norm(step * paces[:, None] - offsets, axis=2).min(1, initial=np.inf)
            is_there = gaps < abs(step) * slack
            is_inside = ((at := centre + step * paces) > 2).all(axis=1) & (at < size - 3).all(
                axis=1
            )
            seen, missed = seen + is_there, missed + (is_inside & ~is_there)
        found[index] = (((seen >= 2) & (missed == 0)) | (seen >= 3)).any()
    return found


def covered(blots: Blots, chosen: Bools) -> Bools:
    """Return the pixels of some blots, with their soft rims."""
    return dilate(np.r_[False, chosen][blots.labels], 1 + int(min(blots.labels.shape) / 600))


def hits(image: Floats, shots: Sequence[Neighbour], variance: Floats) -> Bools:
    """Return the thin things, such as cosmic rays and trails, that only this shot has."""
    grey, others = _greys(image, shots)
    low, high = np.sort(others, axis=0)[[0, -1] if len(others) < 4 else [1, -2]]
    near, expected = np.ones((3, 3), np.uint8), np.median(others, axis=0)
    # The noise is that of the scene, of which this shot may say nothing here.
    limit = np.sqrt(ndimage.median_filter(variance, 3)) + 2 * _typical(np.abs(grey - expected)) / 3
    limit = limit + 0.02 * np.abs(expected) + (high - low) / 4
    outside = _outside(grey, cv2.erode(low, near), cv2.dilate(high, near))
    # Only in a calm scene, in which the others agree: spray and glints are what the base saw.
    spread = cv2.blur(others.var(axis=0, ddof=1) / variance, (CALM_SIDE, CALM_SIDE))
    is_calm = spread < CALM * min(np.quantile(spread, 0.3), 1.5) + 0.1
    is_calm &= is_calm.mean() > CALM_SHARE
    found = connected_to(
        is_calm & (outside > HIT_SIGMAS * limit), _outside(grey, low, high) > 1.5 * limit
    )
    differs = np.abs(image - np.median([each.image for each in shots], axis=0)).max(axis=2)
    differs = cv2.blur(differs, (3, 3)) > 3 * np.sqrt(variance) + 4
    return found & ~dilate(connected_to(opening(differs, WIDEST_HIT), differs), 1)


def _greys(image: Floats, neighbours: Sequence[Neighbour]) -> tuple[Floats, Floats]:
    """Return the frame and the others in grey; one that does not see a place repeats another."""
    grey = image.mean(axis=2)
    others = np.array([np.where(each.seen, each.image.mean(axis=2), np.nan) for each in neighbours])
    any_other = np.fmax.reduce(others)
    return grey, np.where(np.isnan(others), np.where(np.isnan(any_other), grey, any_other), others)


def _outside(plane: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.maximum(np.maximum(low - plane, plane - high), 0))


def _typical(plane: Floats) -> Floats:
    """Return the median over an eighth of the frame, of values up to 64."""
    step = max(round(min(plane.shape) / 176), 1)
    small = cv2.convertScaleAbs(np.ascontiguousarray(plane[::step, ::step]), alpha=4)
    return resize(cv2.medianBlur(small, 21) / np.float32(4), plane.shape)


def _alike(blots: Blots, index: int, others: Blots) -> Floats:
    """Return the centres of the others that look like one blot."""
    ratios = (others.areas + 4) / (blots.areas[index] + 4)
    steps = np.abs(others.colours - blots.colours[index]).max(axis=1, initial=0)
    alike = (np.abs(np.log(ratios)) < np.log(AREA_RATIO)) & (steps < COLOUR_STEP)
    return np.asarray(others.centres[alike][np.argsort(-others.odds[alike])[:MOST_ALIKE]])
