"""The memory that a call takes."""

import gc
import tracemalloc


def peak_memory(call):
    """The lesser of two runs: now and then Python rebuilds its table of interned names, of 4 MB."""
    peaks = []
    for _ in range(2):
        gc.collect()
        tracemalloc.start()
        try:
            call()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return min(peaks)
