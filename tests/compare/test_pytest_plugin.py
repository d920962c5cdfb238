import subprocess
import sys

import pytest
from metric_pictures import lettering, save

pytest_plugins = ["pytester"]

SUITE = """
from pathlib import Path
import numpy as np
import pytest
from PIL import Image

@pytest.mark.parametrize("kind", ["array", "a/path", "bytes", "pillow", "floats"])
def test_page(assert_matches_baseline, kind):
    path = Path(__file__).with_name("shot.png")
    with Image.open(path) as image:
        forms = {"array": np.array(image), "a/path": path, "bytes": path.read_bytes()}
        forms |= {"pillow": image, "floats": np.array(image) / 255}
        assert_matches_baseline(forms[kind])

def test_criteria(assert_matches_baseline):
    path = Path(__file__).with_name("shot.png")
    assert_matches_baseline(path, "named", ignore=(40, 0, 100, 40))
    assert_matches_baseline(path, min_psnr=10)
"""


def test_the_fixture_from_first_run_to_approval(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(test_site=SUITE)
    baseline, results = pytester.path / "baseline/test_site", pytester.path / "imrestore-results"

    def run(page, *flags):
        save(pytester.path / "shot.png", page)
        return pytester.runpytest_inprocess("-p", "imrestore.pytest_plugin", "--tb=line", *flags)

    first = run(lettering("Sum 136"))
    first.assert_outcomes(failed=6)
    first.stdout.fnmatch_lines(["*there is no baseline*", "*pytest --imrestore-update*"])
    assert not baseline.exists()
    run(lettering("Sum 136"), "--imrestore-update").assert_outcomes(passed=6)
    approved = {path: path.read_bytes() for path in baseline.iterdir()}
    assert len(approved) == 7
    run(lettering("Sum 138")).assert_outcomes(failed=5, passed=1)
    assert len(list(results.rglob("*.diff.png"))) == 5
    run(lettering("Sum 136", (0.5, 0)), "--imrestore-update").assert_outcomes(passed=6)
    assert {path: path.read_bytes() for path in baseline.iterdir()} == approved
    assert not list(results.rglob("*.*"))


@pytest.fixture(autouse=True)
def _loaded():
    """pytester forgets the modules that a run imports, and compiled ones cannot load twice."""
    import PIL.PngImagePlugin  # noqa: F401


def test_other_suites_pay_for_no_import():
    code = """import sys, pytest
before = set(sys.modules)
import imrestore.pytest_plugin
print(*sorted(set(sys.modules) - before))"""
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert imported == ["imrestore", "imrestore.pytest_plugin"]
