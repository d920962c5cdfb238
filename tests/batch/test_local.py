import json
import multiprocessing
import os
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from command_probes import DIES, RAISES, WAITS, photo, results, save, start, tree, wait_until

from imrestore.batch import job, workers

pytestmark = [
    pytest.mark.usefixtures("cli", "probe"),
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals"),
]
PROBED = "denoise in --solver probe --set add=1 --set gate=gate"


def fill(*first_pixels):
    for number, value in enumerate(first_pixels):
        save(f"in/{number}.png", np.full((8, 8), value, np.uint8))


def statuses(path="report.json"):
    return [result["status"] for result in json.loads(Path(path).read_text())["results"]]


def waiting_process():
    return int(wait_until(lambda: list(Path().glob("waiting-*")))[0].name.split("-")[1])


def has_ended(process):
    try:
        os.kill(process, 0)
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (ProcessLookupError, FileNotFoundError):
        return True


def test_a_tree_is_mirrored_and_strays_are_passed_over(cli):
    for name in ("a.png", "deep/er/b c.TIF", "deep/é.bmp"):
        save(f"in/{name}", photo())
    for name in ("notes.txt", ".DS_Store", "._a.png", "deep/Thumbs.db"):
        Path("in", name).write_text("stray")
    for _ in range(2):  # The second run must not take the first one's outputs for inputs.
        assert cli("denoise in --solver probe -o in/out").stdout.endswith("3 unchanged\n")
    assert sorted(tree("in/out")) == ["a.png", "deep/er/b c.TIF", "deep/é.bmp"]


def test_bytes_do_not_depend_on_jobs(cli):
    for number in range(3):
        save(f"in/{number}.png", photo(30 + number, 40))
    for line in ("in --jobs 1 -o one", "in --jobs 2 -o two", "in/0.png -o alone/"):
        cli(f"denoise {line} --preset fast --sigma 10")
    assert tree("one") == tree("two")
    assert tree("alone")["0.png"] == tree("one")["0.png"]


@pytest.mark.parametrize(
    ("count", "jobs", "threads"), [(1, 8, [8]), (3, 8, [2, 3, 3]), (2, 1, [1, 1]), (2, 99, [4, 4])]
)
def test_cores_are_shared_between_files_and_threads(cli, monkeypatch, count, jobs, threads):
    monkeypatch.setattr(job, "available_cores", lambda: 8)
    fill(*range(count))
    estimates = [
        each["estimates"] for each in results(cli(f"{PROBED} -o out --jobs {jobs} --json"))
    ]
    assert [each["threads"] for each in estimates] == threads
    assert len({each["process"] for each in estimates}) == min(count, jobs)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_or_a_dying_worker_fails_alone(cli, jobs):
    fill(1, DIES, 2, RAISES, 3, 4)
    Path("in/4.png").write_bytes(b"\x89PNG")
    run = cli(f"{PROBED} absent.png -o out --jobs {jobs} --report report.json", status=2)
    assert statuses() == ["passed", "error", "passed", "error", "error", "passed", "error"]
    assert sorted(tree("out")) == ["0.png", "2.png", "5.png"]
    assert len(run.stderr.splitlines()) == 4
    assert "in/1.png: its worker died" in run.stderr
    assert "in/3.png: unexpected ZeroDivisionError" in run.stderr


def test_workers_can_start_afresh_as_on_macos_and_windows(cli, monkeypatch):
    fill(1, 2)
    cli(f"{PROBED} -o forked")
    monkeypatch.setattr(workers, "_CONTEXT", multiprocessing.get_context("spawn"))
    cli(f"{PROBED} -o spawned --jobs 1")
    assert tree("spawned") == tree("forked")


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_is_finished_with_the_same_bytes(cli, stop):
    fill(1, 2, WAITS, 3)
    cli(f"{PROBED} -o whole")
    Path("gate").touch()
    line = f"{PROBED} -o out --jobs 1 --report report.json"
    # A shell's background job ignores Ctrl-C, and so would the command if the tests ran in one.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with start(line, start_new_session=True, preexec_fn=heed) as process:
        worker = waiting_process()
        wait_until(Path("out/1.png").exists)
        # Ctrl-C goes to every process of the group; kill -9 goes to the first alone.
        (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
        errors = process.communicate()[1]
    wait_until(lambda: has_ended(worker))
    if stop == "SIGINT":
        assert (process.returncode, errors) == (130, "error: interrupted\n")
        assert statuses() == ["passed", "passed", "error", "error"]
    assert sorted(tree("out")) == ["0.png", "1.png"]
    Path("gate").unlink()
    Path("out/.0123.imrestore-part").write_text("as if killed while writing")
    cli(f"{line} --skip-existing")
    assert statuses() == ["skipped", "skipped", "passed", "passed"]
    assert tree("out") == tree("whole")


def test_a_full_disk_leaves_no_half_written_output(cli):
    import resource

    fill(1)
    save("in/large.png", photo(100, 100))
    limit = (resource.RLIMIT_FSIZE, (2000, 2000))
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    with start(
        f"{PROBED} -o out", preexec_fn=lambda: resource.setrlimit(*limit), env=environment
    ) as run:
        errors = run.communicate()[1]
    assert run.returncode == 2
    assert "out/large.png: cannot be written" in errors
    assert sorted(tree("out")) == ["0.png"]
    cli(f"{PROBED} -o out --skip-existing")
    cli(f"{PROBED} -o whole")
    assert tree("out") == tree("whole")
