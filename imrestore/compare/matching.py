"""Finding the pairs to compare, and where each one's difference picture goes."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from imrestore.compare.rules import matches
from imrestore.core.errors import InputError
from imrestore.io.files.atomic import check_writable
from imrestore.io.files.folders import is_file, is_folder, real, walk
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.images import check_image_output, is_image, is_unread_picture
from imrestore.reports.formats import shows_pictures
from imrestore.reports.record import Record

STANDARD_INPUT = Path("-")


class Request(NamedTuple):
    """What is asked of ``metric``. `options` has the criteria that were given, as they were."""

    reference: Path
    test: Path
    options: Mapping[str, Any] = {}
    config: Path | None = None
    diff: Path | None = None
    update: bool = False
    partial: bool = False
    only: Sequence[str] = ()
    reports: Sequence[Path] = ()
    limits: Limits = DEFAULT_LIMITS
    warn: Callable[[str], None] = warnings.warn  # For what must be said before the work.

    @property
    def previews(self) -> bool:
        """Whether a report will show the pictures."""
        return any(map(shows_pictures, self.reports))


class Match(NamedTuple):
    """One comparison. `name` is the relative path that rules are matched against.

    It `is_alone` if two files were named, and not their folders.
    """

    name: str
    reference: Path
    test: Path
    has_reference: bool = True
    has_test: bool = True
    diff: Path | None = None
    is_alone: bool = False

    @property
    def always_draws(self) -> bool:
        """Whether a difference picture is due even if nothing differs."""
        return bool(self.diff and self.is_alone)

    def record(self, **found: Any) -> Record:
        """Return its record, with what has been `found` so far."""
        name = None if self.is_alone else self.name
        return Record(input=str(self.test), reference=str(self.reference), name=name, **found)

    def is_same_unread_picture(self) -> bool:
        """Whether the files have equal bytes, in a format of which nothing else can be told."""
        with suppress(OSError):
            is_unread = is_file(self.test) and is_unread_picture(self.test)
            return is_unread and self.reference.read_bytes() == self.test.read_bytes()
        return False


def match_files(request: Request) -> list[Match]:
    """Pair two files. The reference need not exist yet."""
    reference, test, diff = request.reference, request.test, request.diff
    if reference == test == STANDARD_INPUT:
        raise InputError(
            "standard input can hold only one of the images; name a file for the other"
        )
    if request.only:
        raise InputError("`only` chooses among the images of two folders; leave it out")
    has_reference = reference == STANDARD_INPUT or os.path.lexists(reference)
    if request.update:
        if reference == STANDARD_INPUT or (has_reference and not reference.is_file()):
            raise InputError(f"{reference}: `update` cannot replace it; name a regular file")
        check_writable(reference)
    name = reference.name if test == STANDARD_INPUT else test.name
    if diff == STANDARD_INPUT:
        raise InputError("`diff` cannot be standard output, which has the scores; name a file")
    if diff:
        diff = diff / _picture_name(name) if not diff.suffix or is_folder(diff) else diff
        check_image_output(diff)
        check_writable(diff)
    name = "/".join([*_shared_folders(reference.parent, test.parent), name])
    return [Match(name, reference, test, has_reference, diff=diff, is_alone=True)]


def _shared_folders(first: Path, second: Path) -> list[str]:
    """Return the folders in which both paths end: those that a run on two trees would see."""
    shared: list[str] = []
    while first != second and first.name == second.name and first.name:
        shared.insert(0, first.name)
        first, second = first.parent, second.parent
    return shared


def match_folders(request: Request, masks: Collection[Path]) -> list[Match]:
    """Pair the images of two trees by relative path. `masks` that lie in them are passed over."""
    reference, test, diff = request.reference, request.test, request.diff
    for folder in (reference, test):
        if not is_folder(folder) and os.path.lexists(folder):
            raise InputError(f"{folder}: is a file and the other a folder; give two of a kind")
        if diff and real(diff).is_relative_to(real(folder)):
            raise InputError(f"{diff}: lies in {folder}, which is compared; put `diff` elsewhere")
    if not is_folder(test):
        raise InputError(f"{test}: no such folder; check the path")
    # One tree may lie inside the other.
    passed_over = {real(path) for path in (reference, test, *masks)}
    old = set(walk(reference, _is_picture, passed_over)) if is_folder(reference) else set()
    new = set(walk(test, _is_picture, passed_over))
    if request.update and not new:
        raise InputError(f"{test}: holds no images, so the baseline is left alone; check the path")
    diffs = _diff_paths(diff, sorted(old | new)) if diff else {}
    names = new if request.partial else old | new
    if request.only:
        names = {name for pattern in request.only for name in _chosen(pattern, names, request)}
    return [
        Match(name, reference / name, test / name, name in old, name in new, diffs.get(name))
        for name in sorted(names)
    ]


def _is_picture(path: Path) -> bool:
    return is_image(path) or is_unread_picture(path)


def _chosen(pattern: str, names: Collection[str], request: Request) -> list[str]:
    """Return the one image of this name or path, or else those that it matches as a glob."""
    path = Path(pattern)
    folders = filter(path.is_relative_to, (request.test, request.reference))
    for name in (pattern, *(path.relative_to(folder).as_posix() for folder in folders)):
        if name in names:
            return [name]
    if found := [name for name in names if pattern and matches(pattern, name)]:
        return found
    raise InputError(f"`only` {pattern} matches no image; give a path or glob within the folders")


def _diff_paths(folder: Path, names: list[str]) -> dict[str, Path]:
    check_writable(folder / "difference.png")
    taken, paths = set(names), {}
    for name in names:
        picture = _picture_name(name)
        while picture != name and picture in taken:
            picture += ".png"
        taken.add(picture)
        paths[name] = folder / picture
    return paths


def _picture_name(name: str) -> str:
    return name if name.lower().endswith(".png") else f"{name}.png"
