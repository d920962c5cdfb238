"""Ctrl-C at the worst moments of a run in processes still gives one line and a report."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from command_probes import photo, save

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
SCRIPT = """
import os, signal, imrestore.cli
from multiprocessing.process import BaseProcess
from imrestore.batch.workers import _Worker
signal.signal(signal.SIGINT, signal.default_int_handler)
def stop():
    os.killpg(0, signal.SIGINT)
def after(owner, name, first=[True]):
    method = getattr(owner, name)
    def stopping(*arguments, **options):
        method(*arguments, **options)
        first and first.pop() and stop()
    setattr(owner, name, stopping)
{}
imrestore.cli.main()
"""
RESTORE, METRIC = "inpaint in --region 4,4,2,2 --solver fista --preset fast -o out", "metric in in"
FORKED = (
    "os.register_at_fork(after_in_parent=lambda first=[True]: first and first.pop() and stop())"
)


@pytest.mark.parametrize(
    ("line", "moment"),
    [
        (RESTORE, FORKED),
        (RESTORE, "after(BaseProcess, 'start')"),
        (RESTORE, "after(_Worker, 'give')"),
        (RESTORE, "after(_Worker, 'stop')"),
        (METRIC, FORKED),
        (METRIC, "after(BaseProcess, 'start')"),
    ],
    ids=["fork", "start", "give", "stop", "metric-fork", "metric-start"],
)
def test_no_moment_hangs_or_loses_the_interruption(tmp_path, line, moment):
    for number in range(8):
        save(tmp_path / f"in/{number}.png", photo(16 + number, 16))
    words = [sys.executable, "-c", SCRIPT.format(moment), *line.split()]
    words += ["--jobs", "2", "--report", "r.json"]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(words, cwd=tmp_path, **options) as run:
        try:
            errors = run.communicate(timeout=120)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert (run.returncode, errors) == (130, "error: interrupted\n")
    assert len(json.loads((tmp_path / "r.json").read_text())["results"]) == 8


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_stop_within_a_finalizer_is_not_lost(tmp_path, name, status):
    moment = f"""
import time
from imrestore.batch.job import Job
class Dropped:
    def __del__(self):
        signal.raise_signal(signal.{name})
def run(*_):
    Dropped()
    for _ in range(3000):
        time.sleep(0.01)
Job.run = run
"""
    save(tmp_path / "in/a.png", photo())
    words = [sys.executable, "-c", SCRIPT.format(moment), *RESTORE.split()]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (status, 1)
