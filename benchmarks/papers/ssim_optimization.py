"""Section 6 of the SSIM optimisation paper: 18 coefficients, denoising, zooming and deblurring."""

import numpy as np

from benchmarks.papers.settings import paper_parameters
from benchmarks.papers.sheet import Images, Panel, Sheet
from imrestore import psnr, ssim
from imrestore.core.arrays import Floats
from imrestore.operators.base import Identity
from imrestore.operators.blur import Blur
from imrestore.operators.downsample import Downsample
from imrestore.operators.kernels import parse_kernel
from imrestore.priors.regularisers import TotalVariation, change_details
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.ssim.approximate import SOFT_THRESHOLD, SSIM_L1
from imrestore.solvers.papers.ssim.regularised import DENOISE_SSIM_TV, DENOISE_TV

SIDE = 256
PATCH = 64
COUNTS = [1, 2, 3, 6, 10, 18, 30, 45]
MANDRILL_BOUND = 4500 / SIDE**2
# Bounds for the curves, as shares of the clean image's total variation.
SHARES = {"ssim-denoise": [0.3, 0.45, 0.6, 0.8, 1.0], "ssim-zoom": [0.2, 0.28, 0.36, 0.44, 0.52]}
# For each config, the operator and the noise deviation in levels.
DAMAGE = {
    "ssim-denoise": (Identity, 255 * 10 ** (-18.067 / 20)),
    "ssim-zoom": (lambda shape: Downsample(shape, 4), 0.0),
    "ssim-deblur": (lambda shape: Blur(shape, parse_kernel("gaussian:5")), 0.0),
}
READINGS = {
    "ssim-tv, no mean removed": {"centring": "none"},
    "ssim-tv, block means removed": {"centring": "block"},
}


def run(images: Images, sheet: Sheet) -> None:
    approximation(images, sheet)
    small = {name: reduced(image) for name, image in images.items()}
    denoising(small, sheet)
    for config in ("ssim-zoom", "ssim-deblur"):
        inversion(config, small, sheet)
    regularisation_curves(small, sheet)


def approximation(images: Images, sheet: Sheet) -> None:
    panels, rows = [], []
    for name, clean in images.items():
        problem = Problem(observed=clean, operator=Identity(clean.shape))
        curves = {"ssim-l1": [], "soft-threshold": [], "largest kept whole": []}
        for count in COUNTS:
            for label, solver in {"ssim-l1": SSIM_L1, "soft-threshold": SOFT_THRESHOLD}.items():
                parameters = paper_parameters("ssim-approximate", solver, coefficients=count)
                curves[label].append(block_ssim(clean, solver.solve(problem, parameters).image))
            curves["largest kept whole"].append(block_ssim(clean, largest(clean, count)))
        panels.append(
            Panel(title=name, x_label="coefficients", y_label="MSSIM", x=COUNTS, curves=curves)
        )
        rows.append({"image": name} | {key: c[COUNTS.index(18)] for key, c in curves.items()})
    sheet.table("18-coefficients", rows)
    sheet.plot("coefficients", panels)


def denoising(images: Images, sheet: Sheet) -> None:
    rows, pictures = [], {}
    for name, clean in images.items():
        problem = damaged("ssim-denoise", clean)
        results = both("ssim-denoise", problem)
        for label, changes in READINGS.items():
            results[label] = restored("ssim-denoise", DENOISE_SSIM_TV, problem, **changes)
        rows += scored(name, clean, results)
        rows += scored(name, clean, both("ssim-denoise", problem, bound=MANDRILL_BOUND))
        pictures |= {f"{name}: {label}": image for label, image in results.items()}
    sheet.table("ssim-denoise", rows)
    sheet.pictures("ssim-denoise", pictures)


def inversion(config: str, images: Images, sheet: Sheet) -> None:
    """Compare at the total variation that `tv` chooses for itself."""
    rows, pictures = [], {}
    for name, clean in images.items():
        problem = damaged(config, clean)
        bound = variation(DENOISE_TV.solve(problem, DENOISE_TV.parameters(sigma=0)).image)
        results = both(config, problem, form="constrained", bound=bound, sigma=0)
        rows += scored(name, clean, results)
        shown = {"clean": clean, "observed": problem.observed} | results
        pictures |= {f"{name}: {label}": image for label, image in shown.items()}
    sheet.table(config, rows)
    sheet.pictures(config, pictures)


def regularisation_curves(images: Images, sheet: Sheet) -> None:
    """Figures 4 and 6, on the middle of the first two images."""
    panels = []
    for config, shares in SHARES.items():
        for name, image in list(images.items())[:2]:
            top, left = (max(side - PATCH, 0) // 2 for side in image.shape[:2])
            clean = image[top : top + PATCH, left : left + PATCH]
            problem, bounds = damaged(config, clean), np.multiply(shares, variation(clean))
            runs = [both(config, problem, form="constrained", bound=bound) for bound in bounds]
            panels.append(
                Panel(
                    title=f"{config}: {name}",
                    x_label="bound on total variation per pixel",
                    y_label="MSSIM",
                    x=bounds,
                    curves={key: [block_ssim(clean, run[key]) for run in runs] for key in runs[0]},
                )
            )
    sheet.plot("regularisation", panels, columns=2)


def reduced(image: Floats) -> Floats:
    """Return the image at about `SIDE` pixels or fewer, in whole blocks."""
    small = Downsample(image.shape, max(1, round(max(image.shape) / SIDE))).forward(image)
    return small[: len(small) // 8 * 8, : small.shape[1] // 8 * 8]


def damaged(config: str, clean: Floats) -> Problem:
    make, sigma = DAMAGE[config]
    operator = make(clean.shape)
    noise = np.random.default_rng(0).standard_normal(operator.output_shape, np.float32)
    return Problem(observed=np.round(operator.forward(clean) + sigma * noise), operator=operator)


def restored(config: str, solver, problem: Problem, **changes: object) -> Floats:
    return solver.solve(problem, paper_parameters(config, solver, **changes)).image


def both(config: str, problem: Problem, **changes: object) -> dict[str, Floats]:
    solvers = {"tv": DENOISE_TV, "ssim-tv": DENOISE_SSIM_TV}
    return {key: restored(config, solver, problem, **changes) for key, solver in solvers.items()}


def scored(name: str, clean: Floats, results: Images) -> list[dict[str, str | float]]:
    return [
        {
            "image": name,
            "method": label,
            "total variation": variation(image) * image.size,
            "MSSIM": block_ssim(clean, image),
            "windowed SSIM": ssim(clean, image, data_range=255),
            "PSNR": psnr(clean, image, data_range=255),
        }
        for label, image in results.items()
    ]


def variation(image: Floats) -> float:
    return TotalVariation().value(image / 255) / image.size


def largest(image: Floats, count: int) -> Floats:
    """Keep each block's `count` largest coefficients unshrunk."""
    return change_details(
        image, lambda details: details * (np.argsort(np.argsort(-np.abs(details))) < count)
    )


def block_ssim(clean: Floats, result: Floats) -> float:
    """The paper's MSSIM: over whole 8x8 blocks without their means, and with no constant."""
    rows, columns = len(clean) // 8, clean.shape[1] // 8
    x, y = (image[: 8 * rows, : 8 * columns].reshape(rows, 8, -1, 8) for image in (clean, result))
    error, first, second = (part.var(axis=(1, 3), dtype=np.float64) for part in (x - y, x, y))
    return float(np.mean(1 - error / (first + second + 1e-6)))
