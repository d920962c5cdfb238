"""Microscopes' stacks and maps."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import tifffile
from file_pictures import by_tifffile, enlarged, losses, lossless, mended, noise, read
from file_samples import micro_manager

from imrestore.io.images import decode_image, encode_image

LUTS = [np.outer(tint, np.arange(256)).astype(np.uint8) for tint in ((1, 0, 1), (0, 1, 1))]


def opened(data):
    return tifffile.TiffFile(BytesIO(data))


def rewritten(source, change):
    return opened(lossless([change(page) for page in decode_image(source, "a")], ".tif"))


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize(("change", "zoom"), [(mended, 1), (enlarged, 2)])
def test_an_imagej_composite_keeps_its_colours_labels_and_scale(change, zoom, byteorder):
    metadata = {"axes": "ZCYX", "LUTs": LUTS, "Labels": list("abcdef"), "unit": "um", "xorigin": 3}
    options = {"metadata": metadata, "resolution": (4, 4), "byteorder": byteorder}
    file = rewritten(by_tifffile(noise((3, 2, 9, 11), np.uint16), imagej=True, **options), change)
    kept, series = file.imagej_metadata, file.series[0]
    assert (series.axes, series.shape) == ("ZCYX", (3, 2, 9 * zoom, 11 * zoom))
    assert (kept["Labels"], kept["xorigin"]) == (list("abcdef"), 3 * zoom)
    assert np.array_equal(kept["LUTs"], LUTS)
    assert file.pages[0].resolution == (4 * zoom, 4 * zoom)
    # ImageJ reads only the first directory, and the pixels of all pages from there on.
    assert set(np.diff([page.dataoffsets[0] for page in file.pages])) == {file.pages[0].nbytes}


@pytest.mark.parametrize("change", [mended, enlarged])
def test_intensities_under_a_lut_stay_intensities(change):
    values, colours = noise((9, 11)), LUTS[0].astype(np.uint16) * 256
    source = by_tifffile(values, imagej=True, colormap=colours)
    page = read(source)
    assert np.array_equal(page.pixels[..., 0], values)
    written = rewritten(source, change).pages[0]
    assert (written.photometric, np.array_equal(written.colormap, colours)) == (3, True)
    assert np.array_equal(written.asarray(), change(page).pixels[..., 0])
    assert "LUT" in losses(encode_image([page], ".png")[1])[0]


def test_an_ome_pyramid_keeps_its_xml_and_its_levels_follow_the_pixels():
    stack, stream = noise((2, 32, 48), np.uint16), BytesIO()
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "Channel": {"Name": ["actin", "DNA"]}}
    with tifffile.TiffWriter(stream, ome=True) as file:
        file.write(stack, subifds=1, tile=(16, 16), compression="zlib", metadata=metadata)
        file.write(stack[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    source = stream.getvalue()
    file = rewritten(source, lambda page: replace(page, pixels=page.pixels * 0 + 7))
    assert file.ome_metadata == opened(source).ome_metadata
    assert np.array_equal(file.series[0].levels[1].asarray(), np.full((2, 16, 24), 7))
    file = rewritten(source, enlarged)
    assert [level.shape for level in file.series[0].levels] == [(2, 64, 96), (2, 32, 48)]
    assert (file.series[0].kind, 'PhysicalSizeX="0.25"' in file.ome_metadata) == ("ome", True)


def test_of_a_micro_manager_file_only_the_pixels_change():
    source = micro_manager()
    written = lossless([mended(page) for page in decode_image(source, "a")], ".tif")
    assert 0 < sum(old != new for old, new in zip(source, written, strict=True)) <= 12
    assert opened(written).micromanager_metadata["Summary"]["ChColors"] == [255]


def test_enlarged_it_keeps_both_descriptions_and_each_planes_metadata():
    pages = [enlarged(page) for page in decode_image(micro_manager(), "a")]
    data, (warning,) = encode_image(pages, ".tif")
    file = opened(data)
    assert "Micro-Manager's summary" in warning
    assert (file.series[0].shape, file.imagej_metadata["frames"]) == ((2, 8, 12), 2)
    assert file.pages[1].aspage().tags[51123].value == {"Frame": 1, "Width": 12, "PixelSizeUm": 0.5}


@pytest.mark.parametrize("is_point", [False, True])
@pytest.mark.parametrize(
    "place",
    [
        {33550: (30, 20, 0), 33922: (2, 1, 0, 5000, 7000, 0)},
        {34264: (30, 4, 0, 5000, 3, -20, 0, 7000, *[0] * 7, 1)},
    ],
)
def test_an_enlarged_map_covers_the_same_ground(place, is_point):
    def corners(data):
        page = opened(data).pages[0]
        points = np.array([[0, 0], page.shape[::-1]]) - 0.5 * is_point
        if 34264 in page.tags:
            matrix = np.reshape(page.tags[34264].value, (4, 4))
            return points @ matrix[:2, :2].T + matrix[:2, 3]
        tie, scale = np.array(page.tags[33922].value), np.array(page.tags[33550].value)
        return tie[3:5] + (points - tie[:2]) * scale[:2] * [1, -1]

    tags = [(code, "d", len(values), values) for code, values in place.items()]
    tags.append((34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 1 + is_point)))
    source = by_tifffile(noise((9, 11)), extratags=tags, byteorder=">")
    np.testing.assert_allclose(
        corners(lossless(enlarged(read(source), 2, 3), ".tif")), corners(source)
    )
    assert "georeference" in losses(encode_image([read(source)], ".png")[1])[0]


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("i2", "-32768", -32768),
        ("f4", "-3.40282346638529e+38", np.finfo("f4").min),
        ("f4", "nan", np.nan),
    ],
)
def test_nodata_is_read_as_the_pixels_have_it_and_left_out_of_the_statistics(dtype, text, value):
    statistics = '<GDALMetadata><Item name="STATISTICS_MEAN" sample="0">9</Item></GDALMetadata>'
    tags = [(42113, "s", 0, text), (42112, "s", 0, statistics)]
    page = read(by_tifffile(np.array([[value, 2, 4]], dtype), extratags=tags))
    np.testing.assert_equal(page.nodata, float(value))
    written = opened(lossless(page, ".tif")).pages[0].tags
    assert (written[42113].value, written[42112].value) == (text, statistics.replace("9", "3"))


def test_a_maps_mask_and_overview_follow_an_enlargement():
    mask, stream = noise((8, 12)) > 99, BytesIO()
    with tifffile.TiffWriter(stream) as file:
        file.write(noise((8, 12)), metadata=None)
        file.write(mask, subfiletype=4, photometric="mask", metadata=None)
        file.write(noise((4, 6)), subfiletype=1, metadata=None)
    pages = rewritten(stream.getvalue(), enlarged).pages
    assert [(page.subfiletype, page.photometric) for page in pages] == [(0, 1), (4, 4), (1, 1)]
    assert np.array_equal(pages[1].asarray(), mask.repeat(2, 0).repeat(2, 1))
    assert np.array_equal(pages[2].asarray(), noise((8, 12)))


@pytest.mark.parametrize("change", [mended, enlarged])
def test_an_ome_tiff_points_at_itself_and_still_at_the_rest_of_its_set(change):
    def plane(number, name):
        file = f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID>'
        return f'<TiffData FirstC="{number}" IFD="0" PlaneCount="1">{file}</TiffData>'

    pixels = '<Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="11" SizeY="9" SizeC="2">'
    planes = plane(0, "a") + plane(1, "b")
    xml = f'<OME UUID="urn:uuid:a"><Image>{pixels}{planes}</Pixels></Image></OME>'
    source = by_tifffile(noise((9, 11)), description=xml, metadata=None)
    data, (warning,) = encode_image([change(read(source))], ".tif")
    assert (b"a.ome.tif" in data, plane(1, "b").encode() in data) == (False, True)
    assert "other files" in warning
