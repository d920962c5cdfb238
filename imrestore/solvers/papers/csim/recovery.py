"""Inpainting by sparse recovery of patches: all but the algorithm that recovers them.

The papers use MATLAB's dictionaries, on the patch as a line; these are separable in two dimensions.
`centre` is an addition, and so is `smoothness`, since photographs are mostly smooth.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Literal, TypeVar

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Bools, Floats
from imrestore.core.errors import InputError
from imrestore.core.imageops import dilate, double, halve_known, soften
from imrestore.core.progress import Progress, ignore_progress
from imrestore.operators.base import Mask
from imrestore.operators.dictionaries import Family, patch_dictionary
from imrestore.solvers.interface import Parameters, Preset, Problem, Solution, Solver
from imrestore.solvers.papers.csim.overlapping import average_patches, each_channel
from imrestore.solvers.papers.ssim.iteration import Convergence, Iterates, run

PRESETS: Mapping[Preset, Mapping[str, object]] = {
    "fast": {"stride": 4},
    "best": {"patch": 16, "stride": 3},
}


class RecoveryParameters(Parameters, frozen=True, kw_only=True):
    patch: Annotated[Literal[8, 16], Meta(description="Side of a patch")] = 8
    stride: Annotated[int, Meta(ge=1, le=15, description="Distance between patches")] = 2
    dictionary: Annotated[Family, Meta(description="Sparsifying dictionary")] = "dct"
    overcomplete: Annotated[bool, Meta(description="Use twice as many atoms as pixels")] = False
    centre: Annotated[bool, Meta(description="Subtract the mean of a patch's known pixels")] = True
    smoothness: Annotated[
        float, Meta(ge=0, le=4, description="An atom's weight grows as its roughness to this power")
    ] = 2.0
    first_weight: Annotated[
        float, Meta(gt=0, le=10, description="First l1 weight, over the largest coefficient")
    ] = 0.2
    decay: Annotated[float, Meta(gt=0, le=1, description="Its decay per iteration")] = 0.85
    last_weight: Annotated[float, Meta(ge=0, le=1e4, description="Final l1 weight")] = 0.3
    iterations: Annotated[int, Meta(ge=1, description="Maximum number of iterations")] = 80
    tolerance: Annotated[
        float, Meta(ge=0, le=255, description="Stop at this RMS residual, on a 0-255 scale")
    ] = 0.1

    def __post_init__(self) -> None:
        if self.stride >= self.patch:
            raise InputError(f"patches must overlap; give a `stride` below {self.patch}")


P = TypeVar("P", bound=RecoveryParameters)
# From patches with zeros in their holes, their masks as 0 and 1, and the dictionary, to the
# iterates of their coefficients. Each patch is a row.
Algorithm = Callable[[Floats, Floats, Floats, P], Iterates]


def falling_weights(
    patches: Floats, atoms: Floats, parameters: RecoveryParameters
) -> Iterator[tuple[Floats, float]]:
    """Yield the l1 weight of each patch and atom, and how far the highest still has to fall."""
    emphasis = _roughness(atoms) ** parameters.smoothness
    weights = parameters.first_weight * np.abs(patches @ atoms).max(axis=1, keepdims=True)
    while True:
        weights = np.maximum(weights, parameters.last_weight)
        yield weights * emphasis, float((weights - parameters.last_weight).max())
        weights = weights * parameters.decay


def _roughness(atoms: Floats) -> Floats:
    """Return the norm of each atom's gradient, over the mean of them all."""
    squares = atoms.reshape(math.isqrt(len(atoms)), -1, atoms.shape[1])
    norms = np.sqrt(sum(np.square(np.diff(squares, axis=axis)).sum(axis=(0, 1)) for axis in (0, 1)))
    return np.asarray(norms / norms.mean())


def recover_patches(
    algorithm: Algorithm[P], patches: Floats, known: Bools, atoms: Floats, parameters: P
) -> Solution:
    """Return the patches with their holes filled. Each needs a known sample."""
    mask = known.astype(patches.dtype)
    means = (patches * mask).sum(axis=1, keepdims=True) / mask.sum(axis=1, keepdims=True)
    means *= parameters.centre
    steps = algorithm((patches - means) * mask, mask, atoms, parameters)
    solved = run(steps, parameters.iterations, parameters.tolerance)
    filled = np.where(known, patches, solved.image @ atoms.T + means)
    return Solution(image=filled, iterations=solved.iterations, stopped=solved.stopped)


def patch_solver(summary: str, parameters: type[P], algorithm: Algorithm[P]) -> Solver[P]:
    """Return the inpainting solver that runs `algorithm` on the patches that touch a hole."""
    return Solver(
        summary=summary,
        parameters=parameters,
        solve=lambda problem, chosen: _inpaint(problem, chosen, algorithm),
        presets=PRESETS,
    )


def _inpaint(problem: Problem, parameters: P, algorithm: Algorithm[P]) -> Solution:
    if not isinstance(problem.operator, Mask):
        raise InputError("this solver fills the holes of a mask; it takes no other operator")
    if not problem.operator.known.any(axis=(0, 1)).all():
        raise InputError("the mask leaves no pixel to fill from; check that it is not inverted")
    masks = np.broadcast_to(problem.operator.known, problem.observed.shape)
    size, stride, convergence = parameters.patch, parameters.stride, Convergence()
    atoms = patch_dictionary(parameters.dictionary, size, overcomplete=parameters.overcomplete)
    atoms = atoms.astype(np.float32)

    def estimate(patches: Floats, known: Bools) -> Floats:
        return convergence.add(recover_patches(algorithm, patches, known, atoms, parameters))

    def fill(plane: Floats, known: Bools, progress: Progress = ignore_progress) -> Floats:
        # A patch cannot reach far into a hole, so the depths come from the image at half size.
        near = dilate(known, min(size // 4, size - stride))
        if not near.all():
            coarse = fill(*halve_known(plane, known))
            plane = np.where(near, plane, soften(double(coarse, *plane.shape)))
            known = known | ~near
        filled = average_patches(
            plane, estimate, size=size, stride=stride, known=known, progress=progress
        )
        return np.where(known, plane, filled)

    def fill_channel(index: int, progress: Progress) -> Floats:
        return fill(problem.observed[..., index], masks[..., index], progress)

    return convergence.solution(each_channel(problem.observed, fill_channel, problem.progress))
