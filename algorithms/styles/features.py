"""Styles for points and polygons."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsExpression,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSimpleMarkerSymbolLayer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...krige.jobs.pipeline.doubts import KEPT, SKIPPED, WEIGHED_DOWN
from ...krige.report import scales
from ...krige.report.scales import ColourScale
from ..compat import ALONG_LINES, ON_LINE, tr
from .colours import class_colour, colour_at, ramp_of
from .columns import Columns
from .loading import Style, Views
from .names import Role, describe

_MAX_VIEWS = 12  # a longer menu of styles helps nobody
_OPEN = 1e30  # the bound of an outer class, so that it takes any value
_RED = "#e31a1c"
_BLUE = "#1f78b4"
_ORANGE = "#ff7f00"
_GREY = "#808080"
_MARKER_MM = 2.8
_RING_MM = 6.0
# Markers shrink where there are more than this many, so that they leave the map open.
_FEW_MARKERS = 300
_SMALLEST_SHARE = 0.25  # of their full size
# The field `measured`, to four significant digits or else whole.
_MEASURED = 'round("measured", max(0, 3 - coalesce(floor(log10(abs("measured"))), 0)))'
_FIRST_RESULT = re.compile(
    r"(estimate|mean)(_\d+)? variance|class(_\d+)? probabilit|(?!p_above|variance)\S* p_above"
)


def targets(path: str) -> Views:
    """A view for each field that was added to the targets."""
    columns = Columns(path)
    views: Views = {}
    for field in _results(columns.names)[:_MAX_VIEWS]:
        role, title = describe(field)
        column = QgsExpression.quotedColumnRef(field)
        if role is Role.CLASS:
            views[title] = partial(_classes, field=field, names=_class_names(columns, field))
        elif role is Role.VARIANCE:
            scale = scales.errors(np.sqrt(columns.numbers(field)))
            views[title] = partial(_graduated, shown=f"sqrt({column})", scale=scale)
        elif role is not Role.REPEATED:
            scale = (
                scales.PROBABILITIES
                if role is Role.PROBABILITY
                else scales.spread(columns.numbers(field))
            )
            views[title] = partial(_graduated, shown=field, scale=scale)
    return views


def over_a_map(style: Style, path: str) -> Views:
    """The style's views, but for polygons first their outlines, as a fill would hide the map."""
    columns = Columns(path)
    if not columns.has_polygons:
        return style(path)
    results = _results(columns.names)
    label = _rounded(columns, results[0]) if results else None

    def outlines(layer: Any) -> None:
        look = {"style": "no", "outline_color": "black", "outline_width": "0.4"}
        layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(look)))
        if label:
            _label(layer, label)

    return {tr("Outlines"): outlines, **style(path)}


def _rounded(columns: Columns, field: str) -> str:
    """Return an expression for a field, with enough decimals to tell its numbers apart."""
    column = QgsExpression.quotedColumnRef(field)
    numbers = columns.numbers(field)
    if not numbers.any():
        return str(column)
    size = np.ptp(numbers) or np.abs(numbers).max()
    return f"round({column}, {max(0, 2 - math.floor(math.log10(size)))})"


def residuals(path: str) -> Views:
    """Red where the truth is above the estimate, blue where below; sized by the residual."""
    return {
        tr("Residual"): _signed(path, "residual"),
        tr("Residual in standard errors"): _signed(path, "standardised"),
    }


def weights(path: str) -> Views:
    """Red for a positive weight and blue for a negative one; sized by the weight."""
    return {tr("Weight"): _signed(path, "weight")}


def misses(path: str) -> Views:
    """Colours and sizes by each control point's leave-one-out error."""
    scale = scales.spread(Columns(path).numbers("error"), scales.RISK)
    return {tr("Error"): partial(_graduated, shown="error", scale=scale, sized=True)}


