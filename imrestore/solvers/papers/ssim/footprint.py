"""An operator's footprint on the image, so that it can be cut to a tile."""

import math

import numpy as np

from imrestore.core.arrays import Bools, Shape
from imrestore.core.tiling import Window
from imrestore.operators.base import Composition, Identity, Mask, Operator
from imrestore.operators.blur import Blur
from imrestore.operators.downsample import Downsample

PROBE = 48  # the side of the noise that measures the gain: larger is steadier, and slower


class Footprint:
    """The image pixels on which an observed pixel depends.

    Attributes
    ----------
    factor : int
        Image pixels to an observed pixel, along each axis.
    reach : int
        How far, in image pixels, an observed pixel looks.
    local : bool
        Whether `crop` works: every step is a blur, a mask or an exact reduction.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._steps = _flatten(operator)
        self.factor, self.reach, self.local = 1, 0, True
        for step in self._steps:
            if isinstance(step, Blur | Downsample):
                self.reach += step.reach * self.factor
            if isinstance(step, Downsample):
                self.factor *= step.factor
                self.local &= not any(side % step.factor for side in step.input_shape[:2])
            self.local &= isinstance(step, Blur | Downsample | Mask | Identity)

    @property
    def known(self) -> Bools | None:
        """The samples that were observed, if the last step is a mask."""
        return self._steps[-1].known if isinstance(self._steps[-1], Mask) else None

    def crop(self, window: Window) -> tuple[Operator, Window]:
        """Return the operator on a window aligned to `factor`, and the window that it observes."""
        if _shape(window) == self.operator.input_shape[:2]:
            return self.operator, (slice(None), slice(None))
        steps: list[Operator] = []
        for step in self._steps:
            shape = (*_shape(window), *step.input_shape[2:])
            if isinstance(step, Blur | Downsample):
                steps.append(step.cropped(shape))
            else:
                steps.append(
                    Mask(shape, step.known[window]) if isinstance(step, Mask) else Identity(shape)
                )
            if isinstance(step, Downsample):
                rows, columns = (
                    slice(span.start // step.factor, span.stop // step.factor) for span in window
                )
                window = rows, columns
        return steps[0] if len(steps) == 1 else Composition(steps), window

    def gain(self) -> float:
        """Return the share of the deviation of white noise in the image that is observed."""
        operator = self.operator
        if self.local:
            side = (PROBE + 2 * math.ceil(self.reach / self.factor)) * self.factor
            rows, columns = (slice(0, min(side, length)) for length in operator.input_shape[:2])
            operator, _ = self.crop((rows, columns))
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), operator.input_shape)
        seen = operator.forward(signs)
        return float(np.sqrt(np.square(seen).sum() / np.count_nonzero(seen))) if seen.any() else 1.0


def _flatten(operator: Operator) -> list[Operator]:
    if isinstance(operator, Composition):
        return [inner for step in operator.steps for inner in _flatten(step)]
    return [operator]


def _shape(window: Window) -> Shape:
    return tuple(span.stop - span.start for span in window)
