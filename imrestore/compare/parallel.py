"""Spreading pairs over the cores."""

import sys
import threading
from collections.abc import Callable, Sequence

from imrestore.compare.matching import Match
from imrestore.core.errors import InputError
from imrestore.core.processes import follow_parent, stops_deferred
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.threads import thread_budget, thread_count, thread_map
from imrestore.reports.record import Record

Compare = Callable[[Match, Progress], Record]
_LEAST_FORKED = 8  # Pairs. Fewer do not repay the start of the processes.

_inherited: list[Compare] = []  # In a worker: what it was forked with, which is never pickled.


def compare_each(
    compare: Compare,
    matches: Sequence[Match],
    advance: Callable[[str, float], None],
    records: dict[str, Record],
) -> None:
    """Put each record in `records` as it comes, and tell `advance` each name and its share done.

    Scoring is many short calls to numpy, between which threads wait for each other. So many pairs
    go to processes, where those can safely be forked and need import nothing again.
    """

    def keep(match: Match, record: Record) -> None:
        records[match.name] = record
        advance(match.name, 1)

    def in_thread(match: Match) -> None:
        keep(match, compare(match, lambda share: advance(match.name, share)))

    workers = min(thread_count(), len(matches))
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    if workers < 2 or len(matches) < _LEAST_FORKED or not can_fork:
        thread_map(in_thread, matches)
        return
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
    from multiprocessing import active_children, get_context

    pool = ProcessPoolExecutor(workers, get_context("fork"), _start, (compare,))
    futures = {}
    try:
        with stops_deferred():
            for match in matches:
                futures[pool.submit(_compare, match, thread_count() // workers)] = match
        for future in as_completed(futures):
            keep(futures[future], future.result())
    except BrokenExecutor:
        for worker in active_children():
            worker.kill()
        raise InputError("a worker died; if memory ran out, lower --jobs") from None
    finally:
        # After Ctrl-C, the pairs that were begun are finished, as they may have changed a baseline.
        pool.shutdown(cancel_futures=True)
        for future, match in futures.items():
            if future.done() and not (future.cancelled() or future.exception()):
                keep(match, future.result())


def _start(compare: Compare) -> None:
    _inherited.append(compare)
    follow_parent()


def _compare(match: Match, threads: int) -> Record:
    with thread_budget(threads):
        return _inherited[0](match, ignore_progress)
