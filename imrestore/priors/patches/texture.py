"""Fill a wide hole with texture copied from around it, coarse to fine.

A conditional mean is smooth far from the known pixels, so here each patch of the hole takes the
most similar whole patch (Wexler, Shechtman and Irani, 2007). Patches are compared on their local
gradient strength too, which keeps smooth ones from spreading (Newson et al., 2014). Structure
comes first: `contours` continues the edges, and `exemplars` lays out the coarse level.
The constants here and there were chosen by eye, on holes in some twenty photographs.
"""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import dilate, erode, halve
from imrestore.core.threads import thread_map
from imrestore.priors.patches.contours import Sketch, continue_contours
from imrestore.priors.patches.exemplars import match_blocks
from imrestore.priors.patches.mosaic import assemble, restore_contrast
from imrestore.priors.patches.neighbour_field import GUESS_WEIGHT, PATCH, Level, descend, improve

# The hole's depth at the coarsest level, where a patch should reach most of the way across it.
COARSEST_DEPTH = 5
# The depth at which drafts are compared. Deeper keeps finer repeats, and costs its fourth power.
DRAFT_DEPTH = 14
# More drafts find a better layout more often, at the same cost each.
DRAFTS = 3
# Matched blocks are kept until they cost this many times as much as a grown draft, which always
# fits more easily as it is smoother. Costs are compared over some pixels of the drafts' level, and
# count a share of the departure from a smooth fill. More allowance is crisper, and riskier.
BLOCK_ALLOWANCE = 1.45
CHOICE_SCALE = 4.0
NOVELTY_WEIGHT = 0.2
# The depth at which edges are traced. Deeper sees thinner lines, and must aim them more exactly.
SKETCH_DEPTH = 64
# The gradient's mean strength around the hole over its standard deviation, from where the
# surroundings count as mixed to where they are one even texture.
EVENNESS = 2.0, 3.5
# The weight of that strength in a distance, at those two ends. Less lets smooth patches spread;
# more takes lone edges for texture, and copies clutter beside them.
TEXTURE_WEIGHTS = 4.0, 8.0
# The rounds at each level of a draft, and at the finer ones, which only add detail.
MOST_ROUNDS = 5
LEAST_ROUNDS = 2


def copy_texture(image: Floats, known: Bools, hole: Bools) -> Floats:
    """Return `image` with `hole` filled from the `known` pixels; as it is, if they are too few."""
    channels = image.shape[2]
    texture, evenness = _texture(image, known, hole)
    levels = [Level(np.concatenate([image, texture], axis=2), known, hole)]
    if not levels[0].has_sources:
        return image
    while levels[-1].depth > COARSEST_DEPTH and (coarser := levels[-1].halved()).has_sources:
        levels.append(coarser)
    sketch = _sketch(levels, channels)
    drafted = _first_within(levels, DRAFT_DEPTH)
    sources = _lay_out(levels[drafted:])
    sources, _ = descend(levels[: drafted + 1], sources, LEAST_ROUNDS, 0)
    level = levels[0]
    offsets = np.zeros(hole.size, np.int32)
    offsets[level.middles] = sources.flat[level.targets] - level.targets
    filled = assemble(image, known, hole, offsets.reshape(hole.shape), level.touching, sketch)
    if evenness:
        restore_contrast(filled, known, hole, evenness)
    return filled


def _texture(image: Floats, known: Bools, hole: Bools) -> tuple[Floats, float]:
    """Return the local mean of the known gradient down and across, and its evenness, 0 to 1."""
    brightness = image @ np.full(image.shape[2], image.shape[2] ** -0.5, np.float32)
    usable = erode(known, 1)
    share = np.maximum(ndimage.uniform_filter(usable.astype(np.float32), PATCH), 0.02)
    slopes = (np.diff(brightness, axis=axis, append=brightness.take([-1], axis)) for axis in (0, 1))
    texture = np.stack([ndimage.uniform_filter(abs(s) * usable, PATCH) / share for s in slopes], 2)
    around = texture[dilate(hole, 2 * PATCH) & usable].sum(axis=1)
    ratio = around.mean() / (around.std() + 1e-3) if len(around) else 0
    evenness = float(np.interp(ratio, EVENNESS, (0, 1)))
    return texture * float(np.interp(evenness, (0, 1), TEXTURE_WEIGHTS)), evenness


def _first_within(levels: list[Level], depth: int) -> int:
    return min(sum(level.depth > depth for level in levels), len(levels) - 1)


def _sketch(levels: list[Level], channels: int) -> Sketch | None:
    """Give the levels the continued edges, and return these if they have the image's full size."""
    first = _first_within(levels, SKETCH_DEPTH)
    level = levels[first]
    sketch = continue_contours(level.features[..., :channels], level.known, level.hole)
    values, weights = sketch.values, sketch.weights
    for level in levels[first:]:
        level.follow(values, weights)
        shares = halve(weights)
        values = halve(values * weights[..., None]) / np.maximum(shares, 1e-6)[..., None]
        weights = shares**2
    return None if first else sketch


def _lay_out(levels: list[Level]) -> Array:
    """Return sources for the first level: from matched blocks, unless a grown draft fits better.

    Blocks keep repeating structure, but bring foreign objects into plain areas. Drafts grown from
    a smooth fill are safe, but bland.
    """
    level = levels[0]

    def draft(seed: int) -> tuple[Array, Floats]:
        # With few sources the pyramid ends early, and blocks would take too long.
        if not seed and level.depth <= 2 * DRAFT_DEPTH:
            return descend(levels[:1], _block_sources(level), MOST_ROUNDS, seed)
        # Every other draft skips the coarsest level, where fine patterns are lost.
        used = levels[: max(len(levels) - seed % 2, 1)]
        return descend(used, _grown_sources(used[-1], seed), MOST_ROUNDS, seed)

    blocks, *grown = thread_map(draft, range(DRAFTS))
    best = min(grown, key=lambda draft: draft[1].mean())
    features = level.features.reshape(level.hole.size, -1)
    smooth = level.smooth_start().reshape(features.shape)[level.middles]
    # Where the surroundings are busy, that much departure from a smooth fill is to be expected.
    expected = (smooth[:, -2:] ** 2).sum(axis=1)

    def cost(sources: Array, distances: Floats) -> Floats:
        copied = features[sources.flat[level.targets] + level.to_middle]
        novelty = np.maximum(((copied - smooth) ** 2).sum(axis=1), expected)
        return np.asarray(distances / PATCH**2 + NOVELTY_WEIGHT * novelty)

    excess = np.zeros(level.hole.shape, np.float32)
    excess.flat[level.targets] = cost(*blocks) - BLOCK_ALLOWANCE * cost(*best)
    return np.where(ndimage.gaussian_filter(excess, CHOICE_SCALE) > 0, best[0], blocks[0])


def _block_sources(level: Level) -> Array:
    weights = np.maximum(level.known, level.sketched)
    masks = level.known, level.touching, level.whole
    offsets = match_blocks(level.smooth_start(), weights, *masks, level.depth)
    return level.sources_at(offsets.flat[level.middles])


def _grown_sources(level: Level, seed: int) -> Array:
    """Match a smooth fill, which counts for little at first, so that the rim leads."""
    chosen = np.random.default_rng(seed).choice(np.flatnonzero(level.whole), len(level.targets))
    sources = level.sources_at(chosen - level.middles)
    guesses = GUESS_WEIGHT * np.linspace(0.02, 1, MOST_ROUNDS)
    improve(level, sources, guesses, seed, level.smooth_start())
    return sources
