import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image


@pytest.mark.parametrize("jobs", [1, 2])
def test_running_a_network_leaves_nothing_of_onnxruntime_in_the_home(tmp_path, jobs):
    home, pictures = tmp_path / "home", tmp_path / "in"
    home.mkdir()
    pictures.mkdir()
    for name in "ab":
        pixels = np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8)
        Image.fromarray(pixels).save(pictures / f"{name}.png")
    # onnxruntime keeps quiet by itself where CI is set.
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_", "CI"))}
    words = ["upscale", pictures, "--factor", "2", "--jobs", str(jobs), "-o", tmp_path / "out"]
    command = [sys.executable, "-m", "imrestore", *words]
    subprocess.run(command, env=plain | {"HOME": str(home)}, check=True, capture_output=True)
    assert [path for path in home.rglob("*") if "onnxruntime" in str(path).lower()] == []
