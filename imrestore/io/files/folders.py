"""Walking folder trees, and telling when two paths are one file."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.io.files.reading import is_stray

# Unlike the methods of Path, these do not raise for a name that is too long or out of reach.
is_file = os.path.isfile
is_folder = os.path.isdir


def real(path: Path) -> Path:
    """Return the path with every link followed."""
    return Path(os.path.realpath(path))


def identity(path: Path) -> object:
    """Return a key that is equal for all names of one file, even where case is ignored."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(real(path))
    return (status.st_dev, status.st_ino) if status.st_ino else real(path)


def walk(folder: Path, wanted: Callable[[Path], bool], passed_over: set[Path]) -> Iterator[str]:
    """Yield the relative paths of the wanted files, but for the real paths in `passed_over`.

    Links are followed, but not back to a folder on the way down.
    """
    try:
        entries = sorted(folder.iterdir())
        above = passed_over | {real(folder)}
        for path in entries:
            if real(path) in above:
                continue
            if path.is_dir():
                if not is_stray(path):
                    yield from (f"{path.name}/{name}" for name in walk(path, wanted, above))
            elif wanted(path):
                yield path.name
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}); check its permissions"
        ) from None


def spare_inputs(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Raise `InputError` if one of the outputs would replace one of the inputs."""
    written = {identity(path) for path in outputs if path}
    for path in inputs if written else ():
        if path and identity(path) in written:
            raise InputError(f"{path}: is an input, and would be overwritten; name another output")
