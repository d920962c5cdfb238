"""Denoising filters that are best in squared error, CSIM or SSIM (Javaheri et al., section V-A).

Each patch is read as one line and gets its own short causal filter h, applied circularly. With C
the covariance of the noisy line y, and c its covariance with the clean line x, h minimises

    wiener-filter:  (mean x - mean h*y)^2 + variance(x - h*y)
    csim-filter:    (mean x - mean h*y)^2 + ratio * variance(x - h*y)
    ssim-filter:    1 - SSIM(x, h*y)

All three answers are a blend of ``inverse(C) c`` and ``inverse(C) 1``.

The paper states no patch size, overlap or borders. Its unbiased covariance can be indefinite, and a
closed form for each gain replaces its bisection of equation 42. `directions` is an addition, and so
is `keep_mean`: without it the CSIM and SSIM filters darken the patch.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.operators.base import Identity
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver
from imrestore.solvers.papers.csim.overlapping import average_patches, each_channel
from imrestore.solvers.papers.ssim.iteration import minimise_between
from imrestore.solvers.papers.ssim.parameters import Sigma

LUMINANCE_CONSTANT = (0.01 * 255) ** 2  # SSIM's C1
CONTRAST_CONSTANT = (0.03 * 255) ** 2  # SSIM's C2
NEGLIGIBLE_SIGMA = 1e-3  # keeps a flat patch's covariance invertible


class FilterParameters(Parameters, frozen=True, kw_only=True):
    sigma: Sigma = None
    taps: Annotated[int, Meta(ge=1, le=64, description="Length of each patch's filter")] = 12
    patch: Annotated[int, Meta(ge=2, le=32, description="Side of a patch")] = 8
    stride: Annotated[int, Meta(ge=1, le=32, description="Distance between patches")] = 2
    directions: Annotated[
        Literal[1, 4], Meta(description="Read a patch by rows, or average all four ways")
    ] = 4
    keep_mean: Annotated[bool, Meta(description="Leave each patch's brightness as it is")] = True

    def __post_init__(self) -> None:
        if self.stride > self.patch or self.taps > self.patch**2:
            raise InputError("`stride` or `taps` is more than a patch holds; give a larger `patch`")


class CsimFilterParameters(FilterParameters, frozen=True, kw_only=True):
    ratio: Annotated[
        float, Meta(ge=1e-3, le=1e3, description="k2 / k1: CSIM's weight on variance over mean")
    ] = 4.0


P = TypeVar("P", bound=FilterParameters)


class Statistics(NamedTuple):
    """What the filters need to know of each line, one line to a row."""

    mean: Floats
    covariance: Floats  # c, by lag
    variance_filter: Floats  # inverse(C) c, which is best if the mean does not matter
    mean_filter: Floats  # inverse(C) 1, which passes the mean with the least variance


def statistics(lines: Floats, taps: int, sigma: float) -> Statistics:
    """Estimate them from the noisy lines, by the biased autocovariance, which keeps C definite."""
    length, lags = lines.shape[1], np.arange(taps)
    mean = lines.mean(axis=1, keepdims=True, dtype=np.float64)
    centred = lines - mean
    products = [np.vecdot(centred[:, lag:], centred[:, : length - lag]) for lag in lags]
    covariance = np.stack(products, axis=1) / length
    covariance[:, 0] = np.maximum(covariance[:, 0], sigma**2)
    matrices = covariance[:, np.abs(lags[:, None] - lags)]
    covariance[:, 0] -= sigma**2
    solved = np.linalg.solve(matrices, np.stack([covariance, np.ones_like(covariance)], axis=2))
    return Statistics(mean, covariance, solved[..., 0], solved[..., 1])


def csim_taps(lines: Statistics, ratio: float) -> Floats:
    """Return the CSIM-optimal filters. At a ratio of one they are Wiener's."""
    mean_weight = lines.mean**2 / ratio
    shortfall = 1 - _total(lines.variance_filter)
    blend = mean_weight * shortfall / (1 + mean_weight * _total(lines.mean_filter))
    return np.asarray(lines.variance_filter + blend * lines.mean_filter)


