"""Stacks and animations are compared page by page, and the worst is named."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from metric_pictures import noisy, scene
from peak_memory import peak_memory
from PIL import Image

from imrestore.compare import reading


def write(name, pages):
    if name.endswith(".tif"):
        tifffile.imwrite(name, np.array(pages), photometric="rgb", compression="zlib")
    else:
        first, *rest = map(Image.fromarray, pages)
        first.save(name, save_all=True, append_images=rest, duration=40)


def panning(count, *size):
    picture = scene(*size)
    return [np.roll(picture, index, axis=1) for index in range(count)]


@pytest.mark.parametrize(("suffix", "kind"), [(".tif", "page"), (".png", "frame")])
def test_every_report_names_the_worst(cli, suffix, kind):
    pages = panning(4)
    write(f"a{suffix}", pages)
    write(f"b{suffix}", [noisy(page, 40 if n == 2 else 4) for n, page in enumerate(pages)])
    write(f"short{suffix}", pages[:3])
    reports = " ".join(f"--report r.{end}" for end in ("json", "csv", "xml", "md", "html"))
    said = cli(f"metric a{suffix} b{suffix} {reports}").stdout
    for text in (said, *(Path(f"r.{end}").read_text("utf-8") for end in ("xml", "md", "html"))):
        assert f"worst {kind}: 3 of 4" in text
    [result] = json.loads(Path("r.json").read_text())["results"]
    assert (result["worst_page"], result["page_kind"]) == (3, kind)
    assert next(csv.DictReader(Path("r.csv").read_text().splitlines()))["worst_page"] == "3"
    assert f"{kind} 3: PSNR" in cli(f"metric a{suffix} b{suffix} --min-psnr 40", 1).stdout
    assert f"{kind}s changed from 4 to 3" in cli(f"metric a{suffix} short{suffix}", 1).stdout
    assert "worst" not in cli(f"metric a{suffix} a{suffix}").stdout


def test_many_failing_pages_are_counted_in_text_and_listed_in_json(cli):
    write("a.tif", pages := panning(25, 8, 30))
    write("b.tif", [255 - page for page in pages])
    assert (
        "and 5 more failures" in cli("metric a.tif b.tif --min-psnr 40 --report r.json", 1).stdout
    )
    assert len(json.loads(Path("r.json").read_text())["results"][0]["failures"]) == 25


@pytest.mark.parametrize("options", ["--max-visible-changes 9 --channels bands", "--update"])
def test_memory_does_not_grow_with_length(cli, monkeypatch, options):
    monkeypatch.setattr(reading, "_MOST_HELD_BYTES", 0)
    monkeypatch.setattr("imrestore.metrics.pair._HEAP_BYTES", 0)
    monkeypatch.setattr("imrestore.core.source._COPIED_BYTES", 2**14)

    def peak(count):
        write("a.tif", pages := panning(count, 256, 256))
        write("b.tif", [page ^ (n == 1) for n, page in enumerate(pages)])
        return peak_memory(lambda: cli(f"metric a.tif b.tif --jobs 1 {options}"))

    assert peak(16) - peak(4) < 2 * 256 * 256 * 3


def test_damage_in_a_later_page_is_found(cli):
    write("a.tif", panning(4))
    with tifffile.TiffFile("a.tif") as file:
        start = file.pages[3].dataoffsets[0]
    data = Path("a.tif").read_bytes()
    Path("bad.tif").write_bytes(data[:start] + bytes(100) + data[start + 100 :])
    for line in ("a.tif bad.tif", "bad.tif a.tif", "bad.tif bad.tif", "new.tif bad.tif --update"):
        assert "bad.tif: damaged" in cli(f"metric {line}", 2).stderr
    assert not Path("new.tif").exists()
    cli("metric bad.tif a.tif --update")
    assert Path("bad.tif").read_bytes() == data
