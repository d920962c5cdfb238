import itertools
import os
import threading

import numpy as np
import pytest
from file_pictures import (
    SRGB,
    assert_same,
    camera_exif,
    in_pillow,
    lossless,
    picture,
    read,
    refusal,
)

from imrestore.core.convert import to_mode, to_range
from imrestore.core.errors import InputError
from imrestore.core.threads import thread_budget
from imrestore.io.files.limits import Limits, parse_limits
from imrestore.io.files.reading import is_stray
from imrestore.io.formats.table import BY_SUFFIX
from imrestore.io.images import (
    decode_image,
    detect_suffix,
    encode_image,
    is_image,
    is_unread_picture,
    read_image,
    write_image,
)

STILL_SUFFIXES = [".jpg", ".avif", ".jxl", ".bmp", ".gif", ".ppm", ".pam"]
MAIN_SUFFIXES = [".png", ".tif", ".webp", ".npy", *STILL_SUFFIXES]
DEPTHS = [("u1", high) for high in (1, 3, 7, 15, 255)] + [
    ("u2", high) for high in (1000, 4095, 65535)
]
DEPTHS += [("i2", None), ("u4", None), ("f4", None), ("f8", None)]


def rich_file(suffix):
    page = picture(icc=SRGB, exif=camera_exif()[6:], resolution=(300, 300))
    pages = [page] if suffix in STILL_SUFFIXES else [page, picture(seed=1)]
    return encode_image(pages, suffix)[0]


def as_seen(page, suffix):
    page = to_range(to_mode(page, "rgb"), np.float64, (0, 1))
    alpha = np.ones(page.pixels.shape[:2]) if page.alpha is None else page.alpha
    return np.dstack([page.pixels * (alpha[..., None] if suffix == ".gif" else 1), alpha])


@pytest.mark.parametrize("suffix", sorted({each.suffixes[0] for each in BY_SUFFIX.values()}))
def test_a_picture_comes_back_whole_unless_a_loss_was_named(suffix):
    # Every depth and count of channels: a sample of them once missed 1 bit in FITS on most runs.
    random = np.random.default_rng(0)
    for depth, channels in itertools.product(DEPTHS, range(1, 5)):
        check_comes_back((*random.integers(1, 10, 2), channels), depth, suffix)


def check_comes_back(shape, depth, suffix):
    page = picture(shape, *depth)
    data, warnings = encode_image([page], suffix)
    back = read(data)
    assert back.pixels.shape[:2] == shape[:2]
    if not warnings:
        half_level = 0.501 / back.value_range[1] if back.value_range != page.value_range else 0
        assert np.abs(as_seen(back, suffix) - as_seen(page, suffix)).max() <= half_level
        assert back.bits >= page.bits or page.bits == 32


