"""Run the numba kernels from cached machine code.

Importing numba and loading its own cache takes about a second, which is as long as a quick
restoration. So numba compiles each kernel once, as the wheel is built or else on first use, and
runs load the object code through llvmlite alone. Kernels therefore take bare pointers, and neither
allocate nor raise.
"""

import ctypes
import hashlib
import importlib
import logging
import math
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.cache import CHOSEN, cache_folder

LANES = 8  # float32 values in a vector of AVX2, or in two of NEON
KERNELS = Path(__file__).with_name("kernels")
BUILT = KERNELS / "built"  # what came with the wheel
DIGEST_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger("imrestore")
_lock = threading.Lock()


def run(kernel: str, *arguments: Array | int | float) -> None:
    """Call the function `kernel` of the module of that name, with the GIL released."""
    kinds, values = zip(*map(_marshal, arguments), strict=True)
    with _lock:
        function, _engine = _load(kernel, kinds)
    # numba's calling convention starts with slots for the result and for an exception.
    function(ctypes.byref(ctypes.c_void_p()), ctypes.byref(ctypes.c_void_p()), *values)


def padded(count: int) -> int:
    """Round up to whole SIMD vectors."""
    return -(-count // LANES) * LANES


def scratch(*shape: int) -> Array:
    """Return zeroed float32 memory that starts on a cache line and has a vector to spare."""
    size = math.prod(shape)
    memory = np.zeros(size + 16 + LANES, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


def _marshal(argument: Array | int | float) -> tuple[str, Any]:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("a kernel needs C-contiguous arrays")
        return _pointer_to(argument.dtype), ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, int | np.integer):
        return "int64", ctypes.c_int64(argument)
    return "float32", ctypes.c_float(argument)


@cache
def _pointer_to(kind: np.dtype[Any]) -> str:
    return f"{kind.name}*"


@cache
def _load(kernel: str, kinds: tuple[str, ...]) -> tuple[Callable[..., int], object]:
    """Return the callable, and the engine that owns its code."""
    symbol, _, code = machine_code(kernel, kinds).partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _host_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(symbol.decode())
    return ctypes.CFUNCTYPE(ctypes.c_int32)(address), engine


def machine_code(kernel: str, kinds: tuple[str, ...]) -> bytes:
    """Return the kernel's symbol, a newline, and its object code, from the cache if it can."""
    name = f"{kernel}-{_build_id(kernel, kinds)}"
    entry = _read_cache(name)
    if entry is None:
        _announce_compiling()
        entry = (_compile_apart if _numba_is_customised() else _compile)(kernel, kinds)
        _write_cache(name, entry)
    return entry


def _compile(kernel: str, kinds: tuple[str, ...]) -> bytes:
    from numba import types

    signature = tuple(
        types.CPointer(getattr(types, kind[:-1])) if kind.endswith("*") else getattr(types, kind)
        for kind in kinds
    )
    function = getattr(importlib.import_module(f"{__package__}.kernels.{kernel}"), kernel)
    function.compile(signature)
    module = llvm.parse_assembly(function.inspect_llvm(signature))
    symbol: str = function.overloads[signature].fndesc.mangled_name
    return symbol.encode() + b"\n" + bytes(_host_machine().emit_object(module))


def _numba_is_customised() -> bool:
    """Whether numba has settings, meant for other code, that could stop or slow a kernel."""
    config = getattr(sys.modules.get("numba"), "config", None)
    return (
        any(name.startswith("NUMBA_") for name in os.environ)
        or Path(".numba_config.yaml").exists()
        or (config is not None and bool(config.DISABLE_JIT or config.OPT != 3))
    )


def _compile_apart(kernel: str, kinds: tuple[str, ...]) -> bytes:
    """Compile in a new process, as numba reads its settings once, when it is imported."""
    import subprocess

    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __name__, "entry", kernel, *kinds]
        subprocess.run(command, env=environment, cwd=folder, stdin=subprocess.DEVNULL, check=True)
        return Path(folder, "entry").read_bytes()


@cache
def _announce_compiling() -> None:
    _log.info("compiling for this processor; this takes some seconds, and is kept for later runs")


def host_features() -> str:
    """Return the processor's instruction sets, as in ``+avx2,-avx512f``."""
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _host_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The relocation models are those that LLVM's JIT linker needs, as in numba.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        llvm.get_host_cpu_name(), host_features(), opt=3, reloc=relocation, jit=True
    )


def _build_id(kernel: str, kinds: tuple[str, ...]) -> str:
    """A digest of everything that the kernel's machine code depends on, and of nothing else."""
    host = llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name()
    digest = hashlib.sha256(repr((host, host_features(), kinds)).encode())
    digest.update(Path(__file__).read_bytes())
    modules = [kernel]
    for module in modules:
        source = (KERNELS / f"{module}.py").read_text("utf-8")
        digest.update(source.encode())
        modules += sorted(set(re.findall(r"kernels\.(\w+) import", source)) - set(modules))
    return digest.hexdigest()[:24]


def _cache_folders() -> Iterator[Path]:
    if folder := cache_folder():
        yield folder
    if not os.environ.get(CHOSEN):
        yield KERNELS / "__pycache__"


def _read_cache(name: str) -> bytes | None:
    for folder in (BUILT, *_cache_folders()):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            digest, entry = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
            if hashlib.sha256(entry).digest() == digest:
                return entry
    return None


def _write_cache(name: str, entry: bytes) -> None:
    for folder in _cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as staging:
                staged = Path(staging, name)
                staged.write_bytes(hashlib.sha256(entry).digest() + entry)
                staged.replace(folder / name)
            return
    _warn_uncached()


@cache
def _warn_uncached() -> None:
    _log.warning("compiled code cannot be kept; set IMRESTORE_CACHE_DIR to a writable folder")


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(_compile(sys.argv[2], tuple(sys.argv[3:])))
