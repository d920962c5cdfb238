"""Worker processes on this machine.

The standard pools give up all their work when one process dies. Here each worker has a pipe of
its own and one file at a time, so a crash or the out-of-memory killer costs that file alone.
"""

import atexit
import logging
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from imrestore.core.processes import follow_parent, stops_deferred
from imrestore.pipeline.task import Request, Result, Task, attempt, failure

# Each goes with the number of its input.
Requests = Iterator[tuple[int, Request]]
Results = Generator[tuple[int, Result], None, None]
Advance = Callable[[int, float], None]

# A fork starts with the solver already imported. Elsewhere it is unsafe or absent.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_NAME = "imrestore worker"
_PROGRESS_STEP = 0.01

_log = logging.getLogger("imrestore")


def in_workers(
    task: Task, requests: Requests, count: int, cores: int, at_once: int, advance: Advance
) -> Results:
    """Yield the result of each of at most `count` requests, `at_once` of them within `cores`."""
    idle: list[_Worker] = []
    busy: dict[Any, _Worker] = {}
    ended: list[tuple[int, Result]] = []
    try:
        while True:
            while (free := cores - sum(each.threads for each in busy.values())) > 0:
                if len(busy) >= at_once or (entry := next(requests, None)) is None:
                    break
                worker = _living(idle) or _Worker(task)
                # One core a file while files are many; the last few share what is left.
                worker.give(*entry, threads=max(free // min(count, at_once - len(busy)), 1))
                busy[worker.pipe] = worker
                count -= 1
            # Only now, so that no worker waits while an output is being written.
            while ended:
                yield ended.pop(0)
            if not busy:
                return
            for pipe in wait(list(busy)):
                if result := busy[pipe].receive(advance):
                    idle.append(busy.pop(pipe))
                    ended.append((idle[-1].index, result))
    finally:
        for worker in (*idle, *busy.values()):
            worker.stop()


def _living(idle: list["_Worker"]) -> "_Worker | None":
    while idle:
        worker = idle.pop()
        if worker.process.is_alive():
            return worker
        worker.stop()
    return None


class _Worker:
    """The parent's side of one worker process."""

    def __init__(self, task: Task) -> None:
        self.pipe, theirs = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(target=_serve, name=_NAME, args=(task, theirs), daemon=True)
        with stops_deferred():
            self.process.start()
        theirs.close()
        self.index, self.threads, self._name = 0, 0, ""

    def give(self, index: int, request: Request, threads: int) -> None:
        self.index, self.threads, self._name = index, threads, request.source.name
        with suppress(OSError):  # If it has died, `receive` says so.
            self.pipe.send((request, threads))

    def receive(self, advance: Advance) -> Result | None:
        """Take one message, and return the result if that is what it was."""
        try:
            message = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            code = self.process.exitcode
            cause = signal.strsignal(-code) if code < 0 else f"status {code}"
            return failure(
                self._name, f"its worker died ({cause}); if memory ran out, lower --jobs"
            )
        if isinstance(message, Result):
            return message
        if isinstance(message, float):
            advance(self.index, message)
        else:
            _log.log(*message)
        return None

    def stop(self) -> None:
        """End it at once. Workers write no files, so none is left half done."""
        self.process.kill()
        self.process.join()
        self.pipe.close()


class _Messenger(logging.Handler):
    """Passes a worker's log and progress, from any of its threads, to the parent."""

    def __init__(self, send: Callable[[object], None]) -> None:
        super().__init__()
        self._send, self._sending, self._reported = send, threading.Lock(), 0.0

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, record.getMessage()))

    def progress(self, fraction: float) -> None:
        if abs(fraction - self._reported) >= _PROGRESS_STEP:
            self._reported = fraction
            self.send(float(fraction))

    def send(self, message: object) -> None:
        with self._sending:
            self._send(message)


def _serve(task: Task, pipe: Connection) -> None:
    follow_parent()
    messenger = _Messenger(pipe.send)
    _log.handlers, _log.propagate = [messenger], False
    _log.setLevel(logging.INFO)
    with suppress(EOFError, OSError):
        while True:
            request, threads = pipe.recv()
            messenger.send(attempt(task, request, threads, messenger.progress))


@atexit.register
def _kill_strays() -> None:
    """Ctrl-C can make `in_workers` miss one, which multiprocessing would then wait for in vain."""
    for process in multiprocessing.active_children():
        if process.name == _NAME:
            process.kill()
