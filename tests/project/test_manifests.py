import hashlib
import json

import pytest

from imrestore.networks.runner import WEIGHTS


@pytest.mark.parametrize("path", sorted(WEIGHTS.glob("*.onnx")), ids=lambda path: path.stem)
def test_each_network_has_the_manifest_of_its_own_weights(path):
    manifest = json.loads(path.with_suffix(".json").read_text())
    assert manifest["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert manifest["runs"][-1].keys() >= {"data", "command", "seed", "minutes", "held_out_loss"}
