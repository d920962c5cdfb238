"""What the pipeline runs: steps with every setting decided, and what a command brings to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import msgspec
import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.channels import Channels
from imrestore.core.convert import Depth
from imrestore.core.order import Order
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.core.validation import validate
from imrestore.operators.specs import BlurSpec, DownsampleSpec, MaskSpec, Size, Spec, anchored
from imrestore.pipeline.task import Task
from imrestore.solvers.interface import Denoiser, Parameters, Preset, Solver
from imrestore.solvers.registry import load_solver

if TYPE_CHECKING:
    from imrestore.networks.model import Model, ModelSpec
    from imrestore.pipeline.frames import Frames

SigmaUnits = Literal["levels", "data"]


class StepReport(NamedTuple):
    """What one step found and did.

    Attributes
    ----------
    estimates : mapping
        What was worked out from the data, such as ``"sigma"``, as in the JSON report.
    iterations : int
    stopped : str
        Why the solver stopped.
    seconds : float
    warnings : sequence of str
    history : sequence of mapping
        The solver's figures for each iteration, if it keeps them.
    holes : ndarray of bool or None
        (height, width): the pixels that were filled, detected ones among them.
    psf : ndarray or None
        The kernel that was deconvolved, given or estimated.
    measured : mapping
        What holds for the whole picture, as `Step.measured` takes it.
    """

    estimates: Mapping[str, float | str]
    iterations: int = 0
    stopped: str = "direct"
    seconds: float = 0.0
    warnings: Sequence[str] = ()
    history: Sequence[Mapping[str, float]] = ()
    holes: Bools | None = None
    psf: Floats | None = None
    measured: Mapping[str, Any] = {}

    def adding(self, warnings: Sequence[str] = (), **estimates: float | str) -> "StepReport":
        """Return the report with more warnings and estimates."""
        return self._replace(
            estimates={**estimates, **self.estimates}, warnings=[*self.warnings, *warnings]
        )


class Work(NamedTuple):
    """One step on one page, whose result has pixels of `dtype`.

    `integer` is true of the file's type, and `holes` are those of the step's mask. Through those
    that are `marks`, the picture may show. In a sequence it is page `index` of the `frames`.
    The rest is what a chain hands on: what is `drawn` for this step among all its `masks`, the
    file's type, and the `reports` of the earlier steps.
    """

    page: Picture
    step: "Step"
    progress: Progress
    integer: bool
    dtype: np.dtype[Any]
    holes: Bools | None = None
    marks: Bools | None = None
    frames: "Frames | None" = None
    index: int = 0  # type: ignore[assignment]
    drawn: Bools | None = None
    masks: Sequence[Bools | None] = ()
    stored: np.dtype[Any] | None = None
    reports: Sequence[StepReport] = ()


# Takes a suffix, the pages before and after, each one's report and the quality. Returns the file
# and its warnings.
SideOutput = Callable[
    [str, Sequence[Picture], Sequence[Picture], Sequence[StepReport], int | None],
    tuple[bytes, list[str]],
]


@dataclass(frozen=True, kw_only=True)
class Command:
    """What a module of `commands` calls ``COMMAND``.

    Attributes
    ----------
    solvers : tuple of str
        The default solver. Later ones take over when a parameter is set that only they have.
    options : tuple of str
        Its own options: flags, keywords and top-level config keys alike.
    kinds, implies
        The operators that it can undo, and the one among them that it always has.
    implied : callable
        Given the operators, returns parameters that override the preset's.
    restore : callable
        Makes the problem of one page, solves it and reports.
    with_model, with_prior : callable
        Return the solver that runs the user's network, or has the user's denoiser for its prior.
    reads, task
        What its input files hold and, unless that is images, the task that takes them.
    side_output, side_suffixes
        Encodes the other file that it can write; and its formats, if they are not images alone.
    surveys : {"samples", "overview", "detail"} or None
        The view from which it measures a page that is restored by regions; see `regions`.
    solve_frame, reach
        In a sequence, what stands in for the solver's call; and how many frames it reads each way.
    measure_frames : callable
        Given the step, all pages and their order, returns what it measures before any is restored.
    needs_frames, merges : bool
        Whether it has no meaning for one picture; and whether it makes one, its `base`, of many.
    volume_solver : str or None
        The solver for a PSF of many planes.
    """

    name: str
    solvers: tuple[str, ...]
    options: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    implies: str | None = None
    implied: Callable[[Sequence[Spec]], Mapping[str, object]] | None = None
    restore: Callable[[Work], tuple[Picture, StepReport]] | None = None
    with_model: Callable[["Model"], Solver[Any]] | None = None
    with_prior: Callable[[Denoiser], Solver[Any]] | None = None
    reads: Literal["images", "measurements", "audio"] = "images"
    task: Callable[..., Task] | None = None
    side_output: SideOutput | None = None
    side_suffixes: tuple[str, ...] = ()
    surveys: Literal["samples", "overview", "detail"] | None = "samples"
    solve_frame: Callable[["Frames", int], tuple[Floats, StepReport]] | None = None
    reach: int = 0
    measure_frames: Callable[["Step", Sequence[Picture], Order], Mapping[str, Any]] | None = None
    needs_frames: bool = False
    merges: bool = False
    volume_solver: str | None = None

    def step(
        self,
        preset: Preset,
        *operators: Spec,
        solver: str | None = None,
        parameters: Mapping[str, object] | None = None,
        where: str | None = None,
        own: Solver[Any] | None = None,
    ) -> "Step":
        """Return a step of this command. `where` opens an error about the `parameters`."""
        name = solver or self.solvers[0]
        found = own or load_solver(self.name, name)
        values = dict(found.presets.get(preset, {}))
        for key, value in (self.implied(operators) if self.implied else {}).items():
            values |= {key: value} if key in found.parameters.__struct_fields__ else {}
        values |= parameters or {}
        checked = validate(values, found.parameters, f"{where or self.name}: solver {name}")
        return Step(command=self, solver=name, parameters=checked, operators=operators, own=own)


@dataclass(frozen=True, kw_only=True)
class Step:
    """One command's solver, parameters and operators. It can be sent to another machine.

    `arrays` holds the kernels, matrices and sampling patterns that the operators name, by path.
    `measured` is what is known of the picture already, so that nothing is measured twice.
    `own` is a solver that is not installed: the caller's, or one made from the `model`.
    """

    command: Command
    solver: str
    parameters: Parameters
    operators: tuple[Spec, ...] = ()
    arrays: Mapping[str, Array] = field(default_factory=dict)
    sigma_units: SigmaUnits = "levels"
    measured: Mapping[str, Any] = field(default_factory=dict)
    own: Solver[Any] | None = None
    model: "ModelSpec | None" = None

    def implementation(self) -> Solver[Any]:
        """Return the solver itself."""
        return self.own or load_solver(self.command.name, self.solver)

    def volume(self) -> Array | None:
        """Return its PSF, if that has many planes."""
        return volume_of(self.operators, self.arrays)

    def needs_frames(self) -> bool:
        """Whether it has no meaning for one picture."""
        return self.command.needs_frames or self.volume() is not None

    def base(self) -> int | str | None:
        """Return, if it makes one picture of many, the number or the file of that one."""
        return getattr(self.parameters, "base", 1) if self.command.merges else None

    def files(self) -> list[str]:
        """Return the paths that were read to make the step."""
        return [*self.arrays, *(self.model.files if self.model else ())]

    @property
    def mask(self) -> MaskSpec | None:
        """The last operator, if it is a mask."""
        return next((spec for spec in self.operators if isinstance(spec, MaskSpec)), None)

    def with_parameters(self, **changes: object) -> "Step":
        """Return the step with other values for some of its solver's parameters."""
        return replace(self, parameters=msgspec.structs.replace(self.parameters, **changes))

    def result_size(self, observed: Size) -> Size:
        """Return the height and width of the result."""
        for spec in reversed(self.operators):
            observed = spec.enlarged(observed) if isinstance(spec, DownsampleSpec) else observed
        return observed

    def config(self) -> dict[str, Any]:
        """Return the config that repeats the step, wherever it is saved."""
        config: dict[str, Any] = {}
        operators = [anchored(msgspec.to_builtins(spec), Path.cwd()) for spec in self.operators]
        if operators:
            config["operator"] = operators[0] if len(operators) == 1 else operators
        config["solver"] = {"name": self.solver, **msgspec.to_builtins(self.parameters)}
        if self.model:
            config["model"] = anchored(msgspec.to_builtins(self.model), Path.cwd())
        if self.sigma_units != "levels":
            config["sigma_units"] = self.sigma_units
        return config


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to do to each input. A chain's config may also name its `inputs` and `output`."""

    steps: Sequence[Step] = ()
    is_chain: bool = False
    quality: int | None = None
    depth: Depth | None = None
    channels: Channels = "auto"
    history: bool = True
    sequence: bool | None = None
    inputs: Sequence[str] = ()
    output: str | None = None

    def config(self) -> dict[str, Any]:
        """Return the config that repeats the run."""
        if self.is_chain:
            steps = [{"command": step.command.name, **step.config()} for step in self.steps]
            return {"steps": steps, **self.file_options()}
        return self.steps[0].config() | self.file_options() if self.steps else self.file_options()

    def file_options(self) -> dict[str, Any]:
        """Return those that are not at their defaults."""
        options = {"quality": self.quality, "depth": self.depth, "channels": self.channels}
        options["sequence"] = self.sequence
        given = {key: value for key, value in options.items() if value not in (None, "auto")}
        return given if self.history else given | {"history": False}

    def is_of_frames(self) -> bool:
        """Whether it says that its input is a sequence, whatever the file declares."""
        return bool(self.sequence) or any(step.needs_frames() for step in self.steps)

    def note(self) -> str | None:
        """Return what an output's own metadata is to say was done, if anything."""
        done = "; ".join(f"{step.command.name} --solver {step.solver}" for step in self.steps)
        return done if self.history and done else None


def volume_of(operators: Sequence[Spec], arrays: Mapping[str, Array]) -> Array | None:
    """Return the PSF of many planes that the operators name, if there is one."""
    names = (spec.kernel for spec in operators if isinstance(spec, BlurSpec))
    kernels = (arrays[name] for name in names if isinstance(name, str) and name in arrays)
    return next((kernel for kernel in kernels if kernel.ndim == 3), None)


def base_of(steps: Sequence[Step]) -> int | str | None:
    """Return the `base` of the step that makes one picture of many, if there is one."""
    return next(filter(None, (step.base() for step in steps)), None)
