import struct
import subprocess
import sys
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from file_pictures import (
    assert_same,
    by_pillow,
    camera_exif,
    in_pillow,
    losses,
    lossless,
    noise,
    paletted,
    raw_png,
    read,
    refusal,
)
from PIL import Image

from imrestore.core.picture import Picture
from imrestore.io.files.limits import Limits
from imrestore.io.images import decode_image, encode_image

LAYOUTS = [(bits, 0, 1) for bits in (1, 2, 4, 8, 16)]
LAYOUTS += [(bits, *kind) for bits in (8, 16) for kind in ((4, 2), (2, 3), (6, 4))]


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize(("bits", "colour", "channels"), LAYOUTS)
def test_every_depth_is_kept_both_ways(bits, colour, channels, interlaced):
    samples = noise((9, 11, channels), np.uint16 if bits == 16 else np.uint8, 2**bits - 1)
    source = raw_png(samples, bits, colour, interlaced=interlaced)
    page = read(source)
    np.testing.assert_array_equal(page.samples(), samples, strict=True)
    assert page.value_range == (0, 2**bits - 1)
    written = lossless(page, ".png")
    assert written[24:26] == bytes([bits, colour])
    assert np.array_equal(imagecodecs.png_decode(written), imagecodecs.png_decode(source))


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_a_palette_keeps_its_transparency_indices_and_depth(bits):
    indices, entries = noise((9, 11), high=2**bits - 1), noise((2**bits, 4), seed=1)
    chunks = [(b"PLTE", entries[:, :3].tobytes()), (b"tRNS", entries[:, 3].tobytes())]
    page = read(raw_png(indices, bits, 3, chunks))
    assert np.array_equal(page.samples(), entries[indices])
    written = lossless(page, ".png")
    assert written[24:26] == bytes([bits, 3])
    assert np.array_equal(in_pillow(written), indices)
    assert np.array_equal(in_pillow(written).convert("RGBA"), entries[indices])


@pytest.mark.parametrize(("new_colours", "mode"), [(5, "P"), (300, "RGB")])
def test_new_colours_join_the_palette_or_end_it(new_colours, mode):
    page = read(by_pillow(paletted((20, 20)), "PNG"))
    pixels = page.pixels.copy()
    pixels.reshape(-1, 3)[:new_colours] = noise((new_colours, 3), seed=2)
    written = in_pillow(lossless(replace(page, pixels=pixels), ".png"))
    assert written.mode == mode
    assert np.array_equal(written.convert("RGB"), pixels)


def test_a_palette_of_greys_is_grey():
    grey = noise((9, 11))
    page = read(by_pillow(Image.fromarray(grey).convert("P"), "PNG"))
    assert page.mode == "grey"
    assert np.array_equal(page.pixels[..., 0], grey)


@pytest.mark.parametrize("bits", [2, 8, 16])
def test_a_clear_level_becomes_alpha(bits):
    grey = noise((9, 11), np.uint16, 3)
    page = read(raw_png(grey, bits, 0, [(b"tRNS", b"\0\2")]))
    assert np.array_equal(page.alpha, (grey != 2) * (2**bits - 1))
    assert_same(read(lossless(page, ".png")), page)


def test_gamma_text_and_pixel_aspect_are_carried_over():
    chunks = [(b"gAMA", (100000).to_bytes(4)), (b"tEXt", b"Title\0Pier")]
    chunks.append((b"pHYs", b"\0\0\0\4\0\0\0\1\0"))
    page = read(raw_png(noise((4, 4)), 8, 0, chunks))
    assert in_pillow(lossless(page, ".png")).info == {"gamma": 1, "Title": "Pier", "aspect": (4, 1)}
    assert "gamma" in encode_image([page], ".tif")[1][0]


def test_exif_in_a_text_chunk_is_understood():
    block = camera_exif(orientation=3)
    text = b"Raw profile type exif\0\0" + zlib.compress(b"\nexif\n 9\n" + block.hex().encode())
    samples = noise((4, 5, 1))
    assert np.array_equal(
        read(raw_png(samples, 8, 0, [(b"zTXt", text)])).pixels, samples[::-1, ::-1]
    )


def test_a_profile_that_unpacks_past_the_limit_is_refused():
    data = raw_png(noise((4, 4)), 8, 0, [(b"iCCP", b"p\0\0" + zlib.compress(bytes(5000)))])
    assert "--limit metadata-bytes" in refusal(decode_image, data, "a", Limits(metadata_bytes=4999))


RED, BLUE, HAZE = [255, 0, 0, 255], [0, 0, 255, 255], [0, 255, 0, 51]


@pytest.mark.parametrize(
    ("disposal", "blend", "last"),
    [(0, 0, HAZE), (0, 1, [0, 51, 204, 255]), (1, 1, HAZE), (2, 1, [204, 51, 0, 255])],
)
def test_animation_frames_are_as_shown(disposal, blend, last):
    def control(number, width, left, disposal, blend):
        return b"fcTL", struct.pack(">5IHHBB", number, width, 1, left, 0, 3, 100, disposal, blend)

    def frame(number, colour):
        return b"fdAT", number.to_bytes(4) + zlib.compress(bytes([0, *colour]))

    opening = [(b"acTL", struct.pack(">II", 3, 2)), control(0, 2, 0, 0, 0)]
    later = [
        control(1, 1, 1, disposal, 0),
        frame(2, BLUE),
        control(3, 1, 1, 0, blend),
        frame(4, HAZE),
    ]
    pages = decode_image(raw_png(np.uint8([[RED, RED]]), 8, 6, opening, later=later), "a")
    assert [page.samples()[0].tolist() for page in pages] == [[RED, RED], [RED, BLUE], [RED, last]]
    written = in_pillow(lossless(pages, ".png"))
    for number, page in enumerate(pages):
        written.seek(number)
        assert np.array_equal(written, page.samples())
        assert (written.info["duration"], written.info["loop"]) == (30, 2)


def test_tall_images_are_filtered_in_strips_and_stay_small():
    y, x = np.mgrid[:1500, :600]
    smooth = np.dstack([y // 6, x // 3, (x + y) // 9]).astype(np.uint8)
    smooth[700:] += noise((800, 600, 3), high=3)
    written = lossless(Picture.from_samples(smooth), ".png")
    assert np.array_equal(in_pillow(written), smooth)
    assert len(written) < 1.1 * len(by_pillow(smooth, "PNG", compress_level=1))


def test_a_plain_png_needs_no_heavy_library_and_libpng_stays_quiet(tmp_path):
    path = tmp_path / "interlaced.png"
    bad_profile = (b"iCCP", b"p\0\0" + zlib.compress(bytes(200)))
    path.write_bytes(raw_png(noise((9, 9, 3)), 8, 2, [bad_profile], interlaced=True))
    script = """
import pathlib, sys
from imrestore.io.images import read_image, write_image
path = pathlib.Path(sys.argv[1])
write_image(path, read_image(path))
print(*{"PIL", "tifffile", "imageio", "scipy", "yaml"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "", "")


@pytest.mark.parametrize(("green", "is_lost"), [((30000, 59999), False), ((21000, 71000), True)])
def test_chromaticities_other_than_srgbs_are_named_when_lost(green, is_lost):
    body = struct.pack(">8I", 31269, 32899, 63999, 33001, *green, 15000, 5999)
    page = read(raw_png(noise((4, 4, 3)), 8, 2, [(b"cHRM", body)]))
    assert body in lossless(page, ".png")
    assert bool(losses(encode_image([page], ".tif")[1])) == is_lost
