"""Text fields that show a value until the user types another, and labels for plain text."""

from __future__ import annotations

import math
from typing import Any

from qgis.PyQt.QtCore import QLocale, QSize, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QLineEdit

from ...algorithms.compat import tr
from ...krige.errors import InputError
from ...krige.jobs.variography.editing import rounded


class TextEdit(QLineEdit):
    """Emits `entered` on Enter or on leaving, if the user changed the text."""

    entered = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._shown = ""
        self.editingFinished.connect(self._finish)

    def display(self, text: str) -> None:
        """Show a new value. If the value is unchanged, keep what the user has typed."""
        if text != self._shown:
            self._shown = text
            self.revert()

    def revert(self) -> None:
        """Discard what the user has typed, and show the value again."""
        self.setText(self._shown)
        self.setCursorPosition(0)

    def _finish(self) -> None:
        if self.isModified():
            self.setModified(False)
            self.entered.emit()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.revert()
        else:
            super().keyPressEvent(event)


class NumberEdit(TextEdit):
    """A number of any size. The arrow keys change it by `step`, or else by a twentieth."""

    def __init__(self, step: float = 0.0) -> None:
        super().__init__()
        self._step = step

    def sizeHint(self) -> QSize:
        width = self.fontMetrics().horizontalAdvance("0" * (6 if self._step else 10))
        return QSize(width, super().sizeHint().height())

    minimumSizeHint = sizeHint

    def display_number(self, value: float | None) -> None:
        """Show a number, or nothing for None."""
        self.display("" if value is None else f"{value:.8g}")

    def number(self) -> float | None:
        """Return what is typed, with a decimal point or as the locale has it; None if blank."""
        text = self.text().strip()
        if not text:
            return None
        local, understood = QLocale().toDouble(text)
        # A number with thousands never begins with 0, so such a comma is a decimal mark in any
        # locale.
        local = local if understood and not text.startswith("0,") else text.replace(",", ".")
        for candidate in (text, local):
            try:
                if math.isfinite(value := float(candidate)):
                    return value
            except ValueError:
                continue
        raise InputError(tr("'{}' is no number. Type one such as 0.25 or 1200.").format(text[:40]))

    def keyPressEvent(self, event: Any) -> None:
        sign = (event.key() == Qt.Key.Key_Up) - (event.key() == Qt.Key.Key_Down)
        if sign and self._shown:
            value = float(self._shown)
            self.setText(f"{rounded(value + sign * (self._step or value / 20)):.8g}")
            self.entered.emit()
        else:
            super().keyPressEvent(event)


def label(text: str = "", buddy: Any = None, wrap: bool = False) -> QLabel:
    """Return a label that never takes a layer's or a field's name for HTML."""
    result = QLabel(text)
    result.setTextFormat(Qt.TextFormat.PlainText)
    result.setWordWrap(wrap)
    result.setBuddy(buddy)
    return result


def tip(text: str) -> str:
    """Return a tooltip that Qt will wrap."""
    return f"<p>{text}</p>"
