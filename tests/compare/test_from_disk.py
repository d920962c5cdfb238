"""A large TIFF is scored region by region, with the figures that it gets in memory."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from metric_pictures import noisy, scene
from PIL import Image

from imrestore.compare import comparison, reading
from imrestore.core.pages import Pages

LOCAL = "--metrics psnr,ssim,csim,mse,local-ssim,changed-pixels,ms-ssim,fsim"
TILED = {"tile": (32, 48), "compression": "zlib"}


def write(image, **options):
    test = noisy(image, 8)
    test[..., 100:110, 60:70, :] = 0
    for name, samples in (("a.tif", image), ("b.tif", test)):
        tifffile.imwrite(name, samples, **{"photometric": "rgb", **options})


@pytest.fixture
def on_disk(monkeypatch):
    """Return a function that makes every TIFF large, and lists the areas that are then read."""

    def start():
        areas, region = [], Pages.region

        def counted(*arguments):
            part = region(*arguments)
            areas.append(part.pixels[..., 0].size)
            return part

        monkeypatch.setattr(Pages, "region", counted)
        monkeypatch.setattr(reading, "_MOST_HELD_SAMPLES", 0)
        monkeypatch.setattr(reading, "_MOST_HELD_BYTES", 0)
        for module in ("core.pages", "metrics.pair"):
            monkeypatch.setattr(f"imrestore.{module}.REGION", 64)
        return areas

    return start


@pytest.mark.parametrize(
    ("image", "layout", "options"),
    [
        (scene(150, 203), TILED, "--ignore 50,50,30,30 --csim-block 24"),
        (scene(150, 203), {"rowsperstrip": 7, "bigtiff": True}, "--channels alpha"),
        (scene(150, 203, 4), TILED, ""),
        (scene(150, 203), {**TILED, "extratags": [(42113, "s", 0, "0", True)]}, ""),
        (np.array([scene(150, 99), 255 - scene(150, 99)]), {**TILED, "ome": True}, ""),
    ],
    ids=["tiles", "strips", "alpha", "nodata", "stack"],
)
def test_the_figures_are_those_in_memory(cli, on_disk, image, layout, options):
    write(image, **layout)

    def run():
        line = f"metric a.tif b.tif {LOCAL} {options} --min-local-ssim 0.9 --json --diff d.png"
        return json.loads(cli(line, 1).stdout)["results"][0], np.array(Image.open("d.png"))

    expected, picture = run()
    areas = on_disk()
    found, drawn = run()
    assert areas
    assert found["metrics"] == pytest.approx(expected["metrics"], rel=1e-6)
    assert found["failures"][0]["region"] == expected["failures"][0]["region"]
    assert found["layout"] == expected["layout"]
    assert np.array_equal(drawn, picture)


def test_no_more_than_a_region_is_read_at_once(cli, on_disk, monkeypatch):
    write(scene(300, 400), **TILED)
    monkeypatch.setattr("imrestore.compare.previews._LONGEST_SIDE", 100)
    monkeypatch.setattr(comparison, "_MOST_DRAWN", 200 * 150)
    areas = on_disk()
    run = cli("metric a.tif b.tif --min-psnr 60 --report r.html --diff d.png --limit pixels=9", 1)
    assert max(areas) <= (64 + 3 * 16) ** 2
    assert "reduced 2 times" in run.stderr
    assert Image.open("d.png").size == (200, 150)
    assert Path("r.html").read_text("utf-8").count("<img") >= 6


def test_a_metric_that_needs_the_whole_page_says_so(cli, on_disk, monkeypatch):
    write(scene(150, 203), **TILED)
    monkeypatch.setattr(reading, "_NOTABLE_BYTES", 0)
    on_disk()
    assert (
        "GiB of memory, as visible-changes"
        in cli("metric a.tif b.tif --metrics visible-changes").stderr
    )
    Image.fromarray(scene(150, 203)).save("c.png")
    assert "a tiled TIFF can" in cli("metric a.tif c.png").stderr


def test_only_an_undamaged_file_becomes_the_baseline(cli, on_disk):
    write(scene(150, 203), **TILED)
    on_disk()
    data = Path("b.tif").read_bytes()
    cli("metric new.tif b.tif --update")
    cli("metric new.png b.tif --update")
    cli("metric new.png b.tif --max-changed-pixels 0")
    assert Path("new.tif").read_bytes() == data
    Path("b.tif").write_bytes(data[:-5000] + bytes(5000))
    assert "damaged" in cli("metric other.tif b.tif --update", 2).stderr
    assert not Path("other.tif").exists()
