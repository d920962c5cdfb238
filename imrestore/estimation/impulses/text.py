"""Tell the full stops and dots of small print from impulses, by where they lie.

Impulses are as common in a page's margins as between its letters. Dots that are much commoner
above a stroke, after one, or evenly spaced in a row than they are on blank paper are print.
"""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import box_mean, dilate

# A page has this share of its pixels within so many levels of the paper. Looser takes in greyer
# scans, and also photographs with a plain ground, whose specks beside the subject then stay.
PAPER_SHARE, PAPER_LEVELS = 0.6, 20.0
# Levels from the paper. Lower joins the faint strokes of small print, and dots to letters.
INK_LEVELS = 60.0
# In pixels. Larger blots are letters; specks are no larger.
LARGEST_DOT = 9
# From a letter to its dots. Further reaches wider spacing, and leaves less blank paper to count.
REACH = 6
# At twice the rate of blank paper, a dot is as likely print as noise.
EXCESS = 2.0
# Below this rate on blank paper, mending among the letters would spoil more than it mends.
CLEAN_RATE = 2e-4
LEAST_PAPER = 0.3  # of a dot's surroundings
# With less blank paper than the first share, more lone pixels of ink than the second are no print.
LEAST_BLANK, MOST_LONE = 0.002, 0.015


def find_print(image: Floats) -> tuple[Bools, Bools]:
    """Return the pixels near print, and those of them that must stay; none in a photograph."""
    grey = image.mean(axis=2)
    paper = np.median(grey[::3, ::3])
    contrast = np.abs(grey - paper)
    kept = np.zeros(grey.shape, bool)
    # Light on dark is more often a night scene, unless the ground is as even as a screen's.
    if np.mean(contrast < (PAPER_LEVELS if grey.mean() < paper else 1)) < PAPER_SHARE:
        return kept, kept
    ink = contrast > INK_LEVELS
    labels, _ = ndimage.label(ink, np.ones((3, 3)))
    sizes = np.bincount(labels.ravel())[labels]
    tall = ndimage.binary_opening(ink, np.ones((4, 1)))
    letters = ink & ((sizes > LARGEST_DOT) | tall)
    dots = ink & ~letters
    leaders = _evenly_spaced(dots)
    near = dilate(letters | leaders, REACH)
    wider = near | dilate(dots & near, REACH)  # the rest of an ellipsis
    # Dense impulses clump into what passes for letters, and leave no blank paper to count on.
    if np.mean(~wider) < LEAST_BLANK and np.mean(ink & (sizes == 1)) > MOST_LONE:
        return kept, kept
    tinted = _coloured_dots(image)
    if letters.any() and (dots | tinted)[~wider].sum() <= CLEAN_RATE * np.count_nonzero(~wider):
        return wider, wider
    # The half tones of smooth print need no help: they are unlike impulses already.
    dots &= contrast > 0.9 * contrast.max()
    noise = float(dots[~near].mean()) if not near.all() else 1.0
    gaps = ~dilate(letters, 1)
    above, after = _shifted(letters, 0, (-2, -3, -4)), _shifted(letters, 1, (2, 3, 4))
    # A full stop sits on the baseline, so no letter lies below it or to the left of that.
    baseline = after & ~_shifted(after | letters, 0, (-1, -2))
    for zone in (above & gaps, baseline & gaps, near & gaps & ~above & ~baseline):
        if zone.any() and dots[zone].mean() > EXCESS * noise:
            kept |= np.isin(labels, labels[zone & dots])
    # Among specks, only what lies on paper and has its letters' ink is left to the print.
    near &= box_mean((contrast < PAPER_LEVELS).astype(np.float32), 15) > LEAST_PAPER
    is_light = np.sum((grey - paper)[letters | leaders]) > 0
    return near & ~dilate(ink & ((grey > paper) != is_light) | tinted, 1), kept | leaders


def _coloured_dots(image: Floats) -> Bools:
    """Return the dots of a colour that no stroke near them has, as a hot photosite leaves."""
    tinted = np.ptp(image - box_mean(image, 5), axis=2) > 1.5 * INK_LEVELS
    labels, _ = ndimage.label(tinted, np.ones((3, 3)))
    strokes = tinted & (np.bincount(labels.ravel())[labels] > LARGEST_DOT)
    return np.asarray(tinted & ~dilate(strokes, REACH))


def _shifted(mask: Bools, axis: int, steps: tuple[int, ...]) -> Bools:
    return np.asarray(np.logical_or.reduce([np.roll(mask, step, axis) for step in steps]))


def _evenly_spaced(dots: Bools) -> Bools:
    """Return the dots in rows of five or more at one pitch, as in a table of contents."""
    found = np.zeros_like(dots)
    for pitch in range(2, 2 * REACH):
        # A pitch that is no whole number of pixels alternates between the two around it.
        starts = dots
        for _ in range(4):
            starts = dots & _shifted(starts, 1, (-pitch, -pitch - 1))
        for _ in range(5 if starts.any() else 0):
            found |= starts
            starts = dots & _shifted(starts, 1, (pitch, pitch + 1))
    return found
