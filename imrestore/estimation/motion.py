"""The motion between two frames: the camera's, and a dense flow where things move apart from it.

A dense flow also fits noise, and would blur a still scene. So it is taken only where it matches
plainly better than the simpler motion does.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import connected_to, dilate, pyramid_fill
from imrestore.core.opencv import opencv
from imrestore.core.tiling import sample
from imrestore.operators.warp import grid, inside, places, then, warp

cv2 = opencv()

# The constants were chosen on six short clips under added noise; those for bursts and still scenes,
# with real microscope frames in view.
SMALLEST_SIDE = 24  # DIS needs a few patches.
# A freer motion must leave this share of the simpler one's squared error. Higher follows fainter
# things, and more of the noise.
BETTER = 0.85
PLAINLY = 0.75  # The same over a whole frame, beside what it gains by chance.
WINDOW = 15  # over which errors are compared; narrower follows small things, and chance
# Guides are smoothed until their noise is under this share of their contrast.
MOST_NOISE = 0.5
# Under these correlations, after alignment, two frames show different scenes.
CUT, COARSE_CUT = 0.6, 0.9
SHARPER = 1.3  # in the energy of slopes; lower takes noise or interpolation for a shake
MOVING = 0.96  # of a simpler motion's error; higher follows a slighter drift, and more of the noise


class Guide(NamedTuple):
    """What motion is measured on: a small grey frame, and where it does not show the scene.

    `noise` is an ample estimate of the variance that would be left in a mean of 5x5.
    """

    plane: Floats
    noise: float
    smoothings: int
    is_grey: bool
    hidden: Bools | None = None


def guide(
    image: Floats, pixels: float, hidden: Bools | None = None, like: Guide | None = None
) -> Guide:
    """Return the guide of a (height, width, channels) frame, with at most so many `pixels`.

    It is smoothed as its noise asks, or `like` another whose sharpness it is to be held against.
    """
    height, width, channels = image.shape
    plane = image @ np.full(channels, 1 / channels, np.float32)
    reduction = max((height * width / pixels) ** 0.5, 1)
    size = max(round(width / reduction), 1), max(round(height / reduction), 1)
    plane = cv2.resize(plane, size, interpolation=cv2.INTER_AREA)
    noise = (1.5 * float(np.median(np.abs(sample(plane - cv2.blur(plane, (3, 3))))))) ** 2 / 12
    count = 0
    for sigma in (0.8, 1.2, 2.0)[: like.smoothings if like else None]:
        smooth = cv2.GaussianBlur(plane, (0, 0), sigma)
        if not like and sample(plane - smooth).std() <= MOST_NOISE * sample(smooth).std():
            break
        plane, count = smooth, count + 1
    if hidden is None or not hidden.any():
        return Guide(plane, noise, count, channels == 1)
    covered = cv2.resize(hidden.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return Guide(plane, noise, count, channels == 1, covered > 0)


def find_flow(frame: Guide, other: Guide, starts: Sequence[Floats] = ()) -> Floats | None:
    """Return the flow from `frame` to `other`, or None at a cut.

    With `starts`, flows that are roughly right, the best of their refinements is taken. The first
    is the camera's.
    """
    one, two = _alike(frame.plane, other.plane)
    if min(one.shape) < SMALLEST_SIDE:
        return np.zeros((*one.shape, 2), np.float32)
    dense = [then(_dense(one, warp(two, places(each, one.shape))), each) for each in starts]
    dense = dense or [_dense(one, two)]
    if holes := [each for each in (frame.hidden, other.hidden) if each is not None]:
        # A fill does not move with the scene, and holds back the patches that touch it.
        known = ~dilate(np.logical_or.reduce(holes), 3)[..., None]
        dense = [pyramid_fill(each, known) for each in dense]
    flow = starts[0] if starts else _simplest(one, two, [0 * dense[0], _fitted(dense[0])])
    error = _error(one, two, flow)
    # A burst's or an instrument's scene is often still, and its noise coarse enough to match.
    is_wary = bool(starts) or frame.is_grey
    chance = _by_chance(one, warp(two, places(flow, one.shape))) if is_wary else 1.0
    for candidate in dense:
        own = _error(one, two, candidate)
        better = own < BETTER * error
        if is_wary and own.mean() > (plainly := PLAINLY * chance) * error.mean():
            # In a scene that is mostly still, only what plainly moves; the rest is chance.
            better = connected_to(error > (own + own.mean()) / plainly**2, better)
        share = cv2.blur(better.astype(np.float32), (WINDOW, WINDOW))
        share = np.minimum(2 * share, 1)
        if holes:
            share = pyramid_fill(share, known[..., 0])
        flow, error = flow + share[..., None] * (candidate - flow), np.minimum(own, error)
    return flow if is_same_scene(frame, other, flow) else None


def camera_flow(frame: Guide, other: Guide) -> Floats:
    """Return a homography's flow, found by phase correlation and then ECC, from coarse to fine."""
    levels = [_alike(frame.plane, other.plane)]
    height, width = frame.plane.shape
    if min(height, width) < SMALLEST_SIDE:
        return np.zeros((height, width, 2), np.float32)
    while min(levels[-1][0].shape) >= 8 * SMALLEST_SIDE:
        levels.append((cv2.pyrDown(levels[-1][0]), cv2.pyrDown(levels[-1][1])))
    one, two = (plane - plane.mean() for plane in levels[-1])
    matrix = np.eye(3, dtype=np.float32)
    window = cv2.createHanningWindow(one.shape[::-1], cv2.CV_32F)
    shift, peak = cv2.phaseCorrelate(one, two, window)
    matrix[:2, 2] = shift if peak > 0.1 else 0
    criteria = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 1e-4
    twice = np.diag([2, 2, 1]).astype(np.float32)
    for level, pair in enumerate(levels[::-1]):
        matrix = twice @ matrix @ np.linalg.inv(twice) if level else matrix
        with suppress(cv2.error):  # It does not converge on a featureless frame.
            kind = cv2.MOTION_HOMOGRAPHY
            matrix = cv2.findTransformECC(*pair, matrix.copy(), kind, criteria, None, 5)[1]
    own = grid(height, width)
    flow = cv2.perspectiveTransform(own, matrix) - own
    shift = np.zeros_like(flow) + flow.mean(axis=(0, 1))
    return _simplest(*levels[0], [0 * flow, shift, flow])


