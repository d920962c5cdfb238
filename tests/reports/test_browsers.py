"""The HTML page, used with keys and mouse as a person would."""

import shutil
import subprocess
import sys
from pathlib import Path

import browsers
import numpy as np
import pytest
from click.testing import CliRunner
from metric_pictures import noisy, save, scene, screenshot

from imrestore.cli.group import imrestore

ODD = "z <img src=x onerror=alert('1')>.png"
NAMES = [*(f"shot{number}.png" for number in range(6)), ODD]
TICKED = "$$('.card:has(.tick:checked) .name').map((name) => name.textContent)"
PANES = "visible('.current .pane').map((pane) => [pane.scrollLeft, pane.scrollTop])"


@pytest.fixture(scope="module", params=browsers.PROGRAMS)
def browser(request, tmp_path_factory):
    if not browsers.program(request.param):
        pytest.skip(f"{browsers.PROGRAMS[request.param][0]} is not on PATH")
    with browsers.started(request.param, tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for side, word in (("base", "Submit"), ("new", "Cancel")):
        save(folder / side / "same.png", scene())
        for name in NAMES:
            parts = [screenshot(text, (480, 200)) for text in (word, word[:3])]
            save(folder / side / name, np.vstack(parts))
    for name in ("a.png", "it's b.png"):
        save(folder / "in" / name, noisy(scene(300, 400, 1)))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in (
            "metric base new --max-visible-changes 0 --report gate.html",
            "denoise in -o out --sigma 9 --report restored.html",
        ):
            assert CliRunner().invoke(imrestore, line.split()).exit_code < 2
    return folder


@pytest.fixture
def page(browser, made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    browser.open(Path("gate.html"))
    yield browser
    browser.ask("localStorage.clear()")


def run_command(page):
    command = page.ask("$('#command').value")
    script = f'imrestore() {{ "{sys.executable}" -m imrestore "$@"; }}; set -e; {command}'
    subprocess.run(["sh", "-c", script], check=True, capture_output=True)
    return command


def same(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


def test_the_views_and_the_close_ups(page):
    shown = "visible('.current .close img')"
    assert page.ask("$$('.name').map((name) => name.textContent)") == [
        f"new/{name}" for name in (*NAMES, "same.png")
    ]
    assert page.ask("$$('.card').map((card) => card.open)") == [True] * 7 + [False]
    page.press("jjk")
    assert page.ask("$('.current .name').textContent") == "new/shot1.png"
    assert page.ask(f"{shown}.map((image) => image.alt)") == ["Reference", "Test", "Difference"]
    assert page.ask(f"getComputedStyle({shown}[0]).imageRendering") == "pixelated"
    width, natural, first = page.ask(f"...['width', 'naturalWidth', 'src'].map(k => {shown}[0][k])")
    assert (width > natural, width % natural) == (True, 0)
    page.press("z")
    assert page.ask(f"{shown}[0].src") != first
    page.click(".current .region")
    assert page.ask(f"{shown}[0].src") == first
    page.press("4")
    assert page.ask(f"{shown}.map((image) => image.alt)") == ["Difference"]
    page.press("3")
    assert page.ask("document.getAnimations().length")
    page.press("2")
    page.click(".current .close input", drag=(-100, 0))
    assert 0 < page.ask("Number(visible('.current .close input')[0].value)") < 45
    assert page.ask("performance.getEntriesByType('resource').length") == 0


def test_after_filtering_the_card_in_view_is_ticked_and_approved(page):
    page.press("j", "/", "ONERROR", "Enter", "x")
    assert page.ask(TICKED) == [f"new/{ODD}"]
    run_command(page)
    assert [name for name in NAMES if same(f"base/{name}", f"new/{name}")] == [ODD]
    page.press("/", "no such name", "Enter", "x")
    assert page.ask(TICKED) == [f"new/{ODD}"]


@pytest.mark.parametrize("width", [390, 1440])
def test_after_scrolling_the_card_in_view_is_ticked(page, width):
    page.open(Path("gate.html"), width, 700)
    page.press("j")
    page.ask("$$('.card')[4].scrollIntoView({block: 'center'})")
    page.press("x")
    assert page.ask(TICKED) == ["new/shot4.png"]


def test_a_card_that_starts_closed_has_its_close_ups_when_opened(page, cli, monkeypatch):
    monkeypatch.setattr("imrestore.reports.html_report._OPEN_CARDS", 1)
    cli("metric base new --max-visible-changes 0 --report gate.html", 1)
    page.reload()
    page.press("j")
    assert page.ask("visible('.current .close img').length") == 3
    page.click(".card:nth-child(4) .name")
    assert page.ask("visible('.card:nth-child(4) .close img').length") == 3


def test_escape_ends_the_filter(page):
    for keys in (["/", "shot3"], ["/", "shot3", "Enter"]):
        page.press(*keys)
        assert page.ask("visible('.card').length") == 1
        page.press("Escape")
        assert page.ask("visible('.card').length, $('#filter').value") == [8, ""]
        assert page.ask("$('.current .name').textContent") == "new/shot3.png"


def test_ticks_outlast_a_reload_but_not_the_run(page, cli):
    page.press("jx")
    page.reload()
    assert page.ask(TICKED) == ["new/shot1.png"]
    assert page.ask("$('#command').value").endswith("--only=shot1.png")
    save(Path("new/shot1.png"), 255 - scene(400, 480))
    cli("metric base new --max-visible-changes 0 --report gate.html", 1)
    page.reload()
    assert page.ask(TICKED) == []


def test_a_change_of_view_keeps_the_place(page):
    page.press("j")
    page.ask("scrollBy(0, $$('.card')[4].getBoundingClientRect().top - 120)")
    for key in "2341":
        page.press(key)
        assert page.ask("$$('.card')[4].getBoundingClientRect().top") == pytest.approx(120, abs=2)


@pytest.mark.parametrize(("width", "view"), [(390, "1"), (390, "2"), (1440, "1")])
def test_a_zoomed_picture_opens_on_the_screen(page, width, view):
    page.open(Path("gate.html"), width, 600)
    page.press(view)
    page.click(".card .region[data-zoom='1']")
    box = page.ask("box('.card .close-up img')")
    assert page.ask("box('#views').bottom") <= box["top"]
    assert box["bottom"] <= page.ask("box('#decision').top")


@pytest.mark.parametrize("name", ["gate.html", "restored.html"])
@pytest.mark.parametrize("width", [390, 700])
def test_a_narrow_window_has_a_slider_and_room_for_it(page, name, width):
    page.open(Path(name), width, 700)
    page.press("2", "j")
    assert page.ask("box('.current .whole input').height") > 200
    assert page.ask("document.documentElement.scrollWidth <= innerWidth")
    assert page.ask("box('#views').bottom + box('#decision').height") < 100


def test_a_restoration_is_told_in_words_and_shown_unreduced(page):
    page.open(Path("restored.html"), 700, 500)
    words = page.ask("$('.card').innerText")
    assert "reduced noise" in words
    assert "{" not in words
    widths = "visible('.current .pane img').map((image) => image.width / image.naturalWidth)"
    page.click(".loupe button[value='1']")
    assert page.ask(widths) == [1, 1]
    page.click(".loupe button[value='2']")
    assert page.ask(widths) == [2, 2]
    (x, y), _ = page.ask(PANES)
    page.click(".after .pane", drag=(-40, -30))
    assert page.ask(PANES) == [pytest.approx([x + 40, y + 30], abs=1)] * 2


def test_a_rejected_result_is_put_back_or_made_again(page):
    page.open(Path("restored.html"))
    strong = Path("out/it's b.png").read_bytes()
    page.press("jx")
    run_command(page)
    assert (same("in/it's b.png", "out/it's b.png"), same("in/a.png", "out/a.png")) == (True, False)
    page.ask("$('#action').focus()")
    page.press("R")
    assert run_command(page).endswith("--sigma=9.0 --strength=0.5")
    assert Path("out/it's b.png").read_bytes() not in (strong, Path("in/a.png").read_bytes())
