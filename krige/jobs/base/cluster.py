"""Runs a job's tasks on a Dask cluster."""

from __future__ import annotations

import operator
import pkgutil
import time
import warnings
from collections.abc import Generator, Iterable
from concurrent import futures
from contextlib import closing
from types import SimpleNamespace
from typing import Any

from ...blas_threads import single_threaded
from ...errors import InputError, KrigeError
from ...feedback import SILENT, Feedback, RecordingFeedback, counted
from ...parallel import in_order, interruptible, threaded_map
from ...version import VERSION
from .serialise import pack, unpack

CONNECT_SECONDS = 10
# How long to wait for a cluster without workers: long enough for one to restart.
PATIENCE_SECONDS = 60


def execute(message: SimpleNamespace) -> SimpleNamespace:
    """Run one task, on a worker."""
    try:
        _check_version(message.version, VERSION)
        with single_threaded():
            return SimpleNamespace(error=None, result=pack(unpack(message.task).run(SILENT)))
    except KrigeError as error:
        return SimpleNamespace(error=str(error))


def cluster_map(
    address: str, tasks: Iterable[Any], threads: int | None, feedback: Feedback
) -> Generator[Any, None, None]:
    """Yield each task's result, in order, with two tasks in flight for each worker thread.

    If a task has a `subset` method, its result is sent: the task with only the data it needs.
    """

    def prepare(task: Any, muted: Feedback) -> SimpleNamespace:
        subset = task.subset(muted) if hasattr(task, "subset") else task
        return SimpleNamespace(version=VERSION, task=pack(subset))

    with closing(connect(address, feedback)) as client:
        watch = _ClusterWatch(client, address, feedback)
        try:
            slots = sum(client.nthreads().values())
            feedback.info(f"Running on {counted(slots, 'worker thread')} of the Dask cluster.")
            # Looked up on the workers, under the name that the package has there.
            function = client.submit(pkgutil.resolve_name, "krige.jobs.base.cluster:execute")
            executor = client.get_executor(pure=False)
            warnings.filterwarnings("ignore", "Sending large graph|Large object", UserWarning)
            messages = threaded_map(prepare, tasks, threads, feedback)
            calls = (operator.methodcaller("__call__", message) for message in messages)
            for reply in in_order(
                (executor.submit(c, function) for c in calls), 2 * slots + 1, watch
            ):
                if reply.error:
                    raise KrigeError(reply.error)
                yield unpack(reply.result)
        except _failures() as error:
            raise _lost(address, f"failed ({type(error).__name__})") from error


def connect(address: str, feedback: Feedback) -> Any:
    """Return a client of a cluster whose workers have this version of Krige."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "SCHEDULER needs the Python package 'distributed', which is missing here. Install "
            "the cluster's version of it with pip, or leave SCHEDULER blank."
        ) from error
    try:
        client = interruptible(
            lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False), feedback
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Check that it is running, and give its "
            "address as tcp://HOST:8786."
        ) from error
    try:
        _check_workers(client, address, feedback)
    except BaseException:
        client.close()
        raise
    return client


def _check_workers(client: Any, address: str, feedback: Feedback) -> None:
    watch = _ClusterWatch(client, address, feedback)
    while not client.nthreads():
        watch.check()
        time.sleep(0.2)
    # The jobs are imported too, as they need GDAL.
    for name in ("krige.version:VERSION", "krige.jobs.base.job:__name__"):
        replies = interruptible(
            lambda name=name: client.run(pkgutil.resolve_name, name, on_error="return"),  # type: ignore[misc]
            feedback,
        )
        for worker, reply in replies.items():
            if isinstance(reply, Exception):
                raise InputError(
                    f"The worker at {worker} cannot import Krige ({reply}). Install Krige "
                    f"{VERSION} and GDAL's Python bindings on every worker."
                )
            if name.endswith("VERSION"):
                _check_version(VERSION, reply)


def _check_version(here: str, there: str) -> None:
    if here != there:
        raise InputError(
            f"This is Krige {here}, and a worker has Krige {there}. Install the same version on "
            "every worker."
        )


class _ClusterWatch(RecordingFeedback):
    """Raises an error when the cluster is lost, because Dask would wait for ever."""

    def __init__(self, client: Any, address: str, parent: Feedback) -> None:
        super().__init__(parent)
        self._client, self._address = client, address
        self._last_poll = self._last_alive = time.monotonic()

    def check(self) -> None:
        super().check()
        if time.monotonic() - self._last_poll < 1:
            return
        self._last_poll = time.monotonic()
        if self._client.status != "running":
            raise _lost(self._address, "no longer answers")
        if interruptible(self._client.nthreads, self._parent):
            self._last_alive = self._last_poll
        elif self._last_poll - self._last_alive > PATIENCE_SECONDS:
            raise _lost(self._address, "has no workers")


def _failures() -> tuple[type[BaseException], ...]:
    from distributed import KilledWorker

    # Dask's executor raises a TypeError if a result is lost just as it is fetched.
    return OSError, KilledWorker, futures.CancelledError, TypeError


def _lost(address: str, what: str) -> InputError:
    return InputError(
        f"The Dask cluster at '{address}' {what}. See its log, start workers with "
        "'dask worker ADDRESS', or leave SCHEDULER blank."
    )