@pytest.mark.parametrize("suffix", MAIN_SUFFIXES)
def test_a_file_cut_anywhere_is_refused_unless_every_pixel_is_there(suffix):
    data = rich_file(suffix)
    whole, refusals = decode_image(data, "whole"), []
    lengths = {*range(0, len(data), 13 + len(data) // 200), len(data) - 2}
    for length in lengths:
        try:
            pages = decode_image(data[:length], "cut")
        except InputError as error:
            refusals.append(str(error))
            continue
        for page, other in zip(pages, whole, strict=True):
            assert_same(page, other)
    assert len(refusals) > 0.8 * len(lengths)
    assert all(line.startswith("cut: ") for line in refusals)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", MAIN_SUFFIXES)
def test_a_corrupt_file_is_refused_in_one_line_or_read_and_never_noisy(suffix, capfd):
    source, random = rich_file(suffix), np.random.default_rng(0)
    refusals = []
    for _ in range(80):
        data = bytearray(source)
        for place in random.integers(random.choice([60, 300, len(data)]), size=2):
            data[place % len(data)] = random.integers(256)
        try:
            pages = decode_image(bytes(data), "bad", Limits(pixels=100_000, array_bytes=10**7))
        except InputError as error:
            refusals.append(str(error))
        else:
            assert len(decode_image(encode_image(pages, ".tif")[0], "again")) == len(pages)
    assert refusals
    assert all(line.startswith("bad: ") and "\n" not in line for line in refusals)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", MAIN_SUFFIXES)
def test_the_pixel_limit_is_checked_and_can_be_raised(suffix):
    data = encode_image([picture((9, 11, 3))], suffix)[0]
    assert "--limit pixels=" in refusal(decode_image, data, "a", parse_limits(["pixels=98"]))
    assert len(decode_image(data, "a", parse_limits(["Pixels=9.9e1"]))) == 1


def test_a_huge_image_is_refused_from_its_header():
    assert "limit of 500,000,000" in refusal(read, b"P5 100000 100000 255\n")


@pytest.mark.parametrize("setting", ["pixel=5", "pixels", "pixels=0", "pixels=inf", "pixels=many"])
def test_a_bad_limit_is_refused(setting):
    assert setting in refusal(parse_limits, [setting])


@pytest.mark.parametrize("suffix", MAIN_SUFFIXES)
def test_bytes_do_not_depend_on_the_threads(suffix):
    page = picture((400, 300, 3), high=3 if suffix != ".tif" else None)
    with thread_budget(1):
        alone = encode_image([page], suffix)
    with thread_budget(4):
        assert encode_image([page], suffix) == alone
    assert detect_suffix(alone[0]) == suffix


def test_names_do_not_matter_for_reading_and_case_does_not_for_writing(tmp_path):
    path = tmp_path / "new folder" / "été 写真.PNG"
    assert write_image(path, [picture()]) == []
    assert in_pillow(path.read_bytes()).format == "PNG"
    assert_same(read_image(path.rename(tmp_path / "wrong.jpg"))[0], picture())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_and_written(tmp_path):
    pipe = tmp_path / "pipe.tif"
    os.mkfifo(pipe)
    writer = threading.Thread(target=write_image, args=(pipe, [picture()]), daemon=True)
    writer.start()
    assert_same(read_image(pipe)[0], picture())
    assert pipe.is_fifo()
    assert not is_image(pipe)


def test_stray_files_are_passed_over_but_a_broken_image_is_not(tmp_path):
    png = lossless(picture(), ".png")
    images = {"a.png": b"broken", "B.JPG": png, "no suffix": png, "scan.001": png}
    strays = {"notes.txt": b"BMW P1 P5", "._a.png": b"\0\5", ".DS_Store": b"", "a.png~": png}
    strays |= {".1f.imrestore-part": png, "raw.NEF": lossless(picture(), ".tif")}
    for name, data in (images | strays).items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "folder.png").mkdir()
    assert {path.name for path in tmp_path.iterdir() if is_image(path)} == set(images)


def test_side_files_are_strays_and_pictures_that_are_not_read_are_told_apart(tmp_path):
    folders = ["@eaDir", ".thumbnails", "$RECYCLE.BIN", "__MACOSX", ".@__thumb", ".Trash-1000"]
    files = ["Thumbs.db", "SYNOPHOTO_THUMB_M.jpg", "a.png:Zone.Identifier", "._plot.svg"]
    unread = {"plot.svg": b"<svg/>", "a.PSD": b"8BPS", "raw.dng": b"II*\0", "paper": b"%PDF-1.4"}
    for name in (*folders, "2024.part"):
        (tmp_path / name).mkdir()
    for name, data in (dict.fromkeys((*files, "notes.txt", "a.heic"), b"") | unread).items():
        (tmp_path / name).write_bytes(data)
    paths = list(tmp_path.iterdir())
    assert {path.name for path in paths if is_stray(path)} == {*folders, *files}
    assert {path.name for path in paths if is_unread_picture(path)} == set(unread)
    assert [path.name for path in paths if is_image(path)] == ["a.heic"]
    assert "SVG files are not read" in refusal(read_image, tmp_path / "plot.svg")
    assert "camera raw" in refusal(read_image, tmp_path / "raw.dng")


def test_unreadable_paths_name_the_cause(tmp_path):
    assert "no such file" in refusal(read_image, tmp_path / "absent.png")
    assert "is a folder" in refusal(read_image, tmp_path)
    assert "empty" in refusal(read, b"")
    assert "git lfs pull" in refusal(read, b"version https://git-lfs.github.com/spec/v1\n")
