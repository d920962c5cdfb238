"""The CSIM-ALM paper's Table I and Figures 1 and 2, and the CSIM inpainting paper's Figure 1."""

from itertools import islice, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.papers import csim_ratio as ratio
from benchmarks.papers.settings import paper_parameters
from benchmarks.papers.sheet import Images, Panel, Sheet
from imrestore import fsim, psnr, ssim
from imrestore.operators.base import Identity
from imrestore.operators.dictionaries import patch_dictionary
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.csim import alm, filters, fista, patch
from imrestore.solvers.papers.csim.recovery import recover_patches

SNR_DB = 1.0
PATCHES = 400
RATES = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
TABLE_RATES = [0.4, 0.6, 0.8]
ITERATIONS = 200
FILTERS = {"MSE": filters.WIENER, "CSIM": filters.CSIM, "SSIM": filters.SSIM}
DICTIONARIES = {
    f"{family} 64x{128 if over else 64}": patch_dictionary(family, 8, overcomplete=over)
    for family, over in [*product(["dct", "haar-packet"], [False, True]), ("sym4-packet", True)]
}


def methods():
    """Return each method's algorithm, and the parameters of which it may take the best."""

    def alm_with(**changes):
        return alm.csim_alm, [paper_parameters("csim-alm", alm.SOLVER, **changes)]

    def patch_with(**changes):
        printed = paper_parameters("csim-patch", patch.SOLVER, centre=False, **changes)
        return patch.csim_patch, [printed]

    # The papers give no schedule for their baseline, so it is not left with a poor one.
    schedules = [
        paper_parameters("csim-alm", fista.SOLVER, first_weight=first, decay=decay)
        for first, decay in product([0.02, 0.1], [0.8, 0.9, 0.95])
    ]
    return {
        "csim-alm as printed": alm_with(project=True),
        "csim-alm": alm_with(),
        "csim-alm, k1 = k2": alm_with(ratio=1),
        "csim-patch": patch_with(),
        "csim-patch, decay 0.95": patch_with(decay=0.95),
        "fista": (fista.fista, schedules),
    }


def run(images: Images, sheet: Sheet) -> None:
    filter_table(images, sheet)
    patch_recovery(images, sheet)
    convergence(sheet)
    ratio_bounds(sheet)


def filter_table(images: Images, sheet: Sheet) -> None:
    rows = []
    for (name, clean), taps in product(images.items(), [6, 12]):
        sigma = float(clean.std()) * 10 ** (-SNR_DB / 20)
        noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
        problem = Problem(observed=noisy, operator=Identity(clean.shape), bounded=False)
        for keep_mean in (False, True):
            settings = {"sigma": sigma, "taps": taps, "keep_mean": keep_mean}
            results = {
                label: solver.solve(problem, paper_parameters("csim-filter", solver, **settings))
                for label, solver in FILTERS.items()
            }
            row = {"image": name, "taps": taps, "keep_mean": str(keep_mean).lower()}
            for score, (label, result) in product([psnr, ssim, fsim], results.items()):
                row[f"{score.__name__}, {label}"] = score(clean, result.image, data_range=255)
            rows.append(row)
    sheet.table("filters", rows)


def patch_recovery(images: Images, sheet: Sheet) -> None:
    rng = np.random.default_rng(0)
    windows = [sliding_window_view(image[..., 0], (8, 8)) for image in images.values()]
    sources = (windows[index % len(windows)] for index in range(PATCHES))
    patches = np.array([grid[tuple(rng.integers(grid.shape[:2]))].ravel() for grid in sources])
    patches = patches.astype(np.float64)
    masks = [random_choice(rng, patches.shape, round(64 * rate)) for rate in RATES]

    def curve(algorithm, atoms, parameters):
        solved = (recover_patches(algorithm, patches, mask, atoms, parameters) for mask in masks)
        return np.array([patch_scores(patches, solution.image) for solution in solved])

    panels, rows = [], []
    for title, atoms in DICTIONARIES.items():
        curves = {
            label: max((curve(algorithm, atoms, p) for p in choices), key=lambda c: c[:, 0].mean())
            for label, (algorithm, choices) in methods().items()
        }
        for column, score in enumerate(["PSNR (dB)", "SSIM"]):
            lines = {label: values[:, column] for label, values in curves.items()}
            panels.append(
                Panel(title=title, x_label="share known", y_label=score, x=RATES, curves=lines)
            )
        rows += [
            {"dictionary": title, "method": label}
            | {
                f"{score} at {rate}": values[RATES.index(rate), column]
                for (column, score), rate in product(enumerate(["psnr", "ssim"]), TABLE_RATES)
            }
            for label, values in curves.items()
        ]
    sheet.table("patch-recovery", rows)
    sheet.plot("patch-recovery", panels, columns=4)


def convergence(sheet: Sheet) -> None:
    rng = np.random.default_rng(0)
    panels, rows = [], []
    for title, rate in product(["dct 64x64", "dct 64x128"], TABLE_RATES):
        atoms = DICTIONARIES[title]
        shape = (100, atoms.shape[1])
        truth = rng.normal(size=shape) * random_choice(rng, shape, -(-shape[1] // 10))
        mask = random_choice(rng, (len(truth), 64), round(64 * rate)).astype(float)
        curves = {
            label: min((errors(algorithm, p, truth, mask, atoms) for p in choices), key=np.mean)
            for label, (algorithm, choices) in methods().items()
        }
        panels.append(
            Panel(
                title=f"{title}, {rate} known",
                x_label="iteration",
                y_label="relative error",
                x=range(1, ITERATIONS + 1),
                curves=curves,
                log_y=True,
            )
        )
        for count in (50, ITERATIONS):
            reached = {label: values[count - 1] for label, values in curves.items()}
            rows.append({"dictionary": title, "known": str(rate), "iterations": count} | reached)
    sheet.table("convergence", rows)
    sheet.plot("convergence", panels)


def ratio_bounds(sheet: Sheet) -> None:
    rows = []
    for title, atoms in DICTIONARIES.items():
        bounds = {"2": ratio.condition_bound(atoms), "3": ratio.isometry_bound(atoms, sparsity=6)}
        cells = {f"Theorem {key}": bound.ratio or bound.reason for key, bound in bounds.items()}
        rows.append({"dictionary": title} | cells)
    sheet.table("ratio-bounds", rows)


def random_choice(rng, shape, count):
    """Return flags with `count` of them set in each row."""
    return rng.permuted(np.broadcast_to(np.arange(shape[1]) < count, shape), axis=1)


def errors(algorithm, parameters, truth, mask, atoms):
    """Return the mean relative error of the coefficients after each iteration."""
    steps = islice(algorithm(truth @ atoms.T * mask, mask, atoms, parameters), ITERATIONS)
    norms = np.linalg.norm(truth, axis=1)
    return [np.mean(np.linalg.norm(found - truth, axis=1) / norms) for found, _ in steps]


def patch_scores(clean, recovered):
    """Return the mean PSNR and SSIM of the patches. An error below rounding counts as rounding."""
    error = recovered - clean
    decibels = 10 * np.log10(255**2 / np.maximum(np.mean(error**2, axis=1), 1 / 12))
    brightness = clean.mean(axis=1) ** 2 + recovered.mean(axis=1) ** 2 + filters.LUMINANCE_CONSTANT
    contrast = clean.var(axis=1) + recovered.var(axis=1) + filters.CONTRAST_CONSTANT
    similarity = (1 - error.mean(axis=1) ** 2 / brightness) * (1 - error.var(axis=1) / contrast)
    return decibels.mean(), similarity.mean()
