"""A chain on pages that are one scene. Frames pass through a short window, here or on a cluster."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

from imrestore.core.arrays import Bools
from imrestore.core.convert import Depth, to_depth
from imrestore.core.errors import InputError
from imrestore.core.opencv import REMEDY, has_opencv, opencv
from imrestore.core.order import Order
from imrestore.core.pages import Pages, kind_of, with_pixels
from imrestore.core.picture import Picture
from imrestore.core.progress import Counted, Progress, ignore_progress
from imrestore.core.threads import in_turn, thread_count
from imrestore.pipeline.chain import Chain, DrawnMask, bare, finished, header_after, work_for
from imrestore.pipeline.frames import Frames
from imrestore.pipeline.page import restore_page
from imrestore.pipeline.step import Recipe, Step, StepReport, Work, base_of
from imrestore.pipeline.task import Spread

Done = tuple[Picture, list[StepReport]]

# Frames are restored together up to so many pixels. More keep more cores busy, and take memory.
_PIXELS_AT_ONCE = 16e6
_PIXELS_HELD = 50e6  # Beyond this, the pages between two steps in time are made again, not held.
# A cluster's task has this many frames for each in its margins. More waste less, and spread less.
_STRETCH = 4


def chain_for(
    pages: Sequence[Picture],
    recipe: Recipe,
    masks: Sequence[DrawnMask | None],
    cluster: Spread | None = None,
) -> Chain:
    """Return the chain for these headers: one that follows them as a scene, if they are one."""
    steps = recipe.steps
    needed = [
        step.command.name + " with a PSF of several planes" * (step.volume() is not None)
        for step in steps
        if step.needs_frames()
    ]
    if needed and (len(pages) == 1 or recipe.sequence is False):
        raise InputError(
            f"{needed[0]} works on many frames; give a video, a stack, or several files"
            if len(pages) == 1
            else f"{needed[0]} takes the pages as one scene; leave `sequence` on"
        )
    uses_motion = any(step.command.reach for step in steps)
    order, warnings = order_of(pages, True if needed else recipe.sequence), []
    if order and uses_motion and not (needed or recipe.sequence or has_opencv()):
        order, warnings = None, [f"its frames are restored one by one; to do better, {REMEDY}"]
    if order and uses_motion:
        opencv()
    if order:
        return SequenceChain(pages, steps, masks, recipe.depth, order, cluster)
    chain = Chain(pages, steps, masks, recipe.depth)
    chain.warnings += warnings
    return chain


def order_of(pages: Sequence[Picture], sequence: bool | None) -> Order | None:
    """Return the order that headers declare or, if they are said to be a `sequence`, their own."""
    if sequence is False or len(pages) == 1:
        return None
    if len(set(map(kind_of, pages))) > 1:
        if sequence:
            raise InputError("its pages differ in size or type, so they are not one scene")
        return None
    return Order.declared(pages) or (Order((("T", len(pages)),)) if sequence else None)


class SequenceChain(Chain):
    """Its pages are quickest when they are asked for in order."""

    def __init__(
        self,
        pages: Sequence[Picture],
        steps: Sequence[Step],
        masks: Sequence[DrawnMask | None],
        depth: Depth | None,
        order: Order,
        cluster: Spread | None,
    ) -> None:
        super().__init__(pages, steps, masks, depth)
        self._order = order
        self._cluster = None if any(step.volume() is not None for step in steps) else cluster
        if base := base_of(steps):
            if not isinstance(base, int) or base > len(pages):
                raise InputError(f"`base` is not one of the {len(pages)} shots; give its number")
            self.sources, self._cluster = range(base - 1, base), None
            self.headers = [self.headers[base - 1]]

    def restored(self, pages: Sequence[Picture], progress: Progress, hold: bool = True) -> Pages:
        """Return pages that are restored, a few at a time, when they are asked for."""
        steps, count = [*self.steps], len(self.headers)
        for number, step in enumerate(steps):
            if measure := step.command.measure_frames:
                found = measure(step, pages, self._order)
                steps[number] = replace(step, measured={**step.measured, **found})
        shape = self.headers[0].pixels.shape
        at_once = max(min(thread_count(), int(_PIXELS_AT_ONCE // (shape[0] * shape[1]))), 1)

        def load(index: int) -> tuple[Picture, list[Bools | None]]:
            return pages[index], [each[index] for each in self._drawn]

        part = progress if count == 1 else ignore_progress
        restore = _stages(load, steps, self._order, self.depth, at_once, shape[0] * shape[1], part)
        stretches = self._stretches(pages, steps) if self._cluster else None
        ready: dict[int, Done] = {}
        coming: list[Iterator[Done]] = []

        def take(index: int) -> Picture:
            while stretches and index > max(ready, default=-1):
                arrived = next(stretches)
                ready.clear()
                ready.update(arrived)
            if index not in ready:
                if index - 1 not in ready:
                    coming[:] = [in_turn(restore, self.sources[index:], min(at_once, count))]
                ready.clear()
                ready[index] = next(coming[0])
            page, reports = ready[index]
            self.keep(index, reports, hold)
            progress(Counted(index + 1, count))
            if stretches:  # Its metadata did not travel.
                own = pages[index]
                page = with_pixels(
                    to_depth(reduce(lambda p, s: header_after(s, p), steps, own), self.depth), page
                )
            return page

        return Pages(self.headers, take)

    def _stretches(
        self, pages: Sequence[Picture], steps: Sequence[Step]
    ) -> Iterator[dict[int, Done]]:
        assert self._cluster
        margin = self._order.span(sum(step.command.reach for step in steps))
        length = max(2 * margin * _STRETCH, 16) if margin < 16 else 2 * margin

        def arguments(start: int) -> tuple[object, ...]:
            wanted = range(start, min(start + length, len(pages)))
            read = range(max(start - margin, 0), min(wanted.stop + margin, len(pages)))
            given = {n: (bare(pages[n]), [each[n] for each in self._drawn]) for n in read}
            return given, wanted, steps, self._order, self.depth

        return self._cluster(_stretch, map(arguments, range(0, len(pages), length)))


def _stretch(
    given: Mapping[int, tuple[Picture, Sequence[Bools | None]]],
    wanted: range,
    steps: Sequence[Step],
    order: Order,
    depth: Depth | None,
) -> dict[int, Done]:
    pixels = given[wanted[0]][0].pixels[..., 0].size
    restore = _stages(given.__getitem__, steps, order, depth, 1, pixels, ignore_progress)
    return {index: restore(index) for index in wanted}


def _stages(
    load: Callable[[int], tuple[Picture, Sequence[Bools | None]]],
    steps: Sequence[Step],
    order: Order,
    depth: Depth | None,
    at_once: int,
    pixels: int,
    progress: Progress,
) -> Callable[[int], Done]:
    """Return what restores a frame. Each step pulls from the one before it the frames it needs."""

    def work_of(number: int, before: Frames | None, index: int) -> Work:
        if before is None:
            page, drawn = load(index)
            return work_for(page, steps, 0, drawn, progress, depth, page.pixels.dtype)
        done = before.work(index)
        page, report = restore_page(done)
        work = work_for(page, steps, number, done.masks, progress, depth, done.stored)
        return work._replace(reports=(*done.reports, report))

    frames = None
    for number, step in enumerate(steps):
        # The planes of several volumes come in turn, and each volume is deconvolved once.
        spare = at_once + 2 + (0 if step.volume() is None else order.line(0, "Z").step)
        least = 2 * step.command.reach + spare
        wanted = 2 * order.span(step.command.reach) + spare
        held = min(wanted, max(least, int(_PIXELS_HELD // pixels)))
        # After a merge there is one picture, which has no neighbours.
        is_merged = base_of(steps[:number])
        frames = Frames(partial(work_of, number, frames), Order(()) if is_merged else order, held)

    def restore(index: int) -> Done:
        if frames is None:
            page = load(index)[0]
            return finished(page, [], depth, page.pixels.dtype)
        work = frames.work(index)
        page, report = restore_page(work)
        return finished(page, [*work.reports, report], depth, work.stored)

    return restore
