from __future__ import annotations

from typing import Any

from qgis.core import QgsPalettedRasterRenderer
from qgis.PyQt.QtGui import QColor

from ..krige.gis.raster import open_raster
from ..krige.gis.sources import RasterSource
from ..krige.jobs import indicator_kriging
from .base import KrigeAlgorithm
from .styles import pseudocolour

_RISK = ("#ffffcc", "#fed976", "#fd8d3c", "#e31a1c", "#800026")
_CLASS = "KRIGE_CLASS_"


def probability_or_class(layer: Any) -> None:
    """Show the likeliest class under its name, or else the first probability from 0 to 1."""
    with open_raster(RasterSource(layer.source())) as raster:
        named = {k: name for k, name in raster.metadata.items() if k.startswith(_CLASS)}
    if not named:
        layer.setRenderer(pseudocolour(layer, 1, 0, 1, _RISK))
        return
    legend = sorted((float(key[len(_CLASS) :]), name) for key, name in named.items())
    # Steps of the golden angle keep any number of hues apart.
    classes = [
        QgsPalettedRasterRenderer.Class(code, QColor.fromHsv((210 + 137 * n) % 360, 140, 215), name)
        for n, (code, name) in enumerate(legend)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


class IndicatorKriging(KrigeAlgorithm):
    """Maps the probability of exceeding limits, or of each class of a field such as soil type.

    Choose the points and the field. With thresholds, each band is the probability of a value
    above one of them, from the lowest up. With classes, band 1 is the likeliest class, band 2 its
    probability, and then comes a band for each class. For a polygon among the targets, a
    probability is the expected share of its area.

    To fill clouds or other gaps in a classified raster, give that raster in place of points.

    It assumes nothing of the values' distribution, so outliers, zeros and detection limits do it
    no harm. With few points, or few above a threshold, disjunctive kriging is steadier, and gives
    an estimate too. For gaps in a DEM, use "Fill holes".
    """

    job = indicator_kriging.JOB
    title = "Indicator kriging"
    section = "interpolate"
    keywords = "probability, threshold, exceedance, risk, categorical, classes, clouds, gaps"
    styles = {"OUTPUT": probability_or_class}
