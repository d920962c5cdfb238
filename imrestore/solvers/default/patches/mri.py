"""Plug-and-play reconstruction of a complex image from k-space, with the nonlocal patch prior.

Each round takes a few conjugate-gradient steps towards the samples, turns the image by its own
smooth phase, and shrinks the patch groups of the real and the imaginary part. The imaginary part
is then nearly empty, so a frequency also tells of its opposite, as in partial Fourier imaging.

The constants were chosen on photographs cut to an ellipse and given a phase, with 1 and 8 coils,
masks of points and of lines, and noise from 0 to 10.
"""

import math
from functools import partial
from itertools import count

import numpy as np
from scipy import ndimage

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import soften
from imrestore.core.progress import Progress
from imrestore.estimation.noise.sigma import MAD_PER_SIGMA
from imrestore.networks.denoiser import denoise
from imrestore.operators.base import damped_least_squares
from imrestore.priors.patches.groups import Search
from imrestore.sensing.mri import Mri, as_channels, as_complex
from imrestore.solvers.default.patches.denoisers import ROUNDS_PER_SEARCH, Shrinkage, with_network
from imrestore.solvers.default.patches.inverse import Descent, descend
from imrestore.solvers.interface import Denoiser

# The noise that the shrinkage assumes, first and last. A higher start clears stronger aliasing
# and leaves fewer rounds for detail; a lower end keeps more texture, and more noise.
STRENGTH = 20.0, 1.0
# The strength stays above this share of the noise: higher is smoother.
STRENGTH_PER_NOISE = 0.4
# The fit's weight on the estimate is this times (noise / strength)^2: higher is smoother.
DAMPING = 0.45
# Both carry unsampled frequencies further in a round; more than this starts to overshoot.
MOMENTUM, STRETCH = 0.9, 1.3
# Above 1 it removes faint aliasing sooner, and faint texture with it.
EXCESS = 1.4
# For several coils; two more gain under 0.05 dB.
FIT_STEPS = 3
# Cheap rounds of smoothing, which clear the coarse aliasing before the patches are matched.
START_ROUNDS, START_WEIGHT, START_MOMENTUM = 10, 0.02, 0.7
# In pixels. Narrower follows a rougher phase, but also that of the aliasing.
PHASE_BLUR = 3.0
# Where the noise is unknown, this share of the outer samples is held out for this share of the
# rounds. More give a steadier figure, and leave less to find the image from.
HELD_SAMPLES, HELD_ROUNDS, LEAST_HELD = 0.04, 0.6, 16
# The error at those samples is noise and lost detail: this much of it counts as noise, from when
# few of the outer samples were taken to when all were.
NOISE_SHARE = 0.45, 0.95


def complex_prior(search: Search, network: bool, own: Denoiser | None) -> Denoiser:
    """Return the prior of the real and the imaginary part: the user's `own`, or the groups."""
    if own:
        return partial(_part_by_part, own)
    groups = Shrinkage(search, EXCESS, "channels")
    return with_network(groups, partial(_part_by_part, denoise)) if network else groups


def _part_by_part(denoiser: Denoiser, image: Floats, sigma: float) -> Floats:
    # The imaginary part lies about zero, which a denoiser of pictures would take for black.
    return np.dstack([denoiser(image[..., :1], sigma), denoiser(image[..., 1:] + 128, sigma) - 128])


def reconstruct(
    operator: Mri,
    observed: Floats,
    sigma: float | None,
    prior: Denoiser,
    rounds: int,
    progress: Progress,
) -> tuple[Floats, float]:
    """Return the image and the noise's standard deviation, cross-validated if it is not given."""
    held, noise_share = _held_out(operator) if sigma is None else (None, 0.0)
    noise, phase, indices = sigma or 0.0, np.ones((), np.complex64), count()

    def assumed(strength: float) -> float:
        return math.hypot(strength, STRENGTH_PER_NOISE * noise)

    def fit(estimate: Floats, strength: float) -> Floats:
        nonlocal held, noise, phase
        if (index := next(indices)) % ROUNDS_PER_SEARCH == 0:
            smooth = ndimage.gaussian_filter(estimate, (PHASE_BLUR, PHASE_BLUR, 0))
            phase = np.exp(1j * np.angle(as_complex(smooth)))
        if held is not None:
            errors = np.abs(observed - operator.forward(estimate))[held]
            noise = noise_share * float(np.median(errors)) / MAD_PER_SIGMA
            held = held if index + 1 < HELD_ROUNDS * rounds else None
        return _fit(operator, estimate, observed, DAMPING * (noise / assumed(strength)) ** 2, held)

    def turned_prior(image: Floats, strength: float) -> Floats:
        smooth = prior(as_channels(as_complex(image) * phase.conj()), assumed(strength))
        return as_channels(as_complex(smooth) * phase)

    descent = Descent(rounds, STRENGTH, momentum=MOMENTUM, stretch=STRETCH)
    image = descend(fit, turned_prior, _smooth_start(operator, observed, held), descent, progress)
    return image if noise else _fit(operator, image, observed, 0.0, None), noise


def _held_out(operator: Mri) -> tuple[Bools | None, float]:
    """Choose outer samples to test on, and say how much of their error will be noise."""
    down, across = (np.linspace(-1, 1, side) for side in operator.mask.shape)
    radius = np.hypot(down[:, None], across)
    outer = radius > np.median(radius[operator.mask])
    candidates = np.tile(outer[operator.mask], operator.output_shape[0] // operator.mask.sum())
    held = candidates & (np.random.default_rng(0).random(len(candidates)) < HELD_SAMPLES)
    if held.sum() < LEAST_HELD:
        return None, 0.0
    return held, float(np.interp(operator.mask[outer].mean(), (0, 1), NOISE_SHARE))


def _smooth_start(operator: Mri, observed: Floats, held: Bools | None) -> Floats:
    ahead = previous = _fit(operator, np.zeros(operator.input_shape, np.float32), observed, 0, held)
    for _ in range(START_ROUNDS):
        fitted = _fit(operator, soften(ahead), observed, START_WEIGHT, held)
        ahead, previous = fitted + START_MOMENTUM * (fitted - previous), fitted
    return soften(previous)


def _fit(
    operator: Mri, estimate: Floats, observed: Floats, weight: float, held: Bools | None
) -> Floats:
    """Return `Operator.fit` without the `held` samples: exactly for one coil, else roughly."""

    def forward(image: Floats) -> Floats:
        seen = operator.forward(image)
        return seen if held is None else np.where(held[:, None], 0, seen)

    wanted = observed if held is None else np.where(held[:, None], 0, observed)
    steps = 1 if operator.orthonormal_rows else FIT_STEPS
    residual = wanted - forward(estimate)
    return estimate + damped_least_squares(forward, operator.adjoint, residual, weight, steps)
