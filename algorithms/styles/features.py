"""Styles for points and polygons."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsExpression,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ...krige.arrays import FloatArray
from ...krige.report import scales
from ...krige.report.scales import ColourScale
from ..compat import ALONG_LINES, ON_LINE, tr
from .colours import class_colour, colour_at, ramp_of
from .loading import Views
from .names import Role, describe

_MAX_VIEWS = 12
_SAMPLE = 50_000
_OPEN = 1e30
_RED, _BLUE, _GREY = "#e31a1c", "#1f78b4", "#808080"
_FIRST_RESULT = re.compile(
    r"(estimate|mean)(_\d+)? variance|class(_\d+)? probabilit|(?!p_above|variance)\S* p_above"
)


def targets(path: str) -> Views:
    """A view for each field that was added to the targets."""
    layer = opened(path)
    views: Views = {}
    for field in _results(layer.fields().names())[:_MAX_VIEWS]:
        role, title = describe(field)
        column = QgsExpression.quotedColumnRef(field)
        if role is Role.CLASS:
            views[title] = partial(_classes, field=field, names=_class_names(layer, field))
        elif role is Role.VARIANCE:
            scale = scales.errors(np.sqrt(values_of(layer, field)))
            views[title] = partial(_graduated, shown=f"sqrt({column})", scale=scale)
        elif role is not Role.REPEATED:
            scale = (
                scales.PROBABILITIES
                if role is Role.PROBABILITY
                else scales.spread(values_of(layer, field))
            )
            views[title] = partial(_graduated, shown=field, scale=scale)
    return views


def residuals(path: str) -> Views:
    """Red where the truth is above the estimate, blue where below; sized by the residual."""
    return {
        tr("Residual"): _signed(path, "residual"),
        tr("Residual in standard errors"): _signed(path, "standardised"),
    }


def weights(path: str) -> Views:
    return {tr("Weight"): _signed(path, "weight")}


def misses(path: str) -> Views:
    """Colours and sizes by each control point's leave-one-out error."""
    scale = scales.spread(values_of(opened(path), "error"), scales.RISK)
    return {tr("Error"): partial(_graduated, shown="error", scale=scale, sized=True)}


def found_holes(path: str) -> Views:
    kinds = {"inside": (tr("Hole"), _RED), "edge": (tr("Touches the edge"), _GREY)}
    shown = """if("edge", 'edge', 'inside')"""
    return {tr("Holes"): partial(_outlines, shown=shown, kinds=kinds)}


def filled_holes(path: str) -> Views:
    kinds = {
        "filled": (tr("Filled"), _BLUE),
        "large": (tr("Left: too large"), _RED),
        "edge": (tr("Left: touches the edge"), _GREY),
        "masked": (tr("Left: outside the mask"), "#ff7f00"),
    }
    scale = scales.errors(values_of(opened(path), "max_error"))
    return {
        tr("Holes"): partial(_outlines, shown="status", kinds=kinds),
        tr("Largest standard error"): partial(_graduated, shown="max_error", scale=scale),
    }


def ranks(path: str) -> Views:
    """Numbered, with the most useful samples darkest."""
    count = max(opened(path).featureCount(), 1)
    ticks = np.unique(np.linspace(0, count, 5).round())
    scale = ColourScale(scales.RISK[::-1], tuple(ticks.tolist()))

    def view(layer: Any) -> None:
        _graduated(layer, "rank", scale, whole=True)
        _label(layer, "rank")

    return {tr("Rank"): view}


def contours(path: str) -> Views:
    def view(layer: Any) -> None:
        symbol = _symbol(layer, QColor(20, 20, 20, 190))
        symbol.setWidth(0.2)
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))
        _label(layer, "level", ALONG_LINES)

    return {tr("Contours"): view} if "level" in opened(path).fields().names() else {}


def zones(path: str) -> Views:
    """Polygons whose field `risk` is the minimum probability inside, in per cent."""
    scale = ColourScale(scales.RISK, (10, 50, 90, 100), "{}%")

    def view(layer: Any) -> None:
        _graduated(layer, '"risk" + 1', scale)
        layer.setOpacity(0.6)

    return {tr("Risk"): view} if "risk" in opened(path).fields().names() else {}


def opened(path: str) -> Any:
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsVectorLayer(path, "", "ogr", options)


def _results(names: list[str]) -> list[str]:
    """Return the fields that a job appended. The targets' own may have the same names."""
    for index in reversed(range(len(names))):
        before = re.sub(r"\s", "_", names[index - 1]) if index else ""
        if found := _FIRST_RESULT.match(f"{before} {names[index]}"):
            return names[index - (not found[0].endswith("p_above")) :]
    return []


def _class_names(layer: Any, field: str) -> list[Any]:
    """Return the classes in the map's order, and so with its colours, where the fields tell it."""
    present = layer.uniqueValues(layer.fields().indexOf(field))
    present = {name for name in present if isinstance(name, (str, float))}
    every = [name[2:] for name in _results(layer.fields().names())[2:]]
    return every if present <= set(every) else sorted(present)


def values_of(layer: Any, field: str) -> FloatArray:
    request = QgsFeatureRequest().setLimit(_SAMPLE).setSubsetOfAttributes([field], layer.fields())
    values = (feature[field] for feature in layer.getFeatures(request))
    return np.array([value for value in values if isinstance(value, (int, float))], float)


def _signed(path: str, name: str) -> Any:
    layer = opened(path)
    # A shapefile keeps ten letters of a name.
    field = [own for own in layer.fields().names() if own.startswith(name[:10])][-1]
    return partial(
        _graduated, shown=field, scale=scales.signed(values_of(layer, field)), sized=True
    )


def _graduated(
    layer: Any, shown: str, scale: ColourScale, sized: bool = False, whole: bool = False
) -> None:
    """Apply a graduated renderer. Its outer classes are open, so every feature is drawn."""
    ticks, ranges = scale.ticks, []
    steps = list(zip(ticks, ticks[1:])) or [(ticks[0], ticks[0])]
    for low, high in steps:
        symbol = _symbol(layer, colour_at(scale, (low + high) / 2))
        if sized and isinstance(symbol, QgsMarkerSymbol):
            share = float(scale.share((low + high) / 2))
            symbol.setSize(1 + 4 * (abs(2 * share - 1) if ticks[0] < 0 else share))
        label = _class_label(scale, low, high, whole)
        bounds = (-_OPEN if low == ticks[0] else low, _OPEN if high == ticks[-1] else high)
        ranges.append(QgsRendererRange(*bounds, symbol, label))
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
        symbol.setSize(2.8)
    return symbol


def _label(layer: Any, field: str, placement: Any = None) -> None:
    halo, text, labels = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(0.6)
    text.setSize(8)
    text.setBuffer(halo)
    labels.setFormat(text)
    labels.fieldName, labels.dist = field, 0 if placement else 1.5
    if placement:
        labels.placement = placement
        labels.lineSettings().setPlacementFlags(ON_LINE)
        labels.repeatDistance = 90  # millimetres
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)
