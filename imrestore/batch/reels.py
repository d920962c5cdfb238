"""Files that are the frames of one scene: which belong together, and in what order."""

import re
from collections.abc import Sequence
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.io.files.folders import is_file
from imrestore.io.images import is_video, peek


def in_numeric_order(path: Path) -> list[object]:
    """The key by which frame 9 comes before frame 10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [str(path.parent), *(int(part) if n % 2 else part for n, part in enumerate(parts))]


def reels(paths: Sequence[Path]) -> list[list[int]]:
    """Return, for each folder that has several still pictures, their places among the `paths`."""
    folders: dict[Path, list[int]] = {}
    for index in sorted(range(len(paths)), key=lambda index: in_numeric_order(paths[index])):
        if _is_still(paths[index]):
            folders.setdefault(paths[index].parent, []).append(index)
    return [indices for indices in folders.values() if indices[1:]]


def _is_still(path: Path) -> bool:
    try:
        return is_file(path) and not is_video(path) and peek(path).pages == 1
    except InputError:  # It fails on its own, and the rest go on.
        return False
