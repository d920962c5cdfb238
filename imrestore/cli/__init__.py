"""The click commands: parse, call a job, print."""

import atexit
import gc
import os
import sys

# The matrix libraries read these as they load. Left alone, they would start a thread per core in
# every worker, and the last bits of a result could depend on how many.
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, and the values that it raises them to in time.
# Until then, every tile's arrays are new pages: half of the faults of a short run.
_MALLOC_OPTIONS = {-3: 32 << 20, -1: 64 << 20}


def main() -> None:
    """Run the ``imrestore`` command."""
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    # Imports make many objects and no garbage: do not search them, now or at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        _reuse_freed_memory()
    from imrestore.cli.group import imrestore

    imrestore(prog_name="imrestore")


def _reuse_freed_memory() -> None:
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)
