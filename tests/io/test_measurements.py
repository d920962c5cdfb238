import json
import zipfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from file_pictures import SRGB, by_numpy, camera_exif, picture, refusal

from imrestore.core.errors import InputError
from imrestore.io.arrays.measurements import (
    Measurements,
    decode_measurements,
    encode_measurements,
    is_measurements,
)
from imrestore.io.files.limits import Limits
from imrestore.sensing.permuted_dct import StructurallyRandom


def measure(page, rate=0.5, seed=7):
    operator = StructurallyRandom(page.pixels.shape, rate, seed)
    return Measurements(
        values=operator.forward(page.pixels.astype(np.float32)),
        kind=operator.kind,
        seed=seed,
        rate=rate,
        sigma=0,
        check=operator.check,
        span=page.value_range,
        picture=page,
    )


def altered(version=1, **changes):
    arrays = dict(np.load(BytesIO(encode_measurements([measure(picture())]))))
    (page,) = json.loads(arrays["header"].tobytes())["pages"]
    header = json.dumps({"version": version, "pages": [page | changes]})
    stream = BytesIO()
    np.savez(stream, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})
    return stream.getvalue()


def test_a_file_of_version_1_opens_for_ever():
    """Never regenerate this file: it stands for every one that people have kept."""
    data = Path(__file__).with_name("measurements_v1.npz").read_bytes()
    (found,) = decode_measurements(data, "v1")
    ramp = np.arange(48, dtype=np.float32).reshape(6, 8, 1) * 5
    operator = StructurallyRandom(ramp.shape, found.rate, found.seed)
    assert (found.kind, found.check) == (operator.kind, operator.check)
    np.testing.assert_allclose(operator.forward(ramp), found.values, atol=1e-3)
    page = found.picture
    assert (found.seed, found.rate, found.sigma, found.span) == (7, 0.5, 0, (0, 255))
    assert (page.pixels.shape, page.pixels.dtype, page.mode) == ((6, 8, 1), np.uint8, "grey")
    assert (page.resolution, page.icc, page.alpha[0, 1]) == ((300, 300), b"profile", 250)


def test_all_about_each_page_but_its_pixels_comes_back():
    metadata = {"icc": SRGB, "exif": camera_exif(), "xmp": b"<x/>", "resolution": (300.0, 72.5)}
    pictures = [picture((9, 11, 4), np.uint16, 4095, **metadata), picture((5, 3, 1), np.float64)]
    pages = [replace(measure(page), sigma=np.float32(2.5), span=(-1.5, 9)) for page in pictures]
    data = encode_measurements(pages)
    assert is_measurements(data)
    assert not is_measurements(by_numpy(np.ones(3)))
    for page, found in zip(pages, decode_measurements(data, "a"), strict=True):
        np.testing.assert_array_equal(found.values, page.values, strict=True)
        for name in ("kind", "seed", "rate", "sigma", "check", "span"):
            assert getattr(found, name) == getattr(page, name)
        for name in ("mode", "value_range", *metadata):
            assert getattr(found.picture, name) == getattr(page.picture, name)
        assert np.array_equal(found.picture.alpha, page.picture.alpha)
        np.testing.assert_array_equal(found.picture.pixels, 0 * page.picture.pixels, strict=True)


def test_the_file_is_small_undated_and_opens_in_plain_numpy():
    page = measure(picture((64, 64, 1)))
    data = encode_measurements([page])
    assert len(data) < page.values.nbytes + 800
    assert {member.date_time[0] for member in zipfile.ZipFile(BytesIO(data)).infolist()} == {1980}
    assert np.array_equal(np.load(BytesIO(data), allow_pickle=False)["values_0"], page.values)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2, "shape": "new"}, "upgrade imrestore"),
        ({"shape": [10**6, 10**6, 3]}, "--limit pixels"),
        ({"shape": [9, 11, 10**9]}, "--limit array-bytes"),
        ({"shape": [9, 11, 1]}, "do not match"),
        ({"mode": "grey"}, "contradicts"),
        ({"value_range": [0, 70000]}, "contradicts"),
        ({"dtype": "object"}, "damaged"),
        ({"rate": 2}, "damaged"),
        ({"alpha": True}, "damaged"),
    ],
)
def test_a_bad_header_is_refused(changes, cause):
    assert cause in refusal(decode_measurements, altered(**changes), "a")


@pytest.mark.parametrize("changes", [{"seed": 8}, {"rate": 0.4}, {"check": "0"}, {"kind": "new"}])
def test_an_operator_other_than_the_one_measured_with_is_refused(cli, changes):
    Path("a.npz").write_bytes(altered(**changes))
    assert "measured" in cli("cs-recover a.npz -o a.png --solver fpc", status=2).stderr


def test_declared_sizes_are_limited_and_foreign_archives_explained():
    assert "array-bytes" in refusal(decode_measurements, altered(), "a", Limits(array_bytes=500))
    assert "metadata" in refusal(decode_measurements, altered(), "a", Limits(metadata_bytes=99))
    stream = BytesIO()
    np.savez(stream, y=np.ones(3))
    assert "not made by cs-measure" in refusal(decode_measurements, stream.getvalue(), "a")


def test_a_corrupt_file_never_gives_other_measurements():
    page, random = measure(picture()), np.random.default_rng(0)
    source, refused = encode_measurements([page]), 0
    for place in random.integers(len(source), size=200):
        refusal(decode_measurements, source[:place], "a")
        data = source[:place] + bytes([source[place] ^ 0x10]) + source[place + 1 :]
        try:
            assert np.array_equal(decode_measurements(data, "a")[0].values, page.values)
        except InputError:
            refused += 1
    assert refused > 100
