from dataclasses import replace
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
from file_pictures import (
    SRGB,
    assert_same,
    by_numpy,
    by_pillow,
    in_pillow,
    lossless,
    noise,
    paletted,
    picture,
    read,
    refusal,
)
from PIL import Image

from imrestore.core.picture import Picture
from imrestore.io.images import decode_image, encode_image


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_jpeg_agrees_with_pillow_both_ways(mode, progressive):
    image = Image.fromarray(noise((3, 3, 4))).resize((40, 32), Image.BICUBIC).convert(mode)
    source = by_pillow(image, "JPEG", progressive=progressive)
    page = read(source)
    assert (page.mode, page.alpha) == ({"L": "grey"}.get(mode, mode.lower()), None)
    assert np.abs(page.pixels.astype(int) - np.atleast_3d(in_pillow(source))).max() <= 1
    written = in_pillow(lossless(page, ".jpg"))
    assert written.mode == mode
    assert np.abs(page.pixels.astype(int) - np.atleast_3d(written)).mean() < 2


def test_jpeg_of_12_bits_keeps_its_range():
    page = read(imagecodecs.jpeg8_encode(np.full((8, 8), 3000, np.uint16), 100, bitspersample=12))
    assert (page.value_range, page.pixels.max()) == ((0, 4095), 3000)


@pytest.mark.parametrize(("asked", "quality"), [(None, 95), (60, 60)])
def test_jpeg_quality_is_high_unless_asked(asked, quality):
    written = in_pillow(encode_image([picture()], ".jpg", asked)[0])
    expected = in_pillow(by_pillow(noise((8, 8, 3)), "JPEG", quality=quality))
    assert written.quantization == expected.quantization


def test_quality_out_of_range_is_refused():
    assert "1 to 100" in refusal(encode_image, [picture()], ".jpg", 0)


def test_a_large_profile_is_split_over_jpeg_segments():
    profile = SRGB + noise(150_000).tobytes()
    written = lossless(picture(icc=profile), ".jpg")
    assert in_pillow(written).info["icc_profile"] == read(written).icc == profile


def test_webp_is_lossless_unless_asked_even_under_full_transparency():
    page = picture((32, 32, 4))
    page.alpha[:8] = 0
    exact = lossless(page, ".webp")
    assert np.array_equal(in_pillow(exact), page.samples())
    assert len(encode_image([page], ".webp", 50)[0]) < 0.6 * len(exact)


@pytest.mark.parametrize(("format", "suffix"), [("GIF", ".gif"), ("WEBP", ".webp")])
@pytest.mark.parametrize("loop", [0, 2])
def test_animations_keep_their_frames_and_timing(format, suffix, loop):
    frames = [np.roll(paletted().convert("RGB"), shift, axis=0) for shift in range(3)]
    first, *rest = map(Image.fromarray, frames)
    options = {"duration": [20, 30, 40], "loop": loop, "lossless": True}
    pages = decode_image(
        by_pillow(first, format, save_all=True, append_images=rest, **options), "a"
    )
    written = in_pillow(lossless(pages, suffix))
    assert written.info["loop"] == loop
    for number, (page, frame) in enumerate(zip(pages, frames, strict=True)):
        written.seek(number)
        assert np.array_equal(page.pixels, frame)
        assert np.array_equal(written.convert("RGB"), frame)
        assert written.info["duration"] == 20 + 10 * number


def test_a_one_frame_gif_is_one_page_with_its_transparency():
    source = by_pillow(paletted(), "GIF", transparency=3)
    expected = np.array(in_pillow(source).convert("RGBA"))
    page = read(source)
    assert np.array_equal(page.samples(), expected)
    written = np.array(in_pillow(lossless(page, ".gif")).convert("RGBA"))
    assert np.array_equal(written[..., 3], expected[..., 3])
    assert np.array_equal(written[page.alpha > 0], expected[page.alpha > 0])


def test_gif_frames_do_not_show_through_each_other_or_merge():
    pages = [picture((6, 6, 4), seed=seed) for seed in (0, 1, 1)]
    pages = [replace(page, alpha=(page.alpha > 99) * np.uint8(255)) for page in pages]
    back = decode_image(encode_image(pages, ".gif")[0], "a")
    for page, other in zip(pages, back, strict=True):
        assert np.array_equal(page.alpha, other.alpha)


