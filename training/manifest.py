"""The file beside each network that says how it was made."""

import hashlib
import json
from pathlib import Path
from typing import Any


def runs_of(weights: Path) -> list[dict[str, Any]]:
    """Return the runs that made these weights, the earliest first."""
    path = weights.with_suffix(".json")
    return json.loads(path.read_text())["runs"] if path.exists() else []


def write(weights: Path, runs: list[dict[str, Any]]) -> None:
    """Record the runs, each with its data, command, seed, time and held-out loss."""
    digest = hashlib.sha256(weights.read_bytes()).hexdigest()
    text = json.dumps({"sha256": digest, "runs": runs}, indent=2)
    weights.with_suffix(".json").write_text(text + "\n")
