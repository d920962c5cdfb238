"""Equal bytes are checked, and not decoded."""

import json
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from metric_pictures import scene

from imrestore.compare import reading
from imrestore.io.formats.png import chunks as png_chunks


def result(cli, first, second, status=0):
    Path("a.png").write_bytes(first), Path("b.png").write_bytes(second)
    found = json.loads(cli("metric a.png b.png --json --min-ssim 1", status).stdout)["results"][0]
    return {**found, "seconds": 0}


@pytest.mark.parametrize("filter", ["NONE", "SUB", "UP", "AVG", "PAETH"])
@pytest.mark.parametrize(
    ("channels", "clear"), [(1, None), (3, None), (4, None), (4, (0, 5)), (4, (5, 0))]
)
def test_equal_bytes_give_the_record_of_equal_pixels(cli, monkeypatch, channels, clear, filter):
    image = scene(9, 12, channels)
    image[..., 3:] = 255
    if clear:
        image[*clear, 3] = 254
    data = imagecodecs.png_encode(image, filter=imagecodecs.PNG.FILTER[filter])
    expected = result(cli, data, imagecodecs.png_encode(image, level=0))
    if not clear:
        monkeypatch.setattr(reading, "open_image", None)
    assert result(cli, data, data) == expected


ROWS = np.zeros((9, 1 + 12 * 3), np.uint8).tobytes()


@pytest.mark.parametrize(
    "stream",
    [zlib.compress(ROWS[:-40]), zlib.compress(b"\5" + ROWS[1:]), zlib.compress(ROWS)[:-9], b"x"],
    ids=["short", "filter", "cut", "no zlib"],
)
def test_a_file_broken_on_both_sides_is_an_error_though_its_checksums_hold(cli, stream):
    data = png_chunks.join([(b"IHDR", struct.pack(">IIBBxxx", 12, 9, 8, 2)), (b"IDAT", stream)])
    assert result(cli, data, data, 2)["status"] == "error"
