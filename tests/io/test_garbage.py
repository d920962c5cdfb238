"""What a reader leaves in reference cycles neither piles up nor reaches a forked worker."""

import gc
import multiprocessing
import sys
from itertools import count
from types import SimpleNamespace

import av
import clips
import pytest
import tifffile

from imrestore.core.threads import thread_budget
from imrestore.io.files import garbage
from imrestore.io.images import read_image


@pytest.fixture(autouse=True)
def no_collection_by_chance():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def alive(kind):
    return sum(type(each) is kind for each in gc.get_objects())


@pytest.mark.parametrize(
    ("name", "write", "kind"),
    [
        ("a.tif", tifffile.imwrite, tifffile.TiffFile),
        ("a.mp4", clips.write, av.container.InputContainer),
    ],
)
def test_earlier_files_are_let_go(tmp_path, monkeypatch, name, write, kind):
    monkeypatch.setattr(garbage, "perf_counter", count(step=2).__next__)
    monkeypatch.setattr(garbage, "_PAUSES", 0)
    monkeypatch.setattr(garbage, "_due", None)
    write(tmp_path / name, clips.pan())
    left = []
    for _ in range(3):
        read_image(tmp_path / name)
        left.append(alive(kind))
    assert left == left[:1] * 3


def test_collections_take_a_small_share_of_the_time(monkeypatch):
    now, collections = [0.0], []

    def collect():
        collections.append(now[0])
        now[0] += 0.5

    monkeypatch.setattr(garbage, "perf_counter", lambda: now[0])
    monkeypatch.setattr(garbage, "gc", SimpleNamespace(collect=collect))
    monkeypatch.setattr(garbage, "_due", None)
    for _ in range(400):
        garbage.collect_if_due()
        now[0] += 0.125
    assert collections == [1, 16.5, 32, 47.5]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_forked_worker_does_not_wait_for_a_decoders_threads(tmp_path):
    clips.write(tmp_path / "a.mp4", clips.pan())
    with thread_budget(2):
        read_image(tmp_path / "a.mp4")
    worker = multiprocessing.get_context("fork").Process(target=gc.collect)
    worker.start()
    worker.join(60)
    status = worker.exitcode
    worker.kill()
    assert status == 0
