"""The preview map of the current model."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QPainter

from ...algorithms.compat import tr
from ...krige.arrays import evenly
from ...krige.feedback import number
from ...krige.report.scales import UNCERTAINTY, VIRIDIS
from .painting import Align, PaintedWidget, coloured, pen, spread
from .session import Session

# More points than this would hide the map.
_MAX_DOTS = 600


class PreviewMap(PaintedWidget):
    """Draws the preview's estimate or standard error, with the points and a colour bar."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._errors = False
        self.setAccessibleName(tr("Preview map"))

    def minimumSizeHint(self) -> QSize:
        return QSize(int(14 * self.em), int(9 * self.em))

    def show_errors(self, errors: bool) -> None:
        """Switch between the standard error and the estimate."""
        self._errors = errors
        self.update()

    def draw(self, painter: QPainter) -> None:
        data, preview, em = self._session.data, self._session.preview, self.em
        if data is None or preview is None:
            self.announce(painter, tr("The map appears once there is a model."))
            return
        # The estimate keeps the data's scale, which shows when a model flattens the map.
        observed = data.point_data.observations.samples.values
        values = preview.standard_error if self._errors else preview.estimate
        colours = UNCERTAINTY if self._errors else VIRIDIS
        low, high = spread(observed[evenly(len(observed), 5000)])
        if self._errors or low == high:
            low, high = spread(values)
        room = QRectF(self.rect()).adjusted(em / 2, em / 2, -em / 2, -2.5 * em)
        height, width = values.shape
        cell = min(room.width() / width, room.height() / height)
        box = QRectF(0, 0, cell * width, cell * height)
        box.moveCenter(room.center())
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, coloured(values, low, high, colours))
        if len(observed) <= _MAX_DOTS:
            painter.setPen(pen(QColor(0, 0, 0, 140), 0.6))
            painter.setBrush(QColor(255, 255, 255, 200))
            for spot in data.spots * cell:
                painter.drawEllipse(box.topLeft() + QPointF(*spot), em / 11, em / 11)
            painter.setBrush(Qt.BrushStyle.NoBrush)
        bar = QRectF(room.left(), room.bottom() + em / 2, room.width(), em * 0.55)
        painter.drawImage(bar, coloured(np.linspace(0, 1, 128)[None], 0, 1, colours))
        self.write(painter, bar.bottomLeft(), number(low), Align.AlignLeft | Align.AlignTop)
        self.write(painter, bar.bottomRight(), number(high), Align.AlignRight | Align.AlignTop)
        if preview.points < len(observed):
            note = tr("sketch from {} points").format(number(preview.points))
            below = QPointF(bar.center().x(), bar.bottom())
            self.write(painter, below, note, Align.AlignTop, self.ink(0.6))
