import json
from pathlib import Path

import numpy as np
import pytest
from metric_pictures import noisy, save, scene
from PIL import Image

from imrestore.compare.rules import matches


@pytest.fixture
def trees(tmp_path):
    image = scene()
    pairs = {
        "same.png": (image, image),
        "charts/deep/noisy.png": (image, noisy(image)),
        "resized.bmp": (image, scene(50)),
        "added.png": (None, image),
        "deleted.png": (image, None),
    }
    for name, sides in pairs.items():
        for folder, pixels in zip(("base", "new"), sides, strict=True):
            if pixels is not None:
                save(tmp_path / folder / name, pixels)
    (tmp_path / "base/notes.txt").write_text("not an image")


def results(run):
    found = json.loads(run.stdout)["results"]
    return {result["input"].removeprefix("new/"): result for result in found}


def gates(run):
    return {name: [f["gate"] for f in result["failures"]] for name, result in results(run).items()}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_added_deleted_and_resized_images_fail(cli, trees):
    assert gates(cli("metric base new --json", 1)) == {
        "added.png": ["added"],
        "charts/deep/noisy.png": [],
        "deleted.png": ["deleted"],
        "resized.bmp": ["size"],
        "same.png": [],
    }
    assert cli("metric base new", 1).stdout.endswith("3 failed, 2 compared\n")


def test_an_empty_pair_of_folders_fails(cli):
    Path("base").mkdir()
    Path("new").mkdir()
    assert gates(cli("metric base new --json --report r.html", 1)) == {"new": ["empty"]}


