"""The denoiser at half its depth, for colour cameras alone: their pictures are the largest.

It starts from the first block of each of the denoiser's stages, with ``--start denoiser.onnx``.
"""

from dataclasses import replace
from functools import partial

from training import denoiser

# A sound or merely compressed crop now and then keeps it from taking texture for noise.
KINDS = {"finished": 0.48, "raw": 0.37, "grain": 0.08, "compressed": 0.03, "none": 0.04}
TOLD_SHARE = 0.15  # It is told the level only for a strength above 1.

RECIPE = replace(
    denoiser.RECIPE,
    network=partial(denoiser.Denoiser, depth=1),
    batch=partial(denoiser.batch, kinds=KINDS, told_share=TOLD_SHARE),
)
