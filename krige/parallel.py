"""Runs work on threads, in order, with bounded memory and prompt cancelling."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent import futures
from contextvars import copy_context
from typing import Any, Callable, Optional, TypeVar

from .blas_threads import single_threaded
from .feedback import CancelOnlyFeedback, Feedback

Item = TypeVar("Item")
Result = TypeVar("Result")

# `run_tasks`, or its equivalent on a cluster.
Runner = Callable[[Iterable[Any], Optional[int], Feedback], Generator[Any, None, None]]

_POLL_SECONDS = 0.1  # between checks for cancelling


def all_cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threaded_map(
    work: Callable[[Item, Feedback], Result],
    items: Iterable[Item],
    threads: int | None,
    feedback: Feedback,
) -> Generator[Result, None, None]:
    """Yield `work(item, feedback)` for each item, in order, on `threads` (None: all cores).

    Items are read on the calling thread, and only a few ahead of the results.
    """
    threads = threads or all_cores()
    cancel_only = CancelOnlyFeedback(feedback)
    if threads == 1:
        # No pool: one worker and the calling thread together would use two cores.
        with single_threaded():
            for item in items:
                feedback.check()
                yield work(item, cancel_only)
        return
    with single_threaded(), futures.ThreadPoolExecutor(threads, "krige") as pool:
        try:
            # The context holds what the running tool offers, for the advice in errors.
            submitted = (pool.submit(copy_context().run, work, item, cancel_only) for item in items)
            yield from in_order(submitted, 3 * threads, feedback)
        finally:
            cancel_only.stopped = True


def run_tasks(
    tasks: Iterable[Any], threads: int | None, feedback: Feedback
) -> Generator[Any, None, None]:
    """Yield `task.run(feedback)` for each task, in order."""
    return threaded_map(lambda task, cancel_only: task.run(cancel_only), tasks, threads, feedback)


def in_order(submitted: Iterable[Any], ahead: int, feedback: Feedback) -> Iterator[Any]:
    """Yield the results of futures in order, with at most `ahead` of them pending."""
    pending: deque[Any] = deque()
    try:
        for future in submitted:
            pending.append(future)
            if len(pending) >= ahead:
                yield _result(pending.popleft(), feedback)
        while pending:
            yield _result(pending.popleft(), feedback)
    finally:
        for future in pending:
            future.cancel()


def interruptible(work: Callable[[], Result], feedback: Feedback) -> Result:
    """Run one long library call so that cancelling need not wait for it.

    An abandoned call runs on to its end, so it must not write anything.
    """
    future: futures.Future[Result] = futures.Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), name="krige", daemon=True).start()
    result: Result = _result(future, feedback)
    return result


def _result(future: futures.Future[Any], feedback: Feedback) -> Any:
    feedback.check()
    while not futures.wait([future], _POLL_SECONDS).done:
        feedback.check()
    return future.result()