def test_a_bad_file_does_not_stop_the_others(cli, trees):
    Path("new/same.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    run = cli("metric base new --json", 2)
    assert results(run)["same.png"]["status"] == "error"
    assert results(run)["charts/deep/noisy.png"]["status"] == "passed"
    assert run.stderr.count("\n") == 1


def test_results_do_not_depend_on_jobs(cli, trees):
    one, many = (results(cli(f"metric base new --json --jobs {jobs}", 1)) for jobs in (1, 4))
    assert [r["metrics"] for r in one.values()] == [r["metrics"] for r in many.values()]


def test_diffs_mirror_the_tree_for_pairs_that_differ(cli, trees):
    for folder, height in (("base", 20), ("new", 21)):
        save(Path(folder, "resized.bmp.png"), scene(height))
    found = results(cli("metric base new --json --diff out", 1))
    assert set(contents("out")) == {
        "charts/deep/noisy.png",
        "resized.bmp.png",
        "resized.bmp.png.png",
    }
    assert Image.open(found["resized.bmp"]["diff"]).height == 50
    assert "put --diff elsewhere" in cli("metric base new --diff base/charts", 2).stderr


def test_a_baseline_may_lie_inside_the_test_folder(cli):
    for name in ("shots/a.png", "shots/base/a.png"):
        save(Path(name), scene())
    assert list(results(cli("metric shots/base shots --json"))) == ["shots/a.png"]


@pytest.mark.parametrize("large", [False, True])
def test_update_accepts_the_new_images_and_says_what_it_changed(cli, trees, large, monkeypatch):
    if large:
        monkeypatch.setattr("imrestore.compare.reading._MOST_HELD_BYTES", 0)
    new = contents("new")
    lines = [line.split()[:2] for line in cli("metric base new --update").stdout.splitlines()]
    assert ["added", "base/added.png"] in lines
    assert ["deleted", "base/deleted.png"] in lines
    assert ["replaced", "base/resized.bmp"] in lines
    assert contents("base") == new | {"notes.txt": b"not an image"}
    assert contents("new") == new
    assert cli("metric base new --update --max-changed-pixels 0").stdout.endswith("unchanged\n")


def test_update_creates_a_baseline(cli, trees):
    assert "--update" in cli("metric first new", 2).stderr
    cli("metric first new --update")
    assert contents("first") == contents("new")
    cli("metric one.png new/same.png --update")
    assert Path("one.png").read_bytes() == contents("new")["same.png"]


def test_update_never_empties_or_damages_the_baseline(cli, trees):
    base = contents("base")
    Path("nothing").mkdir()
    for folder in ("nothing", "absent"):
        cli(f"metric base {folder} --update", 2)
    assert contents("base") == base
    Path("new/same.png").write_bytes(b"")
    cli("metric base new --update", 2)
    assert contents("base")["same.png"] == base["same.png"]


def test_update_replaces_a_damaged_baseline(cli, trees):
    Path("base/same.png").write_bytes(b"")
    assert results(cli("metric base new --update --json"))["same.png"]["updated"] == "replaced"


def test_update_leaves_masks_and_skipped_images(cli, trees):
    save(Path("base/mask.png"), np.eye(48, 64, dtype=bool))
    Path("rules.yaml").write_text("rules: [{match: deleted.png, skip: true}]")
    cli("metric base new --update --ignore-mask base/mask.png --config rules.yaml")
    assert {"mask.png", "deleted.png"} <= set(contents("base"))


def test_update_keeps_the_format_of_a_baseline_or_refuses(cli, trees):
    cli("metric base/same.png new/resized.bmp --update")
    with Image.open("base/same.png") as image:
        assert image.format == "PNG"
        assert np.array_equal(image, scene(50))
    assert "exactly" in cli("metric lossy.jpg new/same.png --update", 2).stderr
    assert not Path("lossy.jpg").exists()


def test_rules_by_glob(cli, trees):
    Path("ci").mkdir()
    save(Path("ci/mask.png"), np.eye(48, 64, dtype=bool))
    Path("ci/rules.yaml").write_text(
        """
        min-ssim: 0.999
        max_csim: 1e-3
        ignore: 0,0,2,2
        rules:
          - match: charts/**
            min_ssim: 0.5
            max_csim: null
            ignore: [[4, 4, 2, 2]]
            ignore_mask: mask.png
          - {match: [added.png, deleted.png, "*.bmp"], skip: true}
          - {match: typo/*, skip: true}
        """
    )
    run = cli("metric base new --config ci/rules.yaml --min-ssim 0.98 --json")
    found = results(run)
    assert [name for name in found if found[name]["status"] == "passed"] == [
        "charts/deep/noisy.png",
        "same.png",
    ]
    assert found["same.png"]["parameters"]["min_ssim"] == 0.98
    parameters = found["charts/deep/noisy.png"]["parameters"]
    assert (parameters["min_ssim"], parameters["ignore"]) == (0.5, ["0,0,2,2", "4,4,2,2"])
    assert "rule 3 (typo/*) matches no image" in run.stderr

    Path("again.yaml").write_text(json.dumps(parameters))
    name = "charts/deep/noisy.png"
    again = results(cli(f"metric base/{name} new/{name} --config again.yaml --json"))
    assert again[name]["metrics"] == found[name]["metrics"]


def test_rules_with_folders_apply_to_two_files(cli, trees):
    Path("rules.yaml").write_text("rules: [{match: charts/deep/*.png, min_psnr: 60}]")
    name = "charts/deep/noisy.png"
    run = cli(f"metric base/{name} new/{name} --config rules.yaml --json", 1)
    assert gates(run) == {name: ["min-psnr"]}


@pytest.mark.parametrize(
    ("pattern", "matched"),
    [
        ("*.png", "a.png x/a.png x/y/a.png"),
        ("/*.png", "a.png"),
        ("x/*.png", "x/a.png"),
        ("x/**/a.png", "x/a.png x/y/a.png"),
        ("y/", "x/y/a.png"),
        ("./x", "x/a.png x/y/a.png"),
        ("a.png/", ""),
    ],
)
def test_globs(pattern, matched):
    names = ("a.png", "x/a.png", "x/y/a.png", "ax.tif")
    assert [name for name in names if matches(pattern, name)] == matched.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min_sim: 0.9", "the nearest is 'min_ssim'"),
        ("rules: [{min_ssim: 0.9}]", "rule 1: match is missing"),
        ("rules: [{match: a, min_ssim: 9}]", "rule 1: min-ssim 9 is out of range"),
        ("rules: {match: a}", "rules cannot be"),
        ("ignore: [1, 2, 3]", "ignore cannot be"),
        ("# nothing", "is empty"),
        ("min_psnr: high", "min_psnr cannot be"),
        ("ignore_mask: absent.png", "absent.png: no such file"),
    ],
)
def test_a_bad_config_is_refused(cli, trees, text, message):
    Path("rules.yaml").write_text(text)
    assert message in cli("metric base new --config rules.yaml", 2).stderr
