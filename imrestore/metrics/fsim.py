"""The feature similarity index."""

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.threads import thread_map
from imrestore.metrics.pair import Pair
from imrestore.metrics.phase_congruency import phase_congruency

_LONGEST_SECTION = 4096  # Memory against the seams between sections.
# These are the paper's, and any other value gives another index.
_VIEWING_SIDE = 256
_YIQ = np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]])
_PHASE_CONSTANT = 0.85
_GRADIENT_CONSTANT = 160
_CHROMA_CONSTANT = 200
_CHROMA_EXPONENT = 0.03
# Images with no features at all get a plain mean.
_LEAST_WEIGHT = 1e-9


def fsim(pair: Pair) -> float:
    """Return the FSIM of `pair`."""
    factor = max(1, int(min(pair.frame.width, pair.frame.height) / _VIEWING_SIDE + 0.5))
    groups = [[channel] for channel in range(pair.channels)]
    if pair.colours == 3:
        groups[:3] = [[0, 1, 2]]
    sums = np.zeros((len(groups), 2))
    # Only a very long strip has more than one section; they keep its memory bounded.
    for section in pair.frame.reduced(factor).cut(_LONGEST_SECTION, _LONGEST_SECTION):
        both = pair.read(section, factor).astype(float) * (255 / pair.data_range)
        sums += [_weighted_sums(both[:, group]) for group in groups]
    return float(np.average(sums[:, 0] / sums[:, 1], weights=[len(group) for group in groups]))


def _weighted_sums(both: Floats) -> tuple[float, float]:
    """Return the sum of weighted similarities, and of the weights, for grey or RGB planes."""
    chroma: Floats | float = 1.0
    if both.shape[1] == 3:
        both = np.einsum("oc,nchw->nohw", _YIQ, both)
        in_phase, quadrature = _similarity(both[0, 1:], both[1, 1:], _CHROMA_CONSTANT)
        chroma = np.abs(in_phase * quadrature) ** _CHROMA_EXPONENT
    reference, test = both[:, 0]
    phases = thread_map(phase_congruency, (reference, test))
    phase = _similarity(phases[0], phases[1], _PHASE_CONSTANT)
    gradient = _similarity(_scharr(reference), _scharr(test), _GRADIENT_CONSTANT)
    weights = np.maximum(phases[0], phases[1]) + _LEAST_WEIGHT
    return float((phase * gradient * chroma * weights).sum()), float(weights.sum())


def _similarity(first: Floats, second: Floats, constant: float) -> Floats:
    return (2 * first * second + constant) / (first**2 + second**2 + constant)


def _scharr(plane: Floats) -> Floats:
    """Return the gradient's magnitude, with black beyond the borders."""
    padded = np.pad(plane, 1)
    slopes = padded[:, 2:] - padded[:, :-2], (padded[2:] - padded[:-2]).T
    across, down = ((3 * (slope[2:] + slope[:-2]) + 10 * slope[1:-1]) / 16 for slope in slopes)
    magnitude: Floats = np.hypot(across, down.T)
    return magnitude
