"""Iterative double thresholding: synthetic pairs, impulses in images, and clicks."""

from itertools import product

import numpy as np

from benchmarks.papers.scores import mean_scores
from benchmarks.papers.settings import paper_parameters
from benchmarks.papers.sheet import Images, Sheet
from imrestore.core.arrays import Floats
from imrestore.operators.base import Identity
from imrestore.operators.dct import Dct
from imrestore.priors.shrinkage import exponential
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.idt import basic, declick, medians, modified
from imrestore.solvers.papers.idt.separation import separate_in_turn

SHAPE = (200, 200, 1)
TRIALS = 3
# The shares of salt and pepper, and of random values.
DAMAGE = ((0.1, 0), (0.3, 0), (0.5, 0), (0, 0.1), (0, 0.3), (0, 0.5), (0.25, 0.15))
RATE = 44100


def run(images: Images, sheet: Sheet) -> None:
    rng = np.random.default_rng(0)
    _synthetic(sheet, rng)
    _impulses(images, sheet, rng)
    _clicks(sheet, rng)


def _snr(signal: Floats, error: Floats) -> float:
    return float(10 * np.log10(np.square(signal).sum() / np.square(error).sum()))


def _synthetic(sheet: Sheet, rng: np.random.Generator) -> None:
    """Table I, at a smaller size."""
    rows, levels = [], exponential(60, 6e-5, 300) + [6e-5] * 50
    for shares in product((0.1, 0.2, 0.3), repeat=2):
        ratios = []
        for _ in range(TRIALS):
            coefficients, noise = (
                rng.normal(0, 128**0.5, SHAPE) * (rng.random(SHAPE) < share) for share in shares
            )
            signal = Dct(SHAPE).adjoint(coefficients)
            observed = signal + noise
            found, _ = separate_in_turn(observed, observed, levels, lambda index, _: levels[index])
            ratios.append(_snr(signal, found - noise))
        solved = f"{sum(ratio > 60 for ratio in ratios)} of {TRIALS}"
        rows.append(
            {
                "signal": shares[0],
                "noise": shares[1],
                "SNR": float(np.median(ratios)),
                "solved": solved,
            }
        )
    sheet.table("synthetic", rows)


def _impulses(images: Images, sheet: Sheet, rng: np.random.Generator) -> None:
    """Tables II and III, and Figures 2 to 4."""
    solvers = {
        "amf": medians.AMF,
        "acwmf": medians.ACWMF,
        "idt-basic": basic.SOLVER,
        "idt": modified.SOLVER,
    }
    rows = []
    for extremes, random in DAMAGE:
        problems = []
        for image in images.values():
            chance, values = rng.random((2, *image.shape), np.float32)
            noisy = np.where(chance < extremes + random, np.floor(256 * values), image)
            noisy = np.where(chance < extremes, 255 * values.round(), noisy)
            problems.append(Problem(observed=noisy, operator=Identity(image.shape)))
        methods = {name: (solver, solver.parameters()) for name, solver in solvers.items()}
        smoothing = 0.4 if extremes + random < 0.2 else 0.55
        printed = paper_parameters("idt", modified.SOLVER, smoothing=smoothing)
        methods["idt, paper"] = (modified.SOLVER, printed)
        pictures = {"noisy": problems[0].observed}
        for name, (solver, parameters) in methods.items():
            results = [solver.solve(problem, parameters).image for problem in problems]
            scores = mean_scores(images, results)
            rows.append({"salt and pepper": extremes, "random": random, "method": name, **scores})
            pictures[name] = results[0]
        sheet.pictures(f"extremes-{extremes}-random-{random}", pictures, columns=3)
    sheet.table("impulses", rows)


def _clicks(sheet: Sheet, rng: np.random.Generator) -> None:
    """Figure 6, on five seconds of a synthetic chord with hiss and 100 clicks."""
    time = np.arange(5 * RATE) / RATE
    partials = product((220, 277, 330), range(1, 6))
    clean = sum(0.1 / k * np.sin(2 * np.pi * pitch * k * time) for pitch, k in partials)
    clean = (clean + rng.normal(0, 1e-3, len(time))).astype(np.float32)[:, None]
    noisy = clean.copy()
    for start in rng.integers(0, len(time) - 10, 100):
        length = rng.integers(1, 10)
        noisy[start : start + length, 0] += rng.normal(0, 0.2, length)
    problem = Problem(observed=noisy, operator=Identity(noisy.shape), sample_rate=RATE)
    mended = declick.solve(problem, declick.DeclickParameters()).image
    row = {"SNR before": _snr(clean, noisy - clean), "SNR after": _snr(clean, mended - clean)}
    sheet.table("clicks", [row])
