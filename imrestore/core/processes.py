"""How worker processes and their parent deal with Ctrl-C and SIGTERM."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = signal.SIGINT, signal.SIGTERM


@contextmanager
def stops_deferred() -> Iterator[None]:
    """Answer them only after the enclosed start of workers.

    Within a fork Python would drop the exception, and just after it nobody would know the worker.
    """
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    answered = [number for number in _STOPS if is_main and callable(signal.getsignal(number))]
    handlers = {each: signal.signal(each, lambda got, _: caught.append(got)) for each in answered}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def follow_parent() -> None:
    """In a worker: leave them to the parent, and end when it does."""
    from multiprocessing import parent_process

    def end_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
