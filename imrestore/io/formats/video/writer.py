"""Writing frames into a container, beside a copy of every other track of their source."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import accumulate
from typing import Any, BinaryIO

import av
import numpy as np

from imrestore.core.convert import to_bits, to_mode
from imrestore.core.errors import InputError
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.io.formats.table import Options
from imrestore.io.formats.video import frames
from imrestore.io.formats.video.encoders import choose
from imrestore.io.formats.video.matroska import state_aspect
from imrestore.io.metadata.history import AGENT
from imrestore.io.metadata.losses import Loss
from imrestore.io.metadata.orientation import turned_back

_MUXERS = {".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
_COLOUR = "colorspace", "color_range", "color_primaries", "color_trc"
# Their values for pictures that were no video: BT.709's matrix and primaries, and sRGB's curve.
_SRGB, _FULL_RGB = (1, 1, 1, 13), (0, 2)
_PROGRESSIVE, _MILLISECONDS = 1, 40
_WITH_ASPECT = "libx264", "libx264rgb", "libx265", "mpeg4", "mjpeg"  # in their coded frames
# An MP4 has a box for each of these tags. Any other makes it write all as a list of keys.
_BOXED = {
    *("major_brand", "minor_version", "compatible_brands", "creation_time", "encoder", "title"),
    *("artist", "album", "comment", "date", "genre", "copyright", "description", "location"),
}


def write(file: BinaryIO, pages: Sequence[Picture], options: Options) -> None:
    """Write each page once, at its source's own time."""
    pages, muxer = Pages.of(pages), _MUXERS.get(options.suffix, "mp4")
    first = pages.headers[0]
    with ExitStack() as stack:
        source = stream = None
        if first.storage.format == "video" and first.storage.source and not first.storage.is_merged:
            source, stream = frames.open_container(first.storage.source)
            stack.enter_context(source)
        aspect = (stream and stream.sample_aspect_ratio) or Fraction(1)
        tags = dict(source.metadata) if source else {}
        has_keys = muxer in ("mp4", "mov") and {key.lower() for key in tags} - _BOXED
        flags = {"fflags": "+bitexact", **({"movflags": "use_metadata_tags"} if has_keys else {})}
        output = stack.enter_context(
            av.open(file, "w", muxer, container_options=flags, metadata_errors="surrogateescape")
        )
        if first.history and "comment" not in map(str.lower, tags):
            tags["comment"] = f"{AGENT}: {'; '.join(first.history)}"
        output.metadata.update(tags)
        try:
            if source:
                _rewrite(source, stream, output, pages, options)
            else:
                _write_anew(output, pages, options)
        except av.FFmpegError as error:
            raise InputError(
                f"cannot be written as {options.suffix} ({error.strerror}); use .mkv"
            ) from None
        own = output.streams.video[0]
        size, is_in_frames = (own.width, own.height), own.name in _WITH_ASPECT
    if aspect != 1 and muxer not in ("mp4", "mov"):
        is_stated = muxer == "matroska" and state_aspect(file, *size, aspect)
        if not (is_stated or is_in_frames):
            options.warn(Loss(f"the output lacks the pixel aspect of {aspect}; .mov keeps it"))


