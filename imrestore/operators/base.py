"""The operator interface, and the operators that need no more than it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from imrestore.core.arrays import Bools, Floats, Shape

FIT_ITERATIONS = 50  # caps the cost of a fit; a solver's next round mends the rest
FIT_TOLERANCE = 1e-5  # of the first gradient; single precision reaches little further
POWER_ITERATIONS = 30  # more bring the norm closer from below, at two transforms each

Linear = Callable[[Floats], Floats]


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
        length = inner(vector, vector) ** 0.5
        for _ in range(POWER_ITERATIONS):
            if length == 0:
                break
            vector = self.adjoint(self.forward(vector / length))
            length = inner(vector, vector) ** 0.5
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


def without_mask(operator: Operator) -> tuple[Operator, Bools | None]:
    """Return what comes before a final mask, and the samples that it keeps; None if it has none."""
    *steps, last = operator.steps if isinstance(operator, Composition) else [operator]
    if not isinstance(last, Mask):
        return operator, None
    steps = steps or [Identity(last.input_shape)]
    return steps[0] if len(steps) == 1 else Composition(steps), last.known


def inner(first: Floats, second: Floats) -> float:
    """Return the inner product, summed in double precision."""
    return float((first * second).sum(dtype=np.float64))


def conjugate_gradients(
    matrix: Linear, right: Floats, steps: int, tolerance: float, precondition: Linear | None = None
) -> Floats:
    """Solve ``matrix(x) = right`` from zero, for as long as the matrix curves upwards."""
    solution, direction, energy = np.zeros_like(right), np.zeros_like(right), 1.0
    for index in range(steps):
        descent = precondition(right) if precondition else right
        previous, energy = energy, inner(right, descent)
        if not index:
            small = max(energy * tolerance**2, 0)
        if energy <= small:
            break
        direction = descent + energy / previous * direction
        bent = matrix(direction)
        curvature = inner(direction, bent)
        solution += energy / (abs(curvature) or np.inf) * direction
        if curvature <= 0:
            break
        right = right - energy / curvature * bent
    return solution


def damped_least_squares(
    forward: Linear, adjoint: Linear, residual: Floats, weight: float, steps: int = FIT_ITERATIONS
) -> Floats:
    """Minimise ``|A x - residual|^2 + weight |x|^2`` by CGLS, which bears a singular A."""
    direction = gradient = adjoint(residual)
    solution = np.zeros_like(gradient)
    slope = inner(gradient, gradient)
    small = slope * FIT_TOLERANCE**2
    for _ in range(steps):
        if slope <= small:
            break
        seen = forward(direction)
        step = slope / (inner(seen, seen) + weight * inner(direction, direction))
        solution += step * direction
        residual = residual - step * seen
        gradient = adjoint(residual) - weight * solution
        previous, slope = slope, inner(gradient, gradient)
        direction = gradient + slope / previous * direction
    return solution
