"""Choosing how a video is coded: as its source was, where the container allows."""

from typing import Any, NamedTuple

import av
import numpy as np

from imrestore.core.picture import Picture
from imrestore.io.formats.table import Options
from imrestore.io.formats.video import frames

# A restored frame has detail that the source's own rate would take away again.
DEFAULT_QUALITY = 85
_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
    "mjpeg": "mjpeg",
    "mpeg4": "mpeg4",
}
_PRORES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}
_SLICED_SIDE = 16  # FFV1 cannot cut a smaller frame in slices.
_PLAYED = (".mp4", ".m4v", ".mov", ".webm")  # Players, not archives, take these.


class Coding(NamedTuple):
    """An encoder, its pixel format and its options."""

    encoder: str
    format: str
    options: dict[str, str]
    is_lossless: bool


def choose(page: Picture, stream: Any, supported: set[str], options: Options) -> Coding:
    """Return the coding for frames like `page`, which came from the video `stream` if any."""
    is_played = options.suffix in _PLAYED
    was_exact = frames.is_lossless(stream) if stream else not is_played
    is_lossless = options.quality == 100 or (was_exact and not options.quality)
    own = _ENCODERS.get(stream.codec_context.codec.canonical_name, "") if stream else ""
    usual = "libvpx-vp9" if options.suffix == ".webm" else "libx264"
    if not is_lossless:
        encoder = own if own in supported else usual
    elif stream and stream.name == "ffv1" and "ffv1" in supported:
        encoder = "ffv1"
    else:
        encoder = usual if is_played else "ffv1"
    wanted = _wanted_format(page, stream, is_lossless)
    if (encoder, is_lossless, wanted) == ("libx264", True, "bgr0"):
        encoder = "libx264rgb"
    offered = av.Codec(encoder, "w").video_formats or ()
    format, _ = av.codec.find_best_pix_fmt_of_list(offered, wanted, page.alpha is not None)
    assert format
    quality = 100 if is_lossless else options.quality or DEFAULT_QUALITY
    settings = _settings(encoder, quality, stream)
    if encoder == "ffv1" and min(page.pixels.shape[:2]) < _SLICED_SIDE:
        settings = {"level": "1"}
    return Coding(encoder, format.name, settings, is_lossless)


def _wanted_format(page: Picture, stream: Any, is_lossless: bool) -> str:
    height, width, colours = page.pixels.shape
    is_deep, is_odd, has_alpha = page.bits > 8, height % 2 or width % 2, page.alpha is not None
    if stream and (frames.depth(stream.format) > 8) == is_deep:
        is_sized = page.zoom() == (1, 1) or not is_odd
        if is_sized and frames.channels(stream.format) == colours + has_alpha:
            return str(stream.format.name)
    if is_lossless and colours == 1 and not has_alpha:
        return "gray16le" if is_deep else "gray"
    if is_lossless:
        return (("bgr0", "bgra"), ("gbrp16le", "gbrap16le"))[is_deep][has_alpha]
    return f"yuv{444 if is_odd else 420}p" + "10le" * is_deep


def _settings(encoder: str, quality: int, stream: Any) -> dict[str, str]:
    def scale(*values: float) -> str:
        return str(round(np.interp(quality, [1, DEFAULT_QUALITY, 99], values)))

    if encoder == "ffv1":  # As archives ask: each frame alone, in slices with checksums.
        return {"level": "3", "g": "1", "slicecrc": "1"}
    if encoder.startswith("libx264"):
        return {"qp": "0"} if quality == 100 else {"crf": scale(45, 16, 4)}
    if encoder == "libx265":
        return {"crf": scale(45, 17, 5), "x265-params": "log-level=none:pools=1:frame-threads=1"}
    if encoder == "libvpx-vp9":
        rate = {"lossless": "1"} if quality == 100 else {"crf": scale(63, 20, 4), "b": "0"}
        return {**rate, "cpu-used": "3"}
    if encoder == "prores_ks":
        return {"profile": _PRORES.get(stream.profile, "3")}
    return {"qmin": scale(31, 2, 1), "qmax": scale(31, 2, 1)}
