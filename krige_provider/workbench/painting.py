"""What the painted widgets share. Colours follow the palette, and sizes the font."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPalette, QPen
from qgis.PyQt.QtWidgets import QLabel, QWidget

from ...algorithms.compat import pointer_position
from ...krige.arrays import FloatArray
from ...krige.rounding import round_up

Align = Qt.AlignmentFlag
# For a light and a dark background. Blue and orange stay apart for the colour-blind.
_ACCENTS = {"along": ("#0b66b0", "#62b4f5"), "across": ("#c85500", "#ffa552")}


class PaintedWidget(QWidget):
    """A widget that paints itself in `draw`, on the background colour of text fields."""

    def __init__(self) -> None:
        super().__init__()
        # QGIS's themes are style sheets, which colour labels and leave a plain widget alone.
        self._label = QLabel(self)
        self._label.hide()

    @property
    def em(self) -> float:
        """The font's height in pixels, which is the unit of all sizes."""
        return float(self.fontMetrics().height())

    def ink(self, opacity: float = 1.0) -> QColor:
        """Return the theme's text colour."""
        self._label.ensurePolished()
        colour = QColor(self._label.palette().color(QPalette.ColorRole.WindowText))
        colour.setAlphaF(opacity)
        return colour

    def background(self) -> QColor:
        """Return the colour of text fields, or a plain one if the text would not show on it."""
        base = self.palette().color(QPalette.ColorGroup.Active, QPalette.ColorRole.Base)
        if base.alpha() == 255 and abs(base.lightness() - self.ink().lightness()) > 100:
            return base
        return QColor("#2b2b2b" if self.ink().lightness() > 127 else "#ffffff")

    def accent(self, name: str) -> QColor:
        """Return the colour of 'along' or 'across' that suits the background."""
        on_light, on_dark = _ACCENTS[name]
        return QColor(on_dark if self.background().lightness() < 128 else on_light)

    def paintEvent(self, _: Any) -> None:
        painter = QPainter(self)
        try:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(pen(self.ink(0.2)))
            painter.setBrush(self.background())
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 3, 3)
            painter.setBrush(Qt.BrushStyle.NoBrush)
            self.draw(painter)
        finally:
            painter.end()

    def draw(self, painter: QPainter) -> None:
        """Paint the content. Each subclass does this."""
        raise NotImplementedError

    def write(
        self, painter: QPainter, at: QPointF, text: str, align: Any, colour: QColor | None = None
    ) -> None:
        """Write one line, with the side or corner that `align` names at a point."""
        width, height = self.text_width(text), self.em
        left = 0 if align & Align.AlignLeft else width if align & Align.AlignRight else width / 2
        top = 0 if align & Align.AlignTop else height if align & Align.AlignBottom else height / 2
        painter.setPen(colour or self.ink(0.85))
        painter.drawText(QPointF(at.x() - left, at.y() - top + self.fontMetrics().ascent()), text)

    def text_width(self, text: str) -> float:
        """Return the width of a text in pixels."""
        return float(self.fontMetrics().horizontalAdvance(text))

    def announce(self, painter: QPainter, text: str) -> None:
        """Write a message across the widget, in place of its content."""
        painter.setPen(self.ink(0.65))
        box = QRectF(self.rect()).adjusted(self.em, 0, -self.em, 0)
        painter.drawText(box, Align.AlignCenter | Qt.TextFlag.TextWordWrap, text)

    def knob(self, painter: QPainter, at: QPointF, colour: QColor, active: bool) -> None:
        """Draw a drag handle. It is square, so that it is not mistaken for data."""
        half = self.em * (0.42 if active else 0.33)
        painter.setPen(pen(colour, 2))
        painter.setBrush(colour if active else self.background())
        painter.drawRoundedRect(QRectF(at.x() - half, at.y() - half, 2 * half, 2 * half), 2, 2)
        painter.setBrush(Qt.BrushStyle.NoBrush)


class Draggable(PaintedWidget):
    """A painted widget with draggable parts. It tells the session when a drag is under way."""

    def __init__(self, session: Any) -> None:
        super().__init__()
        self.session = session
        self.hovered: Any = None
        self.held: Any = None
        self._pressed = QPointF()
        self.setMouseTracking(True)

    def part_at(self, at: QPointF) -> Any:
        """Return what can be dragged at a point, or None."""
        raise NotImplementedError

    def begin_drag(self) -> None:
        """Record the state at the start of a drag."""

    def drag(self, shift: QPointF) -> None:
        """Move the held part this far from where it was."""
        raise NotImplementedError

    def cursor_for(self, part: Any) -> Any:
        """Return the cursor that is shown over a part."""
        return Qt.CursorShape.SizeAllCursor

    def mousePressEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.session.ready:
            self.setFocus()  # so that a number that is being typed is taken first
            self._pressed = pointer_position(event)
            self.held = self.hovered = self.part_at(self._pressed)
            if self.held is not None:
                self.begin_drag()
                self.session.set_dragging(True)

    def mouseMoveEvent(self, event: Any) -> None:
        at = pointer_position(event)
        if self.held is not None and self.session.ready:
            self.drag(at - self._pressed)
            return
        self.hovered = self.part_at(at) if self.session.ready else None
        arrow = Qt.CursorShape.ArrowCursor
        self.setCursor(arrow if self.hovered is None else self.cursor_for(self.hovered))
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.held is not None:
            self.held = self.hovered = None
            self.session.set_dragging(False)

    def leaveEvent(self, _: Any) -> None:
        if self.held is None:
            self.hovered = None
            self.update()


def pen(colour: QColor, width: float = 1.0, style: Any = Qt.PenStyle.SolidLine) -> QPen:
    """Return a pen, by default a thin and solid one."""
    return QPen(colour, width, style)


def distance(first: QPointF, second: QPointF) -> float:
    """Return the distance between two points, in pixels."""
    return math.hypot(first.x() - second.x(), first.y() - second.y())


def ticks(end: float, max_steps: float) -> list[float]:
    """Return round numbers from 0 to `end`, in at most so many steps."""
    step = round_up(end / max(max_steps, 2))
    return [step * count for count in range(int(end / step * (1 + 1e-9)) + 1)]


def coloured(values: FloatArray, low: float, high: float, colours: Sequence[str]) -> QImage:
    """Return a picture of a 2-D array, transparent where it is NaN."""
    finite = np.isfinite(values)
    shares = (np.where(finite, values, low) - low) / ((high - low) or 1)
    stops = np.linspace(0, 1, len(colours))
    channels = np.array([QColor(name).getRgb()[:3] for name in colours]).T
    pixels = np.dstack([*(np.interp(shares, stops, c) for c in channels), 255 * finite])
    height, width = values.shape
    content = pixels.round().astype(np.uint8).tobytes()
    return QImage(content, width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()


def spread(values: FloatArray) -> tuple[float, float]:
    """Return the limits of a colour scale, ignoring a few outliers."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [2, 98]) if len(finite) else (0, 1)
    return float(low), float(high)
