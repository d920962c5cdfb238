from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import tifffile
from file_pictures import (
    SRGB,
    assert_same,
    by_pillow,
    by_tifffile,
    camera_exif,
    enlarged,
    in_pillow,
    lossless,
    mended,
    noise,
    paletted,
    picture,
    read,
    refusal,
    scene,
)
from PIL import Image

from imrestore.core.channels import with_channels
from imrestore.io.formats.tiff import writer as tiff_writer
from imrestore.io.images import decode_image, encode_image

MAP_SCALE = (33550, "d", 3, (30.0, 30.0, 0.0), False)


def first_page(data):
    return tifffile.TiffFile(BytesIO(data)).pages[0]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_every_type_is_kept(dtype, byteorder):
    samples = noise((9, 11, 3), dtype)
    page = read(by_tifffile(samples, photometric="rgb", byteorder=byteorder))
    np.testing.assert_array_equal(page.pixels, samples, strict=True)
    written = first_page(lossless(page, ".tif")).asarray()
    np.testing.assert_array_equal(written, samples, strict=True)


@pytest.mark.parametrize(
    "layout",
    [
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits", "rowsperstrip": 4},
        {"compression": "zstd", "tile": (16, 16)},
        {"planarconfig": "separate", "tile": (16, 16)},
        {"bigtiff": True},
    ],
)
def test_layouts_give_the_same_pixels(layout):
    samples = noise((19, 21, 3), np.uint16)
    stored = np.moveaxis(samples, 2, 0) if "planarconfig" in layout else samples
    page = read(by_tifffile(stored, photometric="rgb", **layout))
    assert np.array_equal(page.pixels, samples)
    assert np.array_equal(tifffile.imread(BytesIO(lossless(page, ".tif"))), stored)


@pytest.mark.parametrize(
    ("mode", "compression"), [("1", "group4"), ("RGB", "jpeg"), ("YCbCr", "tiff_lzw")]
)
def test_compressions_agree_with_pillow(mode, compression):
    data = by_pillow(
        Image.fromarray(noise((16, 24, 3))).convert(mode), "TIFF", compression=compression
    )
    expected = np.atleast_3d(in_pillow(data).convert("1" if mode == "1" else "RGB"))
    assert np.abs(read(data).pixels.astype(int) - expected).max() <= (mode == "YCbCr")


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 12, 16])
def test_min_is_white_is_inverted_at_every_depth_and_stored_as_it_was(bits):
    raw = noise((9, 11), np.uint8 if bits <= 8 else np.uint16, 2**bits - 1)
    stored = raw.astype(bool) if bits == 1 else raw
    page = read(by_tifffile(stored, photometric="miniswhite", bitspersample=bits))
    assert page.value_range == (0, 2**bits - 1)
    assert np.array_equal(page.pixels[..., 0], 2**bits - 1 - raw)
    written = first_page(lossless(page, ".tif"))
    assert (written.photometric, written.bitspersample) == (0, bits)
    assert np.array_equal(written.asarray(), raw)


