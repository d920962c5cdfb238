"""What a person sees on stderr while the work goes on: a bar, and the library's notices."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from imrestore.cli.exits import echo, print_warning
from imrestore.core.progress import Counted


class Bar:
    """A progress bar over `count` files. It is drawn only on a terminal, and not if `quiet`."""

    def __init__(self, count: int, label: str, quiet: bool) -> None:
        self._fractions: dict[object, float] = {}
        self._lock = threading.Lock()
        self._bar: Any = None
        if not quiet and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # No thread of its own, so that forking stays safe.
            form = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(total=count, desc=label, bar_format=form, leave=False, miniters=0)

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, file: object, fraction: float = 1.0) -> None:
        """Note how much is done of `file`, which is any key for it. Any thread may call this."""
        if self._bar is None:
            return
        with self._lock:
            gain = min(fraction, 1) - self._fractions.get(file, 0)
            if gain > 0:
                self._fractions[file] = min(fraction, 1)
                if isinstance(fraction, Counted):
                    self._bar.set_postfix_str(f"frame {fraction.done} of {fraction.total}", False)
                self._bar.update(min(gain, self._bar.total - self._bar.n))


def above_bar() -> AbstractContextManager[Any]:
    """Return a context in which lines can be printed without tearing a bar."""
    module = sys.modules.get("tqdm")
    return module.tqdm.external_write_mode() if module else nullcontext()


@contextmanager
def notices(quiet: bool) -> Iterator[None]:
    """Print what the library logs meanwhile, each line once; if `quiet`, only its warnings."""
    logger, handler = logging.getLogger("imrestore"), _Printer()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    handler.setLevel(logger.level)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Printer(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message in self._printed:
            return
        self._printed.add(message)
        with above_bar():
            if record.levelno >= logging.WARNING:
                print_warning(message)
            else:
                echo(message, err=True)
