"""What a CI job does with ``metric``: first runs, shards, approvals, stale pictures, reports."""

import html
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from metric_pictures import lettering, listing, noisy, save, scene
from PIL import Image

from imrestore.cli.exits import Terminated
from imrestore.compare import run as running
from imrestore.metrics.boxes import bounds_of

NAMES = ["a.png", "deep/a.png", "it's [1].png"]


@pytest.fixture
def changed(tmp_path):
    for name in NAMES:
        save(tmp_path / "base" / name, scene())
        save(tmp_path / "new" / name, 255 - scene())


def results(run):
    return json.loads(run.stdout)["results"]


def files(folder):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def approved():
    return [n for n in NAMES if Path("base", n).read_bytes() == Path("new", n).read_bytes()]


def test_the_gate_reports_each_region_and_takes_rules_and_ignore(cli):
    save(Path("base/a.png"), np.vstack([lettering("Sum 136"), lettering("Due 50")]))
    save(Path("new/a.png"), np.vstack([lettering("Sum 138", (0.5, 0)), lettering("Due 60")]))
    (result,) = results(cli("metric base new --max-visible-changes 0 --json", 1))
    assert result["metrics"]["visible-changes"] == len(result["changes"]) == 2
    assert sorted(change["region"]["y"] // 40 for change in result["changes"]) == [0, 1]
    assert all(change["strength"] > 1 for change in result["changes"])
    cli("metric base new --max-visible-changes 1 --ignore 0,40,144,40")
    Path("c.yaml").write_text(
        "{max_visible_changes: 0, rules: [{match: a*, max_visible_changes: 2}]}"
    )
    cli("metric base new --config c.yaml")
    assert "no count" in cli("metric base new --max-visible-changes 1%", 2).stderr


@pytest.mark.parametrize("height", [None, 270])
@pytest.mark.parametrize("gate", ["--max-visible-changes 0", "--min-ssim 0.99"])
def test_an_inserted_row_is_drawn_alone(cli, height, gate):
    save(Path("a.png"), listing([1, 2, 3, 4, 5, 6, 7, 8], height))
    save(Path("b.png"), listing([1, 2, 15, 3, 4, 5, 6, 7, 8], height))
    assert "the rest moved down 30 px" in cli(f"metric a.png b.png {gate} --diff d.png", 1).stdout
    red, green, _ = np.array(Image.open("d.png").convert("RGB")).astype(int).transpose(2, 0, 1)
    assert not (red > green).any()
    band = bounds_of(((green > red + 20) & (red > 100))[:, 85:90])
    assert (band.y, band.height) == (pytest.approx(70, abs=8), pytest.approx(30, abs=1))


def test_without_a_gate_nothing_is_called_passed(cli, changed):
    said = cli("metric base new --report r.md --report r.html --report r.json").stdout
    page = Path("r.html").read_text("utf-8").partition("</style>")[2]
    for text in (said, Path("r.md").read_text("utf-8"), page):
        assert "no gate" in text
        assert "passed" not in text
    assert json.loads(Path("r.json").read_text())["summary"]["passed"] == 3
    assert "no gate" in cli("metric base new --json").stderr
    assert "no gate" not in cli("metric base new --min-psnr 0").output


@pytest.mark.parametrize("paths", ["'no base' new", "'no base.png' new/a.png"])
def test_a_first_run_has_reports_with_the_command_that_approves_it(cli, changed, paths):
    reports = ["r.json", "r.xml", "r.csv"]
    run = cli(f"metric {paths} {' '.join(f'--report {name}' for name in reports)}", 2)
    command = run.stderr.strip().partition("with: ")[2]
    for name, quote in zip(reports, ('\\"', '"', '""'), strict=True):
        assert command.replace('"', quote) in Path(name).read_text("utf-8")
    cli(shlex.split(command)[1:])
    cli(f"metric {paths} --max-changed-pixels 0")


def test_a_shard_leaves_the_other_baselines_and_their_differences_alone(cli, changed):
    cli("metric base new --diff out")
    Path("new/a.png").unlink()
    assert len(results(cli("metric base new --partial --json"))) == 2
    cli("metric base new --partial --update --diff out")
    assert files("base") == files("out") == NAMES
    shutil.rmtree("new"), Path("new").mkdir()
    assert "holds no image" in cli("metric base new --partial", 1).stdout


@pytest.mark.parametrize(
    ("only", "chosen"),
    [
        ("a.png", [0]),
        ("new/deep/a.png", [1]),
        ("it's [1].png", [2]),
        ("a.*", [0, 1]),
        ("deep", [1]),
    ],
)
def test_only_chosen_images_are_approved(cli, changed, only, chosen):
    save(Path("base/gone.png"), scene())
    cli(["metric", "base", "new", "--update", "--only", only])
    assert approved() == [NAMES[index] for index in chosen]
    assert Path("base/gone.png").exists()


def test_a_mistyped_choice_approves_nothing(cli, changed):
    assert "--only b.png" in cli("metric base new --update --only a.png --only b.png", 2).stderr
    assert approved() == []


def test_size_tolerance(cli):
    save(Path("a.png"), scene()[:-1]), save(Path("b.png"), scene()[:, :-2])
    save(Path("mask.png"), np.eye(47, 64) > 0)
    line = "metric a.png b.png --max-changed-pixels 0 --json --size-tolerance"
    assert results(cli(f"{line} 1", 1))[0]["failures"][0]["gate"] == "size"
    (result,) = results(cli(f"{line} 2 --ignore-mask mask.png --diff d.png --report r.html"))
    assert (result["identical"], result["layout"]["width"]) == (False, 62)
    save(Path("b.png"), noisy(scene()))
    assert results(cli(f"{line} 2", 1))[0]["failures"][0]["gate"] == "max-changed-pixels"


def test_difference_pictures_go_with_their_failure_and_nothing_else_does(cli, changed):
    shutil.copytree("base", "other")
    cli("metric other new --diff out/other")
    cli("metric base new --diff out")
    shutil.copy("out/a.png", "out/kept.png")
    save(Path("out", NAMES[2]), scene())
    Path("out/notes.txt").touch()
    for name in NAMES:
        shutil.copy(Path("base", name), Path("new", name))
    for folder in ("base", "new"):
        Path(folder, "deep/a.png").unlink()
    cli("metric base new --diff out")
    assert files("out") == [NAMES[2], "kept.png", "notes.txt", *(f"other/{n}" for n in NAMES)]


def test_a_picture_that_is_not_read_is_an_error_and_a_stray_is_not(cli, changed):
    for folder in ("base", "new"):
        Path(folder, "plot.svg").write_text(f"<svg>{folder}</svg>")
    save(Path("new/@eaDir/a.png"), scene())
    run = cli("metric base new --min-psnr 0 --report r.md", 2)
    assert run.stdout.endswith("1 error, 3 passed\n")
    assert all("SVG files are not" in t for t in (run.stderr, Path("r.md").read_text("utf-8")))
    Path("c.yaml").write_text("rules: [{match: '*.svg', skip: true}]")
    assert not cli("metric base new --config c.yaml").stderr
    shutil.copy("base/plot.svg", "new")
    assert results(cli("metric base new --only plot.svg --json"))[0]["identical"]


def test_a_report_repeats_its_run_rules_and_all(cli, changed):
    Path("c.yaml").write_text(
        "rules: [{match: deep, skip: true}, {match: /a.png, min_psnr: 1, ignore: [0, 0, 9, 9]}]"
    )
    first = cli("metric base new --config c.yaml --min-psnr 30 --json", 1)
    Path("r.json").write_text(first.stdout + " " * 2**20)
    again = cli("metric base new --config r.json --json", 1)
    assert [r["status"] for r in results(again)] == ["passed", "skipped", "failed"]
    assert [r["parameters"] for r in results(again)] == [r["parameters"] for r in results(first)]


@pytest.mark.parametrize(("signal", "status"), [(KeyboardInterrupt, 130), (Terminated, 143)])
def test_an_interrupted_run_has_a_report_that_is_not_green(
    cli, changed, monkeypatch, signal, status
):
    compare = running.compare

    def interrupted(match, *others):
        if match.name != NAMES[0]:
            raise signal
        return compare(match, *others)

    monkeypatch.setattr(running, "compare", interrupted)
    cli("metric base new --jobs 1 --report r.json", status)
    report = json.loads(Path("r.json").read_text())
    assert [result["status"] for result in report["results"]] == ["passed", "error", "error"]


@pytest.mark.parametrize("kind", ["i2", "f4"])
def test_nodata_enters_no_score_but_may_not_move(cli, kind):
    land = scene(channels=1)[..., 0].astype(kind)
    void = np.zeros(land.shape, bool)
    void[10:30, 5:25] = True

    def scores(nodata, second_void=void, status=0):
        for name, values, where in (("a.tif", land, void), ("b.tif", land + 2, second_void)):
            tag = (42113, "s", 0, str(nodata), True)
            tifffile.imwrite(name, np.where(where, nodata, values).astype(kind), extratags=[tag])
        line = "metric a.tif b.tif --data-range 255 --metrics mse,ssim --max-changed-pixels 2672"
        return results(cli(f"{line} --json", status))[0]["metrics"]

    assert scores(-9999)["mse"] == 4
    assert scores(-9999) == scores(-32768)
    assert scores(-9999, np.roll(void, 1, axis=0), 1)["changed-pixels"] == 2692


def test_a_failure_names_the_sensitivity_that_passes(cli):
    save(Path("a.png"), lettering("Sum 136")), save(Path("b.png"), lettering("Sum 138"))
    line = "metric a.png b.png --max-visible-changes 0"
    (failure,) = results(cli(f"{line} --json", 1))[0]["failures"]
    lower = failure["passing_sensitivity"]
    assert failure["message"].endswith(f"--sensitivity {lower}")
    cli(f"{line} --sensitivity {lower}")
    cli(f"{line} --sensitivity {lower * 1.15}", 1)
    assert "out of range" in cli(f"{line} --sensitivity 0", 2).stderr


def test_with_a_gate_only_what_fails_or_is_new_is_updated(cli, changed):
    save(Path("new/a.png"), noisy(scene(), 2))
    save(Path("new/added.png"), scene())
    assert "1 added, 2 replaced" in cli("metric base new --update --min-psnr 30").stdout
    assert approved() == NAMES[1:]
    assert "1 replaced" in cli("metric base new --update").stdout


def test_the_approval_keeps_the_gates_of_its_run(cli, changed):
    Path("c.yaml").write_text("min_psnr: 1")
    cli("metric base new --config c.yaml --min-psnr 30 --ignore 0,0,2,2 --report r.html", 1)
    command = re.search('data-start="(.*?)"', Path("r.html").read_text("utf-8"))[1]
    cli(html.unescape(command).removeprefix("imrestore "))
    assert approved() == NAMES


@pytest.mark.parametrize("gate", ["--max-visible-changes 0", "--min-ssim 0.5"])
@pytest.mark.parametrize("kind", ["u2", "i2"])
def test_a_change_in_a_dim_deep_picture_does_not_pass_in_silence(cli, gate, kind):
    frame = np.full((64, 64), 100, kind)
    frame[5, 50] = 30000
    tifffile.imwrite("a.tif", frame)
    frame[:32, :32] = 700
    tifffile.imwrite("b.tif", frame)
    assert "--data-range" in cli(f"metric a.tif b.tif {gate}").stderr
    assert not cli("metric a.tif b.tif --max-visible-changes 0 --data-range 4095", 1).stderr


def write_pdf(path, *texts):
    first, *rest = (Image.fromarray(lettering(text)).convert("P") for text in texts)
    first.save(path, save_all=True, append_images=rest, title=str(path))


def test_pdfs_are_compared_page_by_page(cli, changed, monkeypatch):
    write_pdf("base/bill.pdf", "Sum 136", "Due 50")
    write_pdf("new/bill.pdf", "Sum 136", "Due 50")
    line = "metric base new --only bill.pdf --max-visible-changes 0"
    assert results(cli(f"{line} --json"))[0]["layout"]["pages"] == 2
    write_pdf("new/bill.pdf", "Sum 136", "Due 60")
    assert "page 2: visible changes 1" in cli(f"{line} --diff out --report r.html", 1).stdout
    assert "past the limit" in cli(f"{line} --limit pixels=1000", 2).stderr
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pypdfium2", None)
        assert "[pdf]" in cli(line, 2).stderr
    cli(f"{line} --update")
    cli(line)
    Path("new/bill.pdf").write_bytes(b"%PDF-1.4 and no more")
    assert "damaged" in cli(line, 2).stderr
