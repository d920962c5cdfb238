"""The same batch on a dask.distributed cluster. Files travel with their requests."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from imrestore.batch.workers import Requests, Results
from imrestore.core.errors import InputError
from imrestore.core.progress import ignore_progress
from imrestore.core.threads import thread_budget
from imrestore.pipeline.task import Task, attempt, failure

CONNECT_SECONDS = 5
REQUESTS_PER_SLOT = 2
_POLL_SECONDS = 1
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1PB"}

_log = logging.getLogger("imrestore")


def on_cluster(task: Task, requests: Requests, address: str) -> Results:
    """Yield each request's result, as it ends."""
    calls = (
        ((index, request.source.name), (task, request, 1, ignore_progress))
        for index, request in requests
    )
    for (index, name), outcome in _outcomes(address, attempt, calls, is_ordered=False):
        yield index, failure(name, str(outcome)) if isinstance(outcome, InputError) else outcome


def in_order(
    address: str, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Yield the results of the calls in turn, as `itertools.starmap` would."""
    for _, outcome in _outcomes(address, function, enumerate(arguments), is_ordered=True):
        if isinstance(outcome, InputError):
            raise outcome
        yield outcome


def _outcomes(
    address: str,
    function: Callable[..., Any],
    calls: Iterator[tuple[Any, tuple[Any, ...]]],
    is_ordered: bool,
) -> Iterator[tuple[Any, Any]]:
    """Yield each call's key and its result or error, with two in flight for each thread."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install imrestore with its [cluster] extra"
        ) from None
    for source in ("distributed", "distributed.client"):
        logging.getLogger(source).setLevel(logging.CRITICAL)  # Each fault gets our one line.
    with dask.config.set(_SETTINGS), _connect(distributed, address) as client:
        _check_scheduler(client, address)
        flying: dict[Any, Any] = {}
        checked: set[str] = set()
        while True:
            room = REQUESTS_PER_SLOT * max(_slots(client, address, checked), 1)
            while len(flying) < room and (call := next(calls, None)):
                with _link_to(address):
                    # In a partial, or Dask would take the records apart in search of futures.
                    flying[client.submit(_work, partial(function, *call[1]), pure=False)] = call[0]
            if not flying:
                return
            awaited = list(flying)[: 1 if is_ordered else None]
            with _link_to(address), suppress(TimeoutError):
                distributed.wait(awaited, _POLL_SECONDS, "FIRST_COMPLETED")
            for future in [future for future in awaited if future.done()]:
                yield flying.pop(future), _outcome(future, client, address)


def _connect(distributed: Any, address: str) -> Any:
    async def ask_what_it_is() -> str:
        arguments = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, connection_args=arguments) as server:
            return str((await server.identity())["type"])

    try:
        # The client's own handshake waits for ever on a port that is open but is not Dask's.
        kind = asyncio.run(asyncio.wait_for(ask_what_it_is(), CONNECT_SECONDS))
        if kind != "Scheduler":
            raise ValueError(f"it is a {kind}")
        return distributed.Client(address, timeout=CONNECT_SECONDS)
    except Exception as error:  # Another service's answer can raise anything.
        raise InputError(
            f"{address}: no Dask scheduler answers ({_cause(error)}); "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from None


def _check_scheduler(client: Any, address: str) -> None:
    with _link_to(address), suppress(ImportError):
        client.run_on_scheduler(version, "imrestore")
        return
    raise InputError(f"{address}: the scheduler has no imrestore; install it there")


@contextmanager
def _link_to(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # What is raised depends on the moment at which the link broke.
        raise InputError(
            f"{address}: the scheduler was lost ({type(error).__name__}); "
            "resume with --skip-existing"
        ) from None


def _slots(client: Any, address: str, checked: set[str]) -> int:
    """Count the workers' threads, having checked the version on each worker that is new.

    One that cannot unpickle a task never says so to the client, which would wait for ever.
    """
    with _link_to(address):
        threads = client.nthreads()
        found = {}
        if new := sorted(threads.keys() - checked):
            # The standard library's function, which arrives where ours would not.
            found = client.run(version, "imrestore", workers=new, on_error="return")
    ours = version("imrestore")
    for worker, answer in found.items():
        if isinstance(answer, ImportError) or (isinstance(answer, str) and answer != ours):
            has = f"imrestore {answer}" if isinstance(answer, str) else "no imrestore"
            raise InputError(f"the worker {worker} has {has}; install {ours} on every one")
        if isinstance(answer, str):
            checked.add(worker)
    if not threads:
        _log.warning("waiting for a worker; start one with `dask worker %s`", address)
    return int(sum(threads.values()))


def _outcome(future: Any, client: Any, address: str) -> Any:
    try:
        return future.result()
    except InputError as error:
        return error
    except Exception as error:  # Such as a request that killed each worker that took it up.
        with _link_to(address):  # The request is to blame only if the scheduler still answers.
            client.nthreads()
        return InputError(f"the cluster failed it ({_cause(error)}); see the workers' logs")
    finally:
        future.release()


def _cause(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]


def _work(call: Callable[[], Any]) -> Any:
    from threadpoolctl import threadpool_limits

    # Not undone afterwards: the limit is the process's, and its other threads rely on it.
    threadpool_limits(1, "blas")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For scipy's copy, which may load later.
    with thread_budget(1):
        return call()
