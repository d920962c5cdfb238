import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from file_pictures import (
    assert_same,
    enlarged,
    losses,
    lossless,
    mended,
    noise,
    picture,
    read,
    refusal,
)

from imrestore.io.images import decode_image, encode_image


def by_astropy(*units, **options):
    file = BytesIO()
    fits.HDUList(list(units)).writeto(file, **options)
    return file.getvalue()


def scaled(numbers, **cards):
    unit = fits.PrimaryHDU(numbers)
    unit.header.update(cards)
    return by_astropy(unit)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "u8", "f4", "f8"])
def test_every_type_agrees_with_astropy_both_ways(dtype):
    array = noise((9, 11), dtype)
    source = by_astropy(fits.PrimaryHDU(array))
    page = read(source)
    np.testing.assert_array_equal(page.pixels[..., 0], array, strict=True)
    assert lossless(page, ".fits") == source
    assert np.array_equal(fits.getdata(BytesIO(lossless(picture((9, 11), dtype), ".fits"))), array)


def test_scaled_integers_are_read_as_values_and_stored_as_they_were():
    numbers = noise((9, 11), np.int16)
    numbers[0, 0] = -32768
    source = scaled(numbers, BSCALE=0.01, BZERO=1000.0, BLANK=-32768)
    page = read(source)
    np.testing.assert_allclose(page.pixels[..., 0], fits.getdata(BytesIO(source)), 1e-6)
    assert np.isnan([page.pixels[0, 0, 0], page.nodata]).all()
    assert lossless(page, ".fits") == source
    data, (warning,) = encode_image([replace(page, pixels=page.pixels - 1000)], ".fits")
    assert "clipped" in warning
    assert np.isnan(read(data).pixels).sum() == 1


def test_blank_is_the_nodata_value_of_plain_integers():
    assert read(scaled(noise((4, 4), np.int16), BLANK=-99)).nodata == -99
    assert read(lossless(picture((4, 4), np.uint16, nodata=7), ".fits")).nodata == 7


def test_science_extensions_are_the_pages_and_the_rest_is_copied():
    science = [fits.ImageHDU(noise((2, 9, 11), "f4", seed=seed), name="SCI") for seed in (0, 1)]
    science[0].header.update(DATAMIN=-5.0, DATAMAX=5.0)
    variance = fits.ImageHDU(noise((9, 11), "f4"), name="VAR")
    source = by_astropy(fits.PrimaryHDU(), science[0], variance, science[1], checksum=True)
    pages = [mended(page) for page in decode_image(source, "a")]
    data, warnings = encode_image(pages, ".fits")
    assert (len(pages), "VAR" in warnings[0], losses(warnings)) == (4, True, [])
    units = fits.open(BytesIO(data))
    assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in units] == [(1, 1)] * 4
    assert np.array_equal(units[3].data[1], pages[3].pixels[..., 0])
    assert np.array_equal(units[2].data, variance.data)
    assert units[1].header["DATAMAX"] == pytest.approx(units[1].data.max())
    assert "VAR" in losses(encode_image([enlarged(page) for page in pages], ".fits")[1])[0]


