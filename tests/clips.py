"""Short clips made of a sample picture, and real containers of them, written by PyAV."""

from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import numpy as np
from PIL import Image

SAMPLES = Path(__file__).parent.parent / "sample_images/clean"


@cache
def still(name="astronaut"):
    return np.asarray(Image.open(SAMPLES / f"{name}.png").convert("RGB"))


def pan(count=7, step=(1, 2), size=(64, 96), name="astronaut", corner=(40, 60)):
    tops, lefts = (
        start + pace * np.arange(count) for start, pace in zip(corner, step, strict=True)
    )
    crops = zip(tops, lefts, strict=True)
    return np.array([still(name)[y : y + size[0], x : x + size[1]] for y, x in crops])


def to_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def noisy(frames, sigma=15, seed=0):
    return to_bytes(frames + np.random.default_rng(seed).normal(0, sigma, frames.shape))


def decibels(one, other):
    return 10 * np.log10(255**2 / np.mean(np.square(one - other.astype(float))))


def write(path, frames, codec="libx264", format="yuv420p", times=None, prepare=None, **more):
    """Write the frames, at `times` in milliseconds, with a tone beside them."""
    audio = more.pop("audio", "pcm_s16le" if str(path).endswith(".avi") else "aac")
    with av.open(str(path), "w") as file:
        file.metadata["title"] = "A walk"
        track = file.add_stream(codec, 25, more.pop("options", {}))
        (track.height, track.width), track.pix_fmt = frames.shape[1:3], format
        tick = Fraction(1, 1000 if times else 25)
        track.time_base = track.codec_context.time_base = tick
        voice = file.add_stream(audio, 8000, layout="mono") if audio else None
        if prepare:
            prepare(file, track)
        for index, each in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(each, "rgb24" if each.itemsize == 1 else "rgb48le")
            frame.pts, frame.time_base = times[index] if times else index, tick
            file.mux(track.encode(frame))
        file.mux(track.encode())
        if voice:
            voice.metadata["language"] = "fra"
            tone = (8000 * np.sin(np.arange(320 * len(frames)) / 5)).astype(np.int16)
            frame = av.AudioFrame.from_ndarray(tone[None], "s16", "mono")
            frame.sample_rate, frame.pts = 8000, 0
            file.mux([*voice.encode(frame), *voice.encode()])


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def pixels(path):
    return np.array([frame.to_ndarray(format="rgb24") for frame in decoded(path)])


def planes(frame):
    kind = np.uint8 if frame.format.components[0].bits == 8 else np.uint16
    return [np.frombuffer(p, kind).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def packets(path, kind="audio"):
    with av.open(str(path)) as file:
        found = file.demux(**{kind: 0})
        return [(bytes(p), round(float(p.pts * p.time_base), 3)) for p in found if p.size]
