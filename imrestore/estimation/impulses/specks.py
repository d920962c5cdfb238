"""A sensor's specks in a photograph: stuck pixels and clusters, also demosaiced or after JPEG.

A small network gives each peak's odds of being a speck and not a glint, and the samples that
it spoils. The prior is the picture's own rate of specks, fitted by expectation-maximisation, so
a picture with many loses even those in texture, and one with none keeps its glints.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.imageops import RING, SIDES, ring, windows
from imrestore.networks.runner import infer

# Of the surroundings. Wider sees more of the eye about a catchlight, and costs as its square.
REACH = 4
# Levels above the ring. Lower finds fainter specks, and gathers far more texture to classify.
LEAST_HEIGHT = 14.0
# Over the outer ring, for a peak whose inner ring holds another speck.
PAIRED_HEIGHT = 50.0

DISTANCE = np.abs(np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]).max(axis=0)
FEATURES = 3 * DISTANCE.size + 8
# Specks to a pixel in training, to which the network's odds refer.
TRAINED_RATE = 2e-3
# The prior of a picture that shows no specks. Higher mends a lone one in more texture, and
# takes more glints from every clean picture.
LEAST_RATE = 1e-6
# Fewer specks than this are no sign of a faulty sensor.
CHANCE_COUNT = 2.0
# The fitted rate is cut by this, since losing a glint is worse than leaving a doubtful speck.
RATE_DISCOUNT = 0.5
# Stars keep to a sky that varies by fewer levels than this. A wider range spares a brighter
# Milky Way, and more of the specks in dim JPEGs.
SKY_RANGE = 30.0
# A sky has this many soft points of light, and they are this share of its clear peaks.
# Fewer would spare a sparser sky, and take a wet surface for one.
LEAST_STARS, STAR_SHARE = 8, 0.25
# Among stars, a speck's flank or its weakest channel is below this share of its height.
# Higher mends specks after JPEG, and takes the narrowest stars.
UNLIKE_STAR = 0.06
# Peaks classified at once; more would only take more memory.
BATCH = 8192


@dataclass(frozen=True)
class Peaks:
    """Local maxima and minima a few pixels wide, with one entry of each array for each."""

    rows: Array
    columns: Array
    sign: Floats  # 1 for a light peak and -1 for a dark one
    ground: Floats  # (peaks, 3): the median of the ring at two pixels
    height: Floats  # over the ground, in the channel in which it is greatest
    shape: Floats  # (peaks, side, side, 3): the surroundings, from 0 on the ground to 1 at the peak

    @property
    def own(self) -> Floats:
        """The shape in the highest channel."""
        channel = self.shape[:, REACH, REACH].argmax(axis=1)
        return np.asarray(self.shape[np.arange(len(channel)), :, :, channel])

    @property
    def flank(self) -> Floats:
        """The lower flank on the wider axis: 0 for a stuck pixel or four, more for a star."""
        own = self.own
        up, down, left, right = (own[:, REACH + y, REACH + x] for y, x in SIDES)
        return np.asarray(np.maximum(np.minimum(up, down), np.minimum(left, right)))

    @property
    def whiteness(self) -> Floats:
        """The height in the weakest channel: 0 for a hot photosite, about 1 for a star."""
        return np.asarray(self.shape[:, REACH, REACH].min(axis=1))

    @property
    def clutter(self) -> Floats:
        """The range of the surroundings outside the middle, as a share of the height."""
        outer = np.sort(self.own[:, DISTANCE >= 2], axis=1)
        # The ends are left out, so that another speck nearby does not count.
        return np.asarray(outer[:, -5] - outer[:, 4])

    def features(self) -> Floats:
        """Return the classifier's input, (peaks, FEATURES), all of about unit size."""
        inner = self.own[:, DISTANCE == 2].max(axis=1)
        sizes = np.log(self.height / 60), np.log(np.minimum(self.clutter, 4) + 0.02) + 1
        scalars = np.stack([self.sign, *sizes, self.flank.clip(-1, 1), inner.clip(-1, 2)], axis=1)
        shape = 2 * self.shape.clip(-1.5, 1.5).reshape(-1, 3 * DISTANCE.size)
        ground = self.ground.clip(0, 255) / 64 - 2
        return np.concatenate([shape, 2 * scalars, ground], axis=1, dtype=np.float32)