class _Track:
    """The moving picture of an output. `like` is the source's first frame, if there is one."""

    def __init__(
        self,
        output: Any,
        page: Picture,
        stream: Any,
        like: Any,
        rate: Fraction,
        tick: Fraction,
        options: Options,
    ) -> None:
        self._output, self._warn, self._is_turned = output, options.warn, stream is not None
        page = turned_back(page) if stream else page
        coding = choose(page, stream, output.supported_codecs, options)
        self._format = av.VideoFormat(coding.format)
        own = self._stream = output.add_stream(coding.encoder, rate, coding.options)
        # AVI counts frames, and MPEG-4's clock has 16 bits.
        is_counted = output.format.name == "avi" or coding.encoder == "mpeg4"
        step = 1 / (rate.limit_denominator(1001) if rate.numerator >= 2**16 else rate)
        self._tick = (1 / rate if coding.encoder != "mpeg4" else step) if is_counted else tick
        (own.height, own.width), own.pix_fmt = page.pixels.shape[:2], coding.format
        own.time_base = own.codec_context.time_base = self._tick
        own.codec_context.thread_count = 1  # The bytes depend on it.
        self._colour = [getattr(like, name) for name in _COLOUR] if like else [*_SRGB]
        if self._format.is_rgb or (not like and frames.channels(self._format) == 1):
            self._colour[:2] = _FULL_RGB if self._format.is_rgb else (2, 2)
        elif like and like.format.is_rgb:
            self._colour[:2] = _SRGB[:2]
        for name, value in zip(_COLOUR, self._colour, strict=True):
            setattr(own.codec_context, name, value)
        own.codec_context.field_order = _PROGRESSIVE
        if stream:
            _label(own, stream)
            own.set_display_matrix(frames.display_matrix(like))
            if stream.sample_aspect_ratio:
                own.codec_context.sample_aspect_ratio = stream.sample_aspect_ratio
            if coding.encoder == "libx265" and output.format.name in ("mp4", "mov"):
                own.codec_tag = "hvc1"  # Apple's players take no other.
        self._last, self._lengths = -(2**62), dict[int, int]()
        self._name_losses(page, like, coding.is_lossless)

    def _name_losses(self, page: Picture, like: Any, is_lossless: bool) -> None:
        bits, codec = frames.depth(self._format), self._stream.codec_context.codec.canonical_name
        if page.alpha is not None and frames.channels(self._format) < 4:
            self._warn(Loss(f"{codec} cannot hold alpha: it was dropped; a lossless .mkv keeps it"))
        if bits < min(frames.depth(like.format) if like else 16, page.bits):
            self._warn(Loss(f"{codec} holds only {bits} bits; a lossless .mkv keeps more"))
        if not is_lossless:
            self._warn(f"{codec} is lossy; with `quality` 100, .mkv keeps every pixel in FFV1")

    def add(self, page: Picture, time: Fraction, length: Fraction, source: Any = None) -> None:
        """Encode a frame, which came from `source`."""
        page = to_bits(turned_back(page) if self._is_turned else page, 8 + 8 * (page.bits > 8))
        samples = (page if page.alpha is None else to_mode(page, "rgb")).samples()
        name, colour = self._format.name, self._colour[:2]
        frame = frames.frame_of(samples, name, *colour)
        if source and name.startswith("yuv") and self._format.is_planar:
            before = frames.samples_of(source)
            if (before.shape, before.dtype) == (samples.shape, samples.dtype):
                original = frames.converted(source, name, *colour)
                frames.keep_unchanged(frame, original, before != samples)
        for key, value in zip(_COLOUR, self._colour, strict=True):
            setattr(frame, key, value)
        frame.pts = self._last = max(round(time / self._tick), self._last + 1)
        if abs(frame.pts * self._tick - time) > Fraction(1, 500):
            self._warn(Loss("the frames' times were moved to an even rate; .mkv keeps them"))
        frame.time_base, self._lengths[frame.pts] = self._tick, round(length / self._tick)
        self.encode(frame)

    def encode(self, frame: Any) -> None:
        """Write the packets that are ready; with None, all that are left."""
        for packet in self._stream.encode(frame):
            packet.duration = self._lengths.pop(packet.pts, 0)
            self._output.mux(packet)


def _write_anew(output: Any, pages: Pages, options: Options) -> None:
    lengths = [Fraction(page.storage.duration or _MILLISECONDS, 1000) for page in pages.headers]
    rate = 1 / Fraction(np.median(np.array(lengths, float))).limit_denominator(1000)
    track = _Track(output, pages.headers[0], None, None, rate, Fraction(1, 1000), options)
    for page, length, end in zip(pages, lengths, accumulate(lengths), strict=True):
        track.add(page, end - length, length)
    track.encode(None)


def _rewrite(source: Any, stream: Any, output: Any, pages: Pages, options: Options) -> None:
    assert pages.headers[0].storage.source
    peeked, own = frames.open_container(pages.headers[0].storage.source)
    with peeked:
        like = next(peeked.decode(own))
    rate, tick, copies = stream.guessed_rate or Fraction(25), stream.time_base, {}
    for each in source.streams:
        if each.index == stream.index:
            track = _Track(output, pages.headers[0], stream, like, rate, tick, options)
        elif copy := _copy_of(each, source, output, options):
            copies[each.index] = copy
    output.set_chapters(source.chapters())
    output.start_encoding()
    remaining: Iterator[Picture] = iter(pages)
    # AVI has no times for showing, only for decoding; in order, they are the same.
    is_avi, stamps, time = source.format.name == "avi", list[int](), Fraction(0)
    for packet in source.demux():
        if packet.stream.index == stream.index:
            if is_avi and packet.dts is not None:
                heapq.heappush(stamps, packet.dts)
            for frame in packet.decode():
                stamp = heapq.heappop(stamps) if stamps else frame.pts
                time = time + 1 / rate if stamp is None else stamp * tick
                track.add(next(remaining), time, frame.duration * tick or 1 / rate, frame)
        elif packet.stream.index in copies and packet.size:
            packet.stream = copies[packet.stream.index]
            output.mux(packet)
    track.encode(None)


def _copy_of(stream: Any, source: Any, output: Any, options: Options) -> Any:
    """Add a track like the source's. Without its audio or subtitles, a result is of no use."""
    if stream.type == "data" and (source.chapters() or stream.metadata.get("timecode")):
        return None  # The muxer writes these tracks itself, from the chapters and the tag.
    if stream.type != "data" and (stream.type != "attachment" or options.suffix == ".mkv"):
        try:
            copy = output.add_stream_from_template(stream, opaque=True)
        except ValueError:
            if stream.type != "video":
                raise InputError(
                    f"{options.suffix} cannot hold its {stream.name} {stream.type}; "
                    "write to the input's own format"
                ) from None
        else:
            _label(copy, stream)
            return copy
    options.warn(Loss(f"the output lacks the {stream.type} of track {stream.index + 1}"))
    return None


def _label(copy: Any, stream: Any) -> None:
    copy.metadata.update(stream.metadata)
    copy.disposition = stream.disposition
