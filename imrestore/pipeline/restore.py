"""The task of every command that restores an image, and of a chain of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from imrestore.core.channels import with_channels
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.io.images import decode_image, open_image
from imrestore.pipeline.chain import Chain, DrawnMask
from imrestore.pipeline.output import Encoder
from imrestore.pipeline.solve import record_of
from imrestore.pipeline.step import Recipe, Step, StepReport
from imrestore.pipeline.task import Request, Result, Task
from imrestore.reports.record import Record

_READ_ONLY = (".heic", ".heif", ".hif")


@dataclass(frozen=True, kw_only=True)
class RestoreTask(Task):
    """Applies a recipe. The side output, if wanted, is what its last step found."""

    recipe: Recipe

    def masks(self) -> Sequence[str]:
        return [step.mask.file for step in self.recipe.steps if step.mask and step.mask.file]

    def files_read(self) -> Sequence[str]:
        return [name for step in self.recipe.steps for name in step.arrays]

    def config(self) -> dict[str, Any]:
        return self.recipe.config()

    def check_side(self, path: Path) -> None:
        if path.suffix.lower() not in self.recipe.steps[-1].command.side_suffixes:
            super().check_side(path)

    def usual_suffix(self, source: Path, read: Callable[[], bytes]) -> str:
        return ".avif" if source.suffix.lower() in _READ_ONLY else ""

    def can_stream(self) -> bool:
        return not (self.reference or self.previews)

    def perform(self, request: Request, progress: Progress) -> Result:
        return self._apply(request, self._pages(request), progress)

    def _pages(self, request: Request) -> Pages:
        name, channels = request.source.name, self.recipe.channels
        stored = (
            open_image(Path(name), name, self.limits)
            if request.sink
            else Pages.of(decode_image(request.source.data, name, self.limits))
        )
        headers = [with_channels(page, channels) for page in stored.headers]
        if not request.sink:
            return Pages.of(headers)
        return Pages(headers, lambda index: with_channels(stored[index], channels))

    def _apply(self, request: Request, pages: Pages, progress: Progress) -> Result:
        steps = self.recipe.steps
        chain = self._chain(request, pages.headers, steps)
        encoder = Encoder(self, request, chain.headers, self.recipe.quality)
        if request.sink:
            warnings = encoder.stream(request.sink, chain.restored(pages, progress, hold=False))
            record = self._record(request, chain, chain.reports())
            warnings = [*record.warnings, *warnings]
            return Result(replace(record, layout=encoder.layout(), warnings=warnings))
        results, reports = list(chain.restored(pages, progress)), chain.reports()
        detected = [
            r for step, r in zip(steps, reports, strict=True) if step.mask and step.mask.detect
        ]
        record = self._record(request, chain, reports)
        record, data = encoder.finish(
            record, pages, results, detected[0].holes if detected else None
        )
        encode = steps[-1].command.side_output if steps else None
        if not (request.side_suffix and encode):
            return Result(record, data)
        found = [each[-1] for each in chain.page_reports.values()]
        side, warnings = encode(
            request.side_suffix.lower(), pages, results, found, self.recipe.quality
        )
        return Result(replace(record, warnings=[*record.warnings, *warnings]), data, side)

    def _chain(self, request: Request, pages: Sequence[Picture], steps: Sequence[Step]) -> Chain:
        def mask_of(step: Step) -> DrawnMask | None:
            if not (step.mask and step.mask.file):
                return None
            name, data = request.sidecars[step.mask.file]
            return name, decode_image(data, name, self.limits)

        return Chain(pages, steps, [mask_of(step) for step in steps])

    def _record(self, request: Request, chain: Chain, reports: Sequence[StepReport]) -> Record:
        record = record_of(request.source.name, self.recipe.steps, reports, self.recipe.is_chain)
        return replace(record, warnings=[*chain.warnings, *record.warnings])


def task_of(recipe: Recipe, **fields: Any) -> Task:
    """Return the task that reads what the recipe's first step needs. The `fields` are `Task`'s."""
    task = recipe.steps[0].command.task if recipe.steps else None
    return (task or RestoreTask)(recipe=recipe, **fields)
