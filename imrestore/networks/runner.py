"""Run a network with onnxruntime, in tiles that share the thread budget."""

import threading
from collections.abc import Callable
from functools import cache
from itertools import count, pairwise, product
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.threads import thread_map
from imrestore.networks import WEIGHTS

Window = tuple[slice, slice]

# Wider tiles waste less on margins; narrower ones take less memory and spread over more cores. So
# a picture's longer side is cut in about `PIECES`, within these widths.
TILE, WIDEST_TILE, PIECES = 384, 1024, 3

_loading = threading.Lock()


def infer(name: str, *images: Floats, output: int = 0) -> Floats:
    """Return one output of the network `name`; all arrays are (height, width, channels)."""
    return infer_all(name, *images)[output]


def infer_all(name: str, *images: Floats) -> list[Floats]:
    """Return every output."""
    with _loading:
        session = _session(name)
    feeds = {
        port.name: np.ascontiguousarray(image.transpose(2, 0, 1)[None], np.float32)
        for port, image in zip(session.get_inputs(), images, strict=True)
    }
    return [result[0].transpose(1, 2, 0) for result in session.run(None, feeds)]


def map_tiles(
    function: Callable[[Floats, Window], Floats],
    image: Floats,
    *,
    margin: int,
    align: int = 1,
    scale: int = 1,
    channels: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Floats:
    """Assemble ``function(tile, window)``, which is `scale` times as large as its tile.

    A tile is ``image[window]``, mirrored at its far sides up to multiples of `align`. It starts
    on such a multiple too, so a strided network meets every pixel in one phase. The margin is
    thrown away, and must cover the distance over which pixels affect each other.
    """
    height, width = image.shape[:2]
    result = np.empty((height * scale, width * scale, channels or image.shape[2]), np.float32)
    margin = -(-margin // align) * align
    side = min(max(-(-max(height, width) // PIECES), TILE), WIDEST_TILE)
    cores = list(product(_spans(height, side, align), _spans(width, side, align)))
    finished = count(1)

    def fill(core: Window) -> None:
        rows, columns = (slice(max(s.start - margin, 0), s.stop + margin) for s in core)
        tile = image[rows, columns]
        if any(padding := [-side % align for side in tile.shape[:2]]):
            tile = np.pad(tile, [(0, padding[0]), (0, padding[1]), (0, 0)], "symmetric")
        inner = tuple(
            slice((span.start - outer.start) * scale, (span.stop - outer.start) * scale)
            for span, outer in zip(core, (rows, columns), strict=True)
        )
        place = tuple(slice(span.start * scale, span.stop * scale) for span in core)
        result[place] = function(tile, (rows, columns))[inner]
        if progress:
            progress(next(finished) / len(cores))

    thread_map(fill, cores)
    return result


def self_ensemble(function: Callable[[Floats], Floats], image: Floats, views: int) -> Floats:
    """Average `function` over up to 8 mirrored and transposed views, whose errors differ."""
    total = in_view(function, image, 0)
    for turn in range(1, views):
        total += in_view(function, image, turn)
    return total / np.float32(views) if views > 1 else total


def in_view(function: Callable[[Floats], Floats], image: Floats, turn: int) -> Floats:
    """Apply `function` to one such view, and turn the result back. Turn 0 is the image itself."""
    view = (0, 7, 3, 4, 1, 6, 2, 5)[turn % 8]
    mirror = np.s_[:: -1 if view & 1 else 1, :: -1 if view & 2 else 1]
    axes = (1, 0, 2) if view & 4 else (0, 1, 2)
    return function(image[mirror].transpose(axes)).transpose(axes)[mirror]


def as_rgb(function: Callable[[Floats], Floats], image: Floats) -> Floats:
    """Apply a function of RGB images; any other number of channels goes one by one, as grey."""
    if image.shape[2] == 3:
        return function(image)
    greys = (image[..., [channel] * 3] for channel in range(image.shape[2]))
    return np.stack([function(grey).mean(axis=2) for grey in greys], axis=2)


def _spans(length: int, side: int, align: int) -> list[slice]:
    pieces = -(-length // side)
    edges = [length * index // pieces // align * align for index in range(pieces)]
    return [slice(start, stop) for start, stop in pairwise([*edges, length])]


@cache
def _session(name: str) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # One thread to a tile, so that no sum's order depends on the budget.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # Its plan for one size of tile would be kept beside the next one's.
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    path = WEIGHTS / f"{name}.onnx"
    return onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
