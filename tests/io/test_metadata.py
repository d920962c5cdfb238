import base64
import struct
from dataclasses import replace

import numpy as np
import pytest
from file_pictures import (
    SRGB,
    by_pillow,
    by_tifffile,
    camera_exif,
    enlarged,
    in_pillow,
    lossless,
    noise,
    paletted,
    picture,
    read,
    resource,
)
from PIL import Image, ImageOps
from PIL.TiffImagePlugin import IFDRational

from imrestore.core.picture import Picture
from imrestore.io.metadata import exif

FORMATS = {"PNG": ".png", "TIFF": ".tif", "JPEG": ".jpg", "WEBP": ".webp", "AVIF": ".avif"}
XMP = b'<x:xmpmeta><rdf:Description tiff:Orientation="6" dc:title="Pier"/></x:xmpmeta>'


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", FORMATS)
def test_orientation_is_applied_once(format, orientation):
    source = by_pillow(noise((16, 24, 3)), format, exif=camera_exif(orientation), lossless=True)
    page = read(source)
    assert np.array_equal(page.pixels, ImageOps.exif_transpose(in_pillow(source)))
    for suffix in (".png", ".tif"):
        written = in_pillow(lossless(page, suffix))
        assert written.getexif().get(274, 1) == 1
        assert np.array_equal(written, page.pixels)


@pytest.mark.parametrize("orientation", [2, 4, 5, 7])
def test_palette_and_alpha_are_turned_too(orientation):
    source = by_pillow(paletted(), "PNG", exif=camera_exif(orientation), transparency=2)
    expected = ImageOps.exif_transpose(in_pillow(source)).convert("RGBA")
    assert np.array_equal(read(source).samples(), expected)


def test_turning_swaps_the_resolution_and_resets_xmp():
    page = read(by_pillow(noise((16, 24, 3)), "JPEG", xmp=XMP, dpi=(100, 200)))
    assert (page.pixels.shape, page.resolution) == ((24, 16, 3), (200, 100))
    for suffix in FORMATS.values():
        assert read(lossless(page, suffix)).xmp == XMP.replace(b'"6"', b'"1"')


@pytest.mark.parametrize("suffix", FORMATS.values())
@pytest.mark.parametrize("format", ["PNG", "TIFF", "JPEG"])
def test_profile_exif_and_resolution_pass_between_formats(format, suffix):
    options = {"icc_profile": SRGB, "exif": camera_exif(), "dpi": (300, 150)}
    data = lossless(read(by_pillow(noise((9, 11, 3)), format, **options)), suffix)
    written = in_pillow(data)
    tags = written.getexif()
    assert written.info["icc_profile"] == SRGB
    assert (tags[271], tags[33432]) == ("Maker", "Public domain")
    assert tags.get_ifd(34665) == {36867: "2020:01:02 03:04:05", 33434: 0.25}
    assert tags.get_ifd(34853) == {1: "N", 2: (51, 30, 0)}
    dpi = (tags[282], tags[283]) if suffix in (".webp", ".avif") else written.info["dpi"]
    assert list(map(float, dpi)) == pytest.approx([300, 150], abs=0.02)
    assert (read(data).icc, read(data).resolution) == (SRGB, (300, 150))


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp", ".bmp"])
def test_no_metadata_is_invented(suffix):
    page = read(lossless(picture(), suffix))
    assert (page.icc, page.exif, page.xmp, page.resolution) == (None,) * 4


def test_centimetres_are_converted():
    source = by_tifffile(noise((4, 4)), resolution=(100, 100), resolutionunit="centimeter")
    assert read(source).resolution == (254, 254)


def test_the_exif_size_follows_the_pixels_and_nothing_else_moves():
    tags = Image.Exif()
    tags[34665] = {40962: 11, 40963: 9, 37500: b"maker note"}
    page = read(by_pillow(noise((9, 11, 3)), "JPEG", exif=tags))
    written = lossless(replace(page, pixels=noise((18, 22, 3))), ".jpg")
    assert in_pillow(written).getexif().get_ifd(34665) == {
        40962: 22,
        40963: 18,
        37500: b"maker note",
    }
    assert read(written).exif.index(b"maker note") == page.exif.index(b"maker note")


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".avif", ".jxl"])
def test_thumbnails_show_the_new_pixels(suffix):
    old = by_pillow(np.zeros((12, 16, 3), np.uint8), "JPEG")
    main = exif.build({305: exif.Tag.text(b"a")})
    main = main[:-4] + struct.pack("<I", len(main))
    place = {513: exif.Tag.of(exif.LONG, len(main) + 30), 514: exif.Tag.of(exif.LONG, len(old))}
    xmp = b"<xmpGImg:image>%s</xmpGImg:image>" % base64.b64encode(old)
    page = Picture.from_samples(np.full((48, 64, 3), 200, np.uint8))
    page = replace(page, exif=main + exif.serialise(place, len(main)) + old, xmp=xmp)
    page = page.with_storage(photoshop=resource(0x40C, bytes(28) + old))
    written = lossless(page, suffix)
    assert old not in written
    back, tags = read(written), Image.Exif()
    tags.load(back.exif)
    assert tags[305] == "a"
    thumbnails = [back.exif[tags.get_ifd(-1)[513] :], base64.b64decode(back.xmp[15:-16])]
    thumbnails += [back.storage.photoshop[40:]] if suffix == ".jpg" else []
    for thumbnail in map(in_pillow, thumbnails):
        assert (thumbnail.size, thumbnail.getpixel((5, 5))) == ((16, 12), (200, 200, 200))


@pytest.mark.parametrize("suffix", FORMATS.values())
def test_a_physical_scale_follows_an_enlargement(suffix):
    tags = Image.Exif()
    tags.update({282: 300, 283: 300, 296: 2})
    tags[34665] = {41486: IFDRational(1000), 41487: IFDRational(1000)}
    xmp = b'<a exif:PixelXDimension="11" GPano:FullPanoHeightPixels="9" tiff:XResolution="300/1"/>'
    page = read(by_pillow(noise((9, 11, 3)), "JPEG", exif=tags, xmp=xmp, dpi=(300, 300)))
    written = lossless(enlarged(page, 2, 3), suffix)
    assert read(written).resolution == (900, 600)
    assert read(written).xmp == xmp.replace(b"11", b"33").replace(b'"9"', b'"18"').replace(
        b"300", b"900"
    )
    tags = in_pillow(written).getexif()
    assert (tags[282], tags[283], tags.get_ifd(34665)) == (900, 600, {41486: 3000, 41487: 2000})


def test_adding_a_tag_leaves_the_maker_note_where_it_was():
    tags = Image.Exif()
    tags[34665] = {37500: b"maker note"}
    page = picture(exif=tags.tobytes()[6:], resolution=(72, 72), comments=(b"pier",))
    written = lossless(page, ".webp")
    assert read(written).exif.index(b"maker note") == page.exif.index(b"maker note")
    tags = in_pillow(written).getexif()
    assert (tags[270], tags[282], tags.get_ifd(34665)) == ("pier", 72, {37500: b"maker note"})


@pytest.mark.parametrize("suffix", FORMATS.values())
def test_damaged_exif_does_not_cost_the_picture(suffix):
    random = np.random.default_rng(0)
    for _ in range(60):
        block = bytearray(camera_exif())
        for place in random.integers(10, len(block), 4):
            block[place] = random.integers(256)
        page = read(by_pillow(noise((8, 8, 3)), "PNG", exif=bytes(block), dpi=(72, 72)))
        assert read(lossless(page, suffix)).pixels.shape == (8, 8, 3)
