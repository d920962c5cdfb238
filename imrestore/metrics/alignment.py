"""Finding the rows that were inserted or removed, so that what they pushed is no change.

It is a diff of pixel rows. Each row is cut into strips, whose patterns of edges vote for vertical
offsets; dynamic programming then gives each row one of the offsets, or none.
"""

from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools
from imrestore.core.pages import with_planes
from imrestore.core.picture import Picture
from imrestore.metrics.boxes import Box
from imrestore.metrics.differences import differences
from imrestore.metrics.pair import Pair

_STRIP = 32  # One word of bits. A side bar that stays is told from the content to this width.
_EDGE = 12 / 255  # Above the steps of a gradient and its dither, below the palest rules.
_MOST_OFFSETS = 8  # Each insertion needs one; more cost time, and invite chance matches.
_LEAST_VOTES = 12  # About two words of text. Fewer can agree by chance.
LEAST_ROWS = 32  # What moved must be taller than a line: a single line shows well as a change.
# In mismatched edge pixels. An unmatched row must cost less than a wrongly matched one, and a
# jump more than a changed digit. A dearer cut would rather jump in the wrong gap than in text.
_UNMATCHED_COST, _JUMP_COST, _CUT_COST = 0.6, 60, 0.5
_CUT_REACH = 8  # Half the gap between lines: of equal cuts, that in the middle of a gap is taken.
_BLANK_SHARE = 0.01  # A column that gets worse in fewer of its rows is blank, not a side bar's.
_ROWS_AT_ONCE = 64  # Memory against the number of calls.


class Move(NamedTuple):
    """At row `y` of the test image, so many `rows` were inserted, or removed if negative.

    What follows lies `shift` rows lower than in the reference. `x` and `width` span the columns.
    """

    x: int
    y: int
    width: int
    rows: int
    shift: int

    @property
    def box(self) -> Box:
        """The inserted rows, or the seam where rows were removed."""
        return Box(self.x, self.y, self.width, max(self.rows, 1))


class Alignment(NamedTuple):
    """How two images line up."""

    moves: list[Move]
    sources: Array  # The reference's row for each row of the test image, or -1.
    gaps: list[Box]  # The rows that have none: inserted, or come into view at the bottom.
    pair: Pair  # The test image, and the reference in its order. The gaps are ignored.


def align(pair: Pair) -> Alignment | None:
    """Return how the images of `pair` line up, or None if nothing moved up or down."""
    changed, sides = pair.once(differences).bounds, (pair.reference, pair.test)
    if pair.has_one_height and (changed is None or changed.height < LEAST_ROWS):
        return None
    if changed and pair.has_one_height and 2 * changed.area < pair.frame.area:
        # What moved lies among the changes, and if no pattern did, the rest need not be read.
        part = changed.grown(2).reduced(_STRIP).enlarged(_STRIP).within(pair.frame)
        if not _likely_offsets(*(_edge_patterns(side, pair, part) for side in sides))[0]:
            return None
    old, new = (
        _edge_patterns(side, pair, Box(0, 0, pair.frame.width, len(side.pixels))) for side in sides
    )
    offsets, strips = _likely_offsets(old, new)
    if not offsets:
        return None
    old, new = old[:, strips], new[:, strips]
    chosen = _best_offsets(old, new, offsets)
    rows = np.arange(len(new))
    matched = ~np.isnan(chosen) & (rows - chosen < len(old))
    sources = np.where(matched, rows - chosen, -1).astype(int)
    if (matched & (np.abs(chosen) > 1) & new.any(axis=1)).sum() < LEAST_ROWS:
        return None
    span = _moving_columns(pair, sources)
    if span is None:
        return None
    x, width = span.start, span.stop - span.start
    moves, gaps, shift, end = [], [], 0, 0
    for y in np.flatnonzero(matched).tolist():
        step = int(chosen[y]) - shift
        if abs(step) > 1:  # Lines of a fractional height round either way.
            moves.append(Move(x, end, width, step, shift + step))
        if y > end:
            gaps.append(Box(x, end, width, y - end))
        shift, end = shift + step, y + 1
    if not moves:
        return None
    gaps.append(Box(x, end, width, len(new) - end))
    unmoved = np.minimum(rows, len(old) - 1)

    def rearranged(plane: Array) -> Array:
        result: Array = plane[unmoved]
        result[:, span] = plane[np.where(matched, sources, unmoved), span]
        return result

    reference = with_planes(pair.reference, rearranged)
    aligned = replace(pair, reference=reference, ignore=[*pair.ignore, *gaps])
    return Alignment(moves, sources, gaps, aligned)


