"""Reading a file's bytes, and turning whatever goes wrong with them into one line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.io.files.atomic import is_temporary

SIGNATURE_BYTES = 64
_STRAY_NAMES = frozenset(
    [
        # Synology, QNAP, Netatalk, and the snapshots of other file servers.
        *("@eadir", "@tmp", "@sharebin", "#recycle", "#snapshot", "@recycle", ".streams"),
        *("@recently-snapshot", ".appledouble", ".appledb", ".appledesktop", ".wdmc"),
        *("network trash folder", ".recycle", ".snapshot", ".snapshots", "~snapshot", ".zfs"),
        # macOS.
        *("__macosx", ".ds_store", ".spotlight-v100", ".fseventsd", ".temporaryitems", "icon\r"),
        *(".documentrevisions-v100", ".trashes", ".trash", ".volumeicon.icns"),
        # Windows.
        *("thumbs.db", "ehthumbs.db", "ehthumbs_vista.db", "desktop.ini", "$recycle.bin"),
        *("recycler", "system volume information"),
        # Linux, Android, and programs that browse, synchronise or keep versions.
        *(".thumbnails", ".thumbs", ".sh_thumbnails", "lost+found", ".dtrash", ".picasaoriginals"),
        *(".stversions", ".stfolder", ".dropbox.cache", ".git", ".hg", ".svn"),
        ".ipynb_checkpoints",
    ]
)
_STRAY_BEGINNINGS = (
    *("._", ".@__", "@__thumb", ".@upload", "synophoto_", "synophoto:", "synofile_thumb"),
    *(".trash-", ".trashed-", ".pending-", ".syncthing.", "~syncthing~"),
)
# Backups, unfinished downloads, a video's thumbnail, and other systems' streams made files.
_STRAY_ENDINGS = (
    *("~", ".bak", ".orig", "_original", ".tmp", ".part", ".crdownload", ".thm"),
    *("@synoeastream", "@synoresource", "zone.identifier"),
)


def read_bytes(path: Path, at_most: int = -1) -> bytes:
    """Return the contents of a file or a named pipe."""
    try:
        with path.open("rb") as file:
            return file.read(at_most)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def first_bytes(path: Path) -> bytes:
    """Return enough of a file to tell its format, or nothing if it cannot be read."""
    try:
        return read_bytes(path, SIGNATURE_BYTES)
    except InputError:
        return b""


def is_stray(path: Path) -> bool:
    """Whether a file or folder met in a folder is no input, whatever it holds."""
    name = path.name.lower()
    if name in _STRAY_NAMES or name.startswith(_STRAY_BEGINNINGS) or is_temporary(path):
        return True
    if os.path.isdir(path):  # noqa: PTH112  Path's own raises for a name out of reach.
        return name.endswith(".lrdata")
    return name.endswith(_STRAY_ENDINGS) or (path.exists() and not path.is_file())


@contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Put the file's name before an `InputError`, and report any other failure as damage."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the free memory; use a smaller file") from None
    except Exception as error:  # Decoders raise errors of every type on damaged data.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{name}: damaged or incomplete {kind} file ({cause}); copy or export it again"
        ) from error
