"""Opening a container, and turning its coded frames into pictures and back."""

import gc
import math
import os
import sys
from typing import Any

import numpy as np

from imrestore.core.arrays import Array, Bools
from imrestore.core.errors import InputError
from imrestore.core.imageops import any_channel
from imrestore.core.source import Source
from imrestore.io.formats.table import AVI, MATROSKA, detect

try:
    import av
    from av.sidedata.sidedata import SideDataContainer
    from av.video.reformatter import Interpolation
except ImportError:
    raise InputError("video needs PyAV; install imrestore with its [video] extra") from None

if sys.platform != "win32":
    # A forked worker that freed one of our decoders would wait for ever for that decoder's threads.
    os.register_at_fork(before=gc.collect, after_in_child=gc.freeze)

# The quick defaults repeat the chroma, and darken by up to a level.
_EXACT = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
    | Interpolation.BITEXACT
)
# By the signs of the display matrix's four entries: the EXIF orientation.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
_LOSSLESS_PROFILE = "High 4:4:4 Predictive"  # With less than full chroma, only lossless H.264 is.
_BARE = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}


def open_container(source: Source) -> tuple[Any, Any]:
    """Return the container and its first moving picture.

    The demuxer is named, so that no playlist can make FFmpeg open anything else.
    """
    format = detect(source[:64])
    demuxer = "matroska" if format is MATROSKA else "avi" if format is AVI else "mov"
    container = av.open(source.reopened(), "r", demuxer, metadata_errors="surrogateescape")
    cover = av.stream.Disposition.attached_pic
    streams = [each for each in container.streams.video if not each.disposition & cover]
    if not streams:
        raise InputError("holds no moving picture; name a video")
    if streams[0].codec_context is None:
        raise NotImplementedError("its codec is not known")
    return container, streams[0]


def is_lossless(stream: Any) -> bool:
    """Whether the stream holds its samples exactly."""
    codec = stream.codec_context.codec
    is_exact_h264 = stream.profile == _LOSSLESS_PROFILE and "444" not in stream.format.name
    return bool((codec.lossless and not codec.lossy) or is_exact_h264)


def depth(format: Any) -> int:
    """Return the bits of a pixel format's samples."""
    return max(int(each.bits) for each in format.components)


def channels(format: Any) -> int:
    """Return how many channels its pictures have here: 1, 3, or 4 with alpha."""
    if format.has_palette or len(format.components) == 3:
        return 3
    return 1 if len(format.components) == 1 else 4


def side_data(frame: Any) -> dict[str, bytes]:
    """Return it by name. The frame's own attribute makes a cycle, which would hold its memory."""
    try:
        return {kind.name: bytes(each) for kind, each in SideDataContainer(frame).items()}
    except ValueError:  # A kind that is newer than PyAV.
        return {}


def display_matrix(frame: Any) -> list[int] | None:
    """Return the nine numbers by which a player turns the frame."""
    data = side_data(frame).get("DISPLAYMATRIX")
    return None if data is None else np.frombuffer(data, np.int32).tolist()


def orientation(frame: Any) -> int:
    """Return the EXIF orientation that shows the frame as a player does."""
    matrix = display_matrix(frame) or [1, 0, 0, 0, 1]
    a, b, c, d = (int(np.sign(matrix[index])) for index in (0, 1, 3, 4))
    return _ORIENTATIONS.get((a, b, c, d), 1)


def samples_of(frame: Any) -> Array:
    """Return (height, width, channels), in 8 bits or over the whole range of 16."""
    bare = _BARE[channels(frame.format)][depth(frame.format) > 8]
    return np.atleast_3d(frame.to_ndarray(format=bare, interpolation=_EXACT, threads=1))


def frame_of(samples: Array, format: str, colorspace: int, color_range: int) -> Any:
    """Undo `samples_of`."""
    bare = _BARE[samples.shape[2]][samples.itemsize > 1]
    array = np.ascontiguousarray(samples[..., 0] if samples.shape[2] == 1 else samples)
    return converted(av.VideoFrame.from_ndarray(array, bare), format, colorspace, color_range)


def converted(frame: Any, format: str, colorspace: int, color_range: int) -> Any:
    """Return the frame in a pixel format, with this matrix and range if it is YUV."""
    colour = {"dst_colorspace": colorspace, "dst_color_range": color_range}
    is_yuv = format.startswith("yuv")
    return frame.reformat(
        format=format, interpolation=_EXACT, threads=1, **(colour if is_yuv else {})
    )


def keep_unchanged(frame: Any, source: Any, differs: Bools) -> None:
    """Put back the source's own samples wherever no pixel differs: RGB would round them."""
    changed = any_channel(differs)
    for new, old in zip(frame.planes, source.planes, strict=True):
        rows, columns = (math.ceil(a / b) for a, b in zip(changed.shape, _size(new), strict=True))
        padded = np.zeros((new.height * rows, new.width * columns), bool)
        padded[: len(changed), : changed.shape[1]] = changed
        parts = [padded[y::rows, x::columns] for y in range(rows) for x in range(columns)]
        bits = depth(frame.format)
        np.copyto(_view(new, bits), _view(old, bits), where=~np.logical_or.reduce(parts))


def _size(plane: Any) -> tuple[int, int]:
    return plane.height, plane.width


def _view(plane: Any, bits: int) -> Array:
    samples = np.frombuffer(plane, np.uint8 if bits <= 8 else np.uint16)
    return samples.reshape(plane.height, -1)[:, : plane.width]