@pytest.mark.parametrize(
    "cards",
    [
        {"CD1_1": -1e-3, "CD1_2": 2e-4, "CD2_1": 3e-4, "CD2_2": 1e-3},
        {"CDELT1": -1e-3, "CDELT2": 2e-3, "CROTA2": 30.0},
        {"PC1_1": -1e-3, "PC1_2": 2e-4, "PC2_1": 3e-4, "PC2_2": 1e-3},
        {"CDELT1": 1e-3, "CDELT2": 1e-3, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01, "B_1_1": 0.02},
    ],
)
def test_an_enlarged_image_covers_the_same_sky(cards):
    tail = "-SIP" if "A_ORDER" in cards else ""
    cards |= {"CTYPE1": f"RA---TAN{tail}", "CTYPE2": f"DEC--TAN{tail}", "CRVAL1": 80.0}
    source = scaled(noise((9, 11), "f4"), CRVAL2=20.0, CRPIX1=3.5, CRPIX2=7.0, **cards)
    written = lossless(enlarged(read(source), 2, 3), ".fits")
    before, after = (WCS(fits.getheader(BytesIO(data))) for data in (source, written))
    corners = np.array([[0, 0], [11, 0], [11, 9]])
    np.testing.assert_allclose(
        after.all_pix2world(corners * [3, 2] - 0.5, 0),
        before.all_pix2world(corners - 0.5, 0),
        1e-10,
    )


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_a_tile_compressed_image_stays_one(dtype):
    unit = fits.CompImageHDU(noise((20, 30), dtype), fits.Header({"OBJECT": "M1"}))
    source = by_astropy(fits.PrimaryHDU(), unit, checksum=True)
    page = read(source)
    assert np.array_equal(page.pixels[..., 0], fits.getdata(BytesIO(source)))
    data = lossless(mended(page), ".fz")
    written, table = (fits.open(BytesIO(data), disable_image_compression=b)[1] for b in (0, 1))
    assert (table.verify_checksum(), table.verify_datasum()) == (1, 1)
    assert (type(written), written.header["OBJECT"]) == (fits.CompImageHDU, "M1")
    assert np.array_equal(written.data, mended(page).pixels[..., 0])


@pytest.mark.parametrize("shapes", [[(9, 11, 3)], [(9, 11, 1)] * 3, [(9, 11, 1), (4, 5, 3)]])
def test_pages_from_another_format_come_back(shapes):
    pages = [picture(shape, seed=seed) for seed, shape in enumerate(shapes)]
    for page, back in zip(pages, decode_image(lossless(pages, ".fits"), "a"), strict=True):
        assert_same(back, page)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
def test_another_type_replaces_the_scaling_and_keeps_the_other_cards(dtype):
    page = read(scaled(noise((9, 11), np.int16), BSCALE=0.5, BZERO=3.0, BLANK=-1, OBJECT="M1"))
    new = picture((9, 11, 1), dtype)
    page = replace(page, pixels=new.pixels, value_range=new.value_range)
    unit = fits.open(BytesIO(lossless(page, ".fits")))[0]
    assert (unit.header["OBJECT"], "BLANK" in unit.header) == ("M1", False)
    assert np.array_equal(unit.data, new.pixels[..., 0])


def test_a_header_with_bytes_that_the_standard_forbids_is_mended():
    source = scaled(noise((4, 4)), OBSERVER="Ab").replace(b"Ab      '  ", b"\xc5b      ' \0")
    assert fits.getheader(BytesIO(lossless(read(source), ".fits")))["OBSERVER"] == "?b"


def test_a_file_that_is_cut_or_has_no_image_is_refused():
    assert "too soon" in refusal(read, scaled(noise((90, 110)))[:-3000])
    assert "no image" in refusal(read, scaled(noise(9)))


def test_without_astropy_the_error_names_the_extra():
    script = """
import sys
sys.modules["astropy"] = None
from imrestore.io.images import decode_image
decode_image(b"SIMPLE  =                    T", "a.fits")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (
        "InputError: a.fits: FITS needs astropy; run: pip install 'imrestore[science]'"
        in done.stderr
    )


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_coordinates_that_are_inherited_follow_an_enlargement(kind):
    primary = fits.PrimaryHDU()
    primary.header.update(CRPIX1=3.5, CRPIX2=7.5, CDELT1=-0.5, CDELT2=0.5)
    unit = kind(noise((9, 11), "i2"), fits.Header({"INHERIT": True, "CRVAL1": 80.0}))
    data = lossless(enlarged(read(by_astropy(primary, unit, checksum=True))), ".fits")
    units = fits.open(BytesIO(data), disable_image_compression=True)
    cards = {**units[0].header, **units[1].header}
    assert [cards[key] for key in ("CRPIX1", "CRPIX2", "CDELT1")] == [6.5, 14.5, -0.25]
    assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in units] == [(1, 1)] * 2
