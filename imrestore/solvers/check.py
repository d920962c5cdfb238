"""Check a result against its input: damaged again, it must give that back to within the noise."""

from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.imageops import cell_means, from_cells, soften
from imrestore.core.threads import map_strips
from imrestore.operators.base import Identity, without_mask
from imrestore.solvers.interface import Problem, Solution

ROUNDING = (0.0,), (0.5,)  # the noise of a picture that has no other
CELL = 8  # Smaller cells find smaller faults, and their noise varies more by chance.
# The residual may be so many times the noise, whose strength varies across a picture, and its mean
# over a few cells so many. From there to twice that, the result gives way to the input.
MOST_SIZE, MOST_SHIFT = 2.5, 1.0
# No blur or reduction is known exactly, so this share of the local contrast is allowed as well.
# Less would take a real PSF's errors for faults, or pixel art, which no reduction has made.
BLUR_ERROR, REDUCTION_ERROR = 0.25, 0.6
NOTABLE_SHARE = 0.002  # of the picture; less that is held back is only in the estimates


def checked(problem: Problem, solution: Solution) -> Solution:
    """Return the solution, taken back towards the input wherever it does not explain that.

    Its image may be written over.

    Only a solver that states its `noise` is checked. The others fit exactly, or follow a paper.
    """
    observed, image = problem.observed, solution.image
    if solution.noise is None or image is observed:
        return solution
    operator, known = without_mask(problem.operator)
    predicted = image if isinstance(operator, Identity) else operator.forward(image)
    seen = np.broadcast_to(True if known is None else known, observed.shape)
    # A blur brings in light from beyond the frame, of which the result holds nothing.
    if reach := getattr(operator, "reach", 0) * (predicted.shape == image.shape):
        seen = seen.copy()
        seen[:reach] = seen[-reach:] = seen[:, :reach] = seen[:, -reach:] = False

    def measure(rows: slice) -> Floats:
        residual = observed[rows] - (
            predicted[rows].clip(0, 255) if problem.bounded else predicted[rows]
        )
        if reach or known is not None:
            residual *= seen[rows]
        return np.stack([cell_means(x, CELL) for x in (residual, residual**2, predicted[rows])])

    means, squares, tone = np.concatenate(map_strips(measure, observed.shape, CELL), axis=1)
    noise = np.interp(tone, *solution.noise)
    # A cell may hold an edge, and so the noise of brighter or darker places.
    noise = np.maximum(noise, soften(soften(noise))) + 1e-6
    if not isinstance(operator, Identity):
        variance = cell_means(np.square(observed - from_cells(tone, CELL, observed.shape)), CELL)
        error = BLUR_ERROR if observed.shape == image.shape else REDUCTION_ERROR
        noise = np.hypot(noise, error / MOST_SIZE * np.sqrt(soften(variance)))
    size = np.sqrt(squares) / MOST_SIZE
    shift = np.abs(soften(means)) / MOST_SHIFT
    doubt = np.clip(np.maximum(size, shift) / noise - 1, 0, 1)
    if share := float(doubt.mean()):
        image = _towards_input(
            problem, image, np.maximum(doubt, np.minimum(2 * soften(doubt), doubt.max()))
        )
    if image.shape[2] == 3 and _is_grey(observed[:1]) and _is_grey(observed):
        image = image.mean(axis=2, keepdims=True).repeat(3, axis=2)
    warning = (
        f"in {100 * share:.2g} % of the picture the result did not explain the input, so it was "
        "held back there"
    )
    return replace(
        solution,
        image=image,
        estimates={**solution.estimates, **({"held_back": share} if share else {})},
        warnings=[*solution.warnings, *[warning] * (share > NOTABLE_SHARE)],
    )


def _towards_input(problem: Problem, image: Floats, doubt: Floats) -> Floats:
    safe, known = problem.observed, without_mask(problem.operator)[1]
    image = image if image.flags.owndata else image.copy()

    def weight(rows: slice) -> Floats:
        top = max(rows.start - CELL, 0)
        cells = doubt[top // CELL : rows.stop // CELL + 1]
        share = from_cells(cells, CELL, (len(safe) - top, safe.shape[1]))
        share = share[rows.start - top : rows.stop - top]
        return share if known is None else share * np.broadcast_to(known, safe.shape)[rows]

    def blend(part: Floats, goal: Floats, share: Floats) -> None:
        doubted = np.flatnonzero(share.any(axis=(0, 2)))
        at = np.s_[:, doubted if 4 * len(doubted) < share.shape[1] else slice(None)]
        share, old = share[at], part[at]
        part[at] = np.where(share < 1, old + share * (goal[at] - old), goal[at])

    def blend_strip(rows: slice) -> None:
        if doubt[max(rows.start // CELL - 1, 0) : rows.stop // CELL + 1].any():
            blend(image[rows], safe[rows], weight(rows))

    if safe.shape == image.shape:
        map_strips(blend_strip, image.shape, CELL)
        return image
    from imrestore.operators.downsample import Resize

    small = weight(slice(0, len(safe)))
    shares = Resize(small.shape, image.shape, "bilinear").forward(small)
    large = Resize(safe.shape, image.shape, "lanczos").forward(safe)
    map_strips(lambda rows: blend(image[rows], large[rows], shares[rows]), image.shape)
    return image


def _is_grey(image: Floats) -> bool:
    return np.array_equal(image[..., :2], image[..., 1:])
