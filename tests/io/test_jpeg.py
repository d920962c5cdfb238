import struct
import subprocess
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from file_pictures import (
    by_pillow,
    camera_exif,
    in_pillow,
    iptc,
    losses,
    lossless,
    mended,
    noise,
    read,
    refusal,
    resource,
    scene,
    with_segments,
)
from PIL import Image, ImageOps, IptcImagePlugin

from imrestore.io.images import encode_image, foreseen_losses

VIDEO = b"\0\0\0\x18ftypmp42" + noise(300).tobytes()


def shown(data):
    return np.atleast_3d(ImageOps.exif_transpose(in_pillow(data))).astype(int)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("RGB", {"subsampling": 2, "exif": camera_exif(6), "restart_marker_rows": 1}),
        ("RGB", {"subsampling": 1, "progressive": True}),
        ("RGB", {"keep_rgb": True, "subsampling": 0}),
        ("L", {}),
        ("CMYK", {}),
    ],
)
def test_blocks_with_no_changed_pixel_keep_their_coefficients(mode, options, capfd):
    samples = scene(75, 91, len(mode))
    image = Image.frombytes(mode, (91, 75), samples.tobytes())
    source = by_pillow(image, "JPEG", quality=85, **options)
    hole = np.s_[-12:, :14]
    page = mended(read(source), hole)
    written = lossless(page, ".jpg")
    far = np.ones(page.pixels.shape[:2], bool)
    far[-30:, :32] = False
    assert np.array_equal(shown(written)[far], shown(source)[far])
    error = np.abs(shown(written) - page.pixels)
    assert error[hole].mean() < 0.2 * np.abs(shown(source) - page.pixels)[hole].mean()
    before, after = in_pillow(source), in_pillow(written)
    assert (after.layer, after.quantization) == (before.layer, before.quantization)
    assert after.info.get("progressive") == before.info.get("progressive")
    assert len(written) < 1.1 * len(source)
    assert capfd.readouterr() == ("", "")


def test_damaged_data_is_mended_in_silence(capfd):
    data = by_pillow(scene(), "JPEG")
    page = read(data[:-2] + b"stray bytes" * 9 + data[-2:])
    assert np.array_equal(read(lossless(mended(page), ".jpg")).pixels[18:], page.pixels[18:])
    assert capfd.readouterr() == ("", "")


def test_if_the_blocks_cannot_be_kept_it_is_said(monkeypatch):
    def crash(command, **options):
        raise subprocess.CalledProcessError(-11, command)

    monkeypatch.setattr(subprocess, "run", crash)
    page = mended(read(by_pillow(scene(), "JPEG", quality=90)))
    data, (warning,) = encode_image([page], ".jpg")
    assert "every pixel may change" in warning
    assert np.abs(shown(data) - page.pixels).mean() < 4


@pytest.mark.parametrize(
    ("format", "suffix"), [("JPEG", ".jpg"), ("WEBP", ".webp"), ("AVIF", ".avif"), ("", ".jxl")]
)
def test_a_filtered_lossy_file_comes_back_near_its_size(format, suffix):
    samples = scene(128, 160)
    source = (
        by_pillow(samples, format, quality=80) if format else imagecodecs.jpegxl_encode(samples, 85)
    )
    page = read(source)
    page = replace(page, pixels=page.pixels + 3)
    data, (warning,) = encode_image([page], suffix)
    assert ("lossy" in warning, losses([warning])) == (True, [])
    assert 0.7 < len(data) / len(source) < (2.5 if format == "JPEG" else 1.5)
    first_loss = np.abs(read(source).pixels.astype(int) - samples).mean()
    assert np.abs(read(data).pixels.astype(int) - page.pixels).mean() < first_loss


def test_an_unchanged_picture_keeps_every_byte():
    source = by_pillow(scene(), "JPEG", comment=b"roll 12", dpi=(240, 240)) + VIDEO
    assert lossless(read(source), ".jpg") == source


def test_captions_paths_and_unknown_segments_are_kept_or_named():
    resources = resource(0x404, iptc(b"harbour")) + resource(0x7D0, b"a clipping path")
    source = with_segments(
        by_pillow(scene(), "JPEG"), (0xED, b"Photoshop 3.0\0" + resources), (0xEC, b"Ducky")
    )
    page = read(source + VIDEO)
    written = encode_image([page], ".jpg", 80)[0]
    assert IptcImagePlugin.getiptcinfo(in_pillow(written))[2, 120] == b"harbour"
    assert (resources in written, b"Ducky" in written, written.endswith(VIDEO)) == (True,) * 3
    data, warnings = encode_image([page], ".png")
    assert read(data).iptc == iptc(b"harbour")
    assert all(word in " ".join(losses(warnings)) for word in ("paths", "APP12", "video"))


def test_content_credentials_would_be_false_and_that_is_known_beforehand():
    page = read(with_segments(by_pillow(scene(), "JPEG"), (0xEB, b"JP\0\1\0\0\0\1jumbc2pa")))
    data, warnings = encode_image([page], ".jpg")
    assert b"c2pa" not in data
    assert foreseen_losses([page], ".jpg") == losses(warnings)
    assert "C2PA" in losses(warnings)[0]


@pytest.mark.parametrize("is_preview", [False, True])
def test_a_further_image_is_kept_and_a_preview_made_again(is_preview):
    second = Image.fromarray(scene(24, 32, seed=1))
    source = by_pillow(scene(), "MPO", save_all=True, append_images=[second], exif=camera_exif(6))
    entry = struct.pack("<I", in_pillow(source).mpinfo[0xB002][1]["Size"])
    if is_preview:
        source = source.replace(bytes(4) + entry, b"\1\0\1\0" + entry, 1)
    page = read(source + VIDEO)
    data, warnings = encode_image([replace(page, pixels=np.full_like(page.pixels, 99))], ".jpg")
    before, after = in_pillow(source), in_pillow(data)
    assert (after.size, after.getexif()[274], losses(warnings)) == ((64, 48), 6, [])
    before.seek(1), after.seek(1)
    assert np.array_equal(after, np.full((24, 32, 3), 99) if is_preview else before)
    assert data.endswith(VIDEO)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_only_the_end_marker_may_be_missing(options):
    data = by_pillow(scene(), "JPEG", **options)
    for length in (-2, -1):
        assert np.array_equal(read(data[:length]).pixels, read(data).pixels)
    markers = [at for at in range(len(data) - 2) if data[at] == 255 and data[at + 1]]
    for length in (*markers[-4:], -20, -200):
        assert "incomplete" in refusal(read, data[:length])