def _simplest(one: Floats, two: Floats, flows: Sequence[Floats]) -> Floats:
    """Return the first of the flows that matches about as well as any."""
    errors = [np.sqrt(_error(one, two, each)).mean() for each in flows]
    return next(f for f, error in zip(flows, errors, strict=True) if MOVING * error <= min(errors))


def _alike(one: Floats, two: Floats) -> tuple[Floats, Floats]:
    """Bring both to one brightness, in about 0 to 255, so that flicker is not taken for motion."""
    two = _brought_to(two, one)
    low, high = np.quantile(sample(one), [0.001, 0.999]).tolist()
    gain = 235 / max(high - low, 1e-6)
    return ((one - low) * gain + 10).clip(0, 255), ((two - low) * gain + 10).clip(0, 255)


def _brought_to(plane: Floats, like: Floats) -> Floats:
    gain = np.clip(like.std() / (plane.std() + 1e-6), 0.5, 2)
    return np.asarray((plane - plane.mean()) * gain + like.mean())


def _dense(one: Floats, two: Floats) -> Floats:
    """Return the flow of dense inverse search (Kroeger and others, 2016)."""
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    search.setPatchStride(4)
    search.setGradientDescentIterations(12)
    search.setVariationalRefinementIterations(3)
    return np.asarray(search.calc(cv2.convertScaleAbs(one), cv2.convertScaleAbs(two), None))


def _by_chance(one: Floats, two: Floats) -> float:
    """Return the share of the error that a dense flow leaves where there is only noise to match."""
    scene, noise = cv2.GaussianBlur(one + two, (0, 0), 2) / 2, (one - two) / np.float32(2**0.5)
    first, second = scene + noise[::-1], scene + noise[:, ::-1]
    flow = _dense(first.clip(0, 255), second.clip(0, 255))
    errors = [float(_error(first, second, each).mean()) + 1e-6 for each in (flow, 0 * flow)]
    return min(errors[0] / errors[1], 1.0)


def _fitted(flow: Floats) -> Floats:
    """Return the quadratic field, a homography's to first order, that most of the flow follows."""
    height, width = flow.shape[:2]
    x, y = (grid(height, width) / max(height, width) - 0.5).transpose(2, 0, 1)
    step = max(min(height, width) // 24, 1)
    terms = np.dstack([np.ones_like(x), x, y, x * x, x * y, y * y])
    rows, wanted = terms[::step, ::step].reshape(-1, 6), flow[::step, ::step].reshape(-1, 2)
    fit: Array = np.vstack([np.median(wanted, axis=0), np.zeros((5, 2))])
    for _ in range(4):
        misses = np.hypot(*(rows @ fit - wanted).T)
        weights = 1 / (1 + (misses / (2 * np.median(misses) + 0.01)) ** 2)[:, None]
        fit = np.linalg.lstsq(rows * weights, wanted * weights)[0]
    return np.asarray(terms @ fit.astype(np.float32))


def _error(one: Floats, two: Floats, flow: Floats) -> Floats:
    # Smoothed, as interpolation lowers noise, and would favour any flow over none.
    difference = cv2.GaussianBlur(warp(two, places(flow, one.shape)) - one, (3, 3), 0)
    return np.asarray(cv2.blur(np.square(difference), (WINDOW, WINDOW)))


def is_same_scene(frame: Guide, other: Guide, flow: Floats) -> bool:
    """Whether the frames have most of their contrast in common. Blank ones are alike."""
    one, two = frame.plane, _brought_to(other.plane, frame.plane)
    at = places(flow, one.shape)
    if not (seen := inside(at)).any():
        return False
    moved = warp(two, at, taps=2)

    def likeness(side: int) -> float:
        first, second = (cv2.blur(plane, (side, side))[seen] for plane in (one, moved))
        noise = frame.noise + other.noise + 1e-6
        differs = max((first - second).var() - noise, 0)
        return float(1 - differs / (first.var() + second.var() + noise))

    # Coarse noise can outweigh a faint scene, but not its outlines.
    return bool(likeness(5) > CUT or likeness(21) > COARSE_CUT)


def is_sharper(frame: Guide, other: Guide, flow: Floats) -> bool:
    """Whether the other has plainly steeper slopes, in some direction, in most busy parts."""
    one, at = frame.plane, places(flow, frame.plane.shape)
    two = np.where(inside(at), warp(_brought_to(other.plane, one), at), one)
    size, energies = (max(one.shape[1] // 48, 1), max(len(one) // 48, 1)), []
    for plane in (cv2.GaussianBlur(each, (0, 0), 1.0) for each in (one, two)):
        slopes = (
            plane - np.roll(plane, step, (0, 1)) for step in [(0, 1), (1, 0), (1, 1), (1, -1)]
        )
        cells = [cv2.resize(each * each, size, interpolation=cv2.INTER_AREA) for each in slopes]
        energies.append(np.reshape(cells, (4, -1)) + frame.noise + 0.1)
    busy = np.sum(energies, axis=(0, 1))
    ratios = (energies[1] / energies[0])[:, busy >= np.median(busy)]
    return bool(np.median(ratios, axis=1).max() > SHARPER)
