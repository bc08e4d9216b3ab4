"""Carries a run's verdict to the desktop's message bar, if there is one that listens."""

from __future__ import annotations

from typing import NamedTuple

from qgis.PyQt.QtCore import QObject, pyqtSignal


class Verdict(NamedTuple):
    """How far a result can be trusted, and the path of its report if there is one."""

    text: str
    good: bool
    report: str | None


class _Verdicts(QObject):
    given = pyqtSignal(object)


VERDICTS = _Verdicts()
