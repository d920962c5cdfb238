"""Building a step's operator, calling its solver, and the report of what it did."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from imrestore.core.arrays import Array, Floats, Shape
from imrestore.core.convert import Range
from imrestore.core.errors import InputError
from imrestore.networks.runner import release
from imrestore.operators.base import Composition, Identity, Operator
from imrestore.operators.kernels import is_kernel_name, parse_kernel
from imrestore.operators.specs import BlurSpec, DownsampleSpec
from imrestore.pipeline.step import SigmaUnits, Step, StepReport
from imrestore.reports.record import Record
from imrestore.solvers.check import checked
from imrestore.solvers.interface import Problem

_LARGE_SAMPLES = 4e7  # For fewer, loading a network again costs more than its memory does.


def build_operator(step: Step, shape: Shape, last: Operator | None = None) -> Operator:
    """Return the step's blurs and reductions that end in `shape`, followed by `last`."""
    chain = [last] if last else []
    for spec in reversed(step.operators):
        if isinstance(spec, BlurSpec):
            from imrestore.operators.blur import Blur

            chain.insert(0, Blur(shape, kernel_of(spec, step.arrays)))
        elif isinstance(spec, DownsampleSpec):
            chain.insert(0, _reduction(spec, shape))
            shape = chain[0].input_shape
    if not chain:
        return Identity(shape)
    return chain[0] if len(chain) == 1 else Composition(chain)


def kernel_of(spec: BlurSpec, arrays: Mapping[str, Array]) -> Array:
    """Return a named kernel, a table of weights, or a file among `arrays`."""
    if not isinstance(spec.kernel, str):
        return np.array(spec.kernel)
    return parse_kernel(spec.kernel) if is_kernel_name(spec.kernel) else arrays[spec.kernel]


def _reduction(spec: DownsampleSpec, small: Shape) -> Operator:
    from imrestore.operators import downsample

    height, width = spec.enlarged((small[0], small[1]))
    factor = height // small[0]
    reduction: Any = spec.reduction
    if (height, width) == (small[0] * factor, small[1] * factor):
        return downsample.Downsample((height, width, small[2]), factor, reduction)
    return downsample.Resize((height, width, small[2]), small, reduction)


def levels_per_unit(units: SigmaUnits, value_range: Range) -> float:
    """Return what turns a sigma in `units` into levels of 255 of the file's range."""
    return 255 / (value_range[1] - value_range[0]) if units == "data" else 1.0


def solve(step: Step, problem: Problem, value_range: Range = (0, 255)) -> tuple[Floats, StepReport]:
    """Return the solver's image, having checked that it is one. `value_range` is the file's."""
    start = perf_counter()
    unit = levels_per_unit(step.sigma_units, value_range)
    if unit != 1 and (sigma := getattr(step.parameters, "sigma", None)):
        step = step.with_parameters(sigma=sigma * unit)
    problem = replace(problem, measured=step.measured)
    solution = step.implementation().solve(problem, step.parameters)
    image, wanted = solution.image, tuple(problem.operator.input_shape)
    fault = None
    if image.shape != wanted:
        fault = f"the shape {image.shape} instead of {wanted}"
    elif not np.isfinite([image.min(), image.max()]).all():
        fault = "values that are not finite"
    if fault:
        raise InputError(f"the solver {step.solver} gave {fault}; try other settings, or another")
    if image.size > _LARGE_SAMPLES:
        release()  # The check and the next step need the room.
    solution = checked(problem, solution)
    estimates = {
        name: value if isinstance(value, str | int) else float(value)
        for name, value in solution.estimates.items()
    }
    if unit != 1 and "sigma" in estimates:
        estimates["sigma"] = float(estimates["sigma"]) / unit
    return solution.image, StepReport(
        estimates,
        int(solution.iterations),
        solution.stopped,
        perf_counter() - start,
        solution.warnings,
        solution.history,
        measured=solution.measured,
    )


def combined(reports: Sequence[StepReport]) -> StepReport:
    """Return one report of several pages or bands: each number's mean, and every word once."""
    if len(reports) == 1:
        return reports[0]
    estimates: dict[str, float | str] = {}
    for name in dict.fromkeys(name for report in reports for name in report.estimates):
        values = [report.estimates[name] for report in reports if name in report.estimates]
        numbers = [value for value in values if not isinstance(value, str)]
        words = ", ".join(sorted(set(map(str, values))))
        estimates[name] = sum(numbers) / len(numbers) if numbers else words
    return reports[0]._replace(
        estimates=estimates,
        iterations=max(report.iterations for report in reports),
        stopped=", ".join(sorted({report.stopped for report in reports})),
        seconds=sum(report.seconds for report in reports),
        warnings=list(dict.fromkeys(text for report in reports for text in report.warnings)),
    )


def record_of(
    name: str, steps: Sequence[Step], reports: Sequence[StepReport], is_chain: bool = False
) -> Record:
    """Return the record of what the steps did."""
    details = [
        {"command": step.command.name, "solver": step.solver}
        | {key: getattr(report, key) for key in ("estimates", "iterations", "stopped", "seconds")}
        for step, report in zip(steps, reports, strict=True)
    ]
    return Record(
        input=name,
        solver=", ".join(step.solver for step in steps) or None,
        estimates={} if is_chain else reports[0].estimates,
        iterations=sum(report.iterations for report in reports),
        stopped=reports[-1].stopped if reports else None,
        steps=details if is_chain else (),
        warnings=list(dict.fromkeys(text for report in reports for text in report.warnings)),
    )
