"""The scales of the variogram plot, and the frame that shows them."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.PyQt.QtCore import QPointF, QRectF
from qgis.PyQt.QtGui import QPainter

from ...algorithms.compat import tr
from ...krige.feedback import number
from .painting import Align, PaintedWidget, pen, ticks


@dataclass(frozen=True)
class PlotAxes:
    """Lags from 0 to `widest`, and semivariances from 0 to `highest`, in a box of pixels."""

    box: QRectF
    widest: float
    highest: float

    @classmethod
    def within(cls, widget: PaintedWidget, widest: float, highest: float) -> PlotAxes:
        """Return the axes that fill a widget, with room for their labels."""
        em = widget.em
        labels = max(widget.text_width(number(tick)) for tick in ticks(highest, 8))
        left = 2.4 * em + max(labels, 2 * em)
        box = QRectF(widget.rect()).adjusted(left, 2.1 * em, -1.4 * em, -2.9 * em)
        return cls(box, widest, highest)

    def point(self, lag: float, semivariance: float) -> QPointF:
        """Return the pixel of a lag and a semivariance."""
        # Qt draws a line to a point far outside slowly, or not at all.
        across, up = min(lag / self.widest, 10), min(semivariance / self.highest, 10)
        box = self.box
        return QPointF(box.left() + across * box.width(), box.bottom() - up * box.height())

    def draw(self, widget: PaintedWidget, painter: QPainter, unit: str, quantity: str) -> None:
        """Draw the grid, its labels and the titles of both axes."""
        box, em = self.box, widget.em
        large = unit == "metre" and self.widest >= 20_000
        names = {"metre": tr("km") if large else tr("m"), "degree": tr("degrees")}
        for tick in ticks(self.widest, box.width() / (4.5 * em)):
            at = self.point(tick, 0)
            painter.setPen(pen(widget.ink(0.08 if tick else 0.5)))
            painter.drawLine(at, QPointF(at.x(), box.top()))
            text = number(tick / 1000 if large else tick)
            widget.write(painter, at + QPointF(0, 0.3 * em), text, Align.AlignTop)
        for tick in ticks(self.highest, min(8, box.height() / (2 * em))):
            at = self.point(0, tick)
            painter.setPen(pen(widget.ink(0.08 if tick else 0.5)))
            painter.drawLine(at, QPointF(box.right(), at.y()))
            widget.write(painter, at - QPointF(0.6 * em, 0), number(tick), Align.AlignRight)
        below = QPointF(box.center().x(), box.bottom() + 1.5 * em)
        title = tr("Distance between points ({})").format(names.get(unit, tr("map units")))
        widget.write(painter, below, title, Align.AlignTop)
        painter.save()
        painter.translate(0.9 * em, box.center().y())
        painter.rotate(-90)
        widget.write(painter, QPointF(), quantity, Align.AlignCenter)
        painter.restore()
