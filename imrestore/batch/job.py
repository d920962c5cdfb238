"""A whole run: hand each input to a worker, write what comes back, and account for every one."""

import filecmp
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from itertools import count, starmap
from pathlib import Path
from typing import BinaryIO

from imrestore.batch.journal import Journal
from imrestore.batch.memory import files_at_once, streaming
from imrestore.batch.paths import STREAM, Input, Item, Paths, list_items
from imrestore.batch.reels import reels
from imrestore.batch.sidecars import Sidecars
from imrestore.batch.workers import Advance, Requests, Results, in_workers
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.threads import available_cores
from imrestore.io.files.atomic import is_temporary, remove_if_abandoned, replacing, write_atomically
from imrestore.io.files.folders import identity, is_file, spare_inputs
from imrestore.io.files.reading import first_bytes, read_bytes
from imrestore.io.images import is_video
from imrestore.pipeline.task import Contents, Request, Result, Spread, Task, attempt, failure
from imrestore.reports.record import Record


class Job:
    """A task and its inputs. Making it runs every check that needs no image.

    Attributes
    ----------
    records : list of Record
        One for each input, in order. Until an input is done, it says that the run stopped short.
    """

    def __init__(self, task: Task, paths: Paths, skip_existing: bool) -> None:
        self._backups: dict[Path | None, str] = {}
        if paths.backup and not paths.in_place:
            raise InputError("`backup` keeps what `in_place` would replace; add that, or drop it")
        self._task, self._config, self._skip_existing = task, task.config(), skip_existing
        self._paths = paths
        self._journal = Journal(self._config) if paths.in_place or paths.reports else None
        self._sidecars = {text: Sidecars(text, are_masks=True) for text in task.masks()}
        if task.reference and task.reference not in self._sidecars:
            self._sidecars[task.reference] = Sidecars(task.reference, are_masks=False)
        self._joins = task.joins_files()
        masks = [path for each in self._sidecars.values() for path in each.named_masks()]
        self._items = list_items(task, paths, masks)
        written = [*(path for item in self._items for path in _outputs(item)), *paths.reports]
        for sidecars in self._sidecars.values():
            inputs = {
                sidecars.path / item.source.name
                for item in self._items
                if sidecars.holds(item.source.path, item.source.name)
            }
            spare_inputs((path for path in sidecars.paths() if path not in inputs), written)
        unfinished = "the run stopped before it was done; resume with --skip-existing"
        self.records = [
            replace(failure(str(item.source.path), unfinished).record, parameters=self._config)
            for item in self._items
        ]

    def run(
        self,
        jobs: int | None,
        scheduler: str | None,
        advance: Advance,
        on_record: Callable[[Record], None],
    ) -> None:
        """Do the work, calling `on_record` as each input ends."""

        def finish(index: int, record: Record) -> None:
            if (output := self._items[index].output) and not record.error:
                record = replace(record, output=str(output), backup=self._backups.get(output))
            if record.previews:  # An archive's would otherwise fill the memory.
                from imrestore.reports.thumbnails import lightened

                record = replace(record, previews=lightened(record.previews, len(self.records)))
            self.records[index] = replace(record, parameters=record.parameters or self._config)
            advance(index, 1.0)
            on_record(self.records[index])

        leftovers = _leftovers(self._items) if self._skip_existing else []
        pending = []
        for index, item in enumerate(self._items):
            if self._skip_existing and (earlier := self._earlier(item)):
                finish(index, earlier)
            else:
                pending.append(index)
        cores = min(jobs or available_cores(), available_cores())
        cluster, waiting = _cluster(scheduler) if scheduler else None, set(pending)
        for reel in reels([item.source.path for item in self._items]) if self._joins else ():
            if wanted := {n: index for n, index in enumerate(reel) if index in waiting}:
                pending = sorted(set(pending) - set(reel))
                self._restore_reel(reel, wanted, cluster, cores, finish)
        for index in [*pending]:
            item = self._items[index]
            mode = streaming(self._task, item)
            is_scene = self._joins or is_video(item.source.path)
            if mode == "regions" or item.frames or (mode and (is_scene or not scheduler)):
                pending.remove(index)
                finish(index, self._from_disk(item, mode, cluster, cores, partial(advance, index)))
        requests = self._requests(pending, finish)
        if scheduler:
            from imrestore.batch.cluster import on_cluster

            results = on_cluster(self._task, requests, scheduler)
        elif len(pending) > 1:
            at_once = files_at_once([self._items[n].source.path for n in pending], cores)
            results = in_workers(self._task, requests, len(pending), cores, at_once, advance)
        else:
            results = _here(self._task, requests, cores, advance)
        with closing(results):
            for index, result in results:
                finish(index, self._written(self._items[index], result))
        for path in leftovers:
            remove_if_abandoned(path)

    def _earlier(self, item: Item) -> Record | None:
        """Return the record of an input that is done, with what is known of the run that did it."""
        skipped, outputs = Record(input=str(item.source.path), status="skipped"), _outputs(item)
        if item.output == STREAM or not outputs or not all(map(is_file, outputs)):
            return None
        known = self._journal.recall(outputs[-1], skipped) if self._journal else None
        return known if _is_in_place(item) else known or skipped

    def _written(self, item: Item, result: Result) -> Record:
        record = result.record
        if record.status != "passed":
            return record
        try:
            if item.side:
                write_atomically(item.side, result.side)
            if item.output == STREAM:
                _write_standard_output(result.output)
            elif item.output:
                self._before_replacing(item, BytesIO(result.output), record)
                write_atomically(item.output, result.output)
        except InputError as error:
            return failure(record.input, str(error)).record
        return record

    def _before_replacing(self, item: Item, output: BinaryIO, record: Record) -> None:
        if self._paths.backup and _is_in_place(item) and record.changed is not False:
            self._backups[item.output] = str(_back_up(item.source.path))
        if self._journal:
            self._journal.add(output, record)

    def _requests(self, pending: Sequence[int], finish: Callable[[int, Record], None]) -> Requests:
        """Read each input only when a worker is ready for it."""
        for index in pending:
            try:
                request = self._request(self._items[index])
            except InputError as error:
                finish(index, failure(str(self._items[index].source.path), str(error)).record)
            else:
                yield index, request

    def _from_disk(
        self, item: Item, mode: str | None, cluster: Spread | None, cores: int, progress: Progress
    ) -> Record:
        """Do one item here, where its files are. With a `mode`, its output is not held either."""
        streamed = item.output if mode else None
        spread = (cluster or starmap) if mode == "regions" else None
        try:
            with replacing(streamed) if streamed else nullcontext() as sink:
                request = replace(
                    self._request(item, bool(mode)), sink=sink, spread=spread, cluster=cluster
                )
                result = attempt(self._task, request, cores, progress)
                if result.record.error:
                    raise InputError(result.record.error)
                if sink:
                    self._before_replacing(item, sink, result.record)
        except InputError as error:
            return failure(str(item.source.path), str(error)).record
        return self._written(item._replace(output=None) if streamed else item, result)

    def _restore_reel(
        self,
        reel: Sequence[int],
        wanted: dict[int, int],
        cluster: Spread | None,
        cores: int,
        finish: Callable[[int, Record], None],
    ) -> None:
        """Do the items that are one scene. `wanted` has, by their places in it, those not done."""

        def deliver(place: int, result: Result) -> None:
            index = wanted.pop(place)
            finish(index, self._written(self._items[index], result))

        frames = [partial(self._request, self._items[index]) for index in reel]
        takers = {place: partial(deliver, place) for place in wanted}
        try:
            request = replace(frames[0](), frames=frames, deliver=takers, cluster=cluster)
            record = attempt(self._task, request, cores, ignore_progress).record
        except InputError as error:
            record = failure(str(self._items[reel[0]].source.path), str(error)).record
        for index in wanted.values():
            name = str(self._items[index].source.path)
            cause = (record.error or "").removeprefix(f"{record.input}: ")
            finish(index, failure(name, cause).record if cause else replace(record, input=name))

    def _request(self, item: Item, on_disk: bool = False) -> Request:
        path, name, read = item.source
        file = Contents(str(path), first_bytes(path) if on_disk else read())
        sidecars = {key: each.file_for(path, name) for key, each in self._sidecars.items()}
        for sibling in self._task.siblings(path):
            sidecars[sibling.suffix] = Contents(str(sibling), read_bytes(sibling))
        return Request(
            file,
            item.suffix,
            item.side.suffix if item.side else None,
            sidecars,
            _is_in_place(item),
            on_disk=on_disk,
            frames=[partial(self._frame, source) for source in item.frames],
            base=item.frames.index(item.source) + 1 if item.frames else None,
        )

    def _frame(self, source: Input) -> Request:
        masks = {
            key: self._sidecars[key].file_for(source.path, source.name)
            for key in self._task.masks()
        }
        return Request(Contents(str(source.path), source.read()), sidecars=masks)


