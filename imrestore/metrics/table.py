"""The one table of metrics. Gates, flags, config keys and report columns follow from it.

Its functions are given by name, so that ``--help`` imports none of them.
"""

import math
from collections.abc import Iterable
from pkgutil import resolve_name
from typing import Any, NamedTuple

# The paper's ratio: a change of level costs a quarter of what noise of the same power does.
CSIM_K1, CSIM_K2 = 0.25, 1.0


class Metric(NamedTuple):
    """One metric: a function of a `Pair`, which has this name in `module` of this package."""

    name: str
    module: str
    label: str
    perfect: float  # The score of identical images. Lower is better if that is 0, else higher.
    format: str = ".4f"
    unit: str = ""
    gate_help: str = ""  # Empty if it has no gate.
    metavar: str = "X"
    limits: tuple[float, float] = (0, math.inf)  # Those of a gate that make sense.
    advice: str = "a number of at least 0"  # What to say to any other.
    parameters: tuple[str, ...] = ()  # The options that are its keywords, less its own name.
    locator: str = "locate"  # The function that returns the `Box` most to blame.

    @property
    def lower_is_better(self) -> bool:
        """Whether it measures a distance, and not a similarity."""
        return self.perfect == 0

    @property
    def is_count(self) -> bool:
        """Whether its values are whole numbers."""
        return self.format == ".0f"

    @property
    def gate(self) -> str:
        """The name of its gate, such as "min-ssim"."""
        return f"{'max' if self.lower_is_better else 'min'}-{self.name}"

    def worst(self, scores: Iterable[float]) -> float:
        """Return the worst of its scores."""
        return max(scores) if self.lower_is_better else min(scores)

    def measure(self, pair: Any, function: str = "", **parameters: Any) -> Any:
        """Return its score of `pair`, or what another `function` of its module finds there."""
        name = function or self.name.replace("-", "_")
        return resolve_name(f"imrestore.metrics.{self.module}:{name}")(pair, **parameters)


_ROWS = (
    Metric(
        "psnr", "differences", "PSNR", math.inf, ".2f", " dB",
        gate_help="Fail below this PSNR.", metavar="DB", advice="decibels, such as 40",
    ),
    Metric(
        "ssim", "ssim", "SSIM", 1.0,
        gate_help="Fail below this SSIM; 1 is identical.",
        limits=(-1, 1), advice="a number up to 1, such as 0.99",
    ),
    Metric(
        "csim", "differences", "CSIM", 0.0, ".2f",
        gate_help="Fail above this CSIM; 0 is identical.",
        parameters=("csim_k1", "csim_k2", "csim_block"),
    ),
    Metric(
        "local-ssim", "ssim", "local SSIM", 1.0,
        gate_help="Fail if the SSIM of any 16x16 region is below this.",
        limits=(-1, 1), advice="a number up to 1, such as 0.9",
    ),
    Metric(
        "changed-pixels", "differences", "changed pixels", 0, ".0f",
        gate_help="Fail if more pixels than this differ at all; 0 demands identical pictures.",
        metavar="N|P%", advice="50 or 0.1%, say", locator="changed_bounds",
    ),
    Metric(
        "visible-changes", "visible_changes", "visible changes", 0, ".0f",
        gate_help="Fail if a person would see changes in more regions than this. "
        "Use 0 for screenshots: anti-aliasing and sub-pixel placement do not count.",
        metavar="N", advice="a whole number, such as 0", parameters=("sensitivity",),
    ),
    Metric("mse", "differences", "MSE", 0.0, ".2f"),
    Metric("ms-ssim", "ssim", "MS-SSIM", 1.0),
    Metric("fsim", "fsim", "FSIM", 1.0),
)  # fmt: skip

METRICS = {metric.name: metric for metric in _ROWS}
GATES = {metric.gate: metric for metric in _ROWS if metric.gate_help}
DEFAULT_METRICS = ("psnr", "ssim", "csim")