def _edge_patterns(side: Picture, pair: Pair, part: Box) -> Array:
    """Return (rows, strips) words, with a bit for each pixel of `part` that lies on an edge."""
    alone = Pair(side, side, pair.given_range)
    words = np.zeros((part.height, -(-part.width // _STRIP)), np.uint32)
    for box in part.cut(part.width, _ROWS_AT_ONCE):
        plane = alone.read(Box(box.x - 1, box.y - 1, box.width + 1, box.height + 1))[0].sum(axis=0)
        steps = np.maximum(*(np.abs(plane[1:, 1:] - to) for to in (plane[1:, :-1], plane[:-1, 1:])))
        bits = np.packbits(steps > _EDGE * alone.data_range * alone.channels, axis=1)
        words.view(np.uint8)[box.y - part.y :][: box.height, : bits.shape[1]] = bits
    return words


def _likely_offsets(old: Array, new: Array) -> tuple[list[int], Bools]:
    """Return 0 and the offsets that most patterns moved by, and the strips in which they did."""
    found = []
    for words in (old.astype(np.uint64), new.astype(np.uint64)):
        # Two rows and the strip's number, scattered by an odd multiplier.
        keys = (words[:-1] << np.uint64(32) | words[1:]) * np.uint64(0x9E3779B97F4A7C15)
        keys += np.arange(words.shape[1], dtype=np.uint64)
        places = np.flatnonzero(words[1:])
        values, first, counts = np.unique(keys.flat[places], return_index=True, return_counts=True)
        found.append((values[counts == 1], places[first[counts == 1]]))
    _, before, after = np.intersect1d(found[0][0], found[1][0], True, return_indices=True)
    moved, strip = (found[1][1][after] - found[0][1][before]) // new.shape[1], found[1][1][after]
    offsets, votes = np.unique(moved[np.abs(moved) > 1], return_counts=True)
    order = np.argsort(-votes, kind="stable")[:_MOST_OFFSETS]
    likely = [int(offsets[index]) for index in order if votes[index] >= _LEAST_VOTES]
    strips = np.bincount(strip[np.isin(moved, likely)] % new.shape[1], minlength=new.shape[1]) > 0
    return [0, *likely] if likely else [], strips


def _best_offsets(old: Array, new: Array, offsets: list[int]) -> Array:
    """Return each test row's offset on the cheapest path, or NaN for an inserted row."""
    height, shifts = len(new), np.array(offsets)
    old_edges, new_edges = (np.bitwise_count(words).sum(axis=1) for words in (old, new))
    old_sums, new_sums = (np.r_[0, _UNMATCHED_COST * n.cumsum()] for n in (old_edges, new_edges))
    rows = np.arange(height + 1)[:, None]
    sources = rows - shifts
    costs = np.column_stack(
        [
            np.bitwise_count(old[np.clip(source, 0, len(old) - 1)] ^ new).sum(axis=1)
            for source in sources[:-1].T
        ]
    )
    costs = np.where(sources[:-1] < len(old), costs, _UNMATCHED_COST * new_edges[:, None])
    costs[sources[:-1] < 0] = np.inf
    skipped = old_sums[np.clip(sources, 0, len(old))]

    around = np.convolve(new_edges, np.hanning(2 * _CUT_REACH + 1))[_CUT_REACH:][: height + 1]
    busy = np.r_[new_edges, 0] + around / _CUT_REACH**2

    # totals[y, k]: the cost of the rows above y, with row y about to take offset k.
    totals = np.full((height + 1, len(shifts)), np.inf)
    origins = np.zeros(totals.shape, int)
    gaps = np.maximum(shifts[:, None] - shifts, 0)  # The rows inserted on going to k from j.
    states = np.arange(len(shifts))
    jumps = _JUMP_COST * (states[:, None] != states)
    # The cost of each jump at each row. Cuts go between lines of text, not through one.
    starts = np.maximum(rows[..., None] - gaps, 0)
    tolls = np.where(rows[..., None] < gaps, np.inf, jumps)
    tolls += new_sums[:, None, None] - new_sums[starts]
    tolls += np.maximum(skipped[..., None] - skipped[:, None], 0)
    tolls += (jumps > 0) * _CUT_COST * (busy[:, None, None] + busy[starts])
    for y in range(height + 1):
        totals[y] = totals[y - 1] + costs[y - 1] if y else np.where(shifts, np.inf, 0)
        ways = totals[starts[y], states] + tolls[y]
        origins[y], totals[y] = ways.argmin(axis=1), ways.min(axis=1)

    chosen = np.full(height, np.nan)
    y, state = height, int((totals[-1] + old_sums[-1] - skipped[-1]).argmin())
    while y > 0:
        origin = origins[y, state]
        if gaps[state, origin]:
            y, state = y - gaps[state, origin], origin
        else:
            y, state = y - 1, origin
            chosen[y] = shifts[state]
    return chosen


def _moving_columns(pair: Pair, sources: Array) -> slice | None:
    """Return the columns that moved. Those that match better where they were are a side bar."""
    rows = np.arange(len(sources))
    judged = np.flatnonzero((sources >= 0) & (sources != rows) & (rows < pair.frame.height))
    gain, borders = np.zeros((2, pair.frame.width))
    for start in range(0, len(judged), _ROWS_AT_ONCE):
        part = judged[start : start + _ROWS_AT_ONCE]
        for source, sign in ((part, 1), (sources[part], -1)):
            reference = with_planes(pair.reference, itemgetter(source))
            both = Pair(reference, with_planes(pair.test, itemgetter(part)), pair.given_range)
            old, new = both.read(both.frame) / (_EDGE * both.data_range)
            gain += sign * (np.abs(old - new).max(axis=0) > 1).sum(axis=0)
        borders[1:] += (np.abs(np.diff(new)).max(axis=0) > 1).sum(axis=0)
    # The run of columns with the greatest sum, widened over blank ones up to a panel's border.
    sums = np.r_[0, gain.cumsum()]
    best = sums - np.minimum.accumulate(sums)
    if best.max() <= 0:
        return None
    stop = int(best.argmax())
    start = stop - int(sums[stop::-1].argmin())
    is_border, is_blank = borders == len(judged), gain >= -_BLANK_SHARE * len(judged)
    while start > 0 and is_blank[start - 1] and not is_border[start]:
        start -= 1
    while stop < len(gain) and is_blank[stop] and not is_border[stop]:
        stop += 1
    return slice(start, stop)
