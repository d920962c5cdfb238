"""setuptools' backend, but a wheel gets the kernels compiled for the processor that builds it.

The wheel still runs anywhere: each kernel's file is named for its processor, and others compile
their own on first use. So a kernel that fails to compile here does not fail the build.
"""

import importlib
import inspect
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

ROOT = Path(__file__).parent
BUILT = ROOT / "imrestore/priors/patches/kernels/built"
KERNELS = "conditional_mean", "cross_validation", "wiener", "patchmatch", "block_matching"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    compiler = [each for each in needs if each.startswith(("numba", "llvmlite"))]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *compiler]


def build_wheel(*arguments: Any, **options: Any) -> str:
    def compile_apart(kernel: str) -> None:
        environment = {**os.environ, "IMRESTORE_CACHE_DIR": str(BUILT)}
        subprocess.run([sys.executable, "-B", __file__, kernel], env=environment, check=False)

    try:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(compile_apart, KERNELS))
        return build_meta.build_wheel(*arguments, **options)
    finally:
        shutil.rmtree(BUILT, ignore_errors=True)


def argument_kinds(kernel: str) -> tuple[str, ...]:
    """Return the types that `native.run` will pass, from the kernel's annotations."""
    module = importlib.import_module(f"imrestore.priors.patches.kernels.{kernel}")
    marks = inspect.get_annotations(getattr(module, kernel).py_func)
    numbers = {int: "int64", float: "float32"}
    return tuple(numbers.get(m) or m.__metadata__[0] for n, m in marks.items() if n != "return")


if __name__ == "__main__":
    from imrestore.priors.patches import native

    native.machine_code(sys.argv[1], argument_kinds(sys.argv[1]))
