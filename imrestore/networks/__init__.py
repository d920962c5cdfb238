"""Small convolutional networks, which `training/` makes and onnxruntime runs."""

from pathlib import Path

WEIGHTS = Path(__file__).parent / "weights"
