"""The files that a comparison writes: baselines and difference pictures."""

import os
from collections.abc import Collection
from pathlib import Path

from imrestore.compare.difference_map import PALETTE_END
from imrestore.compare.matching import Match
from imrestore.compare.pages import mismatch
from imrestore.compare.reading import undamaged
from imrestore.compare.scores import score
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.source import Source
from imrestore.io.files.atomic import replacing
from imrestore.io.files.folders import is_folder, real, walk
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import SIGNATURE_BYTES, read_bytes
from imrestore.io.formats.table import BY_SUFFIX, detect
from imrestore.io.images import encode_image, open_image, write_image

# A difference picture names its reference in a text chunk, so that a later run can tell its own
# from any other file.
_KEYWORD = "imrestore difference from"
_HEAD_BYTES = 8192  # Room for the header, the palette and the longest path.


def accept(match: Match, data: bytes | Path, pages: Pages, limits: Limits) -> str:
    """Make the reference hold the test file's `data` and `pages`; return what was done."""
    if not match.has_test:
        _delete(match.reference)
        return "deleted"
    undamaged(pages)
    suffix, format = match.reference.suffix.lower(), detect(Source(data)[:SIGNATURE_BYTES])
    if suffix != match.test.suffix.lower() and BY_SUFFIX.get(suffix) not in (None, format):
        pages = open_image(data, str(match.test), limits, regions=False)
        data, _ = encode_image(pages, suffix)
        kept = open_image(data, str(match.reference), limits, regions=False)
        if mismatch(kept, pages) or not score(kept, pages).identical:
            raise InputError(
                f"{match.reference}: {suffix} cannot hold {match.test} exactly; "
                "keep the baseline in the format of the test image"
            )
    with replacing(match.reference) as file:
        (source := Source(data)).copy_to(file, 0, len(source))
    return "replaced" if match.has_reference else "added"


def write_difference(path: Path, reference: Path, indices: Array, palette: Array) -> None:
    """Write a difference map, marked as that of `reference` if it is a PNG."""
    if path.suffix.lower() != ".png":
        write_image(path, [Picture.from_samples(palette[indices])])
        return
    # As a palette image, the map needs a third of the memory.
    from PIL import Image, PngImagePlugin

    image, text = Image.fromarray(indices), PngImagePlugin.PngInfo()
    image.putpalette(palette.tobytes())
    text.add(b"tEXt", _mark(path, reference))
    with replacing(path) as file:
        image.save(file, "PNG", compress_level=3, pnginfo=text)


def remove_difference(path: Path) -> None:
    """Remove the file at `path` if it is a difference picture."""
    head = _head(path)
    # The first release marked nothing, but its palette is as telling.
    if f"tEXt{_KEYWORD}\0".encode() in head or (
        head[33:41] == b"\0\0\3\0PLTE" and head[:809].endswith(PALETTE_END)
    ):
        _delete(path)


def remove_orphans(folder: Path, references: Path, current: Collection[Path | None]) -> None:
    """Remove the difference pictures of images under `references` that are no longer compared."""
    for name in walk(folder, lambda path: path not in current, set()) if is_folder(folder) else ():
        path, sources = folder / name, [name]
        while sources[-1].endswith(".png"):
            sources.append(sources[-1].removesuffix(".png"))
        head = _head(path) if name.lower().endswith(".png") else b""
        marks = (_mark(path, references / source) for source in sources)
        if any(len(mark).to_bytes(4) + b"tEXt" + mark in head for mark in marks):
            _delete(path)


def _mark(path: Path, reference: Path) -> bytes:
    try:
        source = os.path.relpath(real(reference.parent) / reference.name, real(path.parent))
    except ValueError:  # They are on different drives.
        source = str(reference.absolute())
    return f"{_KEYWORD}\0{Path(source).as_posix()}".encode("ascii", "backslashreplace")


def _head(path: Path) -> bytes:
    try:
        is_plain_file = path.is_file() and not path.is_symlink()
        return read_bytes(path, _HEAD_BYTES) if is_plain_file else b""
    except (InputError, OSError):
        return b""


def _delete(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be deleted ({error.strerror}); check the permissions"
        ) from None
