"""Run a network with onnxruntime, alone or as a self-ensemble."""

import threading
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats

WEIGHTS = Path(__file__).parent / "weights"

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


def release() -> None:
    """Give back the memory that the networks keep for their tiles."""
    _session.cache_clear()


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


@cache
def _session(name: str) -> Any:
    return open_session((WEIGHTS / f"{name}.onnx").read_bytes())


def open_session(network: bytes, weights: Mapping[str, bytes] | None = None) -> Any:
    """Return onnxruntime's session for the contents of an ONNX file, and of those it names."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # One thread to a tile, so that no sum's order depends on the budget.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # Its plan for one size of tile would be kept beside the next one's.
    options.enable_mem_pattern = False
    options.log_severity_level = 4  # Errors are raised as well.
    if weights:
        files = list(weights.values())
        options.add_external_initializers_from_files_in_memory(
            [*weights], files, [*map(len, files)]
        )
    return onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])
