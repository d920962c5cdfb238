"""The task of every command that restores an image, and of a chain of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar

from imrestore.core.channels import with_channels
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header, kind_of
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.io.formats.table import READ_SUFFIXES
from imrestore.io.images import decode_image, open_image
from imrestore.pipeline.chain import Chain, DrawnMask
from imrestore.pipeline.output import Encoder
from imrestore.pipeline.solve import combined, record_of
from imrestore.pipeline.step import Recipe, Step, StepReport, base_of
from imrestore.pipeline.task import Request, Result, Task, failure
from imrestore.reports.record import Record


@dataclass(frozen=True, kw_only=True)
class RestoreTask(Task):
    """Applies a recipe. The side output, if wanted, is what its last step found."""

    recipe: Recipe
    takes_video: ClassVar[bool] = True

    def masks(self) -> Sequence[str]:
        return [step.mask.file for step in self.recipe.steps if step.mask and step.mask.file]

    def files_read(self) -> Sequence[str]:
        return [name for step in self.recipe.steps for name in step.files()]

    def config(self) -> dict[str, Any]:
        return self.recipe.config()

    def check_side(self, path: Path) -> None:
        if path.suffix.lower() not in self.recipe.steps[-1].command.side_suffixes:
            super().check_side(path)

    def side_suffix(self, source: Path) -> str:
        own = self.recipe.steps[-1].command.side_suffixes
        return own[0] if ".yaml" in own else super().side_suffix(source)

    def usual_suffix(self, source: Path, read: Callable[[], bytes]) -> str:
        found = READ_SUFFIXES.get(source.suffix.lower())
        return (found and found.written_as) or ""

    def joins_files(self) -> bool:
        return self.recipe.is_of_frames()

    def base(self) -> int | str | None:
        return base_of(self.recipe.steps)

    def unstreamable(self, by_regions: bool, has_side: bool) -> str | None:
        from imrestore.pipeline.regions import can_use_regions

        if self.reference or self.previews or has_side:
            return "`reference`, an HTML report and a side output need the whole picture"
        if by_regions and self.joins_files():
            return "a sequence needs whole frames"
        if by_regions and not can_use_regions(self.recipe.steps):
            return "only a whole `factor` is enlarged by regions"
        return None

    def perform(self, request: Request, progress: Progress) -> Result:
        return self._apply(request, self._pages(request), progress)

    def _pages(self, request: Request) -> Pages:
        name, channels = request.source.name, self.recipe.channels
        if request.frames:
            return self._files_as_pages(request.frames)
        if not request.on_disk:
            pages = decode_image(request.source.data, name, self.limits)
            return Pages.of([with_channels(page, channels) for page in pages])
        stored = open_image(Path(name), name, self.limits, regions=bool(request.spread))
        return stored.map(lambda page: with_channels(page, channels))

    def _files_as_pages(self, frames: Sequence[Callable[[], Request]]) -> Pages:
        def decoded(index: int) -> tuple[Picture, str]:
            name, data = frames[index]().source
            page, *others = decode_image(data, name, self.limits)
            if others:
                raise InputError(f"{name}: has many pages, so it is no frame; give it alone")
            return with_channels(page, self.recipe.channels), name

        def load(index: int) -> Picture:
            page, name = decoded(index)
            if kind_of(page) != kind_of(first):
                raise InputError(f"{name}: differs in size or type from {named}; leave one out")
            return page

        first, named = decoded(0)
        first = header(first)
        return Pages([first] * len(frames), load)

    def _apply(self, request: Request, pages: Pages, progress: Progress, **known: Any) -> Result:
        chain = self._chain(request, pages.headers, self.recipe.steps, **known)
        if request.deliver:
            restored = chain.restored(pages, progress)
            for index, deliver in request.deliver.items():
                own, start, page = request.frames[index](), perf_counter(), restored[index]
                found = [chain.page_reports.pop(index)]
                chain.page_reports.clear()
                try:
                    result = self._result(
                        own, chain, self._encoder(own, [page]), [pages[index]], [page], found
                    )
                except InputError as error:
                    result = failure(own.source.name, str(error))
                deliver(
                    result._replace(record=replace(result.record, seconds=perf_counter() - start))
                )
            return Result(Record(input=request.source.name))
        encoder = self._encoder(request, chain.headers)
        if request.sink:
            warnings, changed = encoder.stream(
                request.sink, pages, chain.restored(pages, progress, hold=False)
            )
            record = self._record(request, chain, chain.reports())
            record = replace(record, changed=changed, warnings=[*record.warnings, *warnings])
            return Result(replace(record, layout=encoder.layout()))
        results = list(chain.restored(pages, progress))
        before = [pages[index] for index in chain.sources]
        return self._result(
            request, chain, encoder, before, results, [*chain.page_reports.values()]
        )

    def _encoder(self, request: Request, headers: Sequence[Picture]) -> Encoder:
        return Encoder(self, request, headers, self.recipe.quality, self.recipe.note())

    def _result(
        self,
        request: Request,
        chain: Chain,
        encoder: Encoder,
        pages: Sequence[Picture],
        results: Sequence[Picture],
        page_reports: Sequence[Sequence[StepReport]],
    ) -> Result:
        steps, reports = (
            self.recipe.steps,
            [combined(each) for each in zip(*page_reports, strict=True)],
        )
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
        found = [each[-1] for each in page_reports]
        side, warnings = encode(
            request.side_suffix.lower(), pages, results, found, self.recipe.quality
        )
        return Result(replace(record, warnings=[*record.warnings, *warnings]), data, side)

    def _chain(
        self, request: Request, pages: Sequence[Picture], steps: Sequence[Step], **known: Any
    ) -> Chain:
        def mask_of(step: Step) -> DrawnMask | None:
            if not (step.mask and step.mask.file):
                return None
            name, data = request.sidecars[step.mask.file]
            if request.frames and name != step.mask.file:  # A folder, with a mask for each frame.
                files = (frame().sidecars[step.mask.file] for frame in request.frames)
                return step.mask.file, [
                    decode_image(data, name, self.limits)[0] for name, data in files
                ]
            return name, open_image(data, name, self.limits, regions=bool(request.spread))

        masks = [mask_of(step) for step in steps]
        if len(pages) == 1 and not (request.spread or any(step.needs_frames() for step in steps)):
            return Chain(pages, steps, masks, self.recipe.depth)
        if not request.spread:
            from imrestore.pipeline.sequence import chain_for

            if request.base:
                steps = [s.with_parameters(base=request.base) if s.base() else s for s in steps]
            return chain_for(pages, replace(self.recipe, steps=steps), masks, request.cluster)
        from imrestore.pipeline.regions import RegionChain

        return RegionChain(pages, steps, masks, self.recipe.depth, request.spread, **known)

    def _record(self, request: Request, chain: Chain, reports: Sequence[StepReport]) -> Record:
        record = record_of(request.source.name, self.recipe.steps, reports, self.recipe.is_chain)
        return replace(record, warnings=[*chain.warnings, *record.warnings])


def task_of(recipe: Recipe, **fields: Any) -> Task:
    """Return the task that reads what the recipe's first step needs. The `fields` are `Task`'s."""
    task = recipe.steps[0].command.task if recipe.steps else None
    return (task or RestoreTask)(recipe=recipe, **fields)
