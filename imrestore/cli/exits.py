"""The exit statuses, and lines on a console that may be narrow, closed or gone."""

import os
import re
import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import click
from click.exceptions import Exit, NoArgsIsHelpError

from imrestore.core.errors import InputError

COMPARISON_FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
TERMINATED = 143
_REPEAT_SECONDS = 0.05


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""


def echo(text: str, err: bool = False, nl: bool = True) -> None:
    """Print, and let no fault of the console cost the work or its reports."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err, nl=nl)
    except (OSError, ValueError):
        # What is left in the buffer would fail again at exit, and change the status.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())


def print_error(message: str) -> None:
    """Print an error to stderr, as one line."""
    echo(f"error: {_one_line(with_flags(message))}", err=True)


def print_warning(message: str) -> None:
    """Print a warning to stderr, as one line."""
    echo(f"warning: {_one_line(with_flags(message))}", err=True)


def with_flags(message: str, command: click.Command | None = None) -> str:
    """Write as its flag each option that the library has named as a `keyword`."""
    context = click.get_current_context(silent=True)
    if not (command := command or (context.command if context else None)):
        return message
    flags = {flag for option in command.params for flag in option.opts}

    def flag_of(found: re.Match[str]) -> str:
        flag = "--" + found[1].replace("_", "-")
        return flag if flag in flags else found[0]

    return re.sub(r"`(\w+)`", flag_of, message)


@contextmanager
def exit_statuses(context: click.Context) -> Iterator[None]:
    """Turn bad usage, bad input, Ctrl-C and SIGTERM into one line and their exit status."""
    try:
        with _raising_on_signals():
            yield
    except NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "imrestore"
        _stop(f"{error.format_message().rstrip('.')} (see '{command} --help')")
    except InputError as error:
        group, name = context.command, context.invoked_subcommand
        failed = (
            group.get_command(context, name) if isinstance(group, click.Group) and name else None
        )
        _stop(with_flags(str(error), failed))
    except MemoryError:
        _stop("out of memory; lower --jobs, or use a smaller image")
    except BrokenPipeError:
        raise  # As after `| head`: click ends quietly.
    except OSError as error:
        _stop(f"{error}; check the free space and the permissions")
    except Terminated:
        _stop("terminated", TERMINATED)
    except KeyboardInterrupt:
        _stop("interrupted", INTERRUPTED)


def _stop(message: str, status: int = BAD_INPUT) -> NoReturn:
    print_error(message)
    raise Exit(status) from None


@contextmanager
def _raising_on_signals() -> Iterator[None]:
    def terminate(*_: object) -> None:
        # Once: `timeout` signals the process and then its group, and the reports are still due.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise Terminated

    def repeat(dropped: "sys.UnraisableHookArgs") -> None:
        # Python drops what is raised within a finalizer, so the signal comes again soon after.
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            hook(dropped)
            return
        signal.signal(signal.SIGTERM, terminate)
        number = signal.SIGTERM if isinstance(dropped.exc_value, Terminated) else signal.SIGINT
        threading.Timer(_REPEAT_SECONDS, interrupt_main, [number]).start()

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    hook, sys.unraisablehook = sys.unraisablehook, repeat
    try:
        yield
    finally:
        sys.unraisablehook = hook
        if signal.getsignal(signal.SIGTERM) is terminate:
            signal.signal(signal.SIGTERM, previous)


def _one_line(message: str) -> str:
    """Escape line breaks, terminal codes and undecodable bytes, which file names can hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message.replace("\n\t", " "))