def ssim_taps(lines: Statistics) -> Floats:
    """Return the SSIM-optimal filters.

    For a given gain, the sum of the taps, the best contrast and structure term is the root of a
    quadratic. That leaves a search for the gain.
    """
    variance_gain, mean_gain = _total(lines.variance_filter), _total(lines.mean_filter)
    unit_gain = lines.mean_filter / mean_gain
    no_gain = lines.variance_filter - variance_gain * unit_gain
    explained = np.maximum(_total(no_gain * lines.covariance), 0)
    variance = lines.covariance[:, :1]

    def structure(gain: Floats) -> Floats:
        above = 2 * gain * variance_gain / mean_gain + CONTRAST_CONSTANT
        below = variance + gain**2 / mean_gain + CONTRAST_CONSTANT
        return np.asarray((above + np.sqrt(above**2 + 4 * below * explained)) / (2 * below))

    def dissimilarity(gain: Floats) -> Floats:
        energy = lines.mean**2
        luminance = (2 * gain * energy + LUMINANCE_CONSTANT) / (
            (1 + gain**2) * energy + LUMINANCE_CONSTANT
        )
        return np.asarray(1 - luminance * structure(gain))

    # Luminance wants a gain of one, and structure wants the variance filter's over its own SSIM.
    ends = np.stack(
        [np.ones_like(variance), variance_gain, variance_gain / structure(0 * variance)]
    )
    gain = minimise_between(dissimilarity, ends.min(axis=0), ends.max(axis=0))
    return np.asarray(gain * unit_gain + no_gain / structure(gain))


def _total(values: Floats) -> Floats:
    return np.asarray(values.sum(axis=1, keepdims=True))


Design = Callable[[Statistics], Floats]


def _filter_patches(
    patches: Floats, design: Design, sigma: float, parameters: FilterParameters
) -> Floats:
    length = patches.shape[1]
    by_rows = np.arange(length)
    by_columns = by_rows.reshape(parameters.patch, -1).T.ravel()
    orders = [by_rows] if parameters.directions == 1 else [by_rows, by_columns]
    filtered = np.zeros_like(patches)
    for order in orders:
        lines = patches[:, order]
        response: Array = np.fft.rfft(design(statistics(lines, parameters.taps, sigma)), length)
        if parameters.directions > 1:
            response = response.real  # the mean of a forward and a backward pass
        if parameters.keep_mean:
            response[:, 0] = 1
        filtered[:, order] += np.fft.irfft(np.fft.rfft(lines) * response, length)
    return filtered / len(orders)


def _denoise(problem: Problem, parameters: FilterParameters, design: Design) -> Solution:
    if not isinstance(problem.operator, Identity):
        raise InputError("this solver removes noise only; it takes no operator")
    image, given, estimates = problem.observed, parameters.sigma, {}
    if given is None:
        given = estimates["sigma"] = estimate_sigma(image) / problem.level
    sigma = max(given * problem.level, NEGLIGIBLE_SIGMA)

    def denoise_channel(index: int, progress: Progress) -> Floats:
        return average_patches(
            image[..., index],
            lambda patches, _: _filter_patches(patches, design, sigma, parameters),
            size=parameters.patch,
            stride=parameters.stride,
            progress=progress,
        )

    denoised = each_channel(image, denoise_channel, problem.progress)
    return Solution(image=denoised, estimates=estimates)


def _solver(measure: str, parameters: type[P], design: Callable[[P], Design]) -> Solver[P]:
    return Solver(
        summary=f"An FIR filter for each patch, optimal in {measure}",
        parameters=parameters,
        solve=lambda problem, chosen: _denoise(problem, chosen, design(chosen)),
        presets={"fast": {"stride": 4}, "best": {"stride": 1}},
    )


WIENER = _solver("squared error", FilterParameters, lambda _: partial(csim_taps, ratio=1))
CSIM = _solver("CSIM", CsimFilterParameters, lambda chosen: partial(csim_taps, ratio=chosen.ratio))
SSIM = _solver("SSIM", FilterParameters, lambda _: ssim_taps)