def _cluster(scheduler: str) -> Spread:
    from imrestore.batch.cluster import in_order

    return partial(in_order, scheduler)


def _here(task: Task, requests: Requests, cores: int, advance: Advance) -> Results:
    for index, request in requests:
        yield index, attempt(task, request, cores, partial(advance, index))


def _outputs(item: Item) -> list[Path]:
    return [path for path in (item.side, item.output) if path and path != STREAM]


def _is_in_place(item: Item) -> bool:
    return identity(item.source.path) in map(identity, _outputs(item))


def _back_up(path: Path) -> Path:
    """Copy a file beside itself, and replace no earlier backup: that may be the only original."""
    names = (f"{path.name}{f'.{number}' * (number > 1)}.bak" for number in count(1))
    for backup in map(path.with_name, names):
        if not os.path.lexists(backup):
            with replacing(backup) as copy, path.open("rb") as original:
                shutil.copyfileobj(original, copy)
            with suppress(OSError):
                shutil.copystat(path, backup)
            break
        if is_file(backup) and filecmp.cmp(path, backup, shallow=False):
            break
    return backup


def _write_standard_output(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        raise InputError(
            f"standard output cannot be written ({error.strerror}); check what it leads to"
        ) from None


def _leftovers(items: Sequence[Item]) -> list[Path]:
    """Return the unfinished files that a killed run left among the outputs."""
    folders = {path.parent for item in items for path in _outputs(item)}
    return [path for folder in folders for path in folder.glob(".*") if is_temporary(path)]
