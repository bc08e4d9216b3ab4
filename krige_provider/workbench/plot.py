"""The binned variogram with the model's curve, and the handles that shape it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qgis.PyQt.QtCore import QEvent, QPointF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPolygonF
from qgis.PyQt.QtWidgets import QToolTip

from ...algorithms.compat import tr
from ...krige.feedback import number
from ...krige.jobs.variography.handles import Handle, dragged, handles
from ...krige.models.model import Model
from ...krige.variography.empirical import Empirical
from .axes import PlotAxes
from .painting import Align, Draggable, distance, pen
from .session import Session

# A class with fewer pairs is drawn hollow.
_FEW_PAIRS = 30
# To show a range or a sill, the axes extend to this many times the binned variogram.
_ROOM = 1.6


class Grip(NamedTuple):
    """A handle, and the ways in which it moves: its guide lines each move one way."""

    handle: Handle
    sideways: bool
    upward: bool


class VariogramPlot(Draggable):
    """Plots the lag classes and the model, and edits the model when a handle is dragged."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._start: tuple[Model, list[Handle], PlotAxes] | None = None
        self.setAccessibleName(tr("Variogram"))

    def minimumSizeHint(self) -> QSize:
        return QSize(int(24 * self.em), int(13 * self.em))

    def axes(self) -> PlotAxes:
        """Return scales that include the classes and the model. They are fixed during a drag."""
        if self.held is not None and self._start is not None:
            return self._start[2]
        session, model = self.session, self.session.model
        cutoff = widest = session.variograms.cutoff
        # A class of a few pairs may be an outlier, and must not flatten the rest.
        shown = [v.semivariance[v.pairs >= min(5, v.pairs.max(initial=0))] for v in self._classes()]
        highest = max(session.data.variance, *(values.max(initial=0) for values in shown))
        if model is not None:
            for handle in handles(model, _ROOM * cutoff, _ROOM * highest):
                widest = max(widest, handle.lag if handle.kind == "corner" else 0)
            tops = [h.semivariance for h in handles(model, 1.1 * widest, _ROOM * highest)]
            highest = max(highest, *tops)
        return PlotAxes.within(self, 1.1 * widest, 1.15 * highest or 1.0)

    def handles(self) -> list[Handle]:
        """Return the handles that are shown."""
        if self.session.variograms is None or not self.session.ready:
            return []
        axes = self.axes()
        all_handles = handles(self.session.model, axes.widest * 1.001, axes.highest * 1.001)
        # A short range belongs on the curve across only if its structure points the same way.
        azimuths = [part.value("azimuth", 0) % 180 for part in self.session.model.structures()]
        toward = self.session.direction[0] if self.session.directional else None
        return [h for h in all_handles if h.kind != "across" or azimuths[h.index] == toward]

    def position(self, handle: Handle) -> QPointF:
        """Return the pixel of a handle."""
        return self.axes().point(handle.lag, handle.semivariance)

    def _classes(self) -> tuple[Empirical, ...]:
        found = self.session.variograms
        return (self.session.directional and found.directional) or (found.overall,)

    def part_at(self, at: QPointF) -> Grip | None:
        places = [(handle, self.position(handle)) for handle in self.handles()]
        if not places:
            return None
        handle, place = min(places, key=lambda pair: distance(pair[1], at))
        if distance(place, at) < 0.8 * self.em:
            return Grip(handle, handle.kind != "nugget", handle.kind != "across")
        for handle, place in places:
            if handle.kind == "corner" and self.axes().box.contains(at):
                if abs(at.x() - place.x()) < self.em / 3 and at.y() > place.y():
                    return Grip(handle, True, False)
                if abs(at.y() - place.y()) < self.em / 3 and at.x() < place.x():
                    return Grip(handle, False, True)
        return None

    def cursor_for(self, part: Grip) -> Any:
        if part.sideways and part.upward:
            return Qt.CursorShape.SizeAllCursor
        return Qt.CursorShape.SizeHorCursor if part.sideways else Qt.CursorShape.SizeVerCursor

    def begin_drag(self) -> None:
        self._start = None  # so that the axes are worked out anew
        self._start = self.session.model, self.handles(), self.axes()

    def drag(self, shift: QPointF) -> None:
        if self._start is None:
            return
        model, all_handles, axes = self._start
        handle, sideways, upward = self.held
        lag, height = handle.lag, handle.semivariance
        if sideways and shift.x():
            lag += shift.x() / axes.box.width() * axes.widest
            lag = min(max(lag, axes.widest / 500), axes.widest)
        if upward and shift.y():
            height = min(height - shift.y() / axes.box.height() * axes.highest, axes.highest)
        self.session.edit(lambda _: dragged(model, all_handles, handle, lag, height))

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ToolTip and self.session.variograms is not None:
            QToolTip.showText(event.globalPos(), self.tip(QPointF(event.pos())), self)
            return True
        return bool(super().event(event))

    def tip(self, at: QPointF) -> str:
        """Say what lies under the pointer."""
        if grip := self.part_at(at):
            return {
                "nugget": tr("The nugget: how much points differ that lie side by side."),
                "corner": tr("The range is how far points stay alike, and the sill how much "
                             "they differ beyond it. Drag a dashed line to change one alone."),
                "curve": tr("This structure does not level off on the plot. Drag to stretch it."),
                "across": tr("The range across the direction. Drag to change the ratio."),
            }[grip.handle.kind]  # fmt: skip
        axes = self.axes()
        text = tr("{} pairs, {} apart on average: semivariance {}")
        if self.session.variograms.sampled:
            text = tr("A sample of {} pairs, {} apart on average: semivariance {}")
        for found in self._classes():
            for pairs, lag, height in zip(found.pairs, found.distance, found.semivariance):
                if distance(axes.point(lag, height), at) < 0.6 * self.em:
                    return text.format(number(pairs), number(lag), number(height))
        return ""

    def draw(self, painter: QPainter) -> None:
        session = self.session
        if session.variograms is None:
            idle = tr("Choose a layer of points and a field, to see their variogram.")
            if session.problem or session.data:
                idle = session.problem or tr("No pairs to show. Give a larger lag below.")
            self.announce(painter, f"{session.activity}…" if session.activity else idle)
            return
        axes = self.axes()
        classes = self._classes()
        quantity = (
            tr("Semivariance") if session.transform == "none" else tr("Semivariance (transformed)")
        )
        axes.draw(self, painter, session.point_data.space.unit, quantity)
        colours = [self.accent("along"), self.accent("across")]
        painter.save()
        painter.setClipRect(axes.box.adjusted(-self.em, -self.em / 2, self.em / 2, self.em))
        level = axes.point(axes.widest, session.data.variance)
        painter.setPen(pen(self.ink(0.45), 1, Qt.PenStyle.DotLine))
        painter.drawLine(QPointF(axes.box.left(), level.y()), level)
        self._draw_models(painter, axes, colours)
        max_pairs = max(variogram.pairs.max(initial=1) for variogram in classes)
        for variogram, colour, triangle in zip(classes, colours, (False, True)):
            for pairs, lag, height in zip(
                variogram.pairs, variogram.distance, variogram.semivariance
            ):
                size = (
                    0.26 if session.variograms.sampled else 0.14 + 0.2 * (pairs / max_pairs) ** 0.5
                )
                at = axes.point(lag, min(height, axes.highest))
                self._mark(painter, at, size, colour, triangle, pairs >= _FEW_PAIRS)
        painter.restore()
        self._draw_key(painter, axes, classes, colours)
        for handle in self.handles():
            self._draw_handle(painter, axes, handle)

    def _draw_models(self, painter: QPainter, axes: PlotAxes, colours: list[QColor]) -> None:
        session = self.session
        azimuth = self.session.direction[0]
        lags = axes.widest * np.linspace(0, 1, 240) ** 1.5

        def curve(model: Model, toward: float | None, stroke: Any) -> None:
            heights = model.along(lags, toward, session.data.dimensions)
            painter.setPen(stroke)
            painter.drawPolyline(QPolygonF([axes.point(*at) for at in zip(lags, heights)]))

        azimuths = (azimuth, azimuth + 90) if self._directional else (None,)
        if session.automatic not in (None, session.model):
            for toward in azimuths if session.automatic.anisotropic else (None,):
                curve(session.automatic, toward, pen(self.ink(0.3), 1.5))
        if session.model is not None:
            # Each lower handle gets the curve that it belongs to: the sum of structures up to it.
            parts = list(session.model.structures())
            stack = [parts[h.index] for h in self.handles() if h.kind in ("corner", "curve")]
            floor = [part for part in parts if part.white]
            for count in range(1, len(stack)):
                curve(Model.of(*floor, *stack[:count]), azimuths[0], pen(colours[0], 0.7))
            for toward, colour in reversed(list(zip(azimuths, colours))):
                curve(session.model, toward, pen(colour, 2.2))

    @property
    def _directional(self) -> bool:
        return bool(self.session.directional and self.session.data.oriented)

    def _mark(
        self,
        painter: QPainter,
        at: QPointF,
        size: float,
        colour: QColor,
        triangle: bool,
        full: bool,
    ) -> None:
        radius = size * self.em
        painter.setPen(pen(self.background() if full else colour, 0.8 if full else 1.2))
        painter.setBrush(colour if full else self.background())
        if triangle:
            corners = ((0, -1.3), (1.2, 0.85), (-1.2, 0.85))
            painter.drawPolygon(QPolygonF([at + QPointF(x, y) * radius for x, y in corners]))
        else:
            painter.drawEllipse(at, radius, radius)
        painter.setBrush(Qt.BrushStyle.NoBrush)

    def _draw_key(
        self,
        painter: QPainter,
        axes: PlotAxes,
        classes: tuple[Empirical, ...],
        colours: list[QColor],
    ) -> None:
        em, session = self.em, self.session
        at = QPointF(axes.box.left(), em)
        names = (
            [tr("along {:g}°"), tr("across, {:g}°")] if len(classes) > 1 else [tr("all directions")]
        )
        for found, name, colour, triangle in zip(classes, names, colours, (False, True)):
            self._mark(painter, at + QPointF(0.3 * em, 0), 0.28, colour, triangle, True)
            text = name.format(found.azimuth)
            self.write(painter, at + QPointF(0.9 * em, 0), text, Align.AlignLeft)
            at += QPointF(2 * em + self.text_width(text), 0)
        lines = {tr("variance"): pen(self.ink(0.6), 1, Qt.PenStyle.DotLine)}
        if session.automatic not in (None, session.model):
            lines[tr("automatic model")] = pen(self.ink(0.3), 1.5)
        for text, stroke in lines.items():
            painter.setPen(stroke)
            painter.drawLine(at, at + QPointF(1.1 * em, 0))
            self.write(painter, at + QPointF(1.4 * em, 0), text, Align.AlignLeft)
            at += QPointF(2.5 * em + self.text_width(text), 0)
        if not session.can_undo:
            corner = axes.box.topLeft() + QPointF(0.5 * em, 0.1 * em)
            hint = tr("Drag the squares to shape the model")
            if not session.ready:
                hint = f"{session.activity}…" if session.activity else ""
            self.write(painter, corner, hint, Align.AlignLeft | Align.AlignTop, self.ink(0.6))

    def _draw_handle(self, painter: QPainter, axes: PlotAxes, handle: Handle) -> None:
        at = axes.point(handle.lag, handle.semivariance)
        em = self.em
        grip = self.held or self.hovered
        active = (
            grip is not None
            and grip.handle.index == handle.index
            and (grip.handle.kind == "across") == (handle.kind == "across")
        )
        if handle.kind == "corner":
            painter.setPen(pen(self.ink(0.8 if active else 0.35), 1, Qt.PenStyle.DashLine))
            painter.drawLine(at, QPointF(axes.box.left(), at.y()))
            painter.drawLine(at, QPointF(at.x(), axes.box.bottom()))
        colour = self.accent("across") if handle.kind == "across" else self.ink(0.9)
        self.knob(painter, at, colour, active)
        part = list(self.session.model.structures())[handle.index]
        names = {"across": ("ratio",), "nugget": ()}.get(handle.kind, ("sill", "scale", "range"))
        words = {
            "sill": tr("sill"),
            "scale": tr("scale"),
            "range": tr("range"),
            "ratio": tr("ratio"),
        }
        crowded = at.y() > axes.box.bottom() - 1.4 * em  # a name there covers the first dots
        shown = [name for name in names if name in part.values]
        if active:
            text = ", ".join(f"{words[name]} {number(part.value(name))}" for name in shown)
            text = text or f"{tr('nugget')} {number(part.amplitude)}"
        elif handle.kind == "across" or (crowded and self.session.can_undo):
            return
        else:
            text = ", ".join(words[name] for name in shown) or tr("nugget")
        # Curves rise to the right, so there is room below and to the right, or above and left.
        fits = at.x() + 0.7 * em + self.text_width(text) < axes.box.right()
        below = min(at.y() + 0.75 * em, axes.box.bottom() - 0.6 * em)
        place = QPointF(at.x() + 0.9 * em, below) if fits else at - QPointF(0.6, 0.8) * em
        side = Align.AlignLeft if fits else Align.AlignRight
        self.write(painter, place, text, side, self.ink(1 if active else 0.7))
