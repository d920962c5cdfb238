"""``cs-measure``: taking structurally random measurements of an image."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from imrestore.core.errors import InputError
from imrestore.core.pages import header
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.io.arrays.measurements import Measurements, encode_measurements
from imrestore.io.images import decode_image
from imrestore.operators.specs import Rate, Seed, Sigma
from imrestore.pipeline.solve import levels_per_unit
from imrestore.pipeline.step import SigmaUnits
from imrestore.pipeline.task import Request, Result, Task
from imrestore.pipeline.working import working_image
from imrestore.reports.record import Record
from imrestore.sensing.permuted_dct import StructurallyRandom


class Sampling(msgspec.Struct, frozen=True, kw_only=True):
    """The settings of ``cs-measure``."""

    rate: Rate = 0.3
    seed: Seed = 0
    sigma: Sigma = 0.0
    sigma_units: SigmaUnits = "levels"


@dataclass(frozen=True, kw_only=True)
class MeasureTask(Task):
    """Turns an image into a measurement file."""

    sampling: Sampling

    def check_output(self, path: Path) -> None:
        if path.suffix.lower() != ".npz":
            raise InputError(f"{path}: measurements are written as .npz; end the name in it")

    def usual_suffix(self, source: Path, read: Callable[[], bytes]) -> str:
        return ".npz"

    def config(self) -> dict[str, Any]:
        return msgspec.structs.asdict(self.sampling)

    def perform(self, request: Request, progress: Progress) -> Result:
        pages = decode_image(request.source.data, request.source.name, self.limits)
        measured = [measure_page(page, self.sampling, number) for number, page in enumerate(pages)]
        record = Record(
            input=request.source.name,
            estimates={"measurements": sum(page.values.size for page, _ in measured)},
            warnings=[text for _, warnings in measured for text in warnings],
        )
        return Result(record, encode_measurements([page for page, _ in measured]))


def measure_page(
    page: Picture, sampling: Sampling, number: int = 0
) -> tuple[Measurements, list[str]]:
    """Return the measurements and any warnings. The page's `number` gives it its own noise."""
    image, scale, _, warnings = working_image(page, not page.is_float)
    operator = StructurallyRandom(image.shape, sampling.rate, sampling.seed)
    values = operator.forward(image)
    sigma = sampling.sigma * levels_per_unit(sampling.sigma_units, page.value_range)
    if sigma:
        noise = np.random.default_rng([sampling.seed, number]).standard_normal(values.shape)
        values = (values + sigma * scale.level * noise).astype(np.float32)
    measurements = Measurements(
        values=values,
        kind=operator.kind,
        check=operator.check,
        span=scale.span,
        picture=replace(header(page), alpha=page.alpha),
        rate=sampling.rate,
        seed=sampling.seed,
        sigma=sigma,
    )
    return measurements, warnings
