"""Folders as people have them: masks beside the photos, side files, and long stacks."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from command_probes import load, photo, results, save, stripe, tree
from peak_memory import peak_memory

from imrestore.batch import memory

INPAINT = "inpaint --solver probe"


@pytest.mark.parametrize("mask", ["a_mask.png", "a-mask.bmp", "a.png.mask.png", "a_MASK001.png"])
@pytest.mark.parametrize("inputs", ["scans", "scans/a.png", "scans/a.png scans/{mask}"])
def test_masks_beside_the_photos_are_masks_and_no_inputs(cli, probe, mask, inputs):
    save("scans/a.png", photo())
    save(f"scans/{mask}", stripe())
    cli(f"{INPAINT} {inputs.format(mask=mask)} --mask scans -o out/")
    assert list(tree("out")) == ["a.png"]
    np.testing.assert_array_equal((load("out/a.png") != photo()).any(axis=2), stripe())


def test_a_photo_is_never_its_own_mask(cli, probe):
    for name in "ab":
        save(f"scans/{name}.png", photo())
    save("scans/a_mask.png", stripe())
    before = tree("scans")
    assert "no file named b_mask" in cli(f"{INPAINT} scans --mask scans --in-place", 2).stderr
    assert [name for name, data in tree("scans").items() if data != before[name]] == ["a.png"]


def test_side_files_are_passed_over_and_unread_pictures_are_named(cli, probe):
    for name in ("a.png", "._a.png", "@eaDir/a.png/SYNOPHOTO_THUMB_M.jpg", ".thumbnails/a.png"):
        save(f"in/{name}", photo())
    Path("in/Thumbs.db").write_bytes(b"\xd0\xcf\x11\xe0")
    Path("in/plot.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    [warning] = cli("denoise in --solver probe -o out").stderr.splitlines()
    assert "plot.svg" in warning
    assert list(tree("out")) == ["a.png"]


def test_the_memory_for_a_stack_does_not_grow_with_its_length(cli, probe, monkeypatch):
    monkeypatch.setattr(memory, "_LONG_STACK_BYTES", 0)
    line = "denoise in.tif --solver probe --set add=1 -o out.tif --json --jobs 1"

    def restore(length):
        [result] = results(cli(line))
        assert result["layout"]["pages"] == length

    peaks = {}
    for length in (2, 20, 70):  # A sequence's window is full at 20.
        stack = np.random.default_rng(0).integers(0, 60_000, (length, 200, 200), np.uint16)
        tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TYX"})
        with monkeypatch.context() as patch:
            patch.setattr("command_probes.problems", type("Sink", (), {"append": id})())
            peaks[length] = peak_memory(partial(restore, length))
        np.testing.assert_array_equal(tifffile.imread("out.tif"), stack + 257)
    assert peaks[70] - peaks[20] < 0.15 * 50 * stack[0].nbytes


@pytest.mark.parametrize(("limit", "count"), [(np.inf, 8), (64e9, 8), (1.5e9, 3), (1e8, 1)])
def test_a_memory_limit_bounds_the_workers(tmp_path, monkeypatch, limit, count):
    monkeypatch.setattr(memory, "container_limits", lambda: (np.inf, limit))
    save(tmp_path / "large.png", np.zeros((2000, 2000), np.uint8))
    assert memory.files_at_once([tmp_path / "large.png", tmp_path / "absent.png"], 8) == count
