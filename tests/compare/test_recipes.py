"""The recipes in the manual, run as they are printed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from metric_pictures import save, scene, screenshot


def blocks(page, language):
    text = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture
def changed(tmp_path):
    for folder, word in (("baseline", "Submit"), ("screenshots", "Cancel")):
        save(tmp_path / folder / "feed.png", screenshot(word, (320, 180)))


def test_github_actions(cli, changed):
    steps = yaml.safe_load(blocks("ci.md", "yaml")[0])["jobs"]["compare"]["steps"]
    compare, summarise = [step["run"] for step in steps if "run" in step][-2:]
    cli(compare.removeprefix("imrestore "), 1)
    assert "1 failed" in Path(summarise.split()[1]).read_text("utf-8")
    assert steps[-1]["with"]["path"].split() == ["results/", "screenshots/"]


def test_gitlab(cli, changed):
    job = yaml.safe_load(blocks("ci.md", "yaml")[1])["images"]
    cli(job["script"][-1].removeprefix("imrestore "), 1)
    assert 'failures="1"' in Path(job["artifacts"]["reports"]["junit"]).read_text("utf-8")
    assert job["artifacts"]["paths"] == ["results/", "screenshots/"]


def test_pytest_fixture(tmp_path):
    (tmp_path / "test_plots.py").write_text(blocks("ci.md", "python")[0])
    statuses = [
        subprocess.run([sys.executable, "-m", "pytest", *flags], cwd=tmp_path).returncode
        for flags in ([], ["--imrestore-update"], [])
    ]
    assert statuses == [1, 0, 0]


def test_a_shard(cli, changed):
    Path("screenshots/feed.png").rename("baseline/other.png")
    shutil.copy("baseline/feed.png", "screenshots")
    cli(blocks("ci.md", "sh")[-2].splitlines()[-1].removeprefix("imrestore "))


@pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")
def test_shell_loop(tmp_path):
    save(tmp_path / "originals/a b.png", scene())
    save(tmp_path / "web/a b.webp", 255 - scene())
    script = 'imrestore() { "$PYTHON" -m imrestore "$@"; }\n' + blocks("ci.md", "sh")[-1]
    environment = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run(["sh", "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 1
    assert b"below min-ssim" in done.stdout


def test_the_example_of_rules(cli, changed):
    Path("rules.yaml").write_text(blocks("metrics.md", "yaml")[0])
    mask = np.zeros((180, 320), bool)
    mask[90:130, 190:260] = True
    save(Path("masks/feed.png"), mask)
    assert "identical" in cli("metric baseline screenshots --config rules.yaml").stdout