@pytest.mark.parametrize(("dtype", "factor"), [("u1", 257), ("u1", 256), ("u1", 1), ("u2", 1)])
def test_a_palette_is_looked_up_at_its_true_depth(dtype, factor):
    indices, entries = noise((9, 11)), noise((256, 3), dtype, seed=1)
    colormap = entries.T.astype(np.uint16) * factor
    page = read(by_tifffile(indices, photometric="palette", colormap=colormap))
    np.testing.assert_array_equal(page.pixels, entries[indices], strict=True)
    written = lossless(page, ".tif")
    assert np.array_equal(first_page(written).asarray(), indices)
    assert_same(read(written), page)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_a_palette_keeps_the_depth_of_its_indices(bits):
    image = paletted(colours=2**bits)
    page = read(by_pillow(image, "PNG", bits=bits))
    written = lossless(page, ".tif")
    assert first_page(written).colormap.shape == (3, 2**bits)
    assert np.array_equal(in_pillow(written).convert("RGB"), image.convert("RGB"))
    assert_same(read(written), page)
    assert read(written).storage.index_bits == bits


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_premultiplied_alpha_is_undone_and_redone_exactly(dtype):
    straight = noise((30, 30, 4), dtype)
    stored = straight.copy()
    stored[..., :3] = np.rint(straight[..., :3] * (straight[..., 3:] / np.iinfo(dtype).max))
    page = read(by_tifffile(stored, photometric="rgb", extrasamples=["assocalpha"]))
    mostly_opaque = straight[..., 3] > np.iinfo(dtype).max / 2
    assert np.abs(page.samples().astype(int) - straight)[mostly_opaque].max() <= 1
    written = first_page(lossless(page, ".tif"))
    assert written.extrasamples == (1,)
    assert np.array_equal(written.asarray(), stored)


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize(
    ("options", "mode", "channels"),
    [
        ({"photometric": "separated"}, "cmyk", 4),
        ({"photometric": "rgb", "extrasamples": [0]}, "rgb", 3),
        ({"photometric": "rgb", "extrasamples": [0], "extratags": [MAP_SCALE]}, "bands", 4),
    ],
)
def test_ink_infrared_and_bands_are_not_taken_for_alpha(options, mode, channels, compression):
    samples = noise((9, 11, 4))
    source = by_tifffile(samples, compression=compression, **options)
    page = read(source)
    assert (page.mode, page.alpha, page.pixels.shape) == (mode, None, (9, 11, channels))
    assert np.array_equal(page.infrared, samples[..., 3] if mode == "rgb" else None)
    for channels in ("auto", "bands", "alpha"):
        after = first_page(lossless(with_channels(page, channels), ".tif"))
        before = first_page(source)
        assert (after.photometric, after.extrasamples) == (before.photometric, before.extrasamples)
        assert np.array_equal(after.asarray(), samples)


def test_a_scanners_infrared_page_is_a_channel_and_is_written_back_as_a_page():
    colour, infrared, stream = noise((8, 12, 3), np.uint16), noise((8, 12), np.uint16), BytesIO()
    with tifffile.TiffWriter(stream) as file:
        file.write(colour, photometric="rgb", software="SilverFast 8", metadata=None)
        file.write(colour[::2, ::2], photometric="rgb", subfiletype=1, metadata=None)
        file.write(infrared, metadata=None)
    page = read(stream.getvalue())
    assert np.array_equal(page.infrared, infrared)
    pages = tifffile.TiffFile(BytesIO(lossless(page, ".tif"))).pages
    assert [each.shape for each in pages] == [(8, 12, 3), (4, 6, 3), (8, 12)]
    assert np.array_equal(pages[2].asarray(), infrared)
    assert read(lossless(enlarged(page), ".tif")).infrared.shape == (16, 24)


def test_nan_and_infinity_are_kept():
    samples = np.float32([[np.nan, np.inf], [-1e30, 0.5]])
    written = lossless(read(by_tifffile(samples)), ".tif")
    np.testing.assert_array_equal(first_page(written).asarray(), samples)


def test_pages_of_any_size_are_kept_and_a_thumbnail_is_made_again():
    arrays = [noise((8, 12)), noise((2, 3)), noise((5, 4, 3), np.uint16)]
    stream = BytesIO()
    with tifffile.TiffWriter(stream) as file:
        file.write(arrays[0])
        file.write(arrays[1], subfiletype=1)
        file.write(arrays[2], photometric="rgb")
    pages = decode_image(stream.getvalue(), "a")
    written = tifffile.TiffFile(BytesIO(lossless(pages, ".tif"))).pages
    assert (len(pages), [page.subfiletype for page in written]) == (2, [0, 1, 0])
    assert np.array_equal(written[0].asarray(), arrays[0])
    assert np.allclose(written[1].asarray(), arrays[0].reshape(2, 4, 3, 4).mean((1, 3)), atol=1)
    assert np.array_equal(written[2].asarray(), arrays[2])


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize(
    ("dtype", "layout"),
    [
        ("u2", {}),
        ("u2", {"compression": "lzw"}),
        ("i2", {"compression": "lzw", "predictor": 2, "tile": (16, 16)}),
        ("f4", {"compression": "adobe_deflate", "predictor": 3}),
        ("u1", {"compression": "packbits"}),
        ("u1", {"compression": "zstd", "bigtiff": True}),
    ],
)
def test_compression_predictor_and_tiles_follow_the_input(dtype, layout, byteorder):
    source = by_tifffile(noise((9, 11, 3), dtype), photometric="rgb", byteorder=byteorder, **layout)
    page = enlarged(read(source))
    written = lossless(page, ".tif")
    before, after = first_page(source), first_page(written)
    for name in ("compression", "predictor", "tile"):
        assert getattr(after, name) == getattr(before, name)
    assert written[:4] == source[:4]
    assert np.array_equal(after.asarray(), page.pixels)


