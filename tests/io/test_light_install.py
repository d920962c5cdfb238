"""Without imagecodecs, PNG and JPEG give the same samples; the rest names the full install."""

import subprocess
import sys
import tomllib
import zlib
from pathlib import Path

import numpy as np
import pytest
from file_pictures import by_pillow, mended, noise, raw_png, read, refusal, scene
from PIL import Image

from imrestore.io.formats.png import chunks
from imrestore.io.images import encode_image

ROOT = Path(__file__).parents[2]
LAYOUTS = [(bits, colour, 1) for bits in (1, 2, 4, 8) for colour in (0, 3)] + [(16, 0, 1)]
LAYOUTS += [(bits, *kind) for bits in (8, 16) for kind in ((4, 2), (2, 3), (6, 4))]


@pytest.fixture
def lighten(monkeypatch):
    def start():
        for module in ("png.samples", "jpeg.codec"):
            monkeypatch.setattr(f"imrestore.io.formats.{module}.imagecodecs", None)

    return start


@pytest.mark.parametrize("varied", [False, True], ids=["plain", "interlaced and keyed"])
@pytest.mark.parametrize(("bits", "colour", "channels"), LAYOUTS)
def test_png_is_read_and_written_alike(lighten, bits, colour, channels, varied):
    samples = noise((9, 11, channels), np.uint16 if bits == 16 else np.uint8, 2**bits - 1)
    others = [(b"PLTE", noise((2**bits, 3), seed=1).tobytes())] if colour == 3 else []
    if varied and colour < 4:
        others.append((b"tRNS", b"\x80" if colour == 3 else samples[2, 3].astype(">u2").tobytes()))
    source = raw_png(samples, bits, colour, others, interlaced=varied)
    expected = read(source)
    lighten()
    for page in (read(source), read(encode_image([expected], ".png")[0])):
        np.testing.assert_array_equal(page.samples(), expected.samples(), strict=True)
        assert page.value_range == expected.value_range


def test_rows_that_are_missing_are_not_made_up(lighten):
    header, (_, stream) = chunks.split(raw_png(noise((9, 11, 1)), 8, 0)).chunks
    lighten()
    short = zlib.compress(zlib.decompress(stream)[:-12])
    assert "ends too soon" in refusal(read, chunks.join([header, (b"IDAT", short)]))


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_is_read_alike(lighten, mode, progressive):
    image = Image.frombytes(mode, (91, 75), scene(75, 91, len(mode)).tobytes())
    source = by_pillow(image, "JPEG", progressive=progressive)
    expected = read(source).pixels
    lighten()
    assert np.array_equal(read(source).pixels, expected)
    assert np.array_equal(read(source[:-2]).pixels, expected)
    assert "damaged" in refusal(read, source[:-300])


def test_without_jpeglib_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("imrestore.io.formats.jpeg.codec.find_spec", lambda name: None)
    _, warnings = encode_image([mended(read(by_pillow(scene(), "JPEG")))], ".jpg")
    assert "[jpeg]" in warnings[0]
    assert "every pixel may change" in warnings[1]


@pytest.mark.parametrize(
    "line",
    ["denoise a.png -o b.png", "metric a.png a.tif", "metric a.png a.png --diff d.jpg", "solvers"],
)
def test_the_rest_names_the_full_install(tmp_path, line):
    for name in ("a.png", "a.tif"):
        Image.fromarray(scene()).save(tmp_path / name)
    hidden = "import sys; sys.modules.update(imagecodecs=None, tifffile=None, scipy=None)"
    command = [sys.executable, "-c", f"{hidden}; import imrestore.cli as c; c.main()"]
    done = subprocess.run([*command, *line.split()], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "needs the full install" in done.stderr


def test_both_distributions_ask_for_the_same_versions():
    full, light = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT, ROOT / "light")
    )
    assert set(light["dependencies"]) < set(full["dependencies"])
    assert light["optional-dependencies"].items() < full["optional-dependencies"].items()
    assert all(light[key] == full[key] for key in ("requires-python", "scripts"))
