"""The kind and amount of impulse noise in a plane, and a first guess at the clean plane."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta
from scipy import ndimage, special

from imrestore.core.arrays import Bools, Floats
from imrestore.core.progress import Progress, part_of
from imrestore.solvers.interface import Problem, Solution
from imrestore.solvers.papers.idt.medians import adaptive_median, centre_weighted_median
from imrestore.solvers.papers.idt.separation import Separation

Kind = Literal["salt-pepper", "random", "mixed"]
Noise = Annotated[Literal["auto", Kind], Meta(description="The kind of impulses")]

AMF_RADIUS = 9  # wider fills denser salt and pepper, and blurs more
# Random values fall on an extreme too, one time in 128; the margin allows for a low count.
_RANDOM_EXTREMES = 0.04
_LEAST_RANDOM_SHARE = 0.005  # below it, outliers are taken for texture
# Among more extremes than this, too few samples are left to tell texture from random values.
_MOST_EXTREMES_IN_A_MIXTURE = 0.75
_OUTLIER = 60  # levels from the median: nearer counts more impulses, and more texture
_BLOCK = 32  # larger gives a steadier count, and fewer blocks free of texture
_PATCH = 5  # larger tells clipped areas from noise more surely, and misses thin ones
_IMPROBABLE = 1e-6  # for one patch: higher keeps more clipped detail, and more impulses


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise of one plane."""

    kind: Kind
    extremes: Bools  # the samples that may be salt or pepper
    extreme_share: float  # of the samples that are
    random_share: float  # of the other samples, that took a random value
    guess: Floats  # the plane after median filters

    @property
    def density(self) -> float:
        return self.extreme_share + (1 - self.extreme_share) * self.random_share


def denoise_channels(
    problem: Problem,
    noise: Noise,
    separate: Callable[[Floats, NoiseEstimate, Progress], Separation],
) -> Solution:
    """Estimate the noise of each channel, and subtract what `separate` finds of it.

    `separate` takes the channel as (height, width, 1).
    """
    observed = problem.observed
    ends = (0.0, 255.0) if problem.bounded else (float(observed.min()), float(observed.max()))
    image, channels = observed.copy(), observed.shape[2]
    kinds: Counter[str] = Counter()
    history: list[dict[str, float]] = []
    density = 0.0
    for channel in range(channels):
        plane = np.ascontiguousarray(observed[..., channel])
        found = estimate_noise(plane, ends, noise)
        impulses, steps = separate(
            plane[..., None], found, part_of(problem.progress, channel, channels)
        )
        image[..., channel] -= impulses[..., 0]
        kinds[found.kind] += 1
        density += found.density / channels
        history = max(history, steps, key=len)
    problem.progress(1.0)
    return Solution(
        image=image,
        iterations=len(history),
        history=history,
        stopped="schedule finished",
        estimates={"noise": kinds.most_common(1)[0][0], "density": round(density, 4)},
    )


def estimate_noise(plane: Floats, ends: tuple[float, float], noise: Noise) -> NoiseEstimate:
    """Examine a (height, width) plane whose pepper and salt have the values `ends`."""
    extremes, extreme_share = np.zeros(plane.shape, bool), 0.0
    for end in ends if noise != "random" and ends[0] < ends[1] else ():
        marked = np.abs(plane - end) < 1e-3
        share = _scattered_share(marked)
        extremes |= marked & ~_clustered(marked, share)
        extreme_share = min(extreme_share + share, 1.0)
    guess = adaptive_median(plane, AMF_RADIUS, extremes)
    if noise == "salt-pepper":
        return NoiseEstimate(noise, extremes, extreme_share, 0.0, guess)

    middle = ndimage.uniform_filter(centre_weighted_median(guess, passes=3, mad_weight=0), 3)
    random_share = _random_share(plane, middle, ~extremes)
    if noise == "auto" and extreme_share <= _RANDOM_EXTREMES * random_share:
        noise, extremes, extreme_share, guess = "random", np.zeros_like(extremes), 0.0, plane
    elif noise == "auto" and (
        extreme_share > _MOST_EXTREMES_IN_A_MIXTURE
        or _random_share(plane, middle, ~extremes & _flatter_half(middle)) < _LEAST_RANDOM_SHARE
    ):
        return NoiseEstimate("salt-pepper", extremes, extreme_share, 0.0, guess)
    guess = centre_weighted_median(guess, passes=1 + round(8 * random_share), mad_weight=0.3)
    kind: Kind = "random" if noise == "random" else "mixed"
    return NoiseEstimate(kind, extremes, extreme_share, random_share, guess)


def _scattered_share(marked: Bools) -> float:
    """Return the share of marks among samples with no marked neighbour.

    Noise ignores its neighbours, so that is its density; true black and white lie in areas.
    """
    around = np.pad(marked, 1)
    alone = ~(around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:])
    return float(marked[alone].mean()) if alone.any() else 0.0


def _clustered(marked: Bools, share: float) -> Bools:
    """Find where marks lie too thick to be noise of this `share`."""
    counts = ndimage.uniform_filter(marked.astype(np.float32), _PATCH, mode="constant") * _PATCH**2
    tail_probability = special.bdtrc(np.arange(_PATCH**2 + 1), _PATCH**2, share)
    clustered: Bools = counts > np.argmax(tail_probability < _IMPROBABLE) + 0.5
    return clustered


def _flatter_half(plane: Floats) -> Bools:
    contrast = ndimage.morphological_gradient(plane, _PATCH)
    flat: Bools = contrast <= np.median(contrast)
    return flat


def _random_share(plane: Floats, middle: Floats, counted: Bools) -> float:
    """Compare the samples far from the local median with the number that noise would put there."""
    far = counted & (np.abs(plane - middle) > _OUTLIER)
    expected = (
        counted * (np.maximum(middle - _OUTLIER, 0) + np.maximum(255 - _OUTLIER - middle, 0)) / 255
    )
    found, possible = (_block_sums(values) for values in (far.astype(np.float32), expected))
    if not possible.any():
        return 0.0
    # Texture only adds to the count, so the flatter blocks tell the truth.
    return min(float(np.quantile(found[possible > 0] / possible[possible > 0], 0.3)), 1.0)


def _block_sums(values: Floats) -> Floats:
    for axis in (0, 1):
        length = values.shape[axis]
        values = np.add.reduceat(values, range(0, max(length - _BLOCK // 2, 1), _BLOCK), axis)
    return values