def test_from_another_format_it_is_zip_with_no_predictor():
    written = first_page(lossless(picture(), ".tif"))
    assert (written.compression, written.predictor) == (8, 1)


def test_a_fax_stays_a_fax():
    page = mended(read(by_pillow(noise((20, 27)) > 200, "TIFF", compression="group4")))
    written = in_pillow(lossless(page, ".tif"))
    assert written.info["compression"] == "group4"
    assert np.array_equal(written, page.pixels[..., 0])


def test_jpeg_compression_stays_unless_it_would_change_pixels_that_were_left_alone():
    source = by_pillow(scene(96, 128), "TIFF", compression="jpeg")
    page = read(source)
    assert_same(read(lossless(mended(page), ".tif")), mended(page))
    written = lossless(replace(page, pixels=page.pixels ^ 1), ".tif")
    assert len(written) < 1.5 * len(source)
    assert np.abs(np.asarray(in_pillow(written), int) - page.pixels).mean() < 4


@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_hyperstack_keeps_its_axes_and_calibration(truncate):
    stack = noise((3, 2, 9, 11), np.uint16)
    metadata = {"axes": "ZCYX", "unit": "um"}
    source = by_tifffile(
        stack, imagej=True, metadata=metadata, resolution=(4, 4), truncate=truncate
    )
    pages = decode_image(source, "a")
    assert len(pages) == 6
    written = tifffile.TiffFile(BytesIO(lossless(pages, ".tif")))
    assert np.array_equal(written.asarray(), stack)
    assert (written.imagej_metadata["unit"], written.pages[0].resolution) == ("um", (4, 4))


def test_wide_integer_pages_share_one_range():
    stack = np.int32([[[0, 200]], [[0, 40000]]])
    pages = decode_image(
        by_tifffile(stack, photometric="minisblack", planarconfig=None, metadata=None), "a"
    )
    assert {page.value_range for page in pages} == {(0, 65535)}


def test_bigtiff_is_written_when_needed_with_its_exif(monkeypatch):
    monkeypatch.setattr(tiff_writer, "CLASSIC_BYTES", 10)
    page = read(by_pillow(noise((9, 11, 3)), "PNG", exif=camera_exif()))
    data = lossless(page, ".tif")
    assert data.startswith(b"II+")
    assert first_page(data).tags["ExifTag"].value["DateTimeOriginal"] == "2020:01:02 03:04:05"
    assert b"2020:01:02" in read(data).exif


def test_a_float_page_is_made_straight_for_other_formats():
    samples = np.float32([[[0.25, 0.25, 0.25, 0.5]]])
    page = read(by_tifffile(samples, photometric="rgb", extrasamples=["assocalpha"]))
    assert read(encode_image([page], ".png")[0]).samples().ravel().tolist() == [32768] * 4


def test_a_profile_past_the_end_is_damage_but_exif_there_is_not():
    # Programs that rewrite a TIFF often leave its EXIF pointer dangling.
    page = picture(exif=camera_exif()[6:])
    cut = read(lossless(page, ".tif")[:-100])
    assert_same(cut, page)
    data = bytearray(lossless(picture(icc=SRGB), ".tif"))
    entry = first_page(data).tags["InterColorProfile"].offset
    data[entry + 8 : entry + 12] = len(data).to_bytes(4, "little")
    assert "ends too soon" in refusal(read, bytes(data))


def test_ycbcr_from_video_is_stretched_to_full_range():
    ends = (532, 5, 6, (16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1), False)
    samples = np.uint8([[[16, 128, 128], [235, 128, 128], [81, 90, 240]]])
    data = by_tifffile(samples, photometric="ycbcr", subsampling=(1, 1), extratags=[ends])
    assert np.allclose(read(data).pixels, [[[0, 0, 0], [255, 255, 255], [255, 0, 0]]], atol=2)


def test_a_list_of_widths_is_refused():
    data = by_tifffile(noise((4, 4))).replace(b"\0\1\4\0\1\0", b"\0\1\4\0\2\0")
    assert "size is unreadable" in refusal(read, data)


def test_lab_is_refused_by_name():
    assert "CIELAB" in refusal(read, by_tifffile(noise((4, 4, 3)), photometric="cielab"))
