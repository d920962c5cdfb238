"""The operator interface, and the operators that need no more than it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from imrestore.core.arrays import Bools, Floats, Shape

FIT_ITERATIONS = 50  # caps the cost of a fit; a solver's next round mends the rest
FIT_TOLERANCE = 1e-5  # of the first gradient; single precision reaches little further
POWER_ITERATIONS = 30  # more bring the norm closer from below, at two transforms each


class Operator(ABC):
    """A real linear map from an image, (height, width, channels), to what was observed.

    Methods keep the floating type of their argument, never write to it, and may return it.

    Attributes
    ----------
    input_shape, output_shape : tuple of int
        The shapes that `forward` takes and returns.
    orthonormal_rows : bool
        Whether ``forward(adjoint(y)) == y``, which gives `fit` a closed form.

    Examples
    --------
    >>> import numpy as np
    >>> from imrestore import Operator
    >>> class Halve(Operator):
    ...     input_shape = output_shape = (2, 2, 1)
    ...     def forward(self, image):
    ...         return image / 2
    ...     adjoint = forward
    >>> Halve().fit(np.zeros((2, 2, 1)), np.ones((2, 2, 1))).ravel()
    array([2., 2., 2., 2.])
    """

    input_shape: Shape
    output_shape: Shape
    orthonormal_rows: bool = False

    @abstractmethod
    def forward(self, image: Floats) -> Floats:
        """Return A x."""

    @abstractmethod
    def adjoint(self, observed: Floats) -> Floats:
        """Return A' y."""

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        """Return the x that minimises ``|A x - observed|^2 + weight |x - estimate|^2``.

        With no weight this is the image nearest to `estimate` that explains the observation.
        """
        residual = observed - self.forward(estimate)
        if self.orthonormal_rows:
            return estimate + self.adjoint(residual / (1 + weight))
        return estimate + damped_least_squares(self.forward, self.adjoint, residual, weight)

    @cached_property
    def norm(self) -> float:
        """The largest singular value, by power iteration."""
        if self.orthonormal_rows:
            return 1.0
        vector: Floats = np.random.default_rng(0).random(self.input_shape, dtype=np.float32)
        length = _energy(vector) ** 0.5
        for _ in range(POWER_ITERATIONS):
            if length == 0:
                break
            vector = self.adjoint(self.forward(vector / length))
            length = _energy(vector) ** 0.5
        return float(length**0.5)


class Identity(Operator):
    """Observes the image as it is.

    Parameters
    ----------
    shape : (height, width, channels)

    Examples
    --------
    >>> import numpy as np
    >>> Identity((1, 2, 1)).forward(np.ones((1, 2, 1))).ravel()
    array([1., 1.])
    """

    orthonormal_rows = True

    def __init__(self, shape: Shape) -> None:
        self.input_shape = self.output_shape = shape

    def forward(self, image: Floats) -> Floats:
        return image

    def adjoint(self, observed: Floats) -> Floats:
        return observed


class Mask(Operator):
    """Keeps the known samples and zeroes the holes.

    Parameters
    ----------
    shape : (height, width, channels)
    known : ndarray of bool
        (height, width, 1) when the channels share their holes, else the image's shape.

    Examples
    --------
    >>> import numpy as np
    >>> known = np.array([True, False, True]).reshape(1, 3, 1)
    >>> Mask((1, 3, 1), known).forward(np.ones((1, 3, 1))).ravel()
    array([1., 0., 1.])
    """

    def __init__(self, shape: Shape, known: Bools) -> None:
        self.input_shape = self.output_shape = shape
        self.known = known

    def forward(self, image: Floats) -> Floats:
        return np.where(self.known, image, 0)

    def adjoint(self, observed: Floats) -> Floats:
        return self.forward(observed)

    def fit(self, estimate: Floats, observed: Floats, weight: float = 0.0) -> Floats:
        return np.where(self.known, (observed + weight * estimate) / (1 + weight), estimate)


class Composition(Operator):
    """Applies several operators, first to last.

    Parameters
    ----------
    steps : sequence of Operator
        Each takes the output of the one before.

    Examples
    --------
    >>> import numpy as np
    >>> from imrestore.operators import Blur, Downsample
    >>> camera = Composition([Blur((8, 8, 3), np.ones((3, 3))), Downsample((8, 8, 3), 2)])
    >>> camera.forward(np.ones((8, 8, 3))).shape
    (4, 4, 3)
    """

    def __init__(self, steps: Sequence[Operator]) -> None:
        self.steps = tuple(steps)
        self.input_shape = self.steps[0].input_shape
        self.output_shape = self.steps[-1].output_shape
        self.orthonormal_rows = all(step.orthonormal_rows for step in self.steps)

    def forward(self, image: Floats) -> Floats:
        for step in self.steps:
            image = step.forward(image)
        return image

    def adjoint(self, observed: Floats) -> Floats:
        for step in reversed(self.steps):
            observed = step.adjoint(observed)
        return observed


def _energy(values: Floats) -> float:
    return float(np.square(values).sum(dtype=np.float64))


def damped_least_squares(
    forward: Callable[[Floats], Floats],
    adjoint: Callable[[Floats], Floats],
    residual: Floats,
    weight: float,
    iterations: int = FIT_ITERATIONS,
) -> Floats:
    """Minimise ``|A x - residual|^2 + weight |x|^2`` by conjugate gradients from zero."""
    direction = gradient = adjoint(residual)
    solution = np.zeros_like(gradient)
    slope = _energy(gradient)
    small = slope * FIT_TOLERANCE**2
    for _ in range(iterations):
        if slope <= small:
            break
        seen = forward(direction)
        step = slope / (_energy(seen) + weight * _energy(direction))
        solution += step * direction
        residual = residual - step * seen
        gradient = adjoint(residual) - weight * solution
        previous, slope = slope, _energy(gradient)
        direction = gradient + slope / previous * direction
    return solution
