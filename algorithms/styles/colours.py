"""A colour scale in Qt's terms."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGradientColorRamp, QgsGradientStop
from qgis.PyQt.QtGui import QColor

from ...krige.report.scales import ColourScale


def ramp_of(scale: ColourScale) -> Any:
    """Return a scale's colours as a ramp of QGIS."""
    first, *inner, last = map(QColor, scale.colours)
    stops = [QgsGradientStop(n / (len(inner) + 1), c) for n, c in enumerate(inner, 1)]
    return QgsGradientColorRamp(first, last, False, stops)


def colour_at(scale: ColourScale, value: float) -> Any:
    """Return the colour of a value."""
    return ramp_of(scale).color(float(scale.share(value)))


def class_colour(number: int) -> Any:
    """Return a class's colour. Steps of the golden angle keep any number of hues apart."""
    return QColor.fromHsv((210 + 137 * number) % 360, 140, 215)
