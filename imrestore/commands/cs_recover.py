"""``cs-recover``, and chains that start with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.convert import to_bits
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, part_of
from imrestore.core.scale import Scale
from imrestore.io.arrays import bart, vectors
from imrestore.io.arrays.measurements import (
    NOT_MEASURED,
    Measurements,
    decode_measurements,
    is_measurements,
)
from imrestore.io.arrays.variables import NPZ_SIGNATURE
from imrestore.io.files.reading import is_stray
from imrestore.io.formats import npy
from imrestore.io.formats.table import BY_SUFFIX
from imrestore.pipeline.chain import header_after
from imrestore.pipeline.output import Encoder
from imrestore.pipeline.page import resized_alpha
from imrestore.pipeline.restore import RestoreTask
from imrestore.pipeline.solve import build_operator, combined, levels_per_unit, solve
from imrestore.pipeline.step import Command, Step, StepReport
from imrestore.pipeline.task import Request, Result
from imrestore.sensing.instruments import from_instrument
from imrestore.sensing.mri import as_complex
from imrestore.sensing.permuted_dct import StructurallyRandom
from imrestore.sensing.readings import Sensed
from imrestore.sensing.scan import from_scan, middle
from imrestore.sensing.specs import MriSpec, SensingSpec
from imrestore.solvers.interface import Problem
from imrestore.solvers.registry import with_prior


class Recovered(NamedTuple):
    """The pages that were found. Those of MRI are the magnitudes of `complex_image`."""

    pages: list[Picture]
    report: StepReport
    complex_image: Array | None


@dataclass(frozen=True, kw_only=True)
class RecoverTask(RestoreTask):
    """Its first step reads measurements."""

    def accepts(self, path: Path) -> bool:
        suffixes = vectors.SUFFIXES if instrument(self.recipe.steps[0]) else (".npz",)
        return path.suffix.lower() in suffixes and not is_stray(path)

    def siblings(self, source: Path) -> Sequence[Path]:
        return [bart.header_path(source)] if bart.is_cfl(source.name) else []

    def unstreamable(self, by_regions: bool, has_side: bool) -> str | None:
        return "measurements are solved whole"

    def usual_suffix(self, source: Path, read: Callable[[], bytes]) -> str:
        if instrument(self.recipe.steps[0]):
            return ".tif"
        try:
            first, *others = (page.picture for page in decode_measurements(read(), "", self.limits))
        except InputError:  # It is reported when its turn comes.
            return ".png"
        is_plain = first.mode in ("grey", "rgb") and first.pixels.dtype in (np.uint8, np.uint16)
        return ".png" if is_plain and not others else ".tif"

    def perform(self, request: Request, progress: Progress) -> Result:
        first, *later = steps = self.recipe.steps
        warnings: list[str] = []
        sensed = self._sensed(request, warnings.append)
        chain = self._chain(request, [header_after(first, each.page) for each in sensed], later)
        encoder = Encoder(self, request, chain.headers, self.recipe.quality, self.recipe.note())
        is_complex = keeps_phase(steps, by_default=encoder.suffix == ".npy")
        if is_complex and encoder.suffix != ".npy":
            raise InputError("only .npy can hold the phase; write that, or drop keep_phase")
        found = recover(sensed, steps, part_of(progress, 0, len(steps)))
        rest = part_of(progress, 1 / len(later), 1 + 1 / len(later)) if later else progress
        results, others = list(chain.restored(found.pages, rest)), chain.reports()
        if instrument(first) and not self.recipe.depth and not BY_SUFFIX[encoder.suffix].is_exact:
            is_deep = not sensed[0].unknown and results[0].value_range[1] > 255
            results = [to_bits(page, 16 if is_deep else 8) for page in results]
        record = self._record(request, chain, [found.report.adding(warnings), *others])
        record, data = encoder.finish(record, [], results)
        if data and is_complex and found.complex_image is not None:
            data = npy.dump(found.complex_image)
        return Result(record, data)

    def _sensed(self, request: Request, warn: vectors.Warn) -> list[Sensed]:
        (name, data), step = request.source, self.recipe.steps[0]
        spec = instrument(step)
        if not spec:
            if not data.startswith(NPZ_SIGNATURE):
                raise InputError(NOT_MEASURED)
            return [from_file(page) for page in decode_measurements(data, name, self.limits)]
        if is_measurements(data):
            raise InputError("carries its own operator; take the one in the config out")
        if spec.shape:
            self.limits.check("pixels", spec.shape[0] * spec.shape[1])
        header = request.sidecars[bart.HEADER_SUFFIX].data if bart.is_cfl(name) else b""
        if isinstance(spec, MriSpec):
            names = spec.variable, spec.mask_variable if spec.mask is None else None
            scan = vectors.decode_scan(data, name, *names, self.limits, warn, header)
            return from_scan(spec, step.arrays, *scan)
        readings = vectors.decode_array(data, name, spec.variable, self.limits, warn, header)
        return [from_instrument(readings, spec, step.arrays)]


def instrument(step: Step) -> SensingSpec | None:
    """Return the step's last operator, if it takes measurements."""
    return next((spec for spec in step.operators if isinstance(spec, SensingSpec)), None)


