"""Inpainting in a transform of the whole image: Table I and Figure 2."""

import numpy as np

from benchmarks.papers.scores import mean_scores
from benchmarks.papers.settings import paper_parameters
from benchmarks.papers.sheet import Images, Sheet
from imrestore.operators.base import Mask
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.csim.transform import CURVELET, DCT, WAVELET

METHODS = {
    "csim-dct": (DCT, {}),
    "csim-dct, rho 1": (DCT, {"variance_weight": 1}),
    "csim-wavelet": (WAVELET, {}),
    "csim-curvelet": (CURVELET, {}),
}


def run(images: Images, sheet: Sheet) -> None:
    rows, rng = [], np.random.default_rng(0)
    for share in (0.1, 0.3, 0.5):
        masks = [Mask(image.shape, rng.random(image.shape) < share) for image in images.values()]
        problems = [
            Problem(observed=mask.forward(image), operator=mask)
            for mask, image in zip(masks, images.values(), strict=True)
        ]
        pictures = {"observed": problems[0].observed}
        for name, (solver, changes) in METHODS.items():
            parameters = paper_parameters("csim-inpainting", solver, **changes)
            results = [solver.solve(problem, parameters).image for problem in problems]
            rows.append({"known": share, "method": name, **mean_scores(images, results)})
            pictures[name] = results[0]
        sheet.pictures(f"known-{share}", pictures, columns=3)
    sheet.table("completion", rows)
