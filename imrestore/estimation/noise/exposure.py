"""The gain and offset at which deep data looks like an 8-bit picture, which the networks know."""

from dataclasses import dataclass

import numpy as np

from imrestore.core.arrays import Floats

MOST_SAMPLES = 1 << 16  # Enough for steady quantiles, and sorted in a millisecond.
# Data whose bulk spans less than `NARROW` is stretched to `WIDE`, and starts at `BLACK`. Stretching
# sooner would take a hazy photograph's faint grain for noise.
NARROW, WIDE, BLACK = 64.0, 160.0, 10.0
# Beyond this, float32's own rounding would be magnified into noise.
MOST_GAIN = 4096.0
# Evenly spaced values at most this far apart were bytes, before their range was stretched.
WIDEST_QUANTUM = 2.5


@dataclass(frozen=True)
class Exposure:
    """The map ``gain * (image - origin)``."""

    gain: float = 1.0
    origin: float = 0.0

    def apply(self, image: Floats) -> Floats:
        return image if self == Exposure() else (image - self.origin) * self.gain

    def undo(self, image: Floats) -> Floats:
        return image if self == Exposure() else image / self.gain + self.origin


def find_exposure(image: Floats) -> Exposure:
    """Return the exposure that suits all but the brightest hundredth of the picture."""
    stride = int((image.size / MOST_SAMPLES) ** 0.5) or 1
    sample = image[::stride, ::stride]
    values = np.unique(sample)
    if len(values) < 2 or np.array_equal(values, np.rint(values)):
        return Exposure()
    gaps = np.diff(values)
    if 1 < gaps.min() <= WIDEST_QUANTUM:
        return Exposure(1 / float(np.median(gaps[gaps < 1.5 * gaps.min()])))
    low, high = np.quantile(sample, [0.001, 0.99]).tolist()
    if not 0 < high - low < NARROW:
        return Exposure()
    gain = min(WIDE / (high - low), MOST_GAIN)
    return Exposure(gain, low - BLACK / gain)