def from_file(measurements: Measurements) -> Sensed:
    """Rebuild the operator of ``cs-measure``, and check that it is the one that was used."""
    page, span = measurements.picture, measurements.span
    if measurements.kind != StructurallyRandom.kind:
        raise InputError(f"was measured by an unknown kind, {measurements.kind}; upgrade imrestore")
    operator = StructurallyRandom(page.pixels.shape, measurements.rate, measurements.seed)
    if operator.check != measurements.check or operator.output_shape != measurements.values.shape:
        raise InputError(
            "its seed and rate do not give the operator that measured it; copy or measure it again"
        )
    integer = not page.is_float
    scale = Scale(span, page.value_range, integer, integer and span == page.value_range)
    return Sensed(measurements.values, operator, scale, page, measurements.sigma)


def keeps_phase(steps: Sequence[Step], *, by_default: bool) -> bool:
    """Whether the result is to be complex. Raise `InputError` for steps that MRI cannot take."""
    spec = instrument(steps[0])
    if not isinstance(spec, MriSpec):
        return False
    if len(steps[0].operators) > 1:
        raise InputError("no operator can come before mri; deblur or upscale in a later step")
    if spec.keep_phase and len(steps) > 1:
        raise InputError("later steps take the magnitude alone; drop them, or keep_phase")
    return len(steps) == 1 and (by_default if spec.keep_phase is None else spec.keep_phase)


def recover(sensed: Sequence[Sensed], steps: Sequence[Step], progress: Progress) -> Recovered:
    """Take the first of `steps`. Its pages are floats if others follow."""
    pages, reports, complex_pages = [], [], []
    for index, each in enumerate(sensed):
        image, report = _solved(each, steps[0], part_of(progress, index, len(sensed)))
        stored = each.page.pixels.dtype
        dtype = np.promote_types(stored, np.float32) if steps[1:] else stored
        if each.phase is None:
            pixels = each.scale.stored(image, dtype)
        else:
            whole = as_complex(each.scale.stored(image, dtype)) * each.phase
            complex_pages.append(middle(whole, each.page.pixels.shape[:2]).astype(np.complex64))
            pixels = np.abs(complex_pages[-1])[..., None]
        if each.unknown == "black and white":
            pixels -= pixels.min()
        alpha = resized_alpha(each.page.alpha, pixels.shape)
        pages.append(replace(each.page, pixels=pixels, alpha=alpha))
        reports.append(report)
    report = combined(reports)
    if sensed[0].unknown and (white := max(float(page.pixels.max()) for page in pages)) > 0:
        pages = [replace(page, value_range=(0, white)) for page in pages]
    if instrument(steps[0]):
        report = report.adding(white=pages[0].value_range[1])
    if not complex_pages:
        return Recovered(pages, report, None)
    return Recovered(pages, report, np.stack(complex_pages) if pages[1:] else complex_pages[0])


def _solved(sensed: Sensed, step: Step, progress: Progress) -> tuple[Floats, StepReport]:
    shape, value_range = sensed.operator.input_shape, sensed.page.value_range
    estimates = {"rate": len(sensed.values) / (shape[0] * shape[1]), **sensed.estimates}
    if sensed.sigma is not None and getattr(step.parameters, "sigma", 0) is None:
        sigma = sensed.sigma / levels_per_unit(step.sigma_units, value_range)
        step = step.with_parameters(sigma=sigma)
        estimates |= {"sigma": sigma} if instrument(step) else {}
    problem = Problem(
        observed=sensed.values,
        operator=build_operator(step, shape, sensed.operator),
        level=sensed.scale.level,
        bounded=sensed.scale.bounded,
        progress=progress,
    )
    image, report = solve(step, problem, value_range)
    return image, report.adding(sensed.warnings, **estimates)


def sensed_arrays(measurements: Any, step: Step) -> list[Sensed]:
    """Return what a caller gave: the result of `cs_measure`, or an instrument's readings."""
    spec = instrument(step)
    if isinstance(measurements, Measurements) and not spec:
        return [from_file(measurements)]
    values = np.asarray(measurements if spec else [])
    if not (spec and values.dtype.kind in "iufc" and values.size and np.isfinite(values).all()):
        raise InputError(
            "give either what cs_measure returned, or finite readings and their operator"
        )
    if isinstance(spec, MriSpec):
        return from_scan(spec, step.arrays, values)
    return [from_instrument(values, spec, step.arrays)]


COMMAND = Command(
    name="cs-recover",
    solvers=("nonlocal",),
    options=("sigma", "sigma_units", "model"),
    with_prior=partial(with_prior, "cs-recover"),
    kinds=("blur", "downsample", "instrument"),
    reads="measurements",
    task=RecoverTask,
)
