import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from file_pictures import refusal

from imrestore.io.files.atomic import check_writable, is_temporary, write_atomically
from imrestore.io.images import is_image

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


@posix_only
def test_a_new_file_has_ordinary_permissions_and_a_replaced_one_its_own(tmp_path):
    ordinary, path = tmp_path / "ordinary", tmp_path / ("n" * 255)
    ordinary.touch()
    write_atomically(path, b"one")
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o600)
    write_atomically(path, b"two")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"two", 0o600)


@posix_only
@pytest.mark.parametrize("data", [b"n", b"a longer one"])
def test_hard_links_stay_one_file(tmp_path, data):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "b").hardlink_to(tmp_path / "a")
    write_atomically(tmp_path / "a", data)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data, data]


@pytest.mark.skipif(not hasattr(os, "setxattr"), reason="needs Linux")
def test_extended_attributes_and_the_owner_stay(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(b"old")
    try:
        os.setxattr(path, "user.rating", b"5")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(path, *owner)
    write_atomically(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == owner
    assert (os.getxattr(path, "user.rating"), path.read_bytes()) == (b"5", b"new")


def test_a_bind_mounted_file_is_overwritten(tmp_path, monkeypatch):
    def busy(*paths):
        raise OSError(errno.EBUSY, "Device or resource busy")

    path = tmp_path / "a"
    path.write_bytes(b"an old one")
    monkeypatch.setattr(Path, "replace", busy)
    write_atomically(path, b"new")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"new")


@posix_only
def test_a_full_disk_leaves_a_linked_file_as_it_was(tmp_path, monkeypatch):
    def fill(source, target):
        target.write(b"part")
        raise OSError(errno.ENOSPC, "No space left")

    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "b").hardlink_to(tmp_path / "a")
    monkeypatch.setattr(shutil, "copyfileobj", fill)
    assert "No space" in refusal(write_atomically, tmp_path / "a", b"a longer one")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old", b"old"]


@posix_only
def test_a_redirected_descriptor_is_written_to_and_not_replaced(tmp_path):
    with (tmp_path / "log").open("ab", buffering=0) as log:
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"before ")
        check_writable(tmp_path / "stdout")
        write_atomically(tmp_path / "stdout", b"result")
        log.write(b" after")
    assert (tmp_path / "log").read_bytes() == b"before result after"


@posix_only
def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "target").read_bytes() == b"new"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    path = tmp_path / "out.png"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((ValueError, KeyboardInterrupt), match=r"No space left|^$"):
        write_atomically(path, b"new")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


@posix_only
def test_a_kill_leaves_nothing_that_passes_for_an_output_or_an_input(tmp_path):
    script = """
import os, pathlib
from imrestore.io.files.atomic import write_atomically
os.fsync = lambda descriptor: os.kill(os.getpid(), 9)
write_atomically(pathlib.Path("out.gif"), b"GIF89a")
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    (left,) = tmp_path.iterdir()
    assert (is_temporary(left), is_image(left)) == (True, False)


def test_writability_is_checked_without_a_trace(tmp_path):
    check_writable(tmp_path / "new" / "deeper" / "out.png")
    check_writable(Path(os.devnull))
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    assert "is a folder" in refusal(check_writable, tmp_path)
    assert "not a folder" in refusal(check_writable, tmp_path / "file" / "out.png")
    assert "cannot be written" in refusal(check_writable, tmp_path / ("n" * 300))


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(0o555)
    assert "Permission denied" in refusal(check_writable, tmp_path / "locked" / "out.png")
