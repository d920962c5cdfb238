"""Recovery from compressed measurements, or through any other operator."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.core.progress import part_of
from imrestore.core.tiling import sample
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.priors.patches.groups import Search
from imrestore.sensing.matrix import Blocks, ExplicitMatrix
from imrestore.sensing.mri import Mri
from imrestore.sensing.patterns import Patterns
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.default.patches.denoisers import Shrinkage, patch_prior
from imrestore.solvers.default.patches.inverse import Descent, invert, smooth_start
from imrestore.solvers.default.patches.mri import complex_prior, reconstruct
from imrestore.solvers.interface import Denoiser, Parameters, Problem, Solution, Solver

# The noise that the shrinkage assumes in the first round. Higher settles coarse structure better,
# and leaves fewer rounds for detail.
FIRST_STRENGTH = 14.0
# And in the last, over the rate and within these bounds. Lower keeps more texture, and more of the
# error that fewer measurements leave. Chosen on eight photographs at rates 0.1 and 0.3.
LAST_STRENGTH, LAST_BOUNDS = 0.15, (0.8, 2.0)
PATCH = 6  # Larger patches find fewer good matches; smaller ones see less structure.
# The last two carry what is not measured further in a round; more starts to overshoot.
EXCESS, MOMENTUM, STRETCH = 1.4, 0.8, 1.4
# The patch side and the share of the group size in an ensemble's other runs. Their errors differ
# more the further they are from `PATCH`, but each is worse.
OTHER_RUNS = (4, 0.6), (8, 1.4)
LEAST_TOLD = 4.0  # A network takes what is fainter for texture, and the rounds stall.
MOST_TEXTURE = 6.0  # noise below this cannot be told from a photograph's own fine detail
# Of the operator's squared norm: what it shows more faintly than these is searched for noise. The
# fainter holds less signal, but there may be little of it.
FAINT_LEVELS = 1e-6, 1e-4
# With fewer such directions the figure is too rough to use.
LEAST_FAINT = 16
# No image puts more than white noise of this deviation there. Lower finds fainter noise, and may
# take the image for it.
MOST_SIGNAL = 200.0


class SensingParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    rounds: tuning.Rounds = 30
    group_size: tuning.GroupSize = 40
    window: tuning.SearchWindow = 32
    stride: tuning.Stride = 5
    network: tuning.Network = False
    ensemble: Annotated[
        int, Meta(ge=1, le=3, description="Runs with different patch sizes that are averaged")
    ] = 1


def solve(problem: Problem, parameters: SensingParameters) -> Solution:
    """Find the image with the most alike patch groups that explains the measurements."""
    sigma = None if parameters.sigma is None else parameters.sigma * problem.level
    rounds, priors, images = parameters.rounds, _priors(problem, parameters), []
    for index, prior in enumerate(priors):
        run = replace(problem, progress=part_of(problem.progress, index, len(priors)))
        if isinstance(run.operator, Mri):
            image, sigma = reconstruct(
                run.operator, run.observed, sigma, prior, rounds, run.progress
            )
        else:
            sigma = _noise_in_faint_directions(run) if sigma is None else sigma
            image, scale = _recover(run, prior, rounds, sigma or 0.0)
            if sigma is None and (sigma := _noise_in_exact_fit(run, image, scale)):
                image, _ = _recover(run, _priors(problem, parameters)[index], rounds, sigma)
        images.append(image)
    image = np.mean(images, axis=0)
    estimates = {"sigma": (sigma or 0.0) / problem.level} if parameters.sigma is None else {}
    return Solution(
        image=image, iterations=rounds, stopped="schedule finished", estimates=estimates
    )


def _priors(problem: Problem, parameters: SensingParameters) -> list[Denoiser]:
    """Return one for each run of the ensemble."""
    size, channels = parameters.group_size, problem.operator.input_shape[2]
    search = Search(PATCH, size, parameters.window, parameters.stride)
    others = [
        replace(
            search,
            patch=side,
            size=max(round(share * size / 8) * 8, 16),
            stride=min(search.stride, side - 1),
        )
        for side, share in ([] if problem.prior else OTHER_RUNS[: parameters.ensemble - 1])
    ]
    if isinstance(problem.operator, Mri):
        first = complex_prior(search, parameters.network, problem.prior)
        return [first, *(complex_prior(each, False, None) for each in others)]
    first = problem.prior or patch_prior(search, EXCESS, channels, parameters.network)
    return [
        first,
        *(
            Shrinkage(x, EXCESS, "joint" if channels == 3 and x.patch < PATCH else "colour")
            for x in others
        ),
    ]


def _noise_in_faint_directions(problem: Problem) -> float | None:
    """Return the noise that shows where no image could, as with repeated or smooth patterns."""
    operator = problem.operator
    if not isinstance(operator, Blocks | ExplicitMatrix | Patterns):
        return None  # Only these fit exactly enough.
    generator, zeros = np.random.default_rng(0), np.zeros(operator.input_shape, np.float32)
    noise = generator.standard_normal(operator.output_shape, np.float32)
    signal = operator.forward(MOST_SIGNAL * generator.standard_normal(zeros.shape, np.float32))
    for level in FAINT_LEVELS:
        seen, per_noise, most = (
            float(np.square(each - operator.forward(fitted), dtype=np.float64).sum())
            for each in (problem.observed, noise, signal)
            for fitted in [operator.fit(zeros, each, level * operator.norm**2)]
        )
        if per_noise >= LEAST_FAINT and seen > most:
            return float((seen / per_noise) ** 0.5)
    return None


def _noise_in_exact_fit(problem: Problem, image: Floats, scale: float) -> float:
    """Return the measurements' noise, which an exact fit passes into the image, or 0 if faint."""
    seen, share = estimate_sigma(image), problem.observed.size / image.size
    if seen <= MOST_TEXTURE * scale * min(share, 1) ** 0.5:
        return 0.0
    probe = np.random.default_rng(0).standard_normal(problem.observed.shape, np.float32)
    passed = problem.operator.fit(np.zeros_like(image), probe)
    return seen / float(np.sqrt(np.square(passed).mean()))


def _recover(problem: Problem, prior: Denoiser, rounds: int, sigma: float) -> tuple[Floats, float]:
    """Return the image, and its contrast as a share of a photograph's."""
    operator, observed = problem.operator, problem.observed
    start = smooth_start(operator, observed, (sigma / FIRST_STRENGTH) ** 2)
    # The strengths are those for a photograph, scaled to the contrast that is really there.
    scale = max(float(np.ptp(sample(start))) / 255, 1e-3)
    last = float(np.clip(LAST_STRENGTH * start.size / observed.size, *LAST_BOUNDS))
    noise = sigma / operator.norm
    strength = max(FIRST_STRENGTH * scale, 2 * noise), max(last * scale, 0.6 * noise)
    descent = Descent(rounds, strength, 0.3 * sigma**2, MOMENTUM, STRETCH)
    descent = descent.for_network(LEAST_TOLD * scale) if problem.prior else descent
    return invert(operator, observed, prior, start, descent, problem.progress), scale


SOLVER = Solver(
    summary="Plug-and-play compressed sensing with a nonlocal patch prior",
    parameters=SensingParameters,
    solve=solve,
    presets={
        "fast": {"rounds": 15, "group_size": 24, "window": 24, "stride": 6},
        "best": {"rounds": 40, "stride": 4, "network": True, "ensemble": 3},
    },
)
