"""The cores and memory that a job may use, and a map that keeps to its threads."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

STRIP_SAMPLES = 1 << 18  # Fewer stay in the processor's cache, and take more calls.

_budget: ContextVar[int | None] = ContextVar("thread_budget", default=None)


def available_cores() -> int:
    """Return the number of cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(cores or 1, math.ceil(min(container_limits()[0], 1e6))), 1)


@cache
def container_limits(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> tuple[float, float]:
    """Return the cores and the bytes that cgroups, version 1 or 2, allow; infinite if unlimited."""

    def numbers(*paths: Path) -> list[float]:
        try:
            words = [word for path in paths for word in path.read_text().split()]
            return [float(word) for word in words] if words and words[0] != "-1" else []
        except (OSError, ValueError):  # No such controller, or "max".
            return []

    cores = memory = math.inf
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        lines = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        # An ancestor's limit binds too, and inside a container only the root may be mounted.
        for level in (own := Path(group.lstrip("/")), *own.parents):
            folder = root / controllers / level
            quota = numbers(folder / "cpu.max") or numbers(
                folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
            )
            cores = min(cores, quota[0] / quota[1]) if len(quota) == 2 else cores
            for name in ("memory.max", "memory.limit_in_bytes"):
                memory = min([memory, *numbers(folder / name)])
    return cores, memory


class _BlasLimit:
    """Counts its users: the limit is the process's, so the last one out must restore it."""

    lock = threading.Lock()
    users = 0
    originals: ClassVar[list[tuple[Any, int]]] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that results do not depend on how many it would take."""
    from threadpoolctl import ThreadpoolController

    with _BlasLimit.lock:
        if not _BlasLimit.users:
            libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            _BlasLimit.originals = [(library, library.num_threads) for library in libraries]
            for library in libraries:
                _set_threads(library, 1)
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            for library, count in () if _BlasLimit.users else _BlasLimit.originals:
                _set_threads(library, count)


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Newer threadpoolctl heeds only the thread that set a limit first, until that one lets go.
    getattr(library, "clear_controlling_thread", lambda: None)()


def thread_count() -> int:
    """Return the current budget: every core, unless `thread_budget` has set one."""
    return _budget.get() or available_cores()


@contextmanager
def thread_budget(count: int | None) -> Iterator[None]:
    """Let the enclosed work use `count` threads; None means every core."""
    token = _budget.set(count)
    try:
        yield
    finally:
        _budget.reset(token)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item within the budget, and return the results in order.

    Cut work into items without looking at the budget, so that results do not depend on it.
    Nested maps share the budget.
    """
    work = list(items)
    workers = min(thread_count(), len(work))
    if workers <= 1:
        return [function(item) for item in work]
    with thread_budget(thread_count() // workers):
        pool = ThreadPoolExecutor(workers)
        try:
            futures = [pool.submit(copy_context().run, function, item) for item in work]
            return [future.result() for future in futures]
        finally:
            # After an error or Ctrl-C, items that have not started are dropped.
            pool.shutdown(cancel_futures=True)


def map_strips(
    function: Callable[[slice], Result], shape: tuple[int, ...], align: int = 1
) -> list[Result]:
    """Apply `function` to strips of an array, a multiple of `align` rows each, in threads."""
    rows = align * max(STRIP_SAMPLES // (align * max(math.prod(shape[1:]), 1)), 1)
    return thread_map(function, (slice(top, top + rows) for top in range(0, shape[0], rows)))


def in_turn(
    function: Callable[[Item], Result], items: Iterable[Item], most: int
) -> Iterator[Result]:
    """Yield each item's result, while threads work on `most` of those that follow it."""
    if (workers := min(thread_count(), most)) <= 1:
        yield from map(function, items)
        return
    pool, waiting = ThreadPoolExecutor(workers), deque[Future[Result]]()
    with thread_budget(thread_count() // workers):
        context = copy_context()
    try:
        for item in items:
            waiting.append(pool.submit(context.copy().run, function, item))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
