import html
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from metric_pictures import NAMES, save, scene, screenshot
from PIL import Image

from imrestore.compare.previews import restoration_previews
from imrestore.core.picture import Picture
from imrestore.reports import html_report
from imrestore.reports.record import Record, Report

# Uses the page as a person would, and leaves what it saw in the title.
PROBE = """<script>
addEventListener("load", async () => {
  const every = (selector) => [...document.querySelectorAll(selector)];
  const visible = (selector) => every(selector).filter((element) => element.checkVisibility());
  const enter = (input, value) => {
    input.value = value;
    input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  const press = (keys) => {
    for (const key of keys) {
      document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    }
  };
  const shown = () => visible(".current .close img");
  const seen = { names: every(".name").map((name) => name.textContent) };
  seen.open = every(".card").map((card) => card.open);
  press("jjk");
  seen.side = shown().map((image) => image.alt);
  const [{ naturalWidth, width }] = shown();
  const { imageRendering } = getComputedStyle(shown()[0]);
  seen.sharp = [imageRendering, width > naturalWidth, width % naturalWidth];
  const first = shown()[0].src;
  press("z");
  seen.zoomed = [shown()[0].src !== first];
  visible(".current .region")[0].click();
  seen.zoomed.push(shown()[0].src === first);
  press("4");
  seen.difference = shown().map((image) => image.alt);
  press("3");
  seen.blinks = document.getAnimations().length > 0;
  press("2");
  const box = shown()[0].getBoundingClientRect();
  enter(document.elementFromPoint(box.left + box.width / 4, box.top + box.height / 2), 20);
  seen.clip = getComputedStyle(shown()[0]).clipPath;
  press("jx");
  seen.command = document.querySelector("#command").value;
  seen.fetched = performance.getEntriesByType("resource").length;
  seen.overflows = document.documentElement.scrollWidth > innerWidth;
  enter(document.querySelector("#status"), "failed");
  seen.filtered = [visible(".name").length];
  enter(document.querySelector("#filter"), "ONERROR");
  seen.filtered.push(visible(".name").length);
  document.title = JSON.stringify(seen);
});
</script>"""


def decoded(data):
    return np.array(Image.open(io.BytesIO(data)).convert("RGB"))


def test_the_page_works_in_chromium(cli, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("Chromium is not on PATH")
    odd = "z <img src=x onerror=alert('1')>.png"
    for folder, word in (("base", "Submit"), ("new", "Cancel")):
        save(tmp_path / folder / "same.png", scene())
        save(
            tmp_path / folder / "a.png",
            np.vstack([screenshot(w, (480, 140)) for w in (word, word[:3])]),
        )
        save(tmp_path / folder / odd, screenshot(word, (480, 270)))
    cli("metric base new --max-visible-changes 0 --report page.html", 1)
    page = tmp_path / "page.html"
    page.write_text(page.read_text("utf-8").replace('loading="lazy"', "") + PROBE, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1200,900 dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    options = [f"--{flag}" for flag in (*flags.split(), f"user-data-dir={tmp_path / 'profile'}")]
    dom = subprocess.check_output([browser, *options, page.as_uri()], text=True, timeout=120)
    seen = json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1]))
    cli(seen.pop("command").removeprefix("imrestore "))
    assert "1 failed, 2 passed" in cli("metric base new --max-changed-pixels 0", 1).stdout
    assert (tmp_path / "base" / odd).read_bytes() == (tmp_path / "new" / odd).read_bytes()
    assert seen == {
        "names": ["new/a.png", f"new/{odd}", "new/same.png"],
        "open": [True, True, False],
        "side": ["Reference", "Test", "Difference"],
        "sharp": ["pixelated", True, 0],
        "zoomed": [True, True],
        "difference": ["Difference"],
        "blinks": True,
        "clip": "inset(0px 80% 0px 0px)",
        "fetched": 0,
        "overflows": False,
        "filtered": [2, 1],
    }


def test_names_stay_text():
    records = [Record(input=name, output=name, warnings=[name], error=name) for name in NAMES]
    page = html_report.render(Report("inpaint", records))
    assert "<b onclick" not in page
    assert page.count("&lt;b onclick") == 4


def test_a_restoration_shows_before_and_after_exactly():
    before = scene(300, 500)
    after = before.copy()
    after[280:290, 480:490] = 0
    previews = restoration_previews(*map(Picture.from_samples, (before, after)))
    (close_up,) = previews.close_ups
    assert close_up.window == (260, 140, 240, 160)
    assert np.array_equal(decoded(close_up.pictures[0]), before[140:, 260:])
    assert np.array_equal(decoded(close_up.pictures[1]), after[140:, 260:])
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


def test_many_pairs_share_one_budget_and_failures_come_first(monkeypatch):
    # A twenty-fifth of 500 failures, in a twenty-fifth of the budget.
    monkeypatch.setattr(html_report, "PICTURE_BYTES", html_report.PICTURE_BYTES // 25)
    monkeypatch.setattr(html_report, "_MOST_BYTES", html_report._MOST_BYTES // 25)
    pages = [Picture.from_samples(screenshot(word, (640, 360))) for word in ("Submit", "Cancel")]
    previews = restoration_previews(*pages)
    failed = [Record(input=f"{n}.png", status="failed", previews=previews) for n in range(20)]
    passed = [Record(input="fine.png", previews=previews)] * 100
    page = html_report.render(Report("metric", passed + failed))
    assert page[: page.index("fine.png")].count('class="close-up"') == 20
    assert "left out, to keep this page light" in page
    assert len(page) < 4 / 3 * html_report._MOST_BYTES + 120 * 3000 + 20_000


def test_detected_marks_are_shown_over_the_picture():
    picture = Picture.from_samples(np.full((60, 80, 3), 128, np.uint8))
    marks = np.zeros((60, 80), bool)
    marks[20:30, 40:50] = True
    shown = decoded(restoration_previews(picture, picture, marks).difference).astype(int)
    assert np.array_equal(shown[..., 0] - shown[..., 1] > 128, marks)
