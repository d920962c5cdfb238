"""Writing a file so that its name never refers to part of it."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from imrestore.core.errors import InputError

TEMPORARY_SUFFIX = ".imrestore-part"
_SPOOLED_BYTES = 1 << 26  # For a pipe: memory against needing a temporary folder.
_MOST_LINKS = 40  # As many as Linux follows.
_NO_NEW_FILES = (errno.EACCES, errno.EPERM, errno.EROFS)
# A bind mount, a sticky folder, or a program on Windows that has the file open.
_NO_RENAME = (errno.EBUSY, errno.EXDEV, errno.EPERM, errno.EACCES)


def is_temporary(path: Path) -> bool:
    """Whether `path` is an unfinished output, such as a killed run leaves."""
    return path.name.endswith(TEMPORARY_SUFFIX)


def remove_if_abandoned(path: Path) -> None:
    """Remove an unfinished output, unless a live run has it."""
    with suppress(OSError):
        with path.open("rb") as file:
            is_abandoned = _claim(file)
        if is_abandoned:
            path.unlink()


def _claim(file: BinaryIO) -> bool:
    """Lock a file until it is closed, and return False if another has it."""
    if sys.platform == "win32":  # It will not delete an open file in any case.
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def write_atomically(path: Path, data: bytes) -> None:
    """Write `data` to `path` whole or not at all; see `replacing`."""
    with replacing(path) as file:
        file.write(data)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield an empty file that can seek, and that becomes `path` unless the block raises.

    Folders are made and a link is followed. A replaced file keeps its owner, permissions,
    extended attributes and other names. A pipe, a device or an open descriptor is written to.
    """
    try:
        descriptor = _descriptor(path)
        if descriptor is None and (path.is_file() or not path.exists()):
            yield from _replacing_file(Path(os.path.realpath(path)))
            return
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as spool:
            yield spool  # type: ignore[misc]
            spool.seek(0)
            # Opening /dev/stdout by name would empty a file that the shell is appending to.
            with (
                path.open("wb")
                if descriptor is None
                else os.fdopen(os.dup(descriptor), "wb") as file
            ):
                shutil.copyfileobj(spool, file)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); "
            "check the folder's free space and permissions"
        ) from None


def _descriptor(path: Path) -> int | None:
    """Return the open descriptor that a path such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        place = f"{os.path.realpath(path.parent)}/{path.name}"
        if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(found[1])
        if not path.is_symlink():
            break
        path = Path(place).parent / path.readlink()
    return None


def _replacing_file(path: Path) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _new_file(path)
    # Windows renames no open file.
    claim = temporary.open("rb") if sys.platform != "win32" else BytesIO()
    try:
        _claim(claim)
        with temporary.open("r+b") as file:
            can_rename = temporary.parent == path.parent and _takes_attributes(temporary, path)
            yield file
            file.flush()
            # Some file systems report a full disk only now.
            os.fsync(file.fileno())
        if not (can_rename and _renamed(temporary, path)):
            _overwrite(path, temporary)
    finally:
        temporary.unlink(missing_ok=True)
        claim.close()


def _new_file(path: Path) -> Path:
    """Make an empty file beside `path`, or elsewhere if only `path` itself may be written."""
    # Not built on the output's name, which may already be as long as a name can be.
    temporary = path.with_name(f".{os.urandom(8).hex()}{TEMPORARY_SUFFIX}")
    exists = path.exists()
    try:
        temporary.touch(0o600 if exists else 0o666, exist_ok=False)
    except OSError as error:
        if not exists or error.errno not in _NO_NEW_FILES:
            raise
        temporary = Path(tempfile.gettempdir(), temporary.name)
        temporary.touch(0o600, exist_ok=False)
    return temporary


def _takes_attributes(temporary: Path, path: Path) -> bool:
    """Give `temporary` all that `path` has but its contents; return whether that was possible."""
    if not path.exists():
        return True
    old, new = path.stat(), temporary.stat()
    # Only on Linux can Python see the attributes that it would drop.
    if old.st_nlink > 1 or not hasattr(os, "listxattr"):
        return False
    try:
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
            os.chown(temporary, old.st_uid, old.st_gid)
        wanted, given = _extended_attributes(path), _extended_attributes(temporary)
        for name in given.keys() - wanted.keys():
            os.removexattr(temporary, name)
        for name, value in wanted.items() - given.items():
            os.setxattr(temporary, name, value)
    except OSError:
        return False
    with suppress(OSError):  # FAT has no permissions.
        temporary.chmod(stat.S_IMODE(old.st_mode))
    return True


def _extended_attributes(path: Path) -> dict[str, bytes]:
    try:
        names = os.listxattr(path)
    except OSError:
        return {}
    return {name: os.getxattr(path, name) for name in names}


def _renamed(temporary: Path, path: Path) -> bool:
    try:
        temporary.replace(path)
    except OSError as error:
        if error.errno not in _NO_RENAME or not path.exists():
            raise
        return False
    return True


def _overwrite(path: Path, complete: Path) -> None:
    """Copy a complete file into `path`. What grows goes first, so a full disk does no harm."""
    old_size, size = path.stat().st_size, complete.stat().st_size

    def copy(start: int) -> None:
        with complete.open("rb") as source, path.open("r+b") as target:
            source.seek(start)
            target.seek(start)
            shutil.copyfileobj(source, target)
            target.truncate(max(size, start))
            target.flush()
            os.fsync(target.fileno())

    try:
        copy(old_size)
    except BaseException:
        os.truncate(path, old_size)
        raise
    try:
        copy(0)
    except OSError as error:
        saved = complete.rename(complete.with_name(f"saved-{complete.name[1:]}"))
        raise OSError(error.errno, f"{error.strerror}; the whole result is in {saved}") from None
    except BaseException:
        copy(0)  # There is no going back, so Ctrl-C waits.
        raise


def check_writable(path: Path) -> None:
    """Raise `InputError` unless a file can be written at `path`. Nothing is left behind."""
    try:
        obstacle = _obstacle(path)
    except OSError as error:
        obstacle = str(error.strerror)
    if obstacle:
        raise InputError(f"{path}: cannot be written ({obstacle}); choose another output")


def _obstacle(path: Path) -> str | None:
    if (descriptor := _descriptor(path)) is not None:
        os.fstat(descriptor)
        return None
    if path.is_dir():
        return "it is a folder"
    if path.exists():
        return None if os.access(path, os.W_OK) else "it is read-only"
    folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
    if not folder.is_dir():
        return f"{folder} is not a folder"
    # Permissions do not tell of read-only mounts and virtual file systems; trying does.
    probe = folder / f".{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
    probe.touch(exist_ok=False)
    probe.unlink()
    return None