def doubted(path: str) -> Views:
    """A ring around each point, in the colour of what was done, with the measured value."""
    actions = {
        WEIGHED_DOWN: (tr("Weighed down"), _RED),
        KEPT: (tr("Kept, though far from its neighbours"), _ORANGE),
        SKIPPED: (tr("Skipped"), "black"),
    }
    present = set(Columns(path).values("action")) or set(actions)

    def view(layer: Any) -> None:
        categories = [
            QgsRendererCategory(action, _ring(colour), label)
            for action, (label, colour) in actions.items()
            if action in present
        ]
        layer.setRenderer(QgsCategorizedSymbolRenderer("action", categories))
        _label(layer, _MEASURED, distance=_RING_MM / 2 + 1)

    return {tr("Doubted points"): view}


def _ring(colour: str) -> Any:
    """Return a ring with a white rim, which shows on any map and leaves its point in view."""
    look = {"color": "0,0,0,0", "size": str(_RING_MM)}
    rim = {**look, "outline_color": "white", "outline_width": "1.5"}
    ring = {**look, "outline_color": colour, "outline_width": "0.8"}
    symbol = QgsMarkerSymbol.createSimple(rim)
    symbol.appendSymbolLayer(QgsSimpleMarkerSymbolLayer.create(ring))
    return symbol


def found_holes(path: str) -> Views:
    """Outlines that tell enclosed holes from those at the edge."""
    kinds = {"inside": (tr("Hole"), _RED), "edge": (tr("Touches the edge"), _GREY)}
    shown = """if("edge", 'edge', 'inside')"""
    return {tr("Holes"): partial(_outlines, shown=shown, kinds=kinds)}


def filled_holes(path: str) -> Views:
    """Views of each hole's status, its special fill and its largest standard error."""
    kinds = {
        "filled": (tr("Filled"), _BLUE),
        "large": (tr("Left: too large"), _RED),
        "edge": (tr("Left: touches the edge"), _GREY),
        "masked": (tr("Left: outside the boundary"), _ORANGE),
    }
    treatments = {
        "plain": (tr("Kriged"), _GREY),
        "water": (tr("As water"), _BLUE),
        "step": (tr("Beside a step"), _RED),
        "shadow": (tr("As a shadow"), _ORANGE),
    }
    scale = scales.errors(Columns(path).numbers("max_error"))
    return {
        tr("Holes"): partial(_outlines, shown="status", kinds=kinds),
        tr("Special fills"): partial(_outlines, shown="treatment", kinds=treatments),
        tr("Largest standard error"): partial(_graduated, shown="max_error", scale=scale),
    }


def ranks(path: str) -> Views:
    """Numbered, with the most useful samples darkest."""
    count = max(Columns(path).count, 1)
    ticks = np.unique(np.linspace(0, count, 5).round())
    scale = ColourScale(scales.RISK[::-1], tuple(ticks.tolist()))

    def view(layer: Any) -> None:
        _graduated(layer, "rank", scale, whole=True)
        _label(layer, "rank")

    return {tr("Rank"): view}


def contours(path: str) -> Views:
    """Thin lines, labelled with their level."""

    def view(layer: Any) -> None:
        symbol = _symbol(layer, QColor(20, 20, 20, 190))
        symbol.setWidth(0.2)
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))
        _label(layer, "level", ALONG_LINES)

    return {tr("Contours"): view} if "level" in Columns(path).names else {}


def zones(path: str) -> Views:
    """Polygons whose field `risk` is the minimum probability inside, in per cent."""
    scale = ColourScale(scales.RISK, (10, 50, 90, 100), "{}%")

    def view(layer: Any) -> None:
        _graduated(layer, '"risk" + 1', scale)
        layer.setOpacity(0.6)

    return {tr("Risk"): view} if "risk" in Columns(path).names else {}


def _results(names: list[str]) -> list[str]:
    """Return the fields that a job appended. The targets' own may have the same names."""
    for index in reversed(range(len(names))):
        before = re.sub(r"\s", "_", names[index - 1]) if index else ""
        if found := _FIRST_RESULT.match(f"{before} {names[index]}"):
            # The first result is the field before this one, unless it is a probability.
            first = index if found[0].endswith("p_above") else index - 1
            return names[first:]
    return []


