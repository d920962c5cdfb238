import struct
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from file_pictures import SRGB, camera_exif, losses, picture, read, refusal

from imrestore.core.convert import to_mode
from imrestore.core.picture import Picture
from imrestore.io.images import check_image_output, encode_image


@pytest.mark.parametrize(
    ("page", "suffix", "words"),
    [
        (picture(dtype=np.uint16), ".jpg", ["16-bit depth"]),
        (picture((4, 4, 4), np.uint16), ".jpg", ["alpha", "16-bit depth"]),
        (picture((4, 4, 4)), ".ppm", ["alpha"]),
        (picture(dtype=np.uint16), ".webp", ["16-bit depth"]),
        (picture(dtype=np.float32), ".png", ["floating point"]),
        (picture(dtype=np.int16), ".png", ["signed"]),
        (picture(dtype=np.uint32), ".png", ["32-bit depth"]),
        (picture(dtype=np.uint16, high=4095), ".npy", ["12-bit"]),
        (picture((4, 4, 4), mode="cmyk"), ".png", ["CMYK"]),
        (picture(), ".pbm", ["colour", "8-bit depth"]),
        (picture((30, 30, 4)), ".gif", ["partial alpha", "256 colours"]),
        (picture(icc=SRGB, resolution=(72, 72)), ".gif", ["ICC", "resolution"]),
        (picture(exif=camera_exif()[6:]), ".bmp", ["EXIF"]),
        (picture(comments=(b"roll 12",), iptc=b"\x1c"), ".bmp", ["IPTC", "comment"]),
        (picture(nodata=7), ".png", ["nodata value, 7"]),
        (picture(infrared=np.zeros((9, 11), np.uint8)), ".png", ["infrared"]),
        (picture(dtype=np.uint16), ".avif", ["16-bit depth"]),
        (picture(icc=bytes(200)), ".jxl", ["ICC"]),
        (picture(xmp=bytes(70_000)), ".jpg", ["XMP"]),
        (picture((4, 4, 1), icc=bytes(16) + b"GRAY"), ".webp", ["grey ICC"]),
    ],
)
def test_each_loss_is_named(page, suffix, words):
    data, warnings = encode_image([page], suffix)
    assert all(word in warning for word, warning in zip(words, losses(warnings), strict=True))
    assert read(data).pixels.shape[:2] == page.pixels.shape[:2]


def converted(values, dtype, suffix, value_range=None):
    page = Picture.from_samples(np.array([values], dtype), None, value_range)
    data, warnings = encode_image([page], suffix)
    return read(data).pixels.ravel().tolist(), " ".join(warnings)


def test_depth_is_scaled_and_not_clipped():
    assert converted([0, 257, 32896, 65535], np.uint16, ".bmp")[0] == [0, 1, 128, 255]
    assert converted([0, 4095], np.uint16, ".png", (0, 4095)) == ([0, 65535], "")
    assert converted([0, 1000], np.uint16, ".tif", (0, 1000)) == ([0, 65535], "")
    assert converted([-32768, 0, 32767], np.int16, ".png")[0] == [0, 32768, 65535]
    assert converted([0, 200], np.int64, ".png") == ([0, 200], "")


def test_floats_say_how_they_were_mapped():
    values, warnings = converted([np.nan, -0.1, 0.5, 1.1], np.float32, ".png")
    assert values == [0, 0, 32768, 65535]
    assert all(word in warnings for word in ("0 to 1 ", "NaN", "clipped"))
    assert converted([0, 100, 240], np.float32, ".bmp")[0] == [0, 100, 240]
    values, warnings = converted([-1000, 0, 3000], np.float64, ".bmp")
    assert values == [0, 64, 255]
    assert "-1000 to 3000" in warnings


def test_inks_are_subtracted_when_there_is_no_profile():
    inks = Picture.from_samples(np.uint8([[[255, 0, 0, 0], [0, 0, 0, 255], [0] * 4]]), "cmyk")
    assert to_mode(inks, "rgb").pixels.tolist() == [[[0, 255, 255], [0, 0, 0], [255] * 3]]


def test_inks_go_through_their_profile():
    # A press on which only the cyan ink prints, and prints black.
    corners = b"".join(bytes([255 * (1 - inks[0]), 128, 128]) for inks in product((0, 1), repeat=4))
    identity = struct.pack(">9i", *(65536 * np.eye(3, dtype=int).ravel()))
    ramp = bytes(range(256))
    table = b"mft1" + bytes(4) + bytes([4, 3, 2, 0]) + identity + ramp * 4 + corners + ramp * 3
    header = (144 + len(table)).to_bytes(4) + bytes(4) + b"\2\0\0\0prtrCMYKLab " + SRGB[24:128]
    profile = header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
    inks = np.uint8([[[255, 0, 0, 0], [0, 255, 0, 0]]])
    colour = to_mode(Picture(pixels=inks, mode="cmyk", value_range=(0, 255), icc=profile), "rgb")
    assert np.allclose(colour.pixels, [[[0] * 3, [255] * 3]], atol=2)
    assert colour.icc is None


def test_a_stack_in_an_animation_format_is_said_to_be_one():
    _, warnings = encode_image([picture(), picture()], ".webp")
    assert ("animation" in warnings[0], "equal frames" in warnings[1]) == (True, True)


@pytest.mark.parametrize(
    ("name", "pages", "cause"),
    [
        ("out.xyz", [], ".xyz is not an image format"),
        ("out", [], "no suffix"),
        ("out.heic", [], "read but not written"),
        ("out.jpg", [picture()] * 2, "2 pages"),
        ("out.npy", [picture(), picture((3, 3, 3))], "differ in size"),
        ("out.png", [picture(), picture(high=15)], "differ in size or type"),
        ("out.png", [picture((4, 4, 6))], "6 bands"),
        ("out.webp", [picture((1, 16384, 3))], "16,383"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(name, pages, cause):
    message = refusal(check_image_output, Path(name), pages)
    assert message.startswith(f"{name}: ")
    assert cause in message
