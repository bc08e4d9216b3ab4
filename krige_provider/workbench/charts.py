"""Two small charts: the histogram of the values, and observed against predicted values."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QPainter

from ...algorithms.compat import tr
from ...krige.arrays import evenly
from ...krige.feedback import number
from .fields import tip
from .painting import Align, PaintedWidget, pen
from .session import Session

_MAX_DOTS = 1500  # the scatter plot shows a sample of this many points
_MAX_VALUES = 50_000  # and the histogram a sample of this many


class Chart(PaintedWidget):
    """A box with a title above it, and the ends of its range below."""

    def __init__(self, session: Session, name: str, meaning: str) -> None:
        super().__init__()
        self.session = session
        self.setAccessibleName(name)
        self.setToolTip(tip(meaning))

    def minimumSizeHint(self) -> QSize:
        return QSize(int(8 * self.em), int(7.5 * self.em))

    def framed(self, painter: QPainter, title: str, low: float, high: float) -> QRectF:
        """Draw the title and the axis, and return the box for the data."""
        em = self.em
        box = QRectF(self.rect()).adjusted(em / 2, 1.5 * em, -em / 2, -1.3 * em)
        title = self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideRight, int(box.width()))
        self.write(painter, QPointF(box.center().x(), em / 4), title, Align.AlignTop)
        self.write(painter, box.bottomLeft(), number(low), Align.AlignLeft | Align.AlignTop)
        self.write(painter, box.bottomRight(), number(high), Align.AlignRight | Align.AlignTop)
        painter.setPen(pen(self.ink(0.5)))
        painter.drawLine(box.bottomLeft(), box.bottomRight())
        return box


class Histogram(Chart):
    """The values that the model describes, so after any transform."""

    def __init__(self, session: Session) -> None:
        meaning = tr("How often each value occurs. Kriging works best if this looks like a bell.")
        super().__init__(session, tr("Histogram"), meaning)

    def draw(self, painter: QPainter) -> None:
        if (data := self.session.data) is None:
            self.announce(painter, tr("Histogram"))
            return
        values = data.samples.values[evenly(len(data.samples), _MAX_VALUES)]
        counts, edges = np.histogram(values, int(np.clip(1.2 * np.sqrt(len(values)), 5, 24)))
        title = tr("Values") if data.transform.name == "none" else tr("Transformed values")
        box = self.framed(painter, title, edges[0], edges[-1])
        width = box.width() / len(counts)
        for place, share in enumerate((counts / counts.max()).tolist()):
            bar = QRectF(box.left() + place * width, box.bottom(), width - 1, -share * box.height())
            painter.fillRect(bar.normalized(), self.accent("along"))


class PredictionPlot(Chart):
    """Each point's value against its prediction from the other points."""

    def __init__(self, session: Session) -> None:
        meaning = tr(
            "Each point's value (up) against its prediction from the others (across). The closer "
            "to the line, the better the model."
        )
        super().__init__(session, tr("Observed against predicted"), meaning)

    def draw(self, painter: QPainter) -> None:
        if (check := self.session.validation) is None or not check.scores.count:
            self.announce(painter, tr("Observed against predicted"))
            return
        pairs = np.column_stack([check.comparison.estimate, check.comparison.observed])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        low, high = float(pairs.min()), float(pairs.max())
        box = self.framed(painter, tr("Observed"), low, high)
        corner = box.bottomRight()
        self.write(painter, corner, tr("predicted"), Align.AlignRight | Align.AlignBottom)
        painter.setPen(pen(self.ink(0.5)))
        painter.drawLine(box.bottomLeft(), box.topRight())
        colour = self.accent("along") if self.session.current else self.ink()
        colour.setAlphaF(0.6 if len(pairs) < 300 else 0.3)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour)
        for x, y in ((pairs[evenly(len(pairs), _MAX_DOTS)] - low) / (high - low or 1)).tolist():
            dot = QPointF(box.left() + x * box.width(), box.bottom() - y * box.height())
            painter.drawEllipse(dot, self.em / 9, self.em / 9)
