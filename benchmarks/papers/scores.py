"""Scores of restored images, as 8-bit files of them would get."""

from collections.abc import Sequence

import numpy as np

from benchmarks.papers.sheet import Images
from imrestore import psnr, ssim
from imrestore.core.arrays import Floats


def mean_scores(images: Images, results: Sequence[Floats]) -> dict[str, float]:
    """Return the mean PSNR and SSIM of `results`, which follow the order of `images`."""
    pairs = list(zip(images.values(), (x.clip(0, 255).round() for x in results), strict=True))
    return {
        name: float(np.mean([metric(*pair, data_range=255) for pair in pairs]))
        for name, metric in (("PSNR", psnr), ("SSIM", ssim))
    }
