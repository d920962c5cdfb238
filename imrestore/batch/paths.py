"""Deciding where each input's outputs go, and refusing a plan that would lose something."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from imrestore.batch.reels import in_numeric_order
from imrestore.core.errors import InputError
from imrestore.io.files.atomic import check_writable
from imrestore.io.files.folders import identity, is_file, is_folder, real, spare_inputs, walk
from imrestore.io.files.reading import read_bytes
from imrestore.io.images import is_unread_picture, is_video
from imrestore.pipeline.task import Task

STREAM = Path("-")

_log = logging.getLogger("imrestore")


class Paths(NamedTuple):
    """The paths of a command line, as typed.

    Attributes
    ----------
    side : str or None
        The side output: a noise map, a mask, a kernel or a plan.
    suffix : str or None
        The format of outputs whose names do not give one.
    """

    inputs: Sequence[str]
    output: str | None
    side: str | None = None
    suffix: str | None = None
    in_place: bool = False
    backup: bool = False
    config: Path | None = None
    reports: Sequence[Path] = ()


class Input(NamedTuple):
    """An input. `name` is its path within its folder, which outputs mirror and masks match."""

    path: Path
    name: str
    read: Callable[[], bytes]


class Item(NamedTuple):
    """An input and its outputs. `suffix` is as in a `Request`.

    If several files make the one output, they are the `frames`, and `source` is one of them.
    """

    source: Input
    output: Path | None
    suffix: str | None
    side: Path | None
    frames: Sequence[Input] = ()


def list_items(task: Task, paths: Paths, masks: Sequence[Path]) -> list[Item]:
    """Return the items in order, having checked that every output can be written.

    The `masks` are no inputs, though they lie among them.
    """
    if not paths.inputs:
        raise InputError("no input is given; name a file, a folder or -")
    if task.needs_output() and not (paths.output or paths.in_place or paths.side):
        raise InputError("no output is given; add -o FILE, -o FOLDER/ or --in-place")
    sources = list(_sources(task, paths))
    is_batch = len(sources) > 1 or any(map(is_folder, paths.inputs))
    if is_batch and (left_out := set(map(identity, masks))):
        sources = [source for source in sources if identity(source.path) not in left_out]
        if not sources:
            raise InputError(f"{paths.inputs[0]}: there are masks, but no images; check the path")
    if paths.suffix:
        task.check_output(Path(f"--format {paths.suffix}"))
    is_one_file = bool(paths.output) and not _names_folder(paths.output or "", False)
    if sources[1:] and (task.base() or (task.joins_files() and is_one_file)):
        items = [_joined(task, paths, sources)]
    else:
        items = [_item(task, paths, source, is_batch) for source in sources]
    _check_outputs(task, paths, items)
    return items


def _joined(task: Task, paths: Paths, sources: Sequence[Input]) -> Item:
    """Return the one item of many frames, a folder's in the order of their numbers."""
    if any(map(is_folder, paths.inputs)):
        sources = sorted(sources, key=lambda source: in_numeric_order(source.path))
    base = task.base() or 1
    if isinstance(base, str):
        named = (
            number
            for number, each in enumerate(sources, 1)
            if identity(each.path) == identity(Path(base)) or base in (each.name, each.path.name)
        )
        if not (found := next(named, None)):
            raise InputError(f"{base}: is not among the inputs; name one as `base`, or its number")
        base = found
    if base > len(sources):
        raise InputError(f"`base` is not one of the {len(sources)} shots; give its number")
    if paths.in_place:
        raise InputError("several files make one output here, so none is replaced; use -o")
    item = _item(task, paths, sources[base - 1], is_batch=False)._replace(frames=sources)
    # A folder's listing passes over the output, which may all the same be one of its shots.
    folders = [real(Path(text)) for text in paths.inputs if is_folder(text)]
    if item.output and is_file(item.output) and {*folders} & {*real(item.output).parents}:
        raise InputError(f"{item.output}: is among the inputs, and would be overwritten; rename it")
    spare_inputs([each.path for each in sources], [item.output, item.side, *paths.reports])
    return item


