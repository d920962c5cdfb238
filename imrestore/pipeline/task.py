"""The unit of work. It is given bytes and returns bytes, so it runs the same on any machine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from traceback import extract_tb
from typing import Any, BinaryIO, ClassVar, NamedTuple

from imrestore.core.errors import InputError
from imrestore.core.progress import Progress
from imrestore.core.threads import thread_budget
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.formats.table import BY_SUFFIX
from imrestore.io.images import check_image_output, is_image
from imrestore.reports.record import Record

# Calls a function with each tuple of arguments, here or elsewhere, and yields the results in order.
Spread = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]


class Contents(NamedTuple):
    """A file's contents, and what messages call it."""

    name: str
    data: bytes


@dataclass(frozen=True)
class Request:
    """One input, with all that goes with it.

    Attributes
    ----------
    suffix : str or None
        Of the output's format: empty for the input's own, and None if no output is wanted.
    side_suffix : str or None
        Of the side output, if it is wanted.
    sidecars : mapping
        The masks and the reference that match this input, by the path that was given for them,
        and its siblings, by their suffixes.
    in_place : bool
        Whether the output will replace the input.
    sink : file or None
        For a file that is too large to hold, which is read from its path and written here a page
        at a time. `source` then holds only its first bytes.
    spread : callable or None
        If even a page is too large: what runs the work on its regions.
    on_disk : bool
        Whether the input is read from its path, as it is with either of those.
    cluster : callable or None
        What runs the stretches of a sequence, if not this machine.
    frames : sequence of callable
        For files that are one sequence: each returns the request of one. `source` is the first, or
        the one with the number `base`.
    deliver : mapping
        If those have an output each: by their places, what takes the results that are wanted.
    """

    source: Contents
    suffix: str | None = ""
    side_suffix: str | None = None
    sidecars: Mapping[str, Contents] = field(default_factory=dict)
    in_place: bool = False
    sink: BinaryIO | None = None
    spread: Spread | None = None
    on_disk: bool = False
    cluster: Spread | None = None
    frames: Sequence[Callable[[], "Request"]] = ()
    base: int | None = None
    deliver: Mapping[int, Callable[["Result"], None]] = field(default_factory=dict)


class Result(NamedTuple):
    """The record of one input and, unless it is of an error, the files to write."""

    record: Record
    output: bytes = b""
    side: bytes = b""


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """A command with its settings. Unless it says otherwise, it reads and writes images.

    `reference` is the path of the undamaged originals, and `previews` says whether a report will
    show the pictures.
    """

    limits: Limits = DEFAULT_LIMITS
    reference: str | None = None
    previews: bool = False
    takes_video: ClassVar[bool] = False

    @abstractmethod
    def config(self) -> dict[str, Any]:
        """Return the settings, as the config that repeats the run."""

    @abstractmethod
    def perform(self, request: Request, progress: Progress) -> Result:
        """Do the work."""

    def accepts(self, path: Path) -> bool:
        """Whether a file met in a folder is an input."""
        return is_image(path)

    def check_output(self, path: Path) -> None:
        """Raise `InputError` unless the suffix of `path` names a format that the task writes."""
        check_image_output(path)

    def check_side(self, path: Path) -> None:
        """Do the same for the side output."""
        check_image_output(path)

    def needs_output(self) -> bool:
        """Whether a run that writes no file at all is a mistake."""
        return True

    def unstreamable(self, by_regions: bool, has_side: bool) -> str | None:
        """Return what keeps it from taking a request with a `sink`, or with a `spread`."""
        return "this command holds its whole input"

    def joins_files(self) -> bool:
        """Whether several still pictures are the frames of one scene."""
        return False

    def base(self) -> int | str | None:
        """Return, if all the inputs make one picture, the number or the file of its base."""
        return None

    def usual_suffix(self, source: Path, read: Callable[[], bytes]) -> str:
        """Return the format for an output that does not name one; empty keeps the input's."""
        return ""

    def side_suffix(self, source: Path) -> str:
        """Return the format of a side output in a folder: lossless, and with pages if need be."""
        suffix = source.suffix.lower()
        own = BY_SUFFIX.get(suffix)
        return suffix if own and (own.is_exact or own.palette_only) else ".png"

    def masks(self) -> Sequence[str]:
        """Return the paths of the masks: each a file for all inputs, or a folder of them."""
        return ()

    def siblings(self, source: Path) -> Sequence[Path]:
        """Return the files beside an input that are part of it, such as its header."""
        return ()

    def files_read(self) -> Sequence[str]:
        """Return the other files that the settings came from, which no output may replace."""
        return ()


def attempt(task: Task, request: Request, threads: int, progress: Progress) -> Result:
    """Perform one request. Whatever goes wrong becomes its record, and stops no other."""
    name, start = request.source.name, perf_counter()
    try:
        with thread_budget(threads):
            result = task.perform(request, progress)
    except InputError as error:
        return failure(name, str(error))
    except MemoryError:
        return failure(name, "out of memory; lower `jobs`, or use a smaller image")
    except Exception as error:  # A fault of ours or of a plugin.
        frame = extract_tb(error.__traceback__)[-1]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        place = f"{frame.filename}, line {frame.lineno}"
        return failure(name, f"unexpected {cause} ({place}); please report it")
    return result._replace(record=replace(result.record, seconds=perf_counter() - start))


def failure(name: str, message: str) -> Result:
    """Return the result of an error, with the input's name before it."""
    named = message if message.startswith(f"{name}: ") else f"{name}: {message}"
    return Result(Record(input=name, status="error", error=named))