def _class_names(columns: Columns, field: str) -> list[Any]:
    """Return the classes in the map's order, and so with its colours, where the fields tell it."""
    present = {name for name in columns.values(field) if isinstance(name, (str, float))}
    every = [name[2:] for name in _results(columns.names)[2:]]
    return every if present <= set(every) else sorted(present)


def _signed(path: str, name: str) -> Any:
    columns = Columns(path)
    # A shapefile keeps ten letters of a name.
    field = [column for column in columns.names if column.startswith(name[:10])][-1]
    return partial(_graduated, shown=field, scale=scales.signed(columns.numbers(field)), sized=True)


def _graduated(
    layer: Any, shown: str, scale: ColourScale, sized: bool = False, whole: bool = False
) -> None:
    """Apply a graduated renderer. Its outer classes are open, so every feature is drawn."""
    ticks = scale.ticks
    ranges = []
    steps = list(zip(ticks, ticks[1:])) or [(ticks[0], ticks[0])]
    for low, high in steps:
        symbol = _symbol(layer, colour_at(scale, (low + high) / 2))
        if sized and isinstance(symbol, QgsMarkerSymbol):
            share = float(scale.share((low + high) / 2))
            weight = abs(2 * share - 1) if ticks[0] < 0 else share
            symbol.setSize(symbol.size() * (1 + 4 * weight) / _MARKER_MM)
        label = _class_label(scale, low, high, whole)
        lower = -_OPEN if low == ticks[0] else low
        upper = _OPEN if high == ticks[-1] else high
        ranges.append(QgsRendererRange(lower, upper, symbol, label))
    renderer = QgsGraduatedSymbolRenderer(shown, ranges)
    renderer.setSourceColorRamp(ramp_of(scale))
    layer.setRenderer(renderer)


def _class_label(scale: ColourScale, low: float, high: float, whole: bool) -> str:
    """A class holds its upper bound and not its lower one, unless it is the first."""
    first = low + 1 if whole else low
    if first >= high:
        return scale.label(high)
    text = tr("{} to {}") if whole or low == scale.ticks[0] else tr("over {} to {}")
    return text.format(scale.label(first), scale.label(high))


def _classes(layer: Any, field: str, names: list[Any]) -> None:
    categories = [
        QgsRendererCategory(name, _symbol(layer, class_colour(number)), _text(name))
        for number, name in enumerate(names)
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer(field, categories))


def _text(name: Any) -> str:
    return f"{name:.12g}" if isinstance(name, float) else str(name)


def _outlines(layer: Any, shown: str, kinds: Mapping[str, tuple[str, str]]) -> None:
    categories = [
        QgsRendererCategory(value, _outline(colour), label)
        for value, (label, colour) in kinds.items()
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer(shown, categories))


def _outline(colour: str) -> Any:
    """Return a nearly transparent fill with an outline, so that the map shows through."""
    look = {"color": f"#14{colour[1:]}", "outline_color": colour, "outline_width": "0.5"}
    return QgsFillSymbol.createSimple(look)


def _symbol(layer: Any, colour: Any) -> Any:
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    symbol.setColor(colour)
    if isinstance(symbol, QgsMarkerSymbol):
        share = math.sqrt(_FEW_MARKERS / max(layer.featureCount(), _FEW_MARKERS))
        symbol.setSize(_MARKER_MM * max(share, _SMALLEST_SHARE))
        if share < 0.5:  # so small a marker would be all outline
            symbol.symbolLayer(0).setStrokeStyle(Qt.PenStyle.NoPen)
    return symbol


def _label(layer: Any, expression: str, placement: Any = None, distance: float = 1.5) -> None:
    halo = QgsTextBufferSettings()
    halo.setEnabled(True)
    halo.setSize(0.6)
    text = QgsTextFormat()
    text.setSize(8)
    text.setBuffer(halo)
    labels = QgsPalLayerSettings()
    labels.setFormat(text)
    labels.fieldName = expression
    labels.isExpression = expression not in layer.fields().names()
    labels.dist = 0 if placement else distance
    if placement:
        labels.placement = placement
        labels.lineSettings().setPlacementFlags(ON_LINE)
        labels.repeatDistance = 90  # millimetres
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
