import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_probes import photo, save
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import imrestore
from imrestore.io.files.atomic import replacing
from imrestore.io.images import read_image

SMOOTH = "denoise --solver tv --sigma 10"


@pytest.fixture
def scans(cli, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("IMRESTORE_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
    for number in range(2):
        save(f"in/{number}.png", photo(24 + number, 32))
    return {path: path.read_bytes() for path in sorted(Path("in").iterdir())}


def results(done):
    return json.loads(done.stdout)["results"]


def test_a_backup_is_the_original_and_is_never_replaced(cli, scans):
    os.utime("in/0.png", (1e9, 1e9))
    cli(f"{SMOOTH} in --in-place --backup")
    once = Path("in/0.png").read_bytes()
    again = results(cli(f"{SMOOTH} in --in-place --backup --json"))
    assert [result["backup"] for result in again] == ["in/0.png.2.bak", "in/1.png.2.bak"]
    assert Path("in/0.png.bak").read_bytes() == scans[Path("in/0.png")] != once
    assert Path("in/0.png.bak").stat().st_mtime == 1e9
    assert Path("in/0.png.2.bak").read_bytes() == once
    assert "--in-place" in cli(f"{SMOOTH} in -o out --backup", 2).stderr


def test_in_place_resumes_and_restores_nothing_twice(cli, scans):
    cli(f"{SMOOTH} in -o whole")
    cli(f"{SMOOTH} in/0.png --in-place")
    done = results(cli(f"{SMOOTH} in --in-place --skip-existing --json"))
    assert [each["status"] for each in done] == ["skipped", "passed"]
    assert all(path.read_bytes() == Path("whole", path.name).read_bytes() for path in scans)
    other = results(cli("denoise --solver tv --sigma 9 in --in-place --skip-existing --json"))
    assert [each["status"] for each in other] == ["passed", "passed"]


def test_a_resumed_run_s_report_has_the_earlier_results(cli, scans):
    first = results(cli(f"{SMOOTH} in/0.png -o out/ --report r.csv --json"))[0]
    again = results(cli(f"{SMOOTH} in -o out/ --report r.csv --skip-existing --json"))[0]
    assert (again["status"], again["solver"]) == ("skipped", "tv")
    assert again["iterations"] == first["iterations"] > 0


def test_a_live_run_keeps_its_part_file(cli, scans):
    with replacing(Path("out/other.png")) as file:
        Path("out/.dead.imrestore-part").touch()
        cli(f"{SMOOTH} in -o out --skip-existing")
        file.write(b"whole")
    assert sorted(path.name for path in Path("out").iterdir()) == ["0.png", "1.png", "other.png"]


def test_with_no_home_nothing_is_left_in_the_working_folder(cli, scans, monkeypatch):
    monkeypatch.setattr("imrestore.batch.journal.cache_folder", lambda: None)
    done = cli(f"{SMOOTH} in -o out --skip-existing --report r.json")
    assert "IMRESTORE_CACHE_DIR" in done.stderr
    assert not Path("~").exists()


def test_a_folder_of_plans_gives_each_input_its_own(cli, scans):
    cli("auto in --plan plans/")
    Path("plans/0.yaml").write_text("steps: []")
    Path("plans/1.yaml").write_text("steps: [{command: denoise, solver: tv, sigma: 10}]")
    done = results(cli("run plans in -o out --json"))
    cli(f"{SMOOTH} in/1.png -o same.png")
    assert Path("out/0.png").read_bytes() == scans[Path("in/0.png")]
    assert np.array_equal(Image.open("out/1.png"), Image.open("same.png"))
    assert done[1]["parameters"]["steps"][0]["command"] == "denoise"
    Path("plans/1.yaml").unlink()
    assert "no plan named 1.yaml" in cli("run plans in -o again", 2).stderr


@pytest.mark.parametrize(("depth", "dtype", "white"), [(16, "u2", 65535), ("float", "f4", 1)])
def test_a_deeper_output_is_not_rounded(cli, scans, depth, dtype, white):
    cli(f"{SMOOTH} in/0.png -o deep.tif --depth {depth}")
    cli(f"{SMOOTH} in/0.png -o plain.tif")
    deep, plain = tifffile.imread("deep.tif"), tifffile.imread("plain.tif")
    assert deep.dtype == dtype
    assert 0.2 < np.abs(deep * (255 / white) - plain).max() < 0.51
    called = imrestore.denoise(
        np.asarray(Image.open("in/0.png")), solver="tv", sigma=10, depth=depth
    )
    assert np.array_equal(called, deep)


def test_a_shallower_output_says_what_it_clips():
    with pytest.warns(UserWarning, match="clipped"):
        assert imrestore.denoise(photo(24, 32) / 100, solver="tv", depth=8).dtype == np.uint8


def test_regions_are_holes(cli, scans):
    cli("inpaint in/0.png --region 2,3,4,5 --region 30,20,9,9 --solver fista -o o.png")
    holes = np.zeros((24, 32), bool)
    holes[3:8, 2:6] = holes[20:, 30:] = True
    changed = (np.asarray(Image.open("o.png")) != photo(24, 32)).any(axis=2)
    assert changed[holes].mean() > 0.8
    assert not changed[~holes].any()
    called = imrestore.inpaint(photo(24, 32), region=[(2, 3, 4, 5), (30, 20, 9, 9)], solver="fista")
    assert np.array_equal(called, Image.open("o.png"))
    assert "outside" in cli("inpaint in/0.png --region 40,3,4,5 -o o.png", 2).stderr
    assert "X,Y,W,H" in cli("inpaint in/0.png --region 4,3,0,5 -o o.png", 2).stderr


def test_an_output_says_which_version_did_what(cli, scans):
    cli(f"{SMOOTH} in/0.png -o noted.png")
    xmp = read_image(Path("noted.png"))[0].xmp.decode()
    assert f"imrestore {imrestore.__version__}" in xmp
    assert "denoise --solver tv" in xmp
    Path("quiet.yaml").write_text("history: false")
    cli(f"{SMOOTH} in/0.png --config quiet.yaml -o plain.png")
    assert read_image(Path("plain.png"))[0].xmp is None


def test_a_cleaned_jpeg_keeps_its_gain_as_a_jpeg(cli):
    clean = data.astronaut()[:192, 150:342]
    Image.fromarray(clean).save("in.jpg", quality=75)
    cli("denoise in.jpg -o out.jpg")
    before, after = (
        imrestore.psnr(clean, np.asarray(Image.open(f"{n}.jpg"))) for n in ("in", "out")
    )
    assert after > before + 0.4
    assert Path("out.jpg").stat().st_size < 2.6 * Path("in.jpg").stat().st_size


def test_a_cleaned_drawing_in_strong_colours_is_no_worse_as_a_jpeg(cli):
    canvas = Image.new("RGB", (160, 128), (245, 245, 225))
    pen = ImageDraw.Draw(canvas)
    pen.ellipse((10, 10, 70, 70), (0, 30, 250))
    pen.text((10, 85), "Green, red", (230, 10, 10), ImageFont.load_default(28))
    canvas.save("in.jpg", quality=75)
    cli("denoise in.jpg -o out.jpg")
    before, after = (
        imrestore.psnr(np.asarray(canvas), np.asarray(Image.open(f"{n}.jpg")))
        for n in ("in", "out")
    )
    assert after > before


def test_a_psf_of_many_planes_is_not_cut_in_silence(cli, scans):
    tifffile.imwrite("psf.tif", np.ones((5, 7, 7), np.float32), photometric="minisblack")
    assert "several planes" in cli("deblur in/0.png --kernel psf.tif -o o.png", 2).stderr
