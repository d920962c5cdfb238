import io
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from metric_pictures import NAMES, noisy, scene
from PIL import Image

from imrestore.compare.previews import restoration_previews
from imrestore.core.picture import Picture
from imrestore.metrics.boxes import Box
from imrestore.reports import html_report, shell, thumbnails
from imrestore.reports.record import Record, Report


def decoded(data):
    return np.array(Image.open(io.BytesIO(data)).convert("RGB"))


def test_names_stay_text():
    records = [Record(input=name, output=name, warnings=[name], error=name) for name in NAMES]
    page = html_report.render(Report("inpaint", records))
    assert "<b onclick" not in page
    assert page.count("&lt;b onclick") == 4


def test_a_restoration_shows_before_and_after_exactly():
    before = scene(700, 900)
    after = before.copy()
    after[680:690, 880:890] = 0
    previews = restoration_previews(*map(Picture.from_samples, (before, after)))
    (close_up,) = previews.close_ups
    assert close_up.window == (100, 100, 800, 600)
    assert np.array_equal(decoded(close_up.pictures[0]), before[100:, 100:])
    assert np.array_equal(decoded(close_up.pictures[1]), after[100:, 100:])
    record = Record(
        input="a.png", previews=previews, metrics={"psnr": 30}, metrics_before={"psnr": 20}
    )
    page = html_report.render(Report("inpaint", [record]))
    assert 'class="stage whole slider"' in page
    assert "20.00 → 30.00" in page


def test_an_enlargement_is_shown_over_its_input():
    previews = restoration_previews(*map(Picture.from_samples, (scene(16, 20), scene(48, 60))))
    assert decoded(previews.before).shape == decoded(previews.after).shape == (48, 60, 3)
    assert restoration_previews(None, Picture.from_samples(scene())).before is None


@pytest.mark.parametrize(
    "samples",
    [
        scene() * np.uint16(8),
        scene() * 40.0,
        scene(1, 20_000, 1),
        scene(channels=6),
        scene(channels=2),
    ],
    ids=["11 bits in 16", "large floats", "long row", "bands", "alpha"],
)
def test_any_picture_is_visible(samples):
    picture = Picture.from_samples(samples)
    assert decoded(restoration_previews(picture, picture).after).std() > 10


def test_every_failure_keeps_a_close_up_of_its_change_within_the_budget(monkeypatch):
    # A twenty-fifth of 500 failures, in a twenty-fifth of the budget.
    monkeypatch.setattr(thumbnails, "MOST_BYTES", thumbnails.MOST_BYTES // 25)
    before = noisy(scene(150, 260))
    after = before.copy()
    after[120:128, 200:208] = 0
    previews = restoration_previews(*map(Picture.from_samples, (before, after)))
    (close_up,) = thumbnails.lightened(previews, 20).close_ups
    assert close_up.window.within(Box(200, 120, 8, 8)).area == 64 < close_up.window.area < 150 * 260
    assert np.array_equal(decoded(close_up.pictures[1]), after[close_up.window.slices])
    failed = [Record(input=f"{n}.png", status="failed", previews=previews) for n in range(20)]
    passed = [Record(input="fine.png", previews=previews)] * 20
    page = html_report.render(Report("metric", passed + failed))
    assert page[: page.index("fine.png")].count('class="close-up"') == 20
    assert "left out, to keep this page light" in page
    assert len(page) < 4 / 3 * thumbnails.MOST_BYTES + 40 * 3000 + 25_000


def test_an_original_is_put_back_only_if_it_was_kept():
    report = Report("auto", [], options=["--skip=dust"], dial=("strength", 1))
    replaced = Record(input="a b.png", output="a b.png", parameters={"strength": 0.6})
    assert shell.actions(replaced, report) == {}
    undo = 'cp "a b.png.2.bak" "a b.png"'
    assert shell.actions(replace(replaced, backup="a b.png.2.bak"), report) == {
        "undo": undo,
        "again": f'{undo}; imrestore auto "a b.png" --in-place --skip=dust --strength=0.3',
    }
    assert shell.actions(Record(input="a.jpg", output="-a.png"), report)["undo"] == "rm ./-a.png"


@pytest.mark.parametrize("program", [["sh", "-c"], ["pwsh", "-NoProfile", "-Command"]])
def test_both_shells_read_a_command_alike(program):
    if not shutil.which(program[0]):
        pytest.skip(f"{program[0]} is not on PATH")
    names = ["a.png", "a b", "it's", "$x", "a,b", "@a", "a;b&c", "[1]*", "(é)", 'a"b', "a\u2019b"]
    words = [*(f"--only={name}" for name in names), *names]
    line = shell.join(["env", sys.executable, "-c", "import sys; print(sys.argv[1:])", *words])
    assert subprocess.check_output([*program, line], encoding="utf-8").strip() == str(words)


def test_detected_marks_are_shown_over_the_picture():
    picture = Picture.from_samples(np.full((60, 80, 3), 128, np.uint8))
    marks = np.zeros((60, 80), bool)
    marks[20:30, 40:50] = True
    shown = decoded(restoration_previews(picture, picture, marks).difference).astype(int)
    assert np.array_equal(shown[..., 0] - shown[..., 1] > 128, marks)
