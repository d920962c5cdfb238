"""Reading a file's bytes or text, and turning whatever goes wrong with them into one line."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.core.install import needs_full_install
from imrestore.io.files.atomic import is_temporary

SIGNATURE_BYTES = 64
# How the libraries say that a file may be valid. libjpeg says it of stray markers too.
_UNSUPPORTED = re.compile(r"(?i)unsupported(?! marker)|not supported|not implemented")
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
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# UTF-32 comes first: its little-endian mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")
_WIDE_SPACE = re.compile("[\u00a0\u2002-\u200a\u202f\u3000]")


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
    """Put the file's name before an `InputError`, and report any other failure as damage.

    A valid file of a kind that is not read raises `NotImplementedError`.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except ModuleNotFoundError as error:
        raise InputError(f"{name}: {needs_full_install(kind, error.name)}") from None
    except MemoryError:
        raise InputError(f"{name}: too large for the free memory; use a smaller file") from None
    except Exception as error:  # Decoders raise errors of every type on damaged data.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
            raise InputError(
                f"{name}: unsupported kind of {kind} file ({cause}); export it in another way"
            ) from error
        raise InputError(
            f"{name}: damaged or incomplete {kind} file ({cause}); copy or export it again"
        ) from error


def decode_text(data: bytes) -> str:
    """Return the text, with plain line ends and spaces.

    A legacy code page cannot be told from its bytes, so its letters become `UNREADABLE`. That is
    harmless in a comment or a heading; the caller refuses it in a value.
    """
    text = data.decode(_encoding(data), "replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _WIDE_SPACE.sub(" ", _INVISIBLE.sub("", text))
    return text.rstrip("\0\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
