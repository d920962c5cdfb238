"""Merge aligned shots: drop what hit the base alone, average or sharpen, and denoise the rest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.contrast import Stretch
from imrestore.core.errors import InputError
from imrestore.estimation.flicker import match_exposure
from imrestore.estimation.noise.model import assess_noise
from imrestore.estimation.noise.patterns import is_mosaic
from imrestore.solvers.check import checked
from imrestore.solvers.default import denoise, neighbours
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

# Where so many of the shots match, the noise that is left is even enough for the patch prior.
EVEN_SHARE = 0.75


class MergeParameters(Parameters, frozen=True, kw_only=True):
    base: Annotated[
        Annotated[int, Meta(ge=1)] | str,
        Meta(description="The shot to which the others are aligned: its number, or its file"),
    ] = 1
    strength: Annotated[
        float, Meta(ge=0, le=4, description="Of the denoising after the merge; 0 does none")
    ] = 1.0
    views: denoise.Views = 2
    patches: denoise.Patches = "balanced"


def solve(problem: Problem, parameters: MergeParameters) -> Solution:
    """Return the base with the light of all the shots."""
    from imrestore.estimation.marks.dirt import hits
    from imrestore.priors import bursts
    from imrestore.priors.temporal import Neighbour, fuse

    if is_mosaic(problem.observed):
        raise InputError("is a sensor's colour mosaic, whose sites cannot be moved; demosaic it")
    base, is_shaken = problem.observed, problem.measured["is_shaken"]
    model = assess_noise(base, problem.bounded)
    variance = model.variance(base)
    total, seen = np.zeros_like(base), np.ones((*base.shape[:2], 1), np.float32)

    def shots(summed: bool = True) -> Iterator[Neighbour]:
        assert problem.neighbours
        for each in problem.neighbours():
            if summed:
                total[:] += (each.image - base) * each.seen[..., None]
                seen[..., 0] += each.seen
            yield each._replace(image=match_exposure(each.image, base, each.seen))

    if not is_shaken and len(nearest := list(islice(shots(summed=False), 4))) > 1:
        struck = hits(base, nearest, variance)
        base = base.copy()
        base[struck] = np.median([each.image[struck] for each in nearest], axis=0)
        del nearest
    wishes = denoise.AutoParameters(
        strength=parameters.strength, views=parameters.views, patches=parameters.patches
    )
    rest = replace(problem, observed=base, neighbours=None, raw=None)
    if is_shaken:
        image, method = bursts.accumulate(base, shots(), variance), "sharpest frequencies"
    else:
        (image, context, count), method = fuse(base, shots(), variance), "mean"
        # Noise that is left unevenly is for the network that knows where.
        is_still = bool(count > EVEN_SHARE * seen.mean() - 1)
        # Interpolated noise is uneven too; but an instrument's light is best kept by the mean.
        is_still &= not (problem.measured["is_moved"] and base.shape[2] == 3)
        is_noisy = wishes.strength and model.kind != "none"
        if is_noisy and count > 1 and not is_still and base.shape[2] in (1, 3):
            clean = neighbours.denoised(rest, model, image, context, wishes.strength, wishes.views)
            clean = image + min(wishes.strength, 1) * (clean - image)
            return Solution(image=clean, estimates={"method": method})
        if is_still:
            plain = base + total / seen
            image = match_exposure(image, plain, seen[..., 0] > 0)
            image = bursts.plain_where_it_agrees(image, plain, variance)
    rest = replace(rest, observed=np.ascontiguousarray(image))
    if model.exposure == Stretch():  # A mean of bytes is at their exposure, and no dim data.
        rest = replace(rest, measured={"noise": assess_noise(np.rint(image), problem.bounded)})
    found = checked(rest, denoise.solve(rest, wishes))
    return replace(found, estimates={**found.estimates, "method": method}, noise=None)


SOLVER = Solver(
    summary="Averages aligned shots where they match, or takes the sharpest; then denoises",
    parameters=MergeParameters,
    solve=solve,
    presets={"fast": {"views": 1, "patches": "fast"}, "best": {"views": 8, "patches": "best"}},
)
