"""Peaks a few pixels wide that stand above the ring around them: the candidates for specks."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.estimation.impulses.neighbours import RING, SIDES, ring, shifted, windows

# Of the surroundings. Wider sees more of the eye about a catchlight, and costs as its square.
REACH = 4
# Levels above the ring. Lower finds fainter specks, and gathers far more texture to classify.
LEAST_HEIGHT = 14.0
# Over the outer ring, for a peak whose inner ring holds another speck.
PAIRED_HEIGHT = 50.0

DISTANCE = np.abs(np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]).max(axis=0)
FEATURES = 3 * DISTANCE.size + 8


@dataclass(frozen=True)
class Peaks:
    """Local maxima and minima, with one entry of each array for each.

    Attributes
    ----------
    sign : ndarray
        1 for a light peak and -1 for a dark one.
    ground : ndarray, (peaks, 3)
        The median of the ring at two pixels.
    height : ndarray
        Over the ground, in the channel in which it is greatest.
    shape : ndarray, (peaks, side, side, 3)
        The surroundings, from 0 on the ground to 1 at the peak.
    """

    rows: Array
    columns: Array
    sign: Floats
    ground: Floats
    height: Floats
    shape: Floats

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
    light, dark = _summits(image), _summits(-image)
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
    def top(values: Floats, offsets: list[tuple[int, int]]) -> Floats:
        return np.asarray(reduce(np.maximum, shifted(values, offsets)))

    tall = image > top(image, ring(2)) + LEAST_HEIGHT
    tall |= image > top(image, ring(REACH)[::2]) + PAIRED_HEIGHT
    if image.shape[2] == 3:
        # A hot photosite shows in its colour even where the brightness is busy.
        colour = 1.5 * image - (image[..., :1] + image[..., 1:2] + image[..., 2:]) / 2
        tall |= colour > top(colour, ring(2)) + LEAST_HEIGHT
    tall &= image >= top(image, RING)
    return np.nonzero(reduce(np.logical_or, np.moveaxis(tall, 2, 0)))
