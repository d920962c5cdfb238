"""AVIF, HEIC and JPEG XL.

``ramp.heic`` is `ramp()`, saved by pillow-heif with orientation 6. ``ramp.jxl`` is the same, saved
lossy by FFmpeg with an ICC profile that is all but sRGB.
"""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from file_pictures import (
    SRGB,
    assert_same,
    by_pillow,
    camera_exif,
    in_pillow,
    losses,
    lossless,
    mended,
    picture,
    read,
    refusal,
    scene,
)
from PIL import Image

from imrestore.core.convert import to_bits
from imrestore.core.picture import Picture
from imrestore.io.formats.containers import box, split_boxes
from imrestore.io.formats.jxl import header as jxl_header
from imrestore.io.images import decode_image, detect_suffix, encode_image

HEIC = Path(__file__).with_name("ramp.heic").read_bytes()
DISPLAY_P3 = ((b"cICP", b"\x0c\x0d\0\1"),)


def ramp():
    y, x = np.mgrid[:48, :64]
    return np.dstack([4 * x, 5 * y, 0 * x + 128])


def test_heic_is_read_upright_with_its_metadata_and_becomes_avif():
    page = read(HEIC)
    assert np.abs(page.pixels - np.rot90(ramp(), -1)).mean() < 2
    assert (page.xmp, page.storage.png_chunks) == (b"<x>pier</x>", DISPLAY_P3)
    written = lossless(page, detect_suffix(HEIC))
    assert read(written).storage.png_chunks == DISPLAY_P3
    assert np.abs(np.asarray(in_pillow(written), int) - page.pixels).mean() < 2
    assert (in_pillow(written).getexif()[271], in_pillow(written).getexif()[274]) == ("Maker", 1)
    assert "colour space" in losses(encode_image([page], ".jpg")[1])[0]


def test_a_heic_that_would_crash_its_library_is_refused():
    assert "damaged" in refusal(read, HEIC.replace(b"application", b"appl\xf9cation"))


@pytest.mark.parametrize("suffix", [".avif", ".jxl"])
@pytest.mark.parametrize(("channels", "bits"), [(1, 8), (2, 12), (3, 10), (4, 8)])
def test_what_was_lossless_stays_so_in_its_own_depth_and_colour_space(suffix, channels, bits):
    page = picture((9, 11, channels), np.uint8 if bits == 8 else np.uint16, 2**bits - 1)
    colour = DISPLAY_P3 if channels > 2 else ()
    again = read(lossless(read(lossless(page.with_storage(png_chunks=colour), suffix)), suffix))
    assert_same(again, page)
    assert again.storage.png_chunks == colour


@pytest.mark.parametrize("suffix", [".avif", ".jxl"])
@pytest.mark.parametrize(("channels", "bits"), [(1, 8), (3, 12), (4, 8)])
def test_a_quality_makes_it_lossy(suffix, channels, bits):
    page = to_bits(Picture.from_samples(scene(channels=channels)), bits)
    data = encode_image([page], suffix, 80)[0]
    back = to_bits(read(data), bits)
    assert len(data) < 0.7 * len(lossless(page, suffix))
    assert (back.mode, back.storage.png_chunks) == (page.mode, ())
    assert np.abs(back.samples().astype(int) - page.samples()).mean() < 0.03 * 2**bits


def test_a_deep_jpeg_xl_is_not_said_to_be_linear_light():
    written = lossless(picture(dtype=np.uint16, high=1023), ".jxl")
    assert jxl_header.parse(written).colour == jxl_header.SRGB


def test_a_lossy_jpeg_xl_with_a_profile_is_not_read_as_linear_light():
    page = read(Path(__file__).with_name("ramp.jxl").read_bytes())
    assert (page.bits, np.abs(page.pixels - ramp()).mean() < 3) == (8, True)
    assert "became sRGB" in losses(encode_image([page], ".png")[1])[0]


def test_a_jpeg_packed_as_jpeg_xl_keeps_its_blocks_and_comment():
    source = imagecodecs.jpegxl_encode_jpeg(by_pillow(scene(), "JPEG", comment=b"pier"))
    page = mended(read(source))
    written = lossless(page, ".jxl")
    assert np.array_equal(read(written).pixels[18:], page.pixels[18:])
    assert (read(written).comments, len(written) < 1.2 * len(source)) == ((b"pier",), True)


def test_an_avif_animation_keeps_its_frames_and_timing():
    first, second = (Image.fromarray(scene(seed=seed)) for seed in (0, 1))
    source = by_pillow(
        first, "AVIF", save_all=True, append_images=[second], duration=[20, 30], speed=10
    )
    pages = decode_image(source, "a")
    again = decode_image(lossless(pages, ".avif"), "a")
    assert [page.storage.duration for page in again] == [20, 30]
    assert np.abs(again[1].pixels.astype(int) - pages[1].pixels).mean() < 4


@pytest.mark.parametrize("own", [{}, {"xmp": b"<x>pier</x>"}])
def test_what_was_added_around_a_packed_jpeg_is_kept(own):
    added = [box(b"xml ", b"<x>harbour</x>"), box(b"abcd", b"a tool's"), b"\1 trailer"]
    page = read(imagecodecs.jpegxl_encode_jpeg(by_pillow(scene(), "JPEG", **own)) + b"".join(added))
    written = lossless(mended(page), ".jxl")
    assert all(part in written for part in [*added, *own.values(), b"jbrd"])
    assert np.array_equal(read(written).pixels[18:], page.pixels[18:])
    assert "abcd" in losses(encode_image([page], ".jpg")[1])[0]


def test_a_packed_jpeg_whose_exif_was_edited_is_read_with_the_new():
    packed = imagecodecs.jpegxl_encode_jpeg(by_pillow(scene(), "JPEG", exif=camera_exif()))
    edited = (b"Exif", bytes(4) + camera_exif()[6:].replace(b"Maker", b"Other") + bytes(8))
    page = read(b"".join(box(*(edited if b[0] == b"brob" else b)) for b in split_boxes(packed)[0]))
    assert b"Other" in page.exif
    assert np.abs(page.pixels.astype(int) - scene()).mean() < 6


def test_a_profile_is_srgb_by_what_it_does():
    renamed = SRGB.replace("sRGB".encode("utf-16-be"), "Mine".encode("utf-16-be"))
    assert renamed != SRGB
    assert jxl_header.parse(lossless(picture(icc=renamed), ".jxl")).colour == jxl_header.SRGB
    for other in (imagecodecs.cms_profile("adobergb") + b"sRGB", b"sRGB Display P3" * 20):
        assert "ICC" in losses(encode_image([picture(icc=other)], ".jxl")[1])[0]
