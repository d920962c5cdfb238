"""Simple shapes in place of a rough PSF: a straight streak, a disc or a Gaussian.

Most long blurs are one of them, and two numbers are found more surely than a whole PSF.
"""

from functools import cache

import numpy as np
from scipy import optimize

from imrestore.core.arrays import Floats
from imrestore.estimation.blur.likelihood import Periodogram
from imrestore.operators.kernels import parse_kernel

# The misfit's valley is about a tenth of the size wide, so a coarser scan would step over it.
SIZES = np.geomspace(0.7, 1.25, 10)
# The least ratio of the variances along two axes at which a disc is tried, and not a streak.
ROUNDNESS = 0.4
# Of the simplex that refines a streak. More would move its ends by under a tenth of a pixel.
TRIALS = 20


def best_shape(periodogram: Periodogram, rough: Floats) -> tuple[Floats, float]:
    """Return the streak or disc, about as large as `rough`, that fits best, and its misfit."""
    variances, axes = _spread(rough)
    length = max(float(12 * variances[1]) ** 0.5, 2.0)

    @cache
    def misfit(name: str) -> float:
        return periodogram.misfit(parse_kernel(name))

    def disc(radius: float) -> str:
        return f"disk:{radius:.2f}"

    def streak(end: Floats) -> str:
        size = np.clip(np.hypot(*end), 1, 2 * length)
        return f"motion:{size:.1f},{np.degrees(np.arctan2(-end[0], end[1])):.1f}"

    if variances[0] > ROUNDNESS * variances[1]:
        radius = min(SIZES * length / 3**0.5, key=lambda radius: misfit(disc(radius)))
        best = min((disc(radius * change) for change in (0.97, 1, 1.03)), key=misfit)
    else:
        end = min(SIZES[:, None] * length * axes[:, 1], key=lambda end: misfit(streak(end)))
        options = {"maxfev": TRIALS, "initial_simplex": end + np.array([[0, 0], [1, 0], [0, 1]])}
        found = optimize.minimize(
            lambda at: misfit(streak(at)), end, method="Nelder-Mead", options=options
        )
        best = streak(found.x)
    return parse_kernel(best).astype(np.float32), misfit(best)


def inscribed_gaussian(rough: Floats) -> Floats:
    """Return a Gaussian as wide as `rough` is at its narrowest: too little undone cannot ring."""
    sigma = max(float(_spread(rough)[0][0]), 0.25) ** 0.5
    return parse_kernel(f"gaussian:{sigma:.2f}").astype(np.float32)


def _spread(psf: Floats) -> tuple[Floats, Floats]:
    """Return the variances along the principal axes, the least first, and those axes."""
    return np.linalg.eigh(np.cov(np.argwhere(psf >= 0).T, aweights=psf.ravel(), ddof=0))
