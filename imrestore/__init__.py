"""Restore damaged images and measure image quality.

The names in `__all__` are the public API. Each is imported when it is first used.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from imrestore import operators
    from imrestore.api.auto import Diagnosis, auto, diagnose
    from imrestore.api.images import (
        approximate,
        deblur,
        declick,
        deflicker,
        denoise,
        denoise_impulse,
        inpaint,
        merge,
        unfade,
        upscale,
    )
    from imrestore.api.running import Restoration, restore
    from imrestore.api.sensing import cs_measure, cs_recover
    from imrestore.core.errors import InputError
    from imrestore.metrics.arrays import csim, fsim, ms_ssim, mse, psnr, ssim, visible_changes
    from imrestore.operators.base import Operator
    from imrestore.solvers.interface import Parameters, Problem, Solution, Solver

__version__ = "0.2.0"

# onnxruntime reads this as it is imported, and otherwise stores a device ID and queues events.
# It is set here so that it precedes a plugin's import too, and so that workers inherit it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__ = [
    "Diagnosis", "InputError", "Operator", "Parameters", "Problem", "Restoration", "Solution",
    "Solver", "approximate", "auto", "cs_measure", "cs_recover", "csim", "deblur", "declick",
    "deflicker", "denoise", "denoise_impulse", "diagnose", "fsim", "inpaint", "merge", "ms_ssim",
    "mse", "operators", "psnr", "restore", "ssim", "unfade", "upscale", "visible_changes",
]  # fmt: skip

_NAMES = {
    "api.auto": "Diagnosis auto diagnose",
    "api.images": (
        "approximate deblur declick deflicker denoise denoise_impulse inpaint merge unfade upscale"
    ),
    "api.running": "Restoration restore",
    "api.sensing": "cs_measure cs_recover",
    "solvers.interface": "Parameters Problem Solution Solver",
    "operators.base": "Operator",
    "core.errors": "InputError",
    "metrics.arrays": "csim fsim ms_ssim mse psnr ssim visible_changes",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in __all__ and name not in ("InputError", *_NAMES["metrics.arrays"].split()):
            import_module("imrestore.core.install").require_full_install(f"imrestore.{name}")
        if name == "operators":
            return import_module("imrestore.operators")
        for module, names in _NAMES.items():
            if name in names.split():
                return getattr(import_module(f"imrestore.{module}"), name)
        raise AttributeError(f"module 'imrestore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
