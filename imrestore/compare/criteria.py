"""What to measure and what to demand of one pair of images."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from imrestore.core.channels import Channels
from imrestore.core.errors import InputError
from imrestore.metrics.boxes import Box
from imrestore.metrics.table import CSIM_K1, CSIM_K2, DEFAULT_METRICS, GATES, METRICS, Metric

_GATE_KEYS = {gate.replace("-", "_"): metric for gate, metric in GATES.items()}

TYPES: dict[str, Any] = {
    "metrics": list[str],
    **{key: (int | str if row.is_count else float) | None for key, row in _GATE_KEYS.items()},
    "ignore": list[str | tuple[int, int, int, int]],
    "ignore_mask": list[str],
    "sensitivity": float,
    "size_tolerance": int,
    "channels": Channels,
    "data_range": float | None,
    "csim_k1": float,
    "csim_k2": float,
    "csim_block": int | None,
}
"""Each option of ``metric`` that is also a key of its config, as users write it."""

_RANGES = {
    **{key: (*row.limits, row.advice) for key, row in _GATE_KEYS.items()},
    "sensitivity": (1e-6, math.inf, "a number above 0, such as 0.7"),
    "size_tolerance": (0, math.inf, "a number of pixels, such as 1"),
    "data_range": (1e-30, 1e30, "the distance from black to white, such as 4095"),
    "csim_k1": (0, math.inf, "a number of at least 0"),
    "csim_k2": (0, math.inf, "a number of at least 0"),
    "csim_block": (2, 4096, "a side from 2 to 4096"),
}


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """The checked values of `TYPES`. `gates` has the limit of each gate that is on, by its key."""

    metrics: Sequence[str] = DEFAULT_METRICS
    gates: Mapping[str, float | str] = field(default_factory=dict)
    ignore: Sequence[Box] = ()
    ignore_mask: Sequence[Path] = ()
    sensitivity: float = 1.0
    size_tolerance: int = 0
    channels: Channels = "auto"
    data_range: float | None = None
    csim_k1: float = CSIM_K1
    csim_k2: float = CSIM_K2
    csim_block: int | None = None

    def changed(self, changes: Mapping[str, Any]) -> "Criteria":
        """Return these with other `checked` values. None turns a gate off; areas add up."""
        values = {key: value for key, value in changes.items() if key in TYPES}
        for key in {"ignore", "ignore_mask"} & values.keys():
            values[key] = tuple(dict.fromkeys([*getattr(self, key), *values[key]]))
        gates = {key: values.pop(key, self.gates.get(key)) for key in _GATE_KEYS}
        return replace(self, gates={k: v for k, v in gates.items() if v is not None}, **values)

    def limits(self, pixels: int) -> dict[Metric, float]:
        """Return the limit of each gated metric, for a page of so many compared pixels."""
        return {
            _GATE_KEYS[key]: math.floor(round(float(limit[:-1]) * pixels / 100, 6))
            if isinstance(limit, str)
            else limit
            for key, limit in self.gates.items()
        }

    def wanted(self) -> list[Metric]:
        """Return the metrics that were asked for or that a gate needs."""
        gated = self.limits(0)
        return [row for row in METRICS.values() if row.name in self.metrics or row in gated]

    @property
    def finds_changes(self) -> bool:
        """Whether the visible changes are wanted."""
        return METRICS["visible-changes"] in self.wanted()

    def parameters(self, metric: Metric) -> dict[str, Any]:
        """Return the keywords of the metric's own."""
        return {
            key.removeprefix(f"{metric.name}_"): getattr(self, key) for key in metric.parameters
        }

    def as_config(self) -> dict[str, Any]:
        """Return the config that gives these criteria."""
        return as_plain({key: getattr(self, key, self.gates.get(key)) for key in TYPES})


def as_plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with rectangles and paths as text that holds in any folder."""
    return {
        key: [str(item.absolute() if isinstance(item, Path) else item) for item in value]
        if isinstance(value, list | tuple)
        else value
        for key, value in values.items()
    }


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return values as users write them in the form that `Criteria` has."""
    return {key: None if value is None else _checked(key, value) for key, value in given.items()}


def _checked(key: str, value: Any) -> Any:
    if key == "metrics":
        return [_metric(name) for text in value for name in text.split(",")]
    if key == "ignore":
        return [_rectangle(text) for text in value]
    if key in _GATE_KEYS and _GATE_KEYS[key].is_count:
        return _count(_GATE_KEYS[key], str(value).strip())
    if key in _RANGES:
        low, high, advice = _RANGES[key]
        if not low <= value <= high or value == math.inf:
            raise InputError(f"{key.replace('_', '-')} {value:g} is out of range; give {advice}")
    return value


def _metric(text: str) -> str:
    name = text.strip().lower().replace("_", "-")
    if name not in METRICS:
        raise InputError(f"there is no metric {text!r}; choose from {', '.join(METRICS)}")
    return name


def _rectangle(given: str | Sequence[int]) -> Box:
    try:
        x, y, width, height = map(int, given.split(",") if isinstance(given, str) else given)
        if min(x, y) >= 0 and min(width, height) > 0:
            return Box(x, y, width, height)
    except ValueError:
        pass
    raise InputError(
        f"ignore {given!r} is no rectangle; give X,Y,W,H in pixels, such as 10,20,200,30"
    )


def _count(metric: Metric, text: str) -> int | str:
    """Return a whole number, or the text of a share of the pixels if the metric takes one."""
    takes_share = "%" in metric.metavar
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if text.endswith("%") and takes_share and 0 <= number <= 100:
        return text
    if not text.endswith("%") and number >= 0 and number.is_integer():
        return int(number)
    fault = "neither a count nor a share" if takes_share else "no count"
    raise InputError(f"{metric.gate} {text!r} is {fault}; give {metric.advice}")
