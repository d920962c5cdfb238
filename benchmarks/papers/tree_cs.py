"""Tree-structured compressed sensing: quality against the rate, and convergence."""

import numpy as np

from benchmarks.papers.scores import mean_scores
from benchmarks.papers.settings import paper_parameters
from benchmarks.papers.sheet import Images, Panel, Sheet
from imrestore.core.arrays import Floats
from imrestore.operators.wavelet import Wavelet
from imrestore.sensing.permuted_dct import StructurallyRandom
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.tree import tssp, weighted
from imrestore.solvers.papers.tree.lasso import FixedPoint

RATES = (0.05, 0.1, 0.2, 0.3, 0.5)
ITERATIONS = 300


def run(images: Images, sheet: Sheet) -> None:
    _rates(images, sheet)
    image = next(iter(images.values()))
    panels = [
        Panel(
            title=f"rate {rate}",
            x_label="iteration",
            y_label="(F - least F) / F",
            x=range(1, ITERATIONS + 1),
            curves=_convergence(image, rate),
            log_y=True,
        )
        for rate in (0.1, 0.2, 0.3)
    ]
    sheet.plot("convergence", panels)


def _rates(images: Images, sheet: Sheet) -> None:
    """Figures 2 to 5, with the unweighted LASSO that the text compares against."""
    methods = {
        "fpc": (weighted.FPC, paper_parameters("tree-cs", weighted.FPC)),
        "tssp": (tssp.SOLVER, paper_parameters("tree-cs", tssp.SOLVER)),
        "tssp, defaults": (tssp.SOLVER, tssp.SOLVER.parameters()),
        "weighted-l1, defaults": (weighted.SOLVER, weighted.SOLVER.parameters()),
    }
    rows = []
    for rate in RATES:
        operators = [StructurallyRandom(image.shape, rate, seed=1) for image in images.values()]
        problems = [
            Problem(observed=operator.forward(image), operator=operator)
            for operator, image in zip(operators, images.values(), strict=True)
        ]
        for name, (solver, parameters) in methods.items():
            results = [solver.solve(problem, parameters).image for problem in problems]
            rows.append({"rate": rate, "method": name, **mean_scores(images, results)})
    sheet.table("rates", rows)
    panels = [
        Panel(
            title=score,
            x_label="measurement rate",
            y_label=score,
            x=RATES,
            curves={
                name: [row[score] for row in rows if row["method"] == name] for name in methods
            },
        )
        for score in ("PSNR", "SSIM")
    ]
    sheet.plot("rates", panels)


def _convergence(image: Floats, rate: float, penalty: float = 10.0) -> dict[str, list[float]]:
    """Figure 1: Algorithm 1 at one penalty, with the paper's step and the default one."""
    sensing, wavelet = StructurallyRandom(image.shape, rate, seed=1), Wavelet(image.shape)
    measured = sensing.forward(image.astype(np.float64))

    def residual(coefficients: Floats) -> Floats:
        return sensing.forward(wavelet.adjoint(coefficients)) - measured

    def objectives(step: float | None) -> list[float]:
        start, weights = np.zeros(wavelet.output_shape), np.ones(wavelet.output_shape)
        state = FixedPoint(lambda x: wavelet.forward(sensing.adjoint(residual(x))), start, step)
        values = []
        for _ in range(ITERATIONS):
            state.advance(penalty, weights)
            misfit = np.square(residual(state.coefficients)).sum() / 2
            values.append(misfit + penalty * np.abs(state.coefficients).sum())
        return values

    curves = {"step 1.9": objectives(1.9), "spectral step": objectives(None)}
    least = min(map(min, curves.values()))
    return {name: [max(1 - least / f, 1e-10) for f in values] for name, values in curves.items()}
