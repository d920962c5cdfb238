"""The cache of machine code, each case in a new process."""

import os
import subprocess
import sys

import numpy as np
import pytest
from patch_scenes import photo

from imrestore.priors.patches.gaussian import shrink
from imrestore.priors.patches.groups import Search, find_groups

SCRIPT = """
import logging, sys
import numpy as np
from imrestore.priors.patches.groups import Search, find_groups
logging.basicConfig(level=logging.INFO)
image = np.random.default_rng(0).random((24, 24, 1), np.float32)
print("numba" in sys.modules, find_groups([image], Search(8, 16, 16, 8)).strips[0].sum(), end=" ")
print("numba" in sys.modules)
"""


def run(folder, **variables):
    environment = {**os.environ, "IMRESTORE_CACHE_DIR": str(folder), **variables}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    _, result, compiled = done.stdout.split()
    return result, compiled == "True", done.stderr


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    return folder, *run(folder)


def test_the_first_run_says_it_compiles_and_the_second_needs_no_numba(first):
    folder, result, compiled, messages = first
    assert compiled
    assert "compiling" in messages
    assert run(folder) == (result, False, "")


def test_a_damaged_entry_is_compiled_again(first, tmp_path):
    (entry,) = first[0].iterdir()
    (tmp_path / entry.name).write_bytes(entry.read_bytes()[:-100])
    assert run(tmp_path)[:2] == (first[1], True)
    assert run(tmp_path)[:2] == (first[1], False)


def test_numba_settings_meant_for_other_code_change_nothing(first, tmp_path):
    assert run(tmp_path, NUMBA_DISABLE_JIT="1", NUMBA_OPT="0")[0] == first[1]
    (usual,), (entry,) = first[0].iterdir(), tmp_path.iterdir()
    assert entry.name == usual.name
    assert entry.stat().st_size == pytest.approx(usual.stat().st_size, rel=0.02)


def test_with_nowhere_to_write_it_warns_and_works(first, tmp_path):
    (tmp_path / "file").touch()
    result, _, messages = run(tmp_path / "file" / "folder")
    assert result == first[1]
    assert "IMRESTORE_CACHE_DIR" in messages


def test_a_processor_with_narrower_vectors_gives_the_same_picture(tmp_path):
    narrow = f"""
import numpy as np
from imrestore.priors.patches import gaussian, groups, native
features = native.host_features().replace("+avx512", "-avx512")
native.host_features = lambda: features
image = np.load({str(tmp_path / "in.npy")!r})
found = groups.find_groups([image], groups.Search(6, 24, 24, 4))
np.save({str(tmp_path / "out.npy")!r}, gaussian.shrink(found, image, 400.0))
"""
    image = photo(size=40)
    np.save(tmp_path / "in.npy", image)
    subprocess.run([sys.executable, "-c", narrow], check=True)
    expected = shrink(find_groups([image], Search(6, 24, 24, 4)), image, 400.0)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=0.01)
