"""``upscale``: undo a reduction."""

from imrestore.operators.specs import IMAGE_KINDS
from imrestore.pipeline.step import Command

COMMAND = Command(
    name="upscale",
    solvers=("auto", "nonlocal"),
    options=("factor", "size", "strength"),
    kinds=IMAGE_KINDS,
    implies="downsample",
)
