import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from click.testing import CliRunner

from imrestore.networks.runner import WEIGHTS
from training import loop, weights
from training.__main__ import main

SAMPLES = Path(__file__).parent.parent / "sample_images" / "clean"


@pytest.mark.parametrize("name", sorted(path.stem for path in WEIGHTS.glob("*.onnx")))
def test_a_network_resumes_trains_and_exports(name, tmp_path, monkeypatch):
    for photo in "astronaut", "chelsea", "coffee":
        shutil.copy(SAMPLES / f"{photo}.png", tmp_path)
    kinds = "Dust", "Dirt", "Short hair", "Long hair", "Scratch"
    outlines = [{"kind": kind, "points": [[0, 0], [9, 2], [5, 8]]} for kind in kinds]
    (tmp_path / "outlines.json").write_text(json.dumps(outlines))
    monkeypatch.setenv("MARK_OUTLINES", str(tmp_path))
    monkeypatch.setattr(loop, "VALIDATION_BATCHES", 1)
    monkeypatch.setattr(loop, "WARM_UP_STEPS", 1)
    output = tmp_path / "new.onnx"
    words = [name, str(tmp_path), "--minutes", "0.01", "--output", str(output)]
    assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0

    shipped = json.loads((WEIGHTS / f"{name}.json").read_text())
    written = json.loads(output.with_suffix(".json").read_text())
    assert written["runs"][:-1] == shipped["runs"]
    assert written["sha256"] != shipped["sha256"]
    assert np.isfinite(written["runs"][-1]["held_out_loss"])

    recipe = pytest.importorskip(f"training.{name}").RECIPE
    network = recipe.network()
    weights.restore(network, output)
    inputs = {key: torch.rand(shape) for key, shape in recipe.inputs.items()}
    expected = network(*inputs.values())
    feeds = {key: value.numpy() for key, value in inputs.items()}
    found = onnxruntime.InferenceSession(output).run(None, feeds)[0]
    first = expected if isinstance(expected, torch.Tensor) else expected[0]
    error = found - first.detach().numpy()
    if name == "camera_denoiser":  # In 8 bits, one sum that rounds the other way moves many more.
        assert error.std() < 0.1 * found.std()
    else:
        assert np.abs(error).max() < 1e-3
