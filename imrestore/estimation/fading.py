"""How a photograph has faded, as the curve for each channel that would undo it.

A dye that fades loses a share of its density and gains a stain, so the curves are nearly straight
lines in density. Which lines, a network judges from the picture's colours.
"""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import binned, box_mean, connected_to, dilate
from imrestore.networks.fading import PLACES, SIDE, TAIL, density, describe, restored, tone
from imrestore.networks.runner import infer

SETS = 32  # of places, whose answers are averaged
KNOTS = 7  # With fewer, a bend of the curve shows as a kink in a sky.
# The levels that are kept free at either end for the tones beyond the tails, so that none is
# clipped. More keeps more of their detail, and takes contrast from the rest.
HEADROOM = 7.0
# A frame is even to within so many levels. It goes round this share of the edge; or along the
# other share of one side, if it is lighter or darker than the picture. Lower ones would take skies.
EVEN, AROUND, ALONG = 9.0, 0.6, 0.9
LEAST_PICTURE = 0.04  # Of the area. What leaves less is no frame, but the picture's own ground.
NEARLY_GREY = 0.07  # In tones. Wider takes in more of a cast, and pales a sandy beach.
RESTRAINT = 0.02  # of the shift to grey; less lets a few greys of one tone tint all the others
# The network has seen few pictures, so plain signs move its log odds, or its share. Each goes from
# none to all between two values. A picture has a black if its darkest tones are under `BLACK`, as
# most training pictures' are, and a white if its lightest are over `WHITE` in every channel.
BLACK, WHITE, BRIGHT, UNFADED = (50, 80), (215, 240), (170, 210), (-4, -1)
# No daylight is magenta, while that is the dye that lasts: the share of places that lean to it.
MAGENTA, WEIGHT = (0.75, 0.92), 4.0
# Under a blue sky, green lies at least this far from red to blue; below that is violet. It weighs
# so many times more: ten times as many training pictures lean to warm magenta as to violet.
# Those that do show a stage or a city at night, and their darkest green is under `NIGHT`.
SKY, VIOLET, NIGHT = 0.28, 1.5, (8, 20)
# A lamp's light is yellow or green, and leaves no blue in the shadows. Fading fogs them.
LAMP = 8, 16
# Dyes that fade do not leave most of a picture so many levels from grey, as a retina or a colour
# map is. Real slides reach 90.
VIVID = 110
# A sky may have any colour. By day few of its places lie at an edge; by night its detail is points
# of light, and so has this skewness. Under a tenth of the training pictures show either.
EDGES, STARRY = (0.03, 0.08), (1.9, 2.3)
# A range of so few levels, or so few places, tell nothing: such a picture is left as it is.
BLANK, LEAST_PLACES = (6, 18), 64
DRAWN = 0.4  # A picture in which this share of the places equal their neighbours is no scan.


class Fading(NamedTuple):
    """What the network found.

    Attributes
    ----------
    before, after : ndarray
        (knots, 3): each channel's levels now, and what they should be.
    odds : float
        The log odds that the picture has faded.
    is_silver : bool
        Whether it is a black-and-white or toned print, whose tone the curves keep.
    """

    before: Floats
    after: Floats
    odds: float
    is_silver: bool


def measure_fading(image: Floats, *, negative: bool = False) -> Fading:
    """Return the fading of a grey or RGB image of 0 to 255; of a `negative`, with its inversion."""
    small = binned(image, max(round((image[..., 0].size / SIDE**2) ** 0.5), 1)).clip(0, 255)
    small = np.broadcast_to(small, (*small.shape[:2], 3))
    inside = picture_area(small)
    here: Floats = small[inside] / 255
    beside: Floats = np.roll(small, (1, 2), (0, 1))[inside] / 255
    ends = np.quantile(here, [0, TAIL, 1 - TAIL, 1], axis=0)
    before: Floats = np.vstack([ends[0], np.linspace(ends[1], ends[2], KNOTS), ends[3]])
    knots = before
    if negative:  # The orange mask is a density that every tone has, and so goes with the fog.
        densest = density(ends[1])
        here, beside, knots = (tone(densest - density(each)) for each in (here, beside, before))
    picks = np.random.default_rng(0).integers(len(here), size=(SETS, PLACES))
    features, fog, mean = describe(here[picks], beside[picks])
    answer = infer("fading", features.swapaxes(0, 1))[0].mean(axis=0, keepdims=True)
    odds, silver_odds = answer[0, 9:]
    answer[:, :3] = answer[:, :3].mean()  # What is lightest is bare film or paper, and so white.
    dyes = density(np.concatenate([knots, here[picks.ravel()]]))
    result = restored((dyes - fog.mean(axis=0)) / mean.mean(axis=0), answer)
    result = _greyer(result[: len(knots)], result[len(knots) :])
    # A sunset or a lawn that has its full range, and does not look faded, keeps its colour.
    kept = np.interp(255 * ends[1].max(), BLACK, (1, 0)) * np.interp(odds, UNFADED, (1, 0))
    kept *= np.interp(255 * ends[2].max(), BRIGHT, (0, 1))
    blank = np.interp(255 * np.ptp(ends[1:3], axis=0).max(), BLANK, (1, 0))
    kept = 1.0 if len(here) < LEAST_PLACES else max(blank, 0 if negative else kept)
    after = tone(result + kept * (dyes[: len(knots)] - result))
    if is_silver := bool(silver_odds > 0 or np.ptp(here, axis=1).max() < 2 / 255):
        tint = 0 if negative else knots - knots.mean(axis=1, keepdims=True)
        after = after.mean(axis=1, keepdims=True) + tint
    odds += WEIGHT * _signs(here, beside, is_silver)
    odds *= 1 - _emptiness(small, inside)
    return Fading(255 * before, _unclipped(255 * after, 255 * knots), float(odds), is_silver)


