"""What a solver receives, what it returns, and how it describes itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import msgspec

from imrestore.core.arrays import Array, Floats
from imrestore.core.contrast import Stretch
from imrestore.core.progress import Progress, ignore_progress
from imrestore.operators.base import Operator

if TYPE_CHECKING:
    from imrestore.priors.temporal import Neighbour

Preset = Literal["fast", "balanced", "best"]
# A prior for plug-and-play: it takes an image in 0-255 and the deviation of its white noise.
Denoiser = Callable[[Floats, float], Floats]


class Parameters(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base of a solver's parameters. The defaults are its `balanced` preset.

    Give each field its range and description with ``Annotated[..., msgspec.Meta(...)]``.
    """


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One instance of ``observed = operator(image) + noise``.

    Attributes
    ----------
    observed : ndarray of float32
        Finite, of the operator's output shape, and not to be written to. Whatever the file's
        depth, it is in working units, in which the image spans about 0 to 255. Holes are zero
        and alpha is left out. Audio is (samples, channels), with full scale at 1.
    operator : Operator
        From the wanted image, (height, width, channels), to `observed`.
    level : float
        Working units per level of 255 of the file's nominal range. Multiply values that users
        type, such as sigma, by it, and divide the estimates that you report.
    units : Stretch
        From the file's own values to working units.
    raw : ndarray or None
        Of an image, the file's own values, such as a sensor's counts, in the shape of `observed`
        and read-only. They have the file's type, or are floats after a chain's first step.
    bounded : bool
        Whether the file's type clips values to 0 and 255, as integer types do.
    operator_estimated : bool
        Whether the operator was estimated from `observed`, as a blind PSF is, and so has errors.
    measured : mapping
        What is known of the whole picture already, from a diagnosis or as `Solution.measured`.
        A solver that is given it does not measure again, so all tiles are treated alike.
    neighbours : callable or None
        In a sequence, for `denoise` and `merge`: yields the other frames, nearest first, each with
        its `image` moved onto `observed` and the pixels in which that is `seen`.
    prior : callable or None
        The user's denoiser, which a plug-and-play solver takes in place of its own.
    sample_rate : int or None
        In hertz, for audio.
    progress : callable
        Takes the fraction of the work done, from 0 to 1.
    """

    observed: Floats
    operator: Operator
    level: float = 1.0
    bounded: bool = True
    operator_estimated: bool = False
    measured: Mapping[str, Any] = field(default_factory=dict)
    sample_rate: int | None = None
    units: Stretch = Stretch()  # noqa: RUF009  # It is a tuple.
    raw: Array | None = None
    prior: Denoiser | None = None
    neighbours: Callable[[], Iterable["Neighbour"]] | None = None
    progress: Progress = ignore_progress


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A solver's answer.

    Attributes
    ----------
    image : ndarray of float
        In working units, of the operator's input shape. A solver that mends only some samples
        returns the others exactly as observed, and they keep the file's own bits.
    iterations : int
    stopped : str
        Why it stopped: ``"converged"``, ``"iteration limit"``, ``"schedule finished"`` or
        ``"direct"``.
    estimates : mapping
        What the solver worked out for itself, such as the noise's type and strength.
    warnings : sequence of str
        What the user should know of this result, one line each.
    history : sequence of mapping
        The iteration record: for each iteration, figures such as ``"change"`` or ``"objective"``.
    measured : mapping
        What the solver wants back as `Problem.measured` for other parts of the same picture.
    noise : (tones, deviations), optional
        The standard deviation of the noise that was assumed, at some rising brightnesses. Give it
        to have the result checked against the input.
    """

    image: Floats
    iterations: int = 1
    stopped: str = "direct"
    estimates: Mapping[str, float | str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    history: Sequence[Mapping[str, float]] = ()
    measured: Mapping[str, Any] = field(default_factory=dict)
    noise: tuple[Sequence[float], Sequence[float]] | None = None


P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True, kw_only=True)
class Solver(Generic[P]):
    """What an ``imrestore.solvers`` entry point, named ``COMMAND.NAME``, refers to.

    Attributes
    ----------
    summary : str
        One line, for ``imrestore solvers``.
    parameters : subclass of Parameters
    solve : callable
        Raises `InputError`, before the long work, for a problem that it cannot take.
    presets : mapping
        For each preset, the parameters that differ from the defaults.
    """

    summary: str
    parameters: type[P]
    solve: Callable[[Problem, P], Solution]
    presets: Mapping[Preset, Mapping[str, object]] = field(default_factory=dict)
