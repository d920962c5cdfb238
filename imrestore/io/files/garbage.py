"""Freeing what the readers of earlier files left in reference cycles.

tifffile's cycles hold a whole file, and PyAV's a decoder with its frames and threads. They are so
few objects that Python, which counts objects, would let gigabytes of them pile up.
"""

import gc
from time import perf_counter

_LEAST_SECONDS = 1.0
_PAUSES = 30  # A program with a large heap of its own waits this many of its collections' times.

_due: float | None = None


def collect_if_due() -> None:
    """Collect now and then, and never before the first file."""
    global _due
    start = perf_counter()
    if _due is None:
        _due = start + _LEAST_SECONDS
    elif start >= _due:
        gc.collect()
        end = perf_counter()
        _due = end + max(_LEAST_SECONDS, _PAUSES * (end - start))
