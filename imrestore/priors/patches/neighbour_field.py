"""A nearest-neighbour field over a hole, at one level of a pyramid, and its improvement.

A field is an int32 plane that holds, at each target patch's corner, the flat position of its
source's corner, and -1 elsewhere. The last two channels of the features describe texture.
"""

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import dilate, erode, halve, pyramid_fill
from imrestore.priors.patches import native
from imrestore.priors.patches.groups import patch_window

# A larger patch carries more structure, but has fewer good matches and costs its area.
PATCH = 7
# Of a filled pixel in a distance, beside a known one's 1: less fits the rim, more the inside.
GUESS_WEIGHT = 0.2
# A level with fewer whole patches than this would repeat them visibly.
LEAST_SOURCES = 64
# How much worse a source counts for each depth of the hole that it lies away.
LOCALITY = 0.15
# The discount for each neighbour with the same offset: more copies larger, crisper pieces, which
# fit less well.
COHERENCE = 0.08
# Past this depth the layout is settled, and sources are looked for only a few pixels away.
SETTLED_DEPTH = 40


class Level:
    """One size of the image. Patches are named by the flat position of their corner."""

    def __init__(self, features: Floats, known: Bools, hole: Bools) -> None:
        self.features, self.known, self.hole = features, known, hole
        self.sketched = np.zeros(hole.shape, np.float32)  # how far the hole's features are given
        inside = np.zeros_like(hole)
        inside[PATCH // 2 : -(PATCH // 2), PATCH // 2 : -(PATCH // 2)] = True
        self.whole = erode(known, PATCH // 2) & inside  # by their middles, as is `touching`
        self.touching = dilate(hole, PATCH // 2) & inside
        self.to_middle = PATCH // 2 * (hole.shape[1] + 1)
        self.middles = np.flatnonzero(self.touching)
        self.targets = (self.middles - self.to_middle).astype(np.int32)
        self.inward = ndimage.distance_transform_cdt(hole)
        self.depth = int(self.inward.max())

    @property
    def has_sources(self) -> bool:
        return bool(np.count_nonzero(self.whole) >= LEAST_SOURCES)

    def halved(self) -> "Level":
        return Level(halve(self.features), halve(self.known) == 1, halve(self.hole) > 0)

    def smooth_start(self) -> Floats:
        """Return the features with a membrane between the rim and the sketched edges."""
        given = np.repeat(self.known[..., None], self.features.shape[2], axis=2)
        given[self.sketched > 0.3, :-2] = True
        return pyramid_fill(self.features, given)

    def sources_at(self, offsets: Array) -> Array:
        """Map each target to the patch at its flat offset, or to the nearest whole one."""
        height, width = self.hole.shape
        chosen = np.clip(self.middles + offsets, 0, height * width - 1)
        if not (usable := self.whole.flat[chosen]).all():
            nearest = ndimage.distance_transform_cdt(~self.whole, "taxicab", False, True)
            chosen[~usable] = (width, 1) @ nearest.reshape(2, -1)[:, chosen[~usable]]
        sources = np.full((height, width), -1, np.int32)
        sources.flat[self.targets] = chosen - self.to_middle
        return sources

    def follow(self, values: Floats, weights: Floats) -> None:
        """Hold the hole's colours to `values`, as far as `weights` says."""
        self.sketched = weights * self.hole
        np.copyto(self.features[..., : values.shape[2]], values, where=self.sketched[..., None] > 0)


def _finer_sources(level: Level, coarser: Array) -> Array:
    """Give each target twice the offset of the coarser level's patch with the same middle."""
    width = level.hole.shape[1]
    rows, columns = np.divmod(level.middles, width)
    above = np.clip(rows // 2 - PATCH // 2, 0, len(coarser) - PATCH)
    left = np.clip(columns // 2 - PATCH // 2, 0, coarser.shape[1] - PATCH)
    source_rows, source_columns = np.divmod(coarser[above, left], coarser.shape[1])
    offsets = 2 * ((source_rows - above) * width + source_columns - left)
    return level.sources_at(offsets * (coarser[above, left] >= 0))


def descend(levels: list[Level], sources: Array, rounds: int, seed: int) -> tuple[Array, Floats]:
    """Improve the last level's sources, carry them to the first, and return its distances too."""
    for level in reversed(levels):
        if sources.shape != level.hole.shape:
            sources = _finer_sources(level, sources)
        distances = improve(level, sources, np.full(rounds, GUESS_WEIGHT), seed)
    return sources, distances


def improve(
    level: Level, sources: Array, guesses: Floats, seed: int, start: Floats | None = None
) -> Floats:
    """Alternate between averaging the sources and improving them, once for each guess weight."""
    shape, hole = level.features.shape, np.nonzero(level.hole)
    features, sample_weights, sums, weights = (native.scratch(*shape) for _ in range(4))
    features[...] = level.features if start is None else start
    given = np.zeros((len(hole[0]), shape[2]), np.float32)
    given[:, :-2] = level.sketched[hole][:, None]
    sketch = given * features[hole]
    # Patches near the rim are nearer to the truth, and carry it inwards.
    inward = np.minimum(level.inward.flat[level.middles], 20)
    confidences = (1.3 ** -inward.astype(float)).astype(np.float32)
    pitch = native.padded(PATCH * PATCH * shape[2])
    images = features, sample_weights, *shape, PATCH, pitch, patch_window(PATCH, shape[2], 0.0)
    whole = np.roll(level.whole, -level.to_middle).view(np.uint8)
    field = whole, level.targets, len(level.targets), sources, confidences
    distances = np.empty(len(level.targets), np.float32)
    outputs = distances, sums, weights, native.scratch(2 * pitch)
    reach = 8 * level.depth if level.depth <= SETTLED_DEPTH else 2

    def vote(sweeps: int, turn: int) -> None:
        sums[hole] = weights[hole] = 0
        search = sweeps, reach, 99 * seed + turn, LOCALITY / level.depth, COHERENCE
        native.run("patchmatch", *images, *field, *search, *outputs)
        features[hole] = sketch + (1 - given) * sums[hole] / weights[hole]

    if start is None:
        vote(0, 0)
    sample_weights[...] = level.known[..., None]
    for turn, guess in enumerate(guesses):
        sample_weights[hole] = np.maximum(given, guess)
        vote(2, turn)
    return distances
