"""Many pairs are compared in processes, with the results that one thread gives."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from metric_pictures import noisy, save, scene

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
SCRIPT = """
import os, signal, imrestore.cli
from imrestore.compare import run
parent, compare = os.getpid(), run.compare
def watched(match, *others):
    assert os.getpid() != parent
    if match.name == "3.png":
        {}
    return compare(match, *others)
run.compare = watched
imrestore.cli.main()
"""
LINE = "metric base new --min-psnr 35 --diff d --report r.json --report r.html"


@pytest.fixture
def forked(tmp_path):
    for index in range(9):
        save(tmp_path / f"base/{index}.png", scene())
        save(tmp_path / f"new/{index}.png", noisy(scene(), 5 * index))

    def run(action):
        command = [sys.executable, "-c", SCRIPT.format(action), *LINE.split(), "--jobs", "2"]
        options = {"capture_output": True, "text": True, "timeout": 120, "start_new_session": True}
        return subprocess.run(command, cwd=tmp_path, **options)

    return run


def reported():
    return [{**each, "seconds": 0} for each in json.loads(Path("r.json").read_text())["results"]]


def test_the_results_are_the_same(cli, forked):
    done = forked("pass")
    assert (done.returncode, done.stderr) == (1, "")
    found = reported()
    assert cli(f"{LINE} --jobs 1", 1).stdout == done.stdout
    assert reported() == found


@pytest.mark.parametrize(
    ("action", "status", "said", "verdict"),
    [
        ("os._exit(1)", 2, "a worker died", "error"),
        ("os.killpg(0, signal.SIGTERM)", 143, "terminated", "passed"),
    ],
)
def test_a_stopped_run_has_its_report(cli, forked, action, status, said, verdict):
    done = forked(action)
    assert done.returncode == status
    assert said in done.stderr
    assert reported()[3]["status"] == verdict
