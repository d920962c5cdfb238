"""``approximate``: keep a few DCT coefficients of each block."""

from imrestore.pipeline.step import Command

COMMAND = Command(name="approximate", solvers=("ssim-l1",), options=("coefficients",), surveys=None)
