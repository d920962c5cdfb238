"""Iterative double thresholding (Sadrizadeh et al.), for signals of any dimension.

Both algorithms seek the pair with the fewest non-zero entries in all for which
``observed = inverse DCT(coefficients) + noise``. The last axis holds independent channels.

Departures from the paper:
- Algorithm 1's lines 17 and 18 both use the thresholded pair, as Lemma 1 does, or they would be no
  projection.
- Algorithm 2 always takes the inverse DCT of line 14, as line 16 needs samples. It returns the
  noise, not coefficients, so that clean samples stay exact.
- It runs its whole schedule. The printed test would stop it while the thresholds are high, when the
  noise does not change.
"""

from collections.abc import Callable, Iterable

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.operators.dct import Dct
from imrestore.priors.shrinkage import hard

Threshold = float | Floats
# The noise that was found, which is exactly zero elsewhere, and a record of each iteration.
Separation = tuple[Floats, list[dict[str, float]]]


def separate_by_projection(
    observed: Floats,
    thresholds: Iterable[tuple[Threshold, Threshold]],
    *,
    inner_iterations: int,
    tolerance: float,
) -> Separation:
    """Algorithm 1: threshold both parts, then project them onto the pairs that add up.

    `thresholds` gives the signal's and the noise's for each round. A round ends when the noise
    moves by less than `tolerance`, as a root mean square.
    """
    dct = Dct(observed.shape)
    signal, noise = observed, np.zeros_like(observed)
    found, history = noise, []
    for signal_threshold, noise_threshold in thresholds:
        for _ in range(inner_iterations):
            sparse_signal = dct.adjoint(hard(dct.forward(signal), signal_threshold))
            sparse_noise = hard(noise, noise_threshold)
            previous, noise = noise, (observed - sparse_signal + sparse_noise) / 2
            signal = observed - noise
            change = np.sqrt(np.square(noise - previous).mean())
            history.append({"change": float(change)})
            if change <= tolerance:
                break
        found = (observed - sparse_signal) * (sparse_noise != 0)
    return found, history


def separate_in_turn(
    observed: Floats,
    start: Floats,
    signal_thresholds: Iterable[Threshold],
    noise_threshold: Callable[[int, Floats], Threshold],
    refine: Callable[[Floats], Floats] = lambda signal: signal,
) -> Separation:
    """Algorithm 2: threshold the signal, then the noise that it leaves, with a threshold each.

    `start` is a first guess at the signal. `noise_threshold` takes the iteration and the cleaned
    signal; where it is infinite there is no noise. `refine` applies what else is known of signals.
    """
    dct = Dct(observed.shape)
    noise, history = observed - start, []
    for iteration, signal_threshold in enumerate(signal_thresholds):
        cleaned = observed - noise
        signal = refine(dct.adjoint(hard(dct.forward(cleaned), signal_threshold)))
        noise = hard(observed - signal, noise_threshold(iteration, cleaned))
        history.append({"density": float(np.mean(noise != 0))})
    return noise, history
