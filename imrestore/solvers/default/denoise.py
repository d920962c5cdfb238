"""Measure the noise, and choose between the network and the patch prior, or combine them.

The patch prior is the better on white noise, knows no other kind, and takes several times as long.
There and on photon counts the two make different errors, so their mean is better than either.
"""

from dataclasses import replace
from typing import Annotated, Literal, cast

import msgspec
import numpy as np
from msgspec import Meta

from imrestore.core import colour
from imrestore.core.arrays import Floats
from imrestore.core.contrast import Stretch
from imrestore.core.errors import InputError
from imrestore.core.imageops import box_mean
from imrestore.core.progress import part_of
from imrestore.core.tiling import sample
from imrestore.estimation.noise.counts import fit_counts
from imrestore.estimation.noise.model import Kind, NoiseModel, assess_noise
from imrestore.estimation.noise.patterns import column_steps, find_waves, finest_tone, is_mosaic
from imrestore.estimation.noise.sigma import plane_sigmas
from imrestore.operators.base import Identity
from imrestore.solvers.check import checked
from imrestore.solvers.default.learned_noise import LEAST_LEVEL, by_network
from imrestore.solvers.default.neighbours import with_coded_neighbours, with_neighbours
from imrestore.solvers.default.noise_bias import match_flux, match_mean
from imrestore.solvers.default.patches import tuning
from imrestore.solvers.interface import Parameters, Preset, Problem, Solution, Solver

Noise = Literal["auto", "white", "correlated", "jpeg", "poisson", "periodic"]
Strength = Annotated[
    float, Meta(ge=0, le=4, description="Under 1 keeps some of the grain; over 1 smooths more")
]
Views = Annotated[
    int, Meta(ge=1, le=8, description="Mirrored copies whose results are averaged (self-ensemble)")
]
Patches = Annotated[
    Preset | Literal["none"], Meta(description="The patch prior's effort, where it applies")
]

# The network's share in the mean for photon counts, on simulated frames: more suits soft ones, and
# less sharp texture. It does not hear of a given gain.
PHOTON_SHARE, TOLD_SHARE = 0.45, 0.25
# For white noise, its share falls where the two differ by this much of the variance: in print.
WHITE_SHARE, DISCORD = 0.4, 0.08
# The standard deviation to which photon noise is stabilised: one that the patch sizes suit.
STABILISED_SIGMA = 20.0
# Low counts stay quieter: the share of it that is assumed, by the mean count. More blurs light
# into the dark; less leaves grain.
COUNTED_SHARE = (2.0, 5.0), (0.9, 1.0)
GRIDLESS_ERROR = 8.0  # in levels, of compression whose steps are not known: JPEG's at quality 35
# Waves with this share of the variance are a printer's dots. Fainter ones lie on top of a picture.
SCREEN_SHARE = 0.15


class LearnedParameters(Parameters, frozen=True, kw_only=True):
    sigma: tuning.Sigma = None
    strength: Strength = 1.0
    views: Views = 1
    halved: Annotated[
        bool, Meta(description="Judge a camera's noise at half the size: quicker, and softer")
    ] = False
    noise: Annotated[Noise, Meta(description="The kind of noise, where it is known")] = "auto"
    gain: Annotated[
        Annotated[float, Meta(gt=0, le=1e30)] | None,
        Meta(description="What one photon adds, in the file's own units; else estimated"),
    ] = None
    offset: Annotated[
        Annotated[float, Meta(ge=-1e30, le=1e30)] | None,
        Meta(description="The value of no light, in the file's own units; else estimated"),
    ] = None

    @property
    def kind(self) -> Noise:
        return self.noise if self.gain is None and self.offset is None else "poisson"

    def __post_init__(self) -> None:
        if self.noise not in ("auto", self.kind):
            raise InputError("`gain` and `offset` describe photon counts; set `noise` to poisson")
        if self.sigma is not None and self.kind not in ("auto", "white", "periodic"):
            raise InputError(f"`sigma` describes white noise, not {self.kind}; leave it out")


class AutoParameters(LearnedParameters, frozen=True, kw_only=True):
    patches: Patches = "balanced"


