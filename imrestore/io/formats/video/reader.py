"""A video's frames as pages, decoded in order and not held."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header, with_pixels
from imrestore.core.picture import Annex, Picture
from imrestore.core.source import Source
from imrestore.core.threads import thread_count
from imrestore.io.files.limits import Limits
from imrestore.io.formats.video import frames
from imrestore.io.metadata.orientation import upright

# Frames that stay decoded. To go further back is to decode from the start, as seeking is inexact.
_RECENT = 24
_NOT_KEPT = {
    "MASTERING_DISPLAY_METADATA": "the HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "the HDR light levels",
    "DYNAMIC_HDR_PLUS": "the HDR10+ metadata",
    "DOVI_METADATA": "the Dolby Vision metadata",
    "SPHERICAL": "the spherical projection",
    "STEREO3D": "the stereo layout",
    "A53_CC": "the closed captions",
}
_TRACKS = {"audio": "the audio", "subtitle": "the subtitles", "video": "the further pictures"}


def read(source: Source, limits: Limits) -> Pages:
    """Return the frames, upright. One pass counts them, and finds damage before any work."""
    if source[:4] == b"RIFF" and int.from_bytes(source[4:8], "little") > len(source):
        raise ValueError("it ends too soon")
    container, stream = frames.open_container(source)
    with container:
        limits.check_image(stream.width * stream.height, 8)
        first, times, size, is_interlaced = _survey(container, stream, limits)
        tracks = [each.type for each in container.streams if each.index != stream.index]
        is_lossless, rate = frames.is_lossless(stream), stream.guessed_rate or 25
    pixels = first.width * first.height * len(times)
    if source.is_held:
        limits.check_image(pixels, 3, len(times))
    lost = [name for key, name in _NOT_KEPT.items() if key in frames.side_data(first)]
    kept = [_TRACKS.get(kind, "the data tracks") for kind in tracks]
    orientation = frames.orientation(first)

    def picture(frame: Any) -> Picture:
        return upright(Picture.from_samples(frames.samples_of(frame)), orientation)

    blank = header(picture(first)).with_storage(
        source=source,
        lossy_bytes=None if is_lossless else size / pixels,
        annexes=(*map(Annex, lost), *(Annex(name, "video") for name in kept)),
        is_interlaced=is_interlaced,
    )
    if len(set(times)) < len(times) or not np.isfinite(times).all():
        times = [float(index / rate) for index in range(len(times))]
    steps = np.diff(np.rint(1000 * np.array([*sorted(times), max(times) + float(1 / rate)])))
    timed = {step: blank.with_storage(duration=int(step)) for step in set(steps)}
    headers, decoder = [timed[step] for step in steps], _Decoder(source)

    def load(index: int) -> Picture:
        page = with_pixels(headers[index], picture(decoder.frame(index)))
        return replace(page, storage=replace(page.storage, index=index))

    return Pages(headers, load)


def _survey(container: Any, stream: Any, limits: Limits) -> tuple[Any, list[float], int, bool]:
    """Return the first frame, each one's time, their coded bytes, and whether most are fields."""
    first, times, size, fields, end = None, list[float](), 0, 0, 0.0
    stream.thread_type, stream.thread_count = "AUTO", thread_count()
    for packet in container.demux():
        if (start := packet.dts if packet.pts is None else packet.pts) is not None:
            end = max(end, float((start + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index != stream.index:
            continue
        size += packet.size
        for frame in packet.decode():
            first = first or frame
            if packet.is_corrupt or frame.is_corrupt:
                raise ValueError(f"frame {len(times) + 1} is corrupt")
            if (frame.width, frame.height) != (first.width, first.height):
                raise InputError(f"its size changes at frame {len(times) + 1}; cut it there")
            times.append(math.nan if frame.pts is None else frame.time)
            fields += frame.interlaced_frame
            limits.check("pages", len(times))
    stated = ((container.duration or 0) + min(container.start_time or 0, 0)) / 1e6
    # A last frame of no stated length may be shown for as long as the longest before it.
    slack = max(np.nan_to_num(np.diff(times)).max(initial=0) * 2, 0.25) + 0.02 * stated
    if first is None or (len(times) > 1 and end < stated - slack):
        raise ValueError("it ends too soon")
    return first, times, size, 2 * fields > len(times)


class _Decoder:
    """Gives any thread any frame; quickly, if they are asked for roughly in order."""

    def __init__(self, source: Source) -> None:
        self._source, self._lock = source, threading.Lock()
        self._recent: deque[Any] = deque(maxlen=_RECENT)
        self._frames, self._count = self._decoded(), 0

    def _decoded(self) -> Iterator[Any]:
        container, stream = frames.open_container(self._source)
        with container:
            stream.thread_type, stream.thread_count = "AUTO", thread_count()
            yield from container.decode(stream)

    def frame(self, index: int) -> Any:
        with self._lock:
            if index < self._count - len(self._recent):
                self._frames, self._count = self._decoded(), 0
                self._recent.clear()
            while self._count <= index:
                self._recent.append(next(self._frames))
                self._count += 1
            return self._recent[index - self._count]
