"""WAV files. All but the samples is kept as bytes, so whatever is not mended is unchanged."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.errors import InputError
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.files.reading import decoding, first_bytes, is_stray
from imrestore.io.formats.containers import riff_chunks

SUFFIXES = (".wav", ".wave", ".bwf")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
# 24-bit samples are held in the high bytes of 32.
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 3): "i4", (_PCM, 4): "i4"}
_TYPES |= {(_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
# From biosignals to ultrasound. The work on each click grows with the rate that is claimed.
_RATES = range(100, 1_536_001)
# What SoX, arecord and FFmpeg put for a size that they cannot know yet.
_UNKNOWN_SIZES = range(0x7FFF0000, 0x80000001), range(0xFFFFFF00, 0x100000000)


@dataclass(frozen=True, kw_only=True, eq=False)
class Audio:
    """A recording.

    Attributes
    ----------
    samples : ndarray
        (frames, channels). Integers use their type's whole range, and 8 bits are unsigned.
    bits : int
        How many of each sample's bits are in use.
    width : int
        The bytes of a sample in the file.
    before, after : bytes
        The file on either side of the samples.
    """

    samples: Array
    sample_rate: int
    bits: int
    width: int
    before: bytes
    after: bytes

    def signal(self) -> Floats:
        """Return the samples as finite float32, with full scale at 1."""
        with np.errstate(over="ignore", invalid="ignore"):
            signal = self.samples.astype(np.float32)
        if self.samples.dtype.kind == "f":
            return np.nan_to_num(signal, copy=False, posinf=1, neginf=-1)
        signal /= 2 ** (8 * self.samples.itemsize - 1)
        return signal - 1 if self.width == 1 else signal

    def mended(self, signal: Floats) -> "Audio":
        """Return the audio with the samples in which `signal` differs from `self.signal()`."""
        changed = signal != self.signal()
        values = signal[changed].astype(np.float64)
        if self.samples.dtype.kind != "f":
            steps = 2 ** (self.bits - 1)
            values = np.rint(values * steps).clip(-steps, steps - 1)
            values = values * 2 ** (8 * self.samples.itemsize - self.bits) + 128 * (self.width == 1)
        samples = self.samples.copy()
        samples[changed] = values
        return replace(self, samples=samples)


def is_wav(path: Path) -> bool:
    """Whether a file met in a folder is meant as WAV, by its suffix or its first bytes."""
    if is_stray(path) or path.is_dir():
        return False
    return path.suffix.lower() in SUFFIXES or _has_signature(first_bytes(path))


def _has_signature(data: bytes) -> bool:
    return data[:4] in _BYTE_ORDERS and data[8:12] == b"WAVE"


def decode_wav(data: bytes, name: str, limits: Limits = DEFAULT_LIMITS) -> Audio:
    """Return the recording in the WAV file `data`; errors call it `name`."""
    with decoding(name, "WAV"):
        if not _has_signature(data):
            raise InputError("is not a WAV file; convert it, as with `ffmpeg -i FILE out.wav`")
        order = _BYTE_ORDERS[data[:4]]
        description, start, size = _find_samples(data, order)
        coding, channels, rate, frame, bits = struct.unpack_from(f"{order}HHI4xHH", description)
        if coding == _EXTENSIBLE:
            used, coding = struct.unpack_from(f"{order}H4xI", description, 18)
            bits = used or bits
        if coding not in (_PCM, _FLOAT):
            raise InputError(f"is compressed (WAV format {coding}); convert it to PCM or float")
        width = frame // max(channels, 1)
        is_valid = frame == width * channels and 0 < bits <= 8 * width
        if not is_valid:
            raise ValueError(f"{channels} channels of {bits} bits cannot take {frame} bytes")
        if (coding, width) not in _TYPES:
            raise NotImplementedError(f"samples of {8 * width} bits")
        if rate not in _RATES:
            raise ValueError(f"it claims a rate of {rate:,} Hz")
        before = data[:start]
        if size is None:
            size = (len(data) - start) // frame * frame
            before = _with_sizes(before, size, size // frame, len(data), order)
        if size < frame:
            raise InputError("holds no audio; record or export it again")
        limits.check("array_bytes", size)
        size -= size % frame
        raw = np.frombuffer(data, np.uint8, size, start)
        if width == 3:
            raw = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0) if order == "<" else (0, 1)))
        kind = _TYPES[coding, width]
        samples = raw.view(order + kind).astype(kind, copy=False).reshape(-1, channels)
    after = data[start + size :]
    return Audio(
        samples=samples, sample_rate=rate, bits=bits, width=width, before=before, after=after
    )


def _find_samples(data: bytes, order: str) -> tuple[bytes, int, int | None]:
    """Return the format chunk, and the start and size of the samples.

    The size is None if the file went through a pipe, and its writer could not go back to fill it.
    """
    chunks: dict[bytes, bytes] = {}
    for name, position, size in riff_chunks(data, 12, order):
        if name == b"data":
            if b"fmt " not in chunks:
                raise ValueError("its samples come before their format")
            outer = struct.unpack_from(f"{order}I", data, 4)[0]
            if b"ds64" in chunks and size == 0xFFFFFFFF:
                outer, size = struct.unpack_from("<qq", chunks[b"ds64"])
                size = max(size, 0)
            is_whole = position + size <= len(data)
            is_unfinished = size == 0 and outer <= position
            if is_unfinished or (not is_whole and any(size in each for each in _UNKNOWN_SIZES)):
                return chunks[b"fmt "], position, None
            if is_whole:
                return chunks[b"fmt "], position, size
        elif name in (b"fmt ", b"ds64"):
            chunks[name] = data[position : position + size]
    raise ValueError("it ends too soon")


def _with_sizes(header: bytes, size: int, frames: int, file_size: int, order: str) -> bytes:
    if header[12:16] == b"ds64" and int.from_bytes(header[16:20], "little") >= 24:
        return header[:20] + struct.pack("<QQQ", file_size - 8, size, frames) + header[44:]
    if file_size >= 2**32 or not header.startswith(b"RIF"):
        return header
    outer, inner = (struct.pack(f"{order}I", value) for value in (file_size - 8, size))
    return header[:4] + outer + header[8:-4] + inner


def encode_wav(audio: Audio) -> bytes:
    """Return the file that the audio came from, with its present samples."""
    order = _BYTE_ORDERS[audio.before[:4]]
    raw = np.ascontiguousarray(audio.samples, order + audio.samples.dtype.str[1:])
    if audio.width == 3:
        wide = raw.view(np.uint8).reshape(-1, 4)
        raw = wide[:, 1:] if order == "<" else wide[:, :3]
    return b"".join([audio.before, raw.tobytes(), audio.after])