def find_peaks(image: Floats) -> Peaks:
    """Return the peaks of a grey or RGB image of about 0 to 255."""
    padded = np.pad(image, [(REACH, REACH), (REACH, REACH), (0, 0)], "reflect")
    light, dark = _summits(padded), _summits(-padded)
    rows, columns = np.concatenate([light, dark], axis=1)
    sign = np.repeat(np.array([1, -1], np.float32), [len(light[0]), len(dark[0])])
    around = np.repeat(windows(image, (rows, columns), REACH), 3 // image.shape[2], axis=3)
    ground = np.sort(around[:, DISTANCE == 2], axis=1)[:, 7:9].mean(axis=1)
    around = (around - ground[:, None, None]) * sign[:, None, None, None]
    height = np.maximum(around[:, REACH, REACH].max(axis=1), 1)
    peaks = Peaks(rows, columns, sign, ground, height, around / height[:, None, None, None])
    # Of a plateau's pixels only the first is kept.
    kept = (peaks.own[:, DISTANCE <= 1].argmax(axis=1) == 4) & (height > LEAST_HEIGHT)
    return Peaks(*(field[kept] for field in vars(peaks).values()))


def _summits(image: Floats) -> tuple[Array, ...]:
    """Return the rows and columns of the peaks of an image that has a border of `REACH`."""
    _, width, channels = image.shape

    def above(values: Floats, offsets: list[tuple[int, int]], by: float, at: Array | None) -> Array:
        """Return the flat samples that pass those at all `offsets`. Few pass the first three."""
        flat, steps = (
            values.ravel(),
            [(down * width + across) * channels for down, across in offsets],
        )
        if at is None:
            edge = REACH * (width + 1) * channels
            firsts = (
                flat[edge + step :][: flat.size - 2 * edge]
                for step in steps[:: len(steps) // 3 + 1]
            )
            at = edge + np.flatnonzero(flat[edge:-edge] > reduce(np.maximum, firsts) + by)
        for step in steps:
            at = at[flat[at] > flat[at + step] + by if by else flat[at] >= flat[at + step]]
        return at

    tall = [
        above(image, ring(2), LEAST_HEIGHT, None),
        above(image, ring(REACH)[::2], PAIRED_HEIGHT, None),
    ]
    if channels == 3:
        # A hot photosite shows in its colour even where the brightness is busy.
        colour = image @ (1.5 * np.eye(3, dtype=np.float32) - 0.5)
        tall.append(above(colour, ring(2), LEAST_HEIGHT, None))
    pixels = np.unique(above(image, RING, 0, np.concatenate(tall)) // channels)
    rows, columns = np.divmod(pixels, width)
    inside = (columns >= REACH) & (columns < width - REACH)
    return rows[inside] - REACH, columns[inside] - REACH


def find_specks(image: Floats) -> tuple[Bools, bool]:
    """Return the samples that light and dark specks spoil, and whether other peaks are stars."""
    if image.shape[2] not in (1, 3):
        masks, skies = zip(*map(find_specks, np.dsplit(image, image.shape[2])), strict=True)
        return np.dstack(masks), any(skies)
    holes = np.zeros(image.shape, bool)
    if min(image.shape[:2]) <= 2 * REACH or not len((peaks := find_peaks(image)).rows):
        return holes, False
    odds, spoilt = _classify(peaks)
    if starry := _are_stars(peaks, odds):
        odds[(peaks.sign > 0) & (np.minimum(peaks.flank, peaks.whiteness) > UNLIKE_STAR)] = -np.inf
    for side in (peaks.sign > 0, peaks.sign < 0):
        odds[side] += _log_prior(odds[side], image.shape[0] * image.shape[1])
    speck, down, across, channel = np.nonzero(spoilt & (odds > 0)[:, None, None, None])
    rows, columns = peaks.rows[speck] + down - REACH, peaks.columns[speck] + across - REACH
    inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
    holes[rows[inside], columns[inside], channel[inside] % image.shape[2]] = True
    return holes, starry


def _classify(peaks: Peaks) -> tuple[Floats, Bools]:
    """Return each peak's log odds, and which samples around it a speck would have spoilt."""
    features = peaks.features()[:, None]
    batches = np.split(features, range(BATCH, len(features), BATCH))
    outputs = np.concatenate([infer("specks", batch)[:, 0] for batch in batches])
    return outputs[:, 0], outputs[:, 1:].reshape(peaks.shape.shape) > 0


def _log_prior(odds: Floats, pixels: int) -> float:
    """Return what to add to the log odds, for the rate of specks that they themselves imply."""
    rate = TRAINED_RATE
    for _ in range(20):
        expected = float(special.expit(odds + np.log(rate / TRAINED_RATE)).sum())
        rate = max(RATE_DISCOUNT * (expected - CHANCE_COUNT) / pixels, LEAST_RATE)
    return float(np.log(rate / TRAINED_RATE))


def _are_stars(peaks: Peaks, odds: Floats) -> bool:
    clear = (peaks.sign > 0) & (peaks.clutter < 0.5)
    soft = clear & (peaks.flank > 0.2) & (peaks.whiteness > 0.4) & (odds < 0)
    if soft.sum() < max(STAR_SHARE * clear.sum(), LEAST_STARS):
        return False
    low, high = np.percentile(peaks.ground[soft].mean(axis=1), (15, 85))
    return bool(high - low < SKY_RANGE)