def solve(problem: Problem, parameters: LearnedParameters) -> Solution:
    """Remove the noise that is found; a given `sigma` says that it is white and that strong."""
    if parameters.noise == "periodic":
        return _periodic(problem, parameters)
    observed, strength, measured = problem.observed, parameters.strength, dict(problem.measured)
    if "sites" in measured or ("noise" not in measured and is_mosaic(observed)):
        return _site_by_site(problem, parameters)
    model = measured.get("noise") or assess_noise(observed, problem.bounded)
    model = measured["noise"] = _as_told(model, problem, parameters)
    sigma = None if parameters.sigma is None else parameters.sigma * problem.level
    effort = parameters.patches if isinstance(parameters, AutoParameters) else None
    more, found = max(strength, 1), model.sigma
    is_clean = effort and model.kind == "none" and strength <= 1 if sigma is None else sigma == 0
    is_camera = model.kind == "correlated" and observed.shape[2] == 3
    is_idle = is_clean or strength == 0
    wishes = strength, parameters.views, parameters.halved
    cleaned = measured.pop("cleaned", None)  # A compressed video's frame, as are its neighbours.
    is_done = is_idle or cleaned is not None
    fusion = None if is_done else with_neighbours(problem, model, sigma, *wishes)
    if is_idle:
        image, method = observed, "none"
    elif cleaned is not None:
        image, method = with_coded_neighbours(problem, cleaned, parameters.views)
    elif fusion and (effort in (None, "fast") or (is_camera and not sigma)):
        image, method = fusion[0], "learned"
    elif effort is None or effort == "none" or not (sigma or model.kind == "white" or model.counts):
        image, method = by_network(observed, model, sigma, *wishes, problem.progress), "learned"
    elif model.counts and not sigma:
        image, method = _stabilised(problem, model.counts, more, effort), "learned and nonlocal"
        share = TOLD_SHARE if parameters.gain else PHOTON_SHARE
        image += share * (by_network(observed, model, None, *wishes) - image)
    else:
        if not sigma:
            measured["sigmas"] = measured.get("sigmas") or plane_sigmas(observed)
        sigmas = [sigma] * observed.shape[2] if sigma else measured["sigmas"]
        image, method = _white(problem, [more * each for each in sigmas], effort), "nonlocal"
        found = sigmas[0]
        if effort == "best" and image is not observed:
            gap = by_network(observed, model, sigma, *wishes) - image
            discord = box_mean(np.square(gap / (more * found)).mean(axis=2, keepdims=True), 7)
            image += WHITE_SHARE * np.exp(-discord / DISCORD) * gap
            method = "learned and nonlocal"
    if fusion:
        image = image if image is fusion[0] else fusion[0] + fusion[1] * (image - fusion[0])
        method += ", with neighbours"
    if image is not observed and observed.shape[2] == 1 and model.kind != "jpeg":
        # An instrument's frame, in which light is measured.
        if model.counts or not problem.bounded:
            match_flux(image, observed, with_background=not model.counts)
        measured.setdefault(
            "dark", float(np.sort(sample(image), axis=None)[sample(image).size // 100])
        )
    if strength < 1:
        image = image + (1 - strength) * (observed - image)
    estimates: dict[str, float | str] = {"method": method} if effort else {}
    if sigma is None:
        estimates = {"sigma": found / problem.level, "noise": model.kind, **estimates}
    assumed = ((0.0,), (more * sigma,)) if sigma else _deviations(model, found, more)
    return Solution(image=image, estimates=estimates, measured=measured, noise=assumed)


def _as_told(model: NoiseModel, problem: Problem, parameters: LearnedParameters) -> NoiseModel:
    """Return the model with the kind, the gain and the offset that the user has given."""
    if (kind := parameters.kind) in ("white", "correlated", "jpeg"):
        return replace(model, kind=cast(Kind, kind), counts=None)
    if kind != "poisson":
        return model
    observed, units = problem.observed, problem.units
    counts = model.counts or fit_counts(observed, problem.bounded, is_noisy=True)
    origin = counts.origin if counts else min(-units.gain * units.origin, float(observed.min()))
    if parameters.offset is not None:
        origin = units.gain * (parameters.offset - units.origin)
    if parameters.gain:
        gain = parameters.gain * units.gain
    elif counts and counts.origin == origin:
        gain = 1 / counts.gain
    else:
        gain = model.sigma**2 / max(float(sample(observed).mean()) - origin, 1e-6)
    if gain < 1e-9:
        return model  # It has no noise at all.
    return replace(model, kind="signal-dependent", counts=Stretch(1 / gain, origin))


def _deviations(model: NoiseModel, sigma: float, more: float) -> tuple[list[float], list[float]]:
    """Return the most that may be removed at each tone, in the image's own units."""
    gain = model.exposure.gain
    tones, deviations = model.exposure.undo(model.tones), model.deviations / gain
    if model.counts:
        tones = np.linspace(0, 1, 16) ** 2 * (255 - model.counts.origin) + model.counts.origin
        deviations = np.sqrt(np.maximum(model.counts.apply(tones), 1)) / model.counts.gain
    # Compression errs most at edges, and the curves are measured where there are none.
    ringing = model.grid.step / 2 if model.grid else GRIDLESS_ERROR * (model.kind == "jpeg")
    least = max(sigma, (ringing + LEAST_LEVEL) / gain)
    return tones.tolist(), (more * np.maximum(deviations, least)).tolist()


def _periodic(problem: Problem, parameters: LearnedParameters) -> Solution:
    """Take out a screen, or else stripes and waves, and then the noise that is left."""
    from imrestore.priors import periodic

    observed, (waves, cutoff) = problem.observed, problem.measured.get("pattern", (None, None))
    planes = [plane[..., 0] for plane in colour.split(observed)]
    waves = find_waves(planes[0]) if waves is None else waves
    if len(waves) > 2 and waves[:, 2].sum() > SCREEN_SHARE:
        screen = float(np.hypot(*waves[0, :2]))
        cutoff = cutoff or finest_tone(planes[0], screen)
        # A filter alone would leave dots along the border, where the screen breaks off.
        planes = [periodic.without_waves(plane, waves[:2, :2])[..., None] for plane in planes]
        image = periodic.without_screen(colour.merge(planes), screen, cutoff)
    else:
        planes = [periodic.without_waves(plane, waves[:, :2]) for plane in planes]
        for _ in range(2 if min(observed.shape[:2]) > 8 else 0):
            planes = [periodic.without_stripes(each, column_steps(each)).T for each in planes]
        image = colour.merge([plane[..., None] for plane in planes])
    rest = msgspec.structs.replace(parameters, noise="auto", strength=max(parameters.strength, 1))
    even = replace(problem, observed=np.ascontiguousarray(image, np.float32), neighbours=None)
    found = checked(even, solve(even, rest))
    return replace(
        found,
        image=observed + min(parameters.strength, 1) * (found.image - observed),
        estimates={**found.estimates, "noise": "periodic"},
        measured={**found.measured, "pattern": (waves, cutoff)},
        noise=None,  # A pattern may be of any strength.
    )


def _site_by_site(problem: Problem, parameters: LearnedParameters) -> Solution:
    """Denoise the four colours of a sensor's mosaic apart, so that each keeps its level."""
    image, found = np.empty_like(problem.observed), []
    for index, measured in enumerate(problem.measured.get("sites") or [None] * 4):
        site = np.s_[index // 2 :: 2, index % 2 :: 2]
        plane = np.ascontiguousarray(problem.observed[site])
        measured = measured or {"noise": assess_noise(plane, problem.bounded)}
        part = replace(
            problem,
            observed=plane,
            operator=Identity(plane.shape),
            measured=measured,
            neighbours=None,
            progress=part_of(problem.progress, index, 4),
        )
        found.append(checked(part, solve(part, parameters)))
        image[site] = found[-1].image
    return replace(
        found[1], image=image, noise=None, measured={"sites": [each.measured for each in found]}
    )


def _white(problem: Problem, sigmas: list[float], effort: Preset) -> Floats:
    from imrestore.solvers.default.patches.denoise import SOLVER  # It loads the compiled kernels.

    parameters = msgspec.convert(SOLVER.presets.get(effort, {}), SOLVER.parameters)
    return SOLVER.solve(replace(problem, measured={"sigmas": sigmas}), parameters).image


def _stabilised(problem: Problem, counts: Stretch, strength: float, effort: Preset) -> Floats:
    """Denoise under Anscombe's transform, and invert it without bias (Makitalo and Foi, 2011)."""
    even = 2 * np.sqrt(np.maximum(counts.apply(problem.observed) + 3 / 8, 0)) * STABILISED_SIGMA
    share = float(np.interp(counts.apply(sample(problem.observed)).mean(), *COUNTED_SHARE))
    sigmas = [share * STABILISED_SIGMA * strength] * even.shape[2]
    smooth = _white(replace(problem, observed=even, bounded=False), sigmas, effort)
    root = 1.5**0.5
    d = np.maximum(smooth / STABILISED_SIGMA, root)
    image = counts.undo(d * d / 4 - 1 / 8 + (root / 4 - (11 / 8 - 5 * root / 8 / d) / d) / d)
    match_mean(image, problem.observed, counts)
    return image


AUTO = Solver(
    summary="Measures the noise, then uses the network, the patch prior or both",
    parameters=AutoParameters,
    solve=solve,
    presets={"fast": {"patches": "fast", "halved": True}, "best": {"views": 8, "patches": "best"}},
)
LEARNED = Solver(
    summary="A small network for the noise of cameras and microscopes, and for JPEG artefacts",
    parameters=LearnedParameters,
    solve=solve,
    presets={"best": {"views": 8}},
)
