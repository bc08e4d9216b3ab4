"""Does on QGIS's main thread what a run's own thread must not do.

QGIS shares the first copy of a CRS with all later ones, and that copy dies with the thread that
made it. A worker thread ends soon after its run, and every map in that CRS would then vanish. So
the main thread must be the first to open a layer or to build a CRS.
"""

from __future__ import annotations

import time
from concurrent import futures
from typing import Any, Callable, TypeVar

from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsFields,
    QgsMemoryProviderUtils,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot

from ..krige.feedback import Feedback

Value = TypeVar("Value")

# A script may run Krige on a thread while its main thread waits, and handles no events.
_PATIENCE_SECONDS = 10
_POLL_SECONDS = 0.05


class _Receiver(QObject):
    """Lives on the main thread, so that its slot runs there."""

    asked = pyqtSignal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.unresponsive = False
        if application := QgsApplication.instance():
            self.moveToThread(application.thread())
        self.asked.connect(self._answer)

    @pyqtSlot(object, object)
    def _answer(self, work: Callable[[], Any], future: futures.Future[Any]) -> None:
        self.unresponsive = False
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)


_RECEIVER = _Receiver()


def is_main_thread() -> bool:
    """Tell whether the caller runs on QGIS's main thread."""
    return bool(QThread.currentThread() == _RECEIVER.thread())


def on_main_thread(work: Callable[[], Value], feedback: Feedback) -> Value:
    """Call `work` on the main thread, and wait for it. If no answer comes, call it here.

    The wait can be cancelled, as QGIS may itself be waiting for the run in order to quit.
    """
    handles_events = utils.iface is not None or _RECEIVER.thread().loopLevel() > 0
    if is_main_thread() or not handles_events or _RECEIVER.unresponsive:
        return work()
    future: futures.Future[Value] = futures.Future()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    _RECEIVER.asked.emit(work, future)
    while not futures.wait([future], _POLL_SECONDS).done:
        if feedback.cancelled() and future.cancel():
            feedback.check()
        if time.monotonic() > deadline:
            _RECEIVER.unresponsive = True
            if future.cancel():
                return work()
            _RECEIVER.unresponsive = False
    return future.result()


def keep_crs(crs: Any) -> None:
    """Build a CRS from its code, as a temporary layer will. Call this on the main thread."""
    QgsMemoryProviderUtils.createMemoryLayer("", QgsFields(), QgsWkbTypes.Type.Point, crs)


def keep_crs_of(paths: list[str]) -> None:
    """Open these layers once, before a model's thread does. Call this on the main thread."""
    context = QgsProcessingContext()
    for path in paths:
        layer = QgsProcessingUtils.mapLayerFromString(path, context)
        if layer is not None:
            keep_crs(layer.crs())