def _sources(task: Task, paths: Paths) -> Iterator[Input]:
    if paths.inputs.count("-") and len(paths.inputs) > 1:
        raise InputError("standard input must be the only input; name files instead")
    others = [paths.output, paths.side, task.reference, *task.masks(), *task.files_read()]
    passed_over = {real(Path(path)) for path in (*others, *paths.reports, paths.config) if path}
    for text in paths.inputs:
        path = Path(text)
        if text == "-":
            yield Input(path, "stdin", cache(_read_standard_input))
        elif not is_folder(text):
            read = partial(read_bytes, path)
            # A pipe can be read only once.
            yield Input(path, path.name, read if is_file(text) else cache(read))
        elif names := _names_in(task, path, passed_over):
            for name in names:
                yield Input(path / name, name, partial(read_bytes, path / name))
        else:
            raise InputError(f"{path}: holds no file that this command reads; check the path")


def _names_in(task: Task, folder: Path, passed_over: set[Path]) -> list[str]:
    """Return a folder's inputs. Videos are among them only if there is nothing else."""
    videos: list[str] = []

    def is_wanted(path: Path) -> bool:
        if _is_input(task, path):
            return True
        if task.takes_video and is_video(path):
            videos.append(path.relative_to(folder).as_posix())
        return False

    names = list(walk(folder, is_wanted, passed_over))
    for name in videos if names else ():
        _log.warning("%s: passed over, since it is a video among pictures; name it", folder / name)
    return names or videos


def _is_input(task: Task, path: Path) -> bool:
    if task.accepts(path):
        return True
    if is_unread_picture(path):
        _log.warning("%s: passed over, since its format is not read", path)
    return False


def _read_standard_input() -> bytes:
    if sys.stdin.isatty():
        raise InputError("-: standard input is a terminal; pipe a file into it")
    return sys.stdin.buffer.read()


def _item(task: Task, paths: Paths, source: Input, is_batch: bool) -> Item:
    side = None
    if paths.side:
        side = Path(paths.side)
        if _names_folder(paths.side, is_batch):
            side /= Path(source.name).with_suffix(task.side_suffix(source.path))
        task.check_side(side)
    if not (paths.output or paths.in_place):
        return Item(source, None, None, side)
    if paths.output and not _names_folder(paths.output, is_batch):
        output = Path(paths.output)
        if output.suffix:
            task.check_output(output)
        if output.suffix and paths.suffix and output.suffix.lower() != paths.suffix:
            raise InputError(f"{output}: is not named as a {paths.suffix} file; drop --format")
        suffix = output.suffix or paths.suffix or task.usual_suffix(source.path, source.read)
        return Item(source, output, suffix, side)
    if source.path == STREAM:
        raise InputError("standard input has no name to give its output; use -o FILE or -o -")
    output = Path(paths.output, source.name) if paths.output else source.path
    new_suffix = paths.suffix or task.usual_suffix(source.path, source.read)
    return Item(source, output.with_suffix(new_suffix) if new_suffix else output, new_suffix, side)


def _names_folder(text: str, is_batch: bool) -> bool:
    if is_folder(text) or text.endswith(("/", os.sep)):
        return text != "-"
    # The suffix tells out.png from a folder such as sigma-0.5.
    names_file = text == "-" or os.path.lexists(text) or Path(text).suffix[1:2].isalpha()
    if is_batch and names_file:
        raise InputError(f"{text}: several inputs need a folder to go to; name one, ending in /")
    return not names_file


def _check_outputs(task: Task, paths: Paths, items: Sequence[Item]) -> None:
    writers: dict[object, object] = {}
    outputs = [(path, item.source.path) for item in items for path in (item.output, item.side)]
    for path, writer in [*outputs, *((report, "--report") for report in paths.reports)]:
        if path and path != STREAM:
            if (key := identity(path)) in writers:
                raise InputError(
                    f"{path}: would be written for both {writers[key]} and {writer}; "
                    "rename one, or run them apart"
                )
            writers[key] = writer
    for item in items:
        own = identity(item.source.path)
        if item.source.path == STREAM or own not in writers:
            continue
        is_output = item.output is not None and own == identity(item.output)
        if not (is_output and paths.in_place):
            remedy = "name another output" + ", or add --in-place" * is_output
            raise InputError(f"{item.source.path}: is an input, and would be overwritten; {remedy}")
    written = [path for path, _ in outputs if path and path != STREAM]
    spare_inputs([paths.config, *map(Path, task.files_read())], [*written, *paths.reports])
    # One new file in each folder answers for the others.
    for path in {path if os.path.lexists(path) else path.parent: path for path in written}.values():
        check_writable(path)