def _signs(here: Floats, beside: Floats, is_silver: bool) -> float:
    """Return how far plain signs speak for fading, up to 1, or against it."""
    chroma = np.median(np.ptp(here, axis=1))
    if np.mean((here == beside).all(axis=1)) > DRAWN or 255 * chroma > VIVID:
        return -3.0
    has_white = np.interp(255 * np.quantile(here, 1 - TAIL, axis=0).min(), WHITE, (0, 1))
    red, green, blue = here.T
    leaning = np.mean(red + np.where(red > blue, 0.5, SKY) * (blue - red) - green > 2 / 255)
    violet = np.interp(255 * np.quantile(green, TAIL), NIGHT, (0, VIOLET))
    is_warm = red.mean() > blue.mean()
    magenta = np.interp(leaning, MAGENTA, (0, 1 if is_warm else violet))
    lamp = np.interp(255 * np.quantile(blue, TAIL), LAMP, (1 - magenta, 0)) * is_warm
    # A grey picture of little contrast is as often a micrograph, a texture or a misty day.
    return float(magenta * (1 - has_white) - max(has_white, lamp) - is_silver / 2)


def _emptiness(small: Floats, inside: Bools) -> float:
    """Return how far, up to 1, the picture is a sky, with nothing in it of a known colour."""
    grey = small.mean(axis=2)
    span = np.ptp(np.quantile(grey[inside], [TAIL, 1 - TAIL])) + 1
    edges = np.mean(np.abs(grey - np.roll(grey, (1, 2), (0, 1)))[inside] > span / 10)
    detail = (grey - box_mean(grey, 5))[inside]
    skewness = np.mean(detail**3) / (np.mean(detail**2) + 1e-3) ** 1.5
    return float(max(np.interp(edges, EDGES, (1, 0)), np.interp(skewness, STARRY, (0, 1))))


def _greyer(knots: Floats, places: Floats) -> Floats:
    """Shift each dye so that what is nearly grey becomes grey, in the lights and in the shadows."""
    tones = tone(places)
    weights = np.square(tones.mean(axis=1)) * np.exp(-np.square(tones.std(axis=1) / NEARLY_GREY))
    weights /= weights.sum() + len(places) / 1000  # With nothing grey, nothing changes.

    def terms(dye: Floats) -> Floats:
        return np.asarray(np.c_[np.ones_like(dye), np.tanh(1.5 * dye.clip(0))])

    shifts = []
    for dye, own in zip(places.T, knots.T, strict=True):
        weighted = terms(dye).T * weights
        normal = weighted @ terms(dye) + RESTRAINT * np.eye(2)
        shifts.append(terms(own) @ np.linalg.solve(normal, weighted @ (places.mean(axis=1) - dye)))
    return np.asarray(knots + np.transpose(shifts))


def _unclipped(after: Floats, before: Floats) -> Floats:
    """Leave room at both ends, unless the picture is nearer to them already."""
    room = np.full((len(after), 1), HEADROOM)
    room[[0, -1]] = HEADROOM / 4
    return np.asarray(after.clip(np.minimum(before, room), np.maximum(before, 255 - room)))


def picture_area(small: Floats) -> Bools:
    """Return a thumbnail's pixels that are not the scanner's lid, the mount or the border."""
    inside = np.ones(small.shape[:2], bool)
    if min(inside.shape) > SIDE / 4:  # A crop often leaves a line of whatever lay beside.
        inside = np.pad(inside[1:-1, 1:-1], 1)
    for _ in range(4):
        edge = inside & dilate(np.pad(~inside, 1, constant_values=True), 1)[1:-1, 1:-1]
        frames = (_frame(small, inside, edge, colour) for colour in _typical(small[edge]))
        rest = (inside & ~dilate(frame, 2) for frame in frames if frame is not None)
        if (left := next((r for r in rest if r.mean() > LEAST_PICTURE), None)) is None:
            break
        inside = left
    return inside


def _typical(colours: Floats) -> Array:
    """Return the middle one by brightness, a light one and a dark one."""
    order = np.argsort(colours.sum(axis=1))
    return np.asarray(colours[order[(np.array([0.5, 0.92, 0.08]) * len(order)).astype(int)]])


def _frame(small: Floats, inside: Bools, edge: Bools, colour: Floats) -> Bools | None:
    alike = inside & (np.abs(small - colour).max(axis=2) < EVEN)
    box = alike[np.ix_(inside.any(axis=1), inside.any(axis=0))]
    along = max(side.mean() for side in (box[0], box[-1], box[:, 0], box[:, -1]))
    if (share := alike[edge].mean()) < AROUND and along < ALONG:
        return None
    frame = connected_to(alike & edge, alike)
    rim = dilate(frame, 3) & inside & ~dilate(frame, 2)
    # A frame ends at a step, where a sky or a vignette goes on changing.
    if not rim.any() or np.median(np.abs(small[rim] - colour).max(axis=1)) < 2.5 * EVEN:
        return None
    low, high = np.quantile(small[inside & ~dilate(frame, 2)].mean(axis=1), [0.01, 0.99])
    return frame if share > AROUND or not low < colour.mean() < high else None
