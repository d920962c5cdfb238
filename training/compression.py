"""Lossy compression, by real encoders."""

import io
from collections.abc import Sequence
from fractions import Fraction

import av
import cv2
import numpy as np
from av.video.reformatter import Interpolation
from PIL import Image

from imrestore.networks.denoiser import LOW_FREQUENCIES
from training.pictures import Pixels


def jpeg(image: Pixels, rng: np.random.Generator, quality: int) -> tuple[Pixels, float]:
    """Return the picture after JPEG, and the step of its lowest frequencies."""
    options: dict[str, object] = {"quality": quality}
    if rng.random() < 0.15:  # Cameras and editors have their own tables, often flatter.
        base = (50 / quality if quality < 50 else 2 - quality / 50) * rng.uniform(10, 16)
        table = base * (1 + rng.uniform(0.03, 0.4) * np.add.outer(range(8), range(8)))
        tables = np.clip([table, table * rng.uniform(1, 2)], 1, 255).astype(int)
        options = {"qtables": tables.reshape(2, 64).tolist()}
    subsampling = int(rng.choice([0, 1, 2], p=[0.15, 0.15, 0.7] if quality < 85 else None))
    file = _through(image, "JPEG", subsampling=subsampling, **options)
    table = np.reshape(file.quantization[0], (8, 8))  # type: ignore[attr-defined]
    return np.asarray(file, np.float32) / 255, float(table[LOW_FREQUENCIES].mean())


def webp(image: Pixels, quality: int) -> Pixels:
    return np.asarray(_through(image, "WEBP", quality=quality, method=1), np.float32) / 255


def h264(image: Pixels, rng: np.random.Generator, quality: int) -> Pixels:
    """Return the picture as a frame of a short pan: the key frame, or one predicted from it."""
    frames = [image]
    if rng.random() < 0.7:
        move = np.eye(2, 3) + rng.normal(size=(2, 3)) * [0.01, 0.01, 2.5]
        size, edge = image.shape[1::-1], cv2.BORDER_REFLECT
        frames.insert(0, cv2.warpAffine(image, move, size, None, cv2.INTER_CUBIC, edge))
    qp = round(np.interp(np.log(quality), np.log([6, 92]), [42, 24]))
    options = {"qp": str(qp), "preset": "faster", "bf": "0", "x264-params": "subme=2"}
    return _through_x264(frames, options, rng.random() < 0.5)[-1]


def h264_clip(frames: Pixels, crf: float) -> Pixels:
    """Return the frames after x264's usual settings."""
    return _through_x264(frames, {"crf": f"{crf:.1f}", "preset": "medium"}, int(crf * 10) % 2 == 0)


def _through_x264(frames: Sequence[Pixels], options: dict[str, str], is_quick: bool) -> Pixels:
    """FFmpeg's usual conversion to RGB `is_quick`: it repeats the chroma, and rounds down."""
    encoder = av.CodecContext.create("libx264", "w")
    (encoder.height, encoder.width), encoder.pix_fmt = frames[0].shape[:2], "yuv420p"
    encoder.time_base, encoder.thread_count, encoder.options = Fraction(1, 25), 1, options
    packets = []
    for time, each in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(np.rint(255 * each.clip(0, 1)).astype(np.uint8))
        frame.pts = time
        packets += encoder.encode(frame)
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    exact = Interpolation.FULL_CHR_H_INT | Interpolation.ACCURATE_RND
    flags = Interpolation.BICUBIC if is_quick else Interpolation.BICUBIC | exact
    decoded = (f for packet in [*packets, *encoder.encode(), None] for f in decoder.decode(packet))
    pictures = [f.to_ndarray(format="rgb24", interpolation=flags, threads=1) for f in decoded]
    return np.stack(pictures) / np.float32(255)


def _through(image: Pixels, kind: str, **options: object) -> Image.Image:
    stream = io.BytesIO()
    pixels = np.rint(255 * np.clip(image, 0, 1)).astype(np.uint8)
    Image.fromarray(pixels).save(stream, kind, **options)
    return Image.open(stream, formats=[kind])
