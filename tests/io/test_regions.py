"""TIFF pages read and written by regions, here of 32 pixels."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import tifffile
from file_pictures import SRGB, assert_same, by_tifffile, losses, noise, picture, read, refusal

from imrestore.core import pages as core_pages
from imrestore.core.channels import with_channels
from imrestore.core.pages import Pages, cut, header, windows, with_planes
from imrestore.io.files.limits import Limits
from imrestore.io.formats.table import BY_SUFFIX
from imrestore.io.formats.tiff import regions, segments
from imrestore.io.images import decode_image, encode_image, open_image, peek, write_image

SIZE = (70, 101)
RGB, GREY = noise((*SIZE, 3), np.uint16), noise(SIZE)
PLANES = {"planarconfig": "separate", "photometric": "rgb"}
STATISTICS = "".join(
    f'<Item name="STATISTICS_{name}" sample="0">9</Item>'
    for name in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV", "VALID_PERCENT")
)
MAP = [(33550, "d", 3, (30, 30, 0)), (42112, "s", 0, STATISTICS), (42113, "s", 0, "7")]
FILES = {
    "one strip": (RGB, {"byteorder": ">", "iccprofile": SRGB}),
    "bare strips": (np.moveaxis(RGB, 2, 0), {"rowsperstrip": 9, **PLANES}),
    "bare tiles": (RGB, {"tile": (48, 16), "bigtiff": True}),
    "strips": (RGB, {"compression": "lzw", "predictor": True, "rowsperstrip": 5}),
    "tiles": (np.moveaxis(RGB, 2, 0), {"compression": "zstd", "tile": (48, 48), **PLANES}),
    "floats": (RGB.astype("f4"), {"compression": "zlib", "predictor": 3, "photometric": "rgb"}),
    "bits": (GREY > 99, {}),
    "nibbles": (GREY >> 4, {"bitspersample": 4, "photometric": "miniswhite"}),
    "twelve bits": (RGB >> 4, {"bitspersample": 12}),
    "wide": (np.where(np.arange(101) > 99, -5, GREY.astype("i4") * 9), {}),
    "not premultiplied": (
        np.dstack([GREY // 2, np.where(np.arange(101) > 99, 0, GREY)]),
        {"photometric": "minisblack", "extrasamples": ["assocalpha"]},
    ),
    "palette": (GREY, {"colormap": noise((3, 256), np.uint16), "compression": "lzw"}),
    "jpeg": (noise((*SIZE, 3)), {"compression": "jpeg", "tile": (16, 16)}),
    "volume": (noise((5, *SIZE)), {"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"}),
    "run": (noise((5, *SIZE)), {"imagej": True, "truncate": True}),
    "ome": (noise((2, *SIZE)), {"ome": True, "compression": "zlib", "tile": (16, 16)}),
    "map": (GREY, {"extratags": MAP}),
    **{
        f"turned {n}": (GREY, {"extratags": [(274, "H", 1, n), MAP[0]], "compression": "zlib"})
        for n in range(2, 9)
    },
}


@pytest.fixture(autouse=True)
def small_regions(monkeypatch):
    monkeypatch.setattr(core_pages, "REGION", 32)
    monkeypatch.setattr(segments, "_BARE_BLOCK", (5, 24))


def file_of(name):
    samples, options = FILES[name]
    return by_tifffile(samples, **options)


def flipped(page):
    return replace(page, pixels=page.pixels if page.is_float else page.pixels ^ 1)


@pytest.mark.parametrize("name", FILES)
def test_a_region_is_that_part_of_the_page_from_any_thread(name):
    pages, whole = open_image(file_of(name), "a"), decode_image(file_of(name), "a")[-1]
    assert pages.has_regions
    asked = [np.s_[:, :], np.s_[3:50, 13:66], np.s_[69:, 60:999], *windows(whole.pixels.shape)]
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(lambda window: pages.region(-1, window), asked)
    for window, part in zip(asked, parts, strict=True):
        assert_same(part, cut(whole, window))


@pytest.mark.parametrize("name", FILES)
def test_a_page_written_by_regions_is_the_one_written_whole(name):
    pages, asked = open_image(file_of(name), "a"), []

    def region(index, window):
        asked.append((index, window))
        return flipped(pages.region(index, window))

    data, warnings = encode_image(Pages(pages.headers, None, region), ".tif")
    expected, named = encode_image([flipped(page) for page in pages], ".tif")
    grid = windows(pages.headers[0].pixels.shape)
    assert asked == [(index, window) for index in range(len(pages)) for window in grid]
    assert warnings == named
    files = (tifffile.TiffFile(BytesIO(each)).pages for each in (data, expected))
    for one, other in zip(*files, strict=True):
        assert np.array_equal(one.asarray(), other.asarray())
        tags = [{t.code: repr(t.value) for t in each.aspage().tags} for each in (one, other)]
        assert {code for code in tags[0] | tags[1] if tags[0][code] != tags[1][code]} <= {273, 324}


def test_levels_masks_and_infrared_follow_an_enlargement_by_regions():
    colour, mask, stream = noise((64, 96, 3), np.uint16), noise((64, 96)) > 99, BytesIO()
    with tifffile.TiffWriter(stream) as file:
        file.write(colour, subifds=2, tile=(16, 16), software="SilverFast 8", metadata=None)
        file.write(colour[::4, ::4], subfiletype=1, compression="zlib", metadata=None)
        file.write(mask, subfiletype=4, photometric="mask", metadata=None)
        file.write(colour[..., 1], metadata=None)
    pages = open_image(stream.getvalue(), "a")
    large = with_planes(flipped(pages[0]), lambda plane: plane.repeat(2, 0).repeat(2, 1))
    result = Pages([header(large)], None, lambda _, window: cut(large, window))
    page, infrared = tifffile.TiffFile(BytesIO(encode_image(result, ".tif")[0])).pages
    level, new_mask = (each.asarray() for each in page.pages)
    assert np.array_equal(page.asarray(), large.pixels)
    assert np.allclose(level, large.pixels.reshape(32, 4, 48, 4, 3).mean((1, 3)), atol=1)
    assert np.array_equal(new_mask, mask.repeat(2, 0).repeat(2, 1))
    assert np.array_equal(infrared.asarray(), large.infrared)


def test_a_strip_is_decoded_once_for_windows_with_margins(monkeypatch):
    decoded, segment = [], regions.Regions._segment
    monkeypatch.setattr(regions.Regions, "_segment", lambda *a: decoded.append(a[1]) or segment(*a))
    pages = open_image(file_of("strips"), "a")
    for window in windows(SIZE):
        pages.region(0, tuple(slice(max(w.start - 6, 0), w.stop + 6) for w in window))
    assert sorted(decoded) == list(range(14))


@pytest.mark.parametrize("layout", [{}, {"compression": "zlib", "rowsperstrip": 4}])
def test_memory_and_the_limits_are_those_of_a_region(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(core_pages, "REGION", 256)
    monkeypatch.setattr(segments, "_BARE_BLOCK", (64, 256))
    monkeypatch.setattr(segments, "WAITING_BYTES", 2**18)
    monkeypatch.setattr(segments, "_TILE", 128)
    monkeypatch.setattr(regions, "HELD_BYTES", 2**20)
    path, samples = tmp_path / "a.tif", np.resize(noise((7, 999), np.uint16), (512, 16384))
    tifffile.imwrite(path, samples, **layout)
    encode_image([picture()], ".tif")  # Imports take memory too.
    pages = open_image(path, "a", Limits(pixels=10**6, array_bytes=10**6))
    tracemalloc.start()
    try:
        write_image(path, pages.map(flipped))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < samples.nbytes / 4
    assert np.array_equal(tifffile.imread(path), samples ^ 1)
    assert "--limit pixels" in refusal(pages.__getitem__, 0)


def test_a_very_large_page_names_the_palette_that_it_loses(monkeypatch):
    monkeypatch.setattr(core_pages, "REGION", 16)
    pages = open_image(file_of("palette"), "a")
    data, warnings = encode_image(pages, ".tif")
    assert "palette" in losses(warnings)[0]
    assert np.array_equal(read(data).pixels, pages[0].pixels)


def test_one_huge_compressed_strip_has_no_regions(monkeypatch):
    monkeypatch.setattr(regions, "_LARGEST_SEGMENT", 1000)
    pages = open_image(file_of("floats"), "a")
    assert not pages.has_regions
    assert np.array_equal(pages.region(0, np.s_[2:5, 7:]).pixels, RGB[2:5, 7:])
    assert open_image(file_of("one strip"), "a").has_regions


def test_a_pointwise_change_keeps_regions():
    pages = open_image(file_of("not premultiplied"), "a")[:1]
    bands = pages.map(lambda page: with_channels(page, "bands"))
    assert bands.has_regions
    assert bands.headers[0].pixels.shape == (*SIZE, 2)
    assert encode_image(bands, ".tif")[0] == file_of("not premultiplied")


@pytest.mark.parametrize("suffix", sorted({each.suffixes[0] for each in BY_SUFFIX.values()}))
def test_a_files_size_is_told_whatever_the_limits(suffix, tmp_path):
    write_image(path := tmp_path / f"a{suffix}", [page := picture()])
    extent = peek(path, Limits(pixels=1, array_bytes=1 if suffix != ".tif" else 999))
    assert (extent.pixels, extent.pages) == (page.pixels[..., 0].size, 1)
    assert extent.has_regions == (suffix == ".tif")