def test_mending_a_gif_leaves_its_other_pixels_alone():
    page = read(by_pillow(paletted((40, 40), colours=250), "GIF"))
    pixels = page.pixels.copy()
    pixels[:5] = noise((5, 40, 3), seed=3)
    data, warnings = encode_image([replace(page, pixels=pixels)], ".gif")
    assert "256 colours" in warnings[0]
    assert np.array_equal(read(data).pixels[5:], page.pixels[5:])
    assert np.abs(read(data).pixels[:5].astype(int) - pixels[:5]).mean() < 20


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_keeps_its_depth(mode):
    image = paletted() if mode == "P" else Image.fromarray(noise((9, 11, 3))).convert(mode)
    written = in_pillow(lossless(read(by_pillow(image, "BMP")), ".bmp"))
    assert written.mode == mode
    assert np.array_equal(written.convert("RGB"), image.convert("RGB"))


def test_bmp_holds_alpha_and_a_profile():
    page = picture((9, 11, 4), icc=SRGB)
    written = lossless(page, ".bmp")
    assert np.array_equal(in_pillow(written), page.samples())
    assert read(written).icc == SRGB


@pytest.mark.parametrize(
    ("data", "samples", "white"),
    [
        (b"P1\n# a comment\n3 1\n010", [1, 0, 1], 1),
        (b"P2 3 1 1000\r\n0 500 # remark\n1000\n", [0, 500, 1000], 1000),
        (b"P3\n1 1\n255\n1 2 3\n", [1, 2, 3], 255),
        (b"P4\n3 1\n\x40", [1, 0, 1], 1),
        (b"P5\n3 1\n15\n\x0a\x0d\x09", [10, 13, 9], 15),
        (b"P6\n1 1\n65535\n\x01\x02\x03\x04\x05\x06", [258, 772, 1286], 65535),
    ],
)
def test_pnm_keeps_its_own_white(data, samples, white):
    page = read(data)
    assert (page.pixels.ravel().tolist(), page.value_range) == (samples, (0, white))
    written = lossless(page, ".pnm")
    assert written == data or data[:2] <= b"P3"
    assert_same(read(written), page)


def test_the_pnm_suffix_chooses_the_kind():
    grey = picture((4, 4, 1))
    kinds = [encode_image([grey], suffix)[0][:2] for suffix in (".pbm", ".pgm", ".ppm", ".pam")]
    assert kinds == [b"P4", b"P5", b"P6", b"P7"]


@pytest.mark.parametrize(
    ("shape", "pages", "channels", "has_alpha"),
    [
        ((9, 11), 1, 1, False),
        ((9, 11, 1), 1, 1, False),
        ((9, 11, 3), 1, 3, False),
        ((9, 11, 4), 1, 3, True),
        ((3, 9, 11), 1, 3, False),
        ((9, 11, 6), 1, 6, False),
        ((5, 9, 11), 5, 1, False),
        ((2, 9, 11, 3), 2, 3, False),
        ((2, 3, 9, 11), 2, 3, False),
    ],
)
def test_npy_axes_are_told_apart_and_written_back_as_they_were(shape, pages, channels, has_alpha):
    array = noise(shape, np.float32)
    found = decode_image(by_numpy(np.asfortranarray(array.astype(">f4"))), "a")
    assert [page.pixels.shape for page in found] == [(9, 11, channels)] * pages
    assert (found[0].alpha is not None, found[0].value_range) == (has_alpha, (0, 1))
    np.testing.assert_array_equal(np.load(BytesIO(lossless(found, ".npy"))), array, strict=True)


def test_three_grey_pages_do_not_come_back_from_npy_as_colour():
    pages = [picture((9, 11, 1), seed=seed) for seed in range(3)]
    assert len(decode_image(lossless(pages, ".npy"), "a")) == 3


@pytest.mark.parametrize(
    ("values", "expected"),
    [([0, 200], (0, 255)), ([0, 4000], (0, 65535)), ([-5, 5], (-32768, 32767)), ([True], (0, 1))],
)
def test_default_integers_take_the_range_of_their_values(values, expected):
    array = np.array([values])
    assert Picture.from_samples(array).value_range == expected
    assert lossless(read(by_numpy(array)), ".npy") == by_numpy(array)


@pytest.mark.parametrize("array", [np.zeros(5), np.zeros((0, 3)), np.eye(2) * 1j, np.array([[{}]])])
def test_an_array_that_is_no_image_is_refused(array):
    assert "holds" in refusal(read, by_numpy(array))
