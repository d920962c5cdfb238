"""The gain and offset at which dim or flat data has the contrast that a method is tuned for."""

from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats

# The least range of levels that the priors' variances suit. A higher one would also stretch
# ordinary soft photographs, and their noise with them.
USUAL_SPAN = 128.0
WIDEST_GAP = 300  # No gap in 8-bit values is so many times wider than their spread.


class Stretch(NamedTuple):
    """The map ``gain * (image - origin)``."""

    gain: float = 1.0
    origin: float = 0.0

    def apply(self, image: Floats) -> Floats:
        return image if self == Stretch() else (image - self.origin) * self.gain

    def undo(self, image: Floats) -> Floats:
        return image if self == Stretch() else image / self.gain + self.origin


def find_stretch(
    values: Array, span: float = USUAL_SPAN, *, most: float = 1e8, top: float = 0.001
) -> Stretch:
    """Return what widens the bulk of `values` to run from 0 to `span`, if it is narrower.

    The bulk leaves out the lowest thousandth and the share `top`. The gain is at `most` that.
    """
    ordered = np.sort(values, axis=None) if values.size else np.zeros(1)
    fifth = len(ordered) // 5
    # A gap that dwarfs the middle values cuts off what is no part of the scene, as untagged nodata.
    if (middle := ordered[-1 - fifth] - ordered[fifth]) > 0:
        cuts = np.flatnonzero(np.diff(ordered) > WIDEST_GAP * middle) + 1
        ordered = max(np.split(ordered, cuts), key=len)
    low, high = float(ordered[len(ordered) // 1000]), float(ordered[-1 - int(top * len(ordered))])
    return Stretch(min(span / (high - low), most), low) if 1e-6 < high - low < span else Stretch()
