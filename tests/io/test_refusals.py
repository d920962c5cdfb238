"""Files that decoders would complete with invented pixels, and valid ones that are not read."""

import struct
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from file_pictures import by_pillow, by_tifffile, noise, png_chunk, raw_png, read, refusal, scene
from file_samples import wav
from PIL import Image
from scipy.io import savemat

from imrestore.io.arrays.vectors import decode_array
from imrestore.io.formats.wav import decode_wav
from imrestore.io.images import decode_image

FRAMES = {"save_all": True, "append_images": [Image.fromarray(scene(96, 128, seed=1))]}
KINDS = [
    ("JPEG", {}),
    ("JPEG", {"optimize": True, "quality": 95}),
    ("JPEG", {"progressive": True}),
    ("JPEG", {"restart_marker_rows": 1}),
    ("WEBP", {}),
    ("WEBP", {"lossless": True, "method": 0}),
    ("WEBP", FRAMES),
    ("AVIF", {"speed": 10}),
    ("AVIF", {"speed": 10, **FRAMES}),
]


@pytest.mark.parametrize(("format", "options"), KINDS)
@pytest.mark.parametrize("share", [0.5, 0.7])
def test_a_file_whose_rest_is_missing_or_zeros_is_refused(format, options, share):
    data = by_pillow(scene(96, 128), format, **options)
    start = data[: int(share * len(data))]
    spoilt = [start, start.ljust(len(data), b"\0")]
    if format == "JPEG":
        spoilt += [start + data[-2:], start.ljust(len(data) - 2, b"\0") + data[-2:]]
    for each in spoilt:
        assert "damaged" in refusal(decode_image, each, "a")


def test_a_heic_whose_rest_is_zeros_is_refused():
    data = Path(__file__).with_name("ramp.heic").read_bytes()
    at = data.index(b"mdat") + 40
    assert "zeros" in refusal(read, data[:at].ljust(len(data), b"\0"))


@pytest.mark.parametrize(("format", "options"), KINDS[:6] + KINDS[7:8])
@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_flat_area_is_not_taken_for_lost_data(format, options, level):
    samples = np.full((640, 512, 3), level, np.uint8)
    samples[:8, :8] = noise((8, 8, 3))
    data = by_pillow(samples, format, **options)
    assert np.abs(read(data).pixels[64:].astype(int) - level).max() <= 3


def test_zeros_after_all_of_a_jpegs_pixels_are_padding():
    data = by_pillow(scene(), "JPEG")
    for padded in (data[:-2] + bytes(500), data[:-2] + bytes(500) + data[-2:]):
        assert np.array_equal(read(padded).pixels, read(data).pixels)


def lossless_jpeg(bits, sampling):
    """Return one with the frame header that FFmpeg gives its colour transforms."""
    data = imagecodecs.jpeg8_encode(scene(16, 16), lossless=True)
    at = data.index(b"\xff\xc3") + 4
    return data[:at] + bytes([bits]) + data[at + 1 : at + 7] + bytes([sampling]) + data[at + 8 :]


def float24_with_predictor():
    stream = BytesIO(by_tifffile(noise((8, 8), "f4"), compression="zlib", predictor=3))
    tifffile.TiffFile(stream).pages[0].tags[258].overwrite(24)
    return stream.getvalue()


def apples_png():
    data = raw_png(noise((4, 4)), 8, 0)
    return data[:8] + png_chunk(b"CgBI", bytes(4)) + data[8:]


@pytest.mark.parametrize(
    "make",
    [
        lambda: imagecodecs.jpegls_encode(scene()),
        lambda: by_pillow(scene(), "JPEG").replace(b"\xff\xc0", b"\xff\xc5"),
        lambda: lossless_jpeg(9, 0x11),
        lambda: lossless_jpeg(8, 0x22),
        float24_with_predictor,
        apples_png,
    ],
)
def test_a_kind_that_is_not_read_is_not_called_damaged(make):
    message = refusal(read, make())
    assert ("unsupported" in message, "damaged" in message) == (True, False)


@pytest.mark.parametrize("rate", [0, 1, 2_000_000_000])
def test_an_absurd_sample_rate_is_refused(rate):
    data = wav()
    at = data.index(b"fmt ") + 12
    spoilt = data[:at] + struct.pack("<I", rate) + data[at + 4 :]
    assert f"rate of {rate:,} Hz" in refusal(decode_wav, spoilt, "a.wav")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlab_objects_beside_the_array_are_passed_over(is_compressed):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    savemat(stream := BytesIO(), {"y": np.arange(5.0)}, do_compression=is_compressed)
    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b""))
    if is_compressed:
        packed = imagecodecs.zlib_encode(string)
        string = struct.pack("<II", 15, len(packed)) + packed
    data = stream.getvalue()
    assert decode_array(data[:128] + string + data[128:], "y.mat").tolist() == [0, 1, 2, 3, 4]
