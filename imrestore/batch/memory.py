"""How much memory the inputs will take: which to work on together, and which a page at a time."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from imrestore.core.errors import InputError
from imrestore.core.threads import container_limits
from imrestore.io.files.limits import Limits
from imrestore.io.images import open_image

# A worker with its libraries and a tile, and the peak for each colour pixel; docs/benchmarks.md
# has the measurements. Too low and the kernel kills workers; too high and cores stand idle.
_WORKER_BYTES = 250e6
_BYTES_PER_PIXEL = 50
# A smaller stack is quicker in a process of its own, and its memory does not matter.
_LONG_STACK_BYTES = 4e6
_STACK_SUFFIXES = (".tif", ".tiff", ".npy", ".fits", ".fit", ".fts")


def files_at_once(sources: Sequence[Path], cores: int) -> int:
    """Return how many of the largest input fit in the container's memory, from 1 to `cores`."""
    limit = container_limits()[1]
    if math.isinf(limit):
        return cores
    largest = sorted(sources, key=_file_bytes)[-cores:]
    need = _WORKER_BYTES + _BYTES_PER_PIXEL * max(map(_pixels, largest))
    return max(min(int(limit // need), cores), 1)


def is_long_stack(source: Path, limits: Limits) -> bool:
    """Whether a file should be read and written a page at a time."""
    if source.suffix.lower() not in _STACK_SUFFIXES or _file_bytes(source) < _LONG_STACK_BYTES:
        return False
    try:
        return len(open_image(source, str(source), limits)) > 1
    except InputError:  # It is reported when its turn comes.
        return False


def _file_bytes(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _pixels(path: Path) -> int:
    """Read the header if Pillow knows it; other files hold about a pixel in two bytes."""
    from PIL import Image

    if size := _file_bytes(path):
        try:
            with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
                return image.width * image.height
        except Exception:  # Whatever is wrong with the file is reported when its turn comes.
            pass
    return size // 2
