"""Compressed sensing as a weighted LASSO in a wavelet basis: what its three solvers share.

The misfit is ``|A+ (A image - measured)|^2 / 2``, with A+ the pseudo-inverse. For orthonormal rows
that is the paper's ``|A image - measured|^2 / 2``; for other operators it removes their scale and
conditioning from the problem. MRI's coils keep the paper's misfit: their pseudo-inverse has no
closed form, and would amplify the noise.

Other departures from the paper:
- The penalty falls, and each solve starts from the last, which takes far fewer iterations.
- A tolerance and a limit replace "while d is not 0", which never ends.
- The image is penalised less its mean, so that a flat one stays flat. Row 0 alone holds that mean,
  so `cs-measure` always keeps it, where equation 5 picks all rows at random.
- Without noise the result is made to fit the measurements exactly, as the penalty biases it.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats
from imrestore.operators.wavelet import Wavelet
from imrestore.priors.shrinkage import exponential
from imrestore.sensing.mri import Mri
from imrestore.solvers.interface import Parameters, Problem, Solution
from imrestore.solvers.papers.tree.lasso import FixedPoint

# Of the coarsest coefficients. Lower trusts their few measurements more, and converges later.
APPROXIMATION_WEIGHT = 0.1
# In standard deviations of the noise: higher removes more of it, and more faint detail.
PENALTY_PER_NOISE = 2.0
# Directions in which noise would cause a larger error than this are not trusted.
TYPICAL_ERROR = 30.0
MID_GREY = 127.5

Iterations = Annotated[int, Meta(ge=1, le=1_000_000, description="Most iterations in all")]


class LassoParameters(Parameters, frozen=True, kw_only=True):
    iterations: Iterations = 150
    sigma: Annotated[
        Annotated[float, Meta(ge=0, le=1e30)] | None,
        Meta(description="Standard deviation of each measurement's noise, on a 0-255 scale"),
    ] = None
    penalty: Annotated[
        float, Meta(ge=1e-6, le=1e6, description="Last weight of the l1 norm; noise raises it")
    ] = 2.0
    first_penalty: Annotated[
        float, Meta(ge=1e-6, le=1e6, description="The weight of the l1 norm falls from this")
    ] = 100.0
    wavelet: Annotated[str, Meta(description="haar, dbN, symN or coifN")] = "coif2"
    levels: Annotated[int, Meta(ge=1, le=9, description="Levels of the wavelet transform")] = 4
    step: Annotated[
        Annotated[float, Meta(gt=0, lt=2)] | None,
        Meta(description="A fixed gradient step; when absent it follows the curvature"),
    ] = None
    tolerance: Annotated[
        float, Meta(ge=0, le=1, description="Stop at this fixed-point residual, over the penalty")
    ] = 1e-3


class Recovery:
    """The wavelet coefficients of an image less its mean, refined by one LASSO after another."""

    def __init__(self, problem: Problem, parameters: LassoParameters) -> None:
        self._problem, self._parameters = problem, parameters
        operator = problem.operator
        self.wavelet = Wavelet(operator.input_shape, parameters.wavelet, parameters.levels)
        self._sigma = (parameters.sigma or 0.0) * problem.level
        self._damping = (self._sigma / TYPICAL_ERROR) ** 2
        self._mean = self._measured_mean()
        self._penalty = float(np.hypot(parameters.penalty, PENALTY_PER_NOISE * self._noise()))
        self._iterations, self._converged = 0, False
        start = np.zeros(self.wavelet.output_shape, np.float32)
        self._state = FixedPoint(self.gradient, start, parameters.step)

    @property
    def coefficients(self) -> Floats:
        return self._state.coefficients

    def gradient(self, coefficients: Floats) -> Floats:
        """Return the misfit's gradient."""
        image = self._image(coefficients)
        return self.wavelet.forward(image - self._fit(image, self._problem.observed))

    def solve(self, weights: Floats, iterations: int, first_penalty: float) -> None:
        """Minimise ``misfit + penalty * sum(weights * |coefficients|)``, from the last result."""
        settling = iterations // 5 + min(iterations, 1)
        falling = exponential(first_penalty, self._penalty, iterations - settling)
        for penalty in falling + [self._penalty] * settling:
            residual = self._state.advance(penalty, weights)
            self._iterations += 1
            self._problem.progress(self._iterations / self._parameters.iterations)
            self._converged = penalty == self._penalty and residual <= self._parameters.tolerance
            if self._converged:
                break

    def solution(self) -> Solution:
        """Return the image, which explains measurements without noise exactly."""
        image = self._image(self.coefficients)
        if self._sigma == 0:
            image = self._fit(image, self._problem.observed)
        self._problem.progress(1.0)
        return Solution(
            image=image,
            iterations=self._iterations,
            stopped="converged" if self._converged else "iteration limit",
            estimates={"penalty": self._penalty},
        )

    def _image(self, coefficients: Floats) -> Floats:
        return self.wavelet.adjoint(coefficients) + self._mean

    def _fit(self, image: Floats, measured: Floats) -> Floats:
        """Return the image less the misfit's gradient."""
        operator = self._problem.operator
        if isinstance(operator, Mri):
            return image + operator.adjoint(measured - operator.forward(image)) / operator.norm**2
        return operator.fit(image, measured, self._damping)

    def _back_projected(self, measured: Floats) -> Floats:
        return self._fit(np.zeros(self._problem.operator.input_shape, np.float32), measured)

    def _measured_mean(self) -> Floats:
        """Return the flat image that fits best, or mid-grey if the operator is blind to it."""
        operator = self._problem.operator
        flat = self._back_projected(operator.forward(np.ones(operator.input_shape, np.float32)))
        visible = flat.mean(dtype=np.float64)
        if visible < 1e-6:
            return np.full(flat.shape[2], MID_GREY, np.float32)
        seen = self._back_projected(self._problem.observed).mean(axis=(0, 1), dtype=np.float64)
        mean: Floats = (seen / visible).astype(np.float32)
        return mean

    def _noise(self) -> float:
        """Return the deviation that the measurements' noise has in the gradient."""
        if self._sigma == 0:
            return 0.0
        probe = np.random.default_rng(0).standard_normal(self._problem.observed.shape, np.float32)
        return float(np.sqrt(np.square(self._back_projected(self._sigma * probe)).mean()))
