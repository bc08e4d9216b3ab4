"""Runs background work in QGIS's task manager, where newer work replaces older work."""

from __future__ import annotations

import threading
import traceback
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsMessageLog, QgsTask
from qgis.PyQt.QtCore import QObject, QTimer

from ...algorithms.compat import quiet_task_flags, tr
from ...krige.blas_threads import single_threaded
from ...krige.errors import CancelledError, KrigeError
from ...krige.feedback import Feedback, RecordingFeedback
from ...krige.remedies import offering

Work = Callable[[Feedback], Any]
# Is given the work's result and its warnings, on the main thread.
Done = Callable[[Any, "list[str]"], None]

_START_MILLISECONDS = 1500

# Every task that has not ended, whether or not its window is still there.
_tasks: set[_Task] = set()


class _TaskFeedback(Feedback):
    def __init__(self) -> None:
        self.cancel_requested, self.fraction = False, 0.0

    def progress(self, fraction: float) -> None:
        self.fraction = fraction

    def cancelled(self) -> bool:
        return self.cancel_requested


class _Task(QgsTask):
    def __init__(self, title: str, work: Work, done: Done, ended: Callable[[_Task], None]) -> None:
        super().__init__(title, quiet_task_flags())
        self.work, self.done, self._ended = work, done, ended
        self.feedback = _TaskFeedback()
        self.log = RecordingFeedback(self.feedback)
        self.running = threading.Lock()
        self.begun = self.stale = False
        self.result: Any = None
        self.problem: str | None = tr("The work was cancelled. Change a setting to start again.")

    def run(self) -> bool:
        self.begun = True
        try:
            # The workbench has none of the parameters that advice might name.
            with self.running, single_threaded(), offering(()):
                self.log.check()
                self.result, self.problem = self.work(self.log), None
        except CancelledError:
            pass
        except KrigeError as error:
            self.problem = str(error)
        except MemoryError:
            self.problem = tr("The machine ran out of memory. Select a part of the points.")
        except Exception as error:  # nothing above a task's thread would catch it
            QgsMessageLog.logMessage(traceback.format_exc(), "Krige", Qgis.MessageLevel.Critical)
            self.problem = tr("Krige failed ({}). The message log has the details.").format(error)
        # The window tells of a failure; QGIS would add a notification of its own.
        return True

    def cancel(self) -> None:
        self.feedback.cancel_requested = True
        super().cancel()

    def finished(self, _: bool) -> None:
        _tasks.discard(self)
        self._ended(self)
        self.work = self.done = self.result = None  # type: ignore[assignment]


class LatestTaskRunner(QObject):
    """Runs one task at a time, and keeps only the latest of those that are waiting.

    `failed` is given an error message. `changed` is called whenever a task has ended.
    """

    def __init__(
        self,
        title: str,
        failed: Callable[[str], None],
        changed: Callable[[], None],
        parent: QObject | None = None,
    ) -> None:
        super().__init__(parent)
        self._overdue = QTimer(self)
        self._overdue.setSingleShot(True)
        self._overdue.timeout.connect(self._requeue_if_stuck)
        self.title, self._failed, self._changed = title, failed, changed
        self._task: _Task | None = None
        self._next: tuple[Work, Done] | None = None

    @property
    def busy(self) -> bool:
        return self._next is not None or (self._task is not None and not self._task.stale)

    @property
    def progress(self) -> float:
        return self._task.feedback.fraction if self._task and not self._task.stale else 0.0

    def submit(self, work: Work, done: Done, let_finish: bool = False) -> None:
        """Replace the waiting work, and cancel the running work unless `let_finish`.

        A drag needs `let_finish`: otherwise no result would arrive until it ends.
        """
        if not let_finish:
            self.drop()
        self._next = work, done
        self._start()

    def drop(self) -> None:
        """Cancel the work, and discard its result."""
        self._next = None
        if self._task is not None:
            self._task.stale = self._task.feedback.cancel_requested = True

    def _start(self) -> None:
        if self._task is None and self._next is not None:
            self._task, self._next = _Task(self.title, *self._next, self._ended), None
            _tasks.add(self._task)
            self._overdue.start(_START_MILLISECONDS)
            QgsApplication.taskManager().addTask(self._task)

    def _requeue_if_stuck(self) -> None:
        """Queue a task again that has not begun, as QGIS can leave one queued for good."""
        if (task := self._task) is not None and not task.begun:
            if not task.stale and self._next is None:
                self._next = task.work, task.done
            task.stale = True
            task.cancel()

    def _ended(self, task: _Task) -> None:
        self._task, superseded = None, self._next is not None
        self._start()
        if task.stale:
            return
        if task.problem is None:
            task.done(task.result, task.log.warnings)
        elif not superseded:
            self._failed(task.problem)
        self._changed()


def wait_for_dropped(seconds: float = 5.0) -> None:
    """Let dropped work reach its next check, before the code that it runs is unloaded."""
    for task in list(_tasks):
        if task.stale and task.running.acquire(timeout=seconds):
            task.running.release()
