"""The grain that a conditional mean leaves out of a hole, borrowed from the plainest places.

The picture is cut into cells, and a cell's grain is what a quadratic surface leaves of it. Copying
that keeps the grain's size and colour; its strength is taken from around each hole.
"""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import erode

# A larger cell holds coarser grain, and more often some of the scene too.
CELL = 16
# Cells that are looked at for grain, and that are handled at a time.
MOST_CELLS = 2048
# Grain changes with the tone, so cells are borrowed within this many classes, if there are enough.
TONES = 6
LEAST_CELLS = 24
# Grain is visible from this standard deviation, in levels, in the plainest eighth of the cells.
# Clean photographs of Kodak's and Unsplash's that have plain areas stay under it.
VISIBLE = 2.4
# Grain is a floor that many cells share. Where that eighth spans more than this factor it is the
# scene's own texture. Higher would add needless grain; lower misses grain that follows the tone.
WIDEST_FLOOR = 1.4
# Foliage and fur make a floor too, but a strong one with heavy tails. From this strength on, grain
# must be near to a Gaussian, whose kurtosis is 3.
STRONG = 5.0
MOST_KURTOSIS = 3.3
# Under this, a cell is a clipped border or a flat graphic, and tells nothing of the grain.
BLANK = 0.2
# A hole's surroundings may make its grain this many times the floor; more than that is detail.
STRONGEST = 1.4


class Grain(NamedTuple):
    """Samples of a picture's grain: for each class of tone, cells of unit standard deviation."""

    tones: Floats
    cells: list[Floats]
    strengths: Floats
    strength: float
    visible: bool


def measure_grain(image: Floats, known: Bools) -> Grain | None:
    """Collect the grain of the plainest known cells; None if the picture is blank."""
    rows, columns = (max(side // CELL, 1) for side in known.shape)
    chosen = np.random.default_rng(0).permutation(rows * columns)[:MOST_CELLS]
    residuals, seen, tones, strengths = _cells(image, known, *np.divmod(chosen, columns))
    counts = seen.sum(axis=1)
    usable = np.flatnonzero((counts >= np.quantile(counts, 0.25)) & (strengths > BLANK))
    if not len(usable):
        return None
    floor, eighth = np.quantile(strengths[usable], [0.03, 0.125])
    plainest = usable[strengths[usable] <= eighth]
    unit = _whole(residuals[plainest], seen[plainest]) / strengths[plainest, None, None]
    is_gaussian = np.median((unit**4).mean(axis=(1, 2))) < MOST_KURTOSIS
    is_floor = eighth < WIDEST_FLOOR * floor and (eighth < STRONG or is_gaussian)
    usable = usable[np.argsort(tones[usable], kind="stable")]
    classes = np.array_split(usable, np.clip(len(usable) // LEAST_CELLS, 1, TONES))
    plain = [each[np.argsort(strengths[each])[: -(-len(each) // 4)]] for each in classes]
    # A tone that occurs only in detail has no grain to lend.
    plain = [each for each in plain if np.median(strengths[each]) <= 2 * eighth] or plain
    return Grain(
        np.array([tones[each].mean() for each in plain]),
        [_whole(residuals[each], seen[each]) / strengths[each, None, None] for each in plain],
        np.array([np.median(strengths[each]) for each in plain]),
        float(eighth),
        bool(eighth > VISIBLE and is_floor),
    )


def add_grain(image: Floats, known: Bools, holes: Bools, grain: Grain) -> None:
    """Add grain to the filled `holes` in place, as strong as among the `known` pixels nearby."""
    rows, columns = np.nonzero(holes)
    span = holes.shape[1] // CELL + 3
    names, members = np.unique((rows // CELL + 1) * span + columns // CELL + 1, return_inverse=True)
    around = names[:, None] + (np.c_[-1:2] * span + np.arange(-1, 2)).ravel()
    needed, places = np.unique(around, return_inverse=True)
    tones, strengths = np.zeros((2, len(needed)), np.float32)
    for start in range(0, len(needed), MOST_CELLS):
        part = slice(start, start + MOST_CELLS)
        _, seen, tones[part], found = _cells(
            image, known, needed[part] // span - 1, needed[part] % span - 1
        )
        strengths[part] = np.where(seen.sum(axis=1) > CELL, found, np.inf)
    places = places.reshape(around.shape)
    # The third plainest of nine cells is moved little by an edge, or by chance.
    nearby = np.partition(strengths[places], 2, axis=1)[:, 2]
    classes = abs(tones[places[:, 4], None] - grain.tones).argmin(axis=1)
    scales = np.minimum(nearby, STRONGEST * grain.strengths[classes])[members]
    picks = np.random.default_rng(0).integers(1 << 30, size=len(names))[members]
    deep = erode(holes, 1)[rows, columns]
    for index, cells in enumerate(grain.cells):
        here = classes[members] == index
        y, x = rows[here], columns[here]
        # Along the rim, the fill has already continued what it could foresee of coarse grain.
        correlation = max(float((cells[:, CELL:] * cells[:, :-CELL]).mean()), 0)
        lacking = np.sqrt(1 - min(correlation, 0.99) ** np.where(deep[here], 8, 2))
        borrowed = cells[picks[here] % len(cells), y % CELL * CELL + x % CELL]
        image[y, x] += borrowed * (scales[here] * lacking)[:, None]


def _cells(
    image: Floats, known: Bools, rows: Array, columns: Array
) -> tuple[Floats, Bools, Floats, Floats]:
    """Return cells' residuals, known pixels, tones, and standard deviations over those pixels."""
    y, x = (
        (np.clip(cells * CELL, 0, max(side - CELL, 0))[:, None] + np.arange(CELL)) % side
        for cells, side in zip((rows, columns), known.shape, strict=True)
    )
    places = (y[:, :, None] * known.shape[1] + x[:, None]).reshape(len(y), -1)
    values, seen = image.reshape(known.size, -1).take(places, axis=0), known.take(places)
    u, v = np.divmod(np.arange(CELL**2), CELL)
    basis = np.linalg.qr(np.stack([u**0, u, v, u * u, u * v, v * v], 1))[0].astype(np.float32)
    residuals = values - basis @ (basis.T @ values)
    energies = np.einsum("npc,npc,np->n", residuals, residuals, seen.astype(np.float32))
    strengths = np.sqrt(energies / (np.maximum(seen.sum(axis=1), 1) * image.shape[2]))
    return residuals, seen, values.mean(axis=(1, 2)), strengths.astype(np.float32)


def _whole(residuals: Floats, seen: Bools) -> Floats:
    """Replace each cell's filled pixels, which have no grain, with some of its known ones."""
    random = np.random.default_rng(0)
    for cell, flags in zip(residuals, seen, strict=True):
        cell[~flags] = random.choice(cell[flags], np.count_nonzero(~flags))
    return residuals
