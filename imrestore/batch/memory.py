"""How much memory the inputs will take: which to work on together, and which a part at a time."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from imrestore.batch.paths import STREAM, Item
from imrestore.core.errors import InputError
from imrestore.core.threads import container_limits
from imrestore.io.files.folders import is_file
from imrestore.io.files.reading import first_bytes
from imrestore.io.formats.table import BY_SUFFIX, detect
from imrestore.io.images import Extent, peek
from imrestore.pipeline.task import Task

# A worker with its libraries and a tile, and the peak for each colour pixel; docs/benchmarks.md
# has the measurements. Too low and the kernel kills workers; too high and cores stand idle.
_WORKER_BYTES = 250e6
_BYTES_PER_PIXEL = 50
# A larger page would take over 1.5 GiB, so it goes by regions, which waste some work on margins.
LARGEST_HELD = 27e6
# A smaller stack is quicker in a process of its own, and its memory does not matter.
_LONG_STACK_BYTES = 4e6

_log = logging.getLogger("imrestore")


def files_at_once(sources: Sequence[Path], cores: int) -> int:
    """Return how many of the largest input fit in the container's memory, from 1 to `cores`."""
    limit = container_limits()[1]
    if math.isinf(limit):
        return cores
    largest = sorted(filter(is_file, sources), key=lambda path: path.stat().st_size)[-cores:]
    need = _need(max((_extent(path).pixels for path in largest), default=0))
    return max(min(int(limit // need), cores), 1)


def streaming(task: Task, item: Item) -> Literal["pages", "regions"] | None:
    """Return how an input goes from disk to disk. If a large one cannot, say what it will need."""
    path = item.source.path
    if not (is_file(path) and (format := detect(first_bytes(path)))):
        return None
    if format.is_video or item.frames:
        is_held = item.output == STREAM or task.unstreamable(False, bool(item.side))
        return None if is_held else "pages"
    # Only a format that streams has a header that costs nothing to read; the rest compress.
    if not format.streams and path.stat().st_size < LARGEST_HELD / 20:
        return None
    extent = _extent(path)
    target = BY_SUFFIX.get(item.suffix.lower()) if item.suffix else format
    if extent.pixels > LARGEST_HELD * extent.pages:
        reason = task.unstreamable(True, bool(item.side))
        if not (extent.has_regions and target and target.regions and item.output != STREAM):
            reason = "use a tiled or striped TIFF file, both in and out, to need only 1.5 GiB"
        if not reason:
            return "regions"
        gibibytes = _need(extent.pixels) / 2**30
        _log.warning("%s: is held whole, in about %.1f GiB; %s", path, gibibytes, reason)
    is_long = format.streams and extent.pages > 1 and path.stat().st_size >= _LONG_STACK_BYTES
    if is_long and item.output not in (None, STREAM):
        return None if task.unstreamable(False, bool(item.side)) else "pages"
    return None


def _need(pixels: int) -> float:
    return _WORKER_BYTES + _BYTES_PER_PIXEL * pixels


def _extent(path: Path) -> Extent:
    try:
        return peek(path)
    except InputError:  # It is reported when its turn comes.
        return Extent(0, 0, 1)
