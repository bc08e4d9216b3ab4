"""The variogram map, with an ellipse on it that turns the model's direction."""

from __future__ import annotations

import math
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, QSize
from qgis.PyQt.QtGui import QColor, QPainter, QPainterPath

from ...algorithms.compat import tr
from ...krige.jobs.variography.editing import rotated, turned
from ...krige.jobs.variography.handles import MIN_RATIO
from ...krige.report.scales import VIRIDIS
from .painting import Align, Draggable, coloured, distance, pen, spread
from .session import Session


class Compass(Draggable):
    """Shows the variogram map, with handles for the model's azimuth and ratio."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._start: Any = None
        self.setAccessibleName(tr("Direction"))
        self.setToolTip(
            tr(
                "<p>The semivariance in each direction: dark where points are alike. A dark streak "
                "shows a direction in which they stay alike for longer.</p><p>Drag the blue square "
                "to turn the model along it, and the orange one to set the ratio.</p>"
            )
        )

    def sizeHint(self) -> QSize:
        return QSize(int(10.5 * self.em), int(10.5 * self.em))

    minimumSizeHint = sizeHint

    @property
    def _centre(self) -> QPointF:
        return QRectF(self.rect()).center() + QPointF(0, 0.35 * self.em)

    @property
    def _radius(self) -> float:
        return float(min(self.width(), self.height()) / 2 - 1.1 * self.em)

    @property
    def _turnable(self) -> bool:
        session = self.session
        return bool(session.ready and session.data.oriented and session.model.spatial_terms)

    def position(self, part: str) -> QPointF:
        """Return the end of the ellipse's axis `along` or `across`."""
        azimuth, ratio = self.session.direction
        angle = math.radians(azimuth + 90 if part == "across" else azimuth)
        length = self._radius * (ratio if part == "across" else 1)
        return self._centre + QPointF(math.sin(angle), -math.cos(angle)) * length

    def part_at(self, at: QPointF) -> str | None:
        if not self._turnable:
            return None
        part = min(("along", "across"), key=lambda name: distance(self.position(name), at))
        return part if distance(self.position(part), at) < 0.8 * self.em else None

    def begin_drag(self) -> None:
        self._start = self.position(self.held), self.session.model, self.session.direction[0]

    def drag(self, shift: QPointF) -> None:
        pressed, model, azimuth = self._start
        at = pressed + shift - self._centre
        angle = math.radians(azimuth)
        if self.held == "along":
            turn = round(math.degrees(math.atan2(at.x(), -at.y()))) - azimuth
            self.session.edit(lambda _: rotated(model, turn))
        else:
            across = abs(at.x() * math.cos(angle) + at.y() * math.sin(angle)) / self._radius
            ratio = round(min(max(across, MIN_RATIO), 1), 2)
            self.session.edit(lambda _: turned(model, azimuth, ratio))

    def draw(self, painter: QPainter) -> None:
        session, centre, radius = self.session, self._centre, self._radius
        if session.data is not None and not session.data.oriented:
            self.announce(painter, tr("These points span too much of the globe for a direction."))
            return
        disc = QPainterPath()
        disc.addEllipse(centre, radius, radius)
        if session.variogram_map is not None:
            painter.save()
            painter.setClipPath(disc)
            painter.drawImage(
                disc.boundingRect(),
                coloured(session.variogram_map, *spread(session.variogram_map), VIRIDIS),
            )
            painter.restore()
        painter.strokePath(disc, pen(self.ink(0.4), 1.5))
        self.write(painter, centre - QPointF(0, radius + 0.3 * self.em), tr("N"), Align.AlignBottom)
        if not self._turnable:
            return
        azimuth, ratio = session.direction
        painter.save()
        painter.translate(centre)
        painter.rotate(azimuth)
        # White on black shows on every colour of the map.
        for stroke in (pen(QColor(0, 0, 0, 150), 3.2), pen(QColor("white"), 1.5)):
            painter.setPen(stroke)
            painter.drawEllipse(QPointF(), radius * ratio, radius)
            painter.drawLine(QPointF(0, -radius), QPointF(0, radius))
        painter.restore()
        for part in ("along", "across"):
            self.knob(painter, self.position(part), self.accent(part), part == self.hovered)
