"""Finds out whether the user can see a result, by drawing it and the layers above it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis import utils
from qgis.core import (
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage
from scipy.ndimage import uniform_filter

from ...krige.arrays import FloatArray

# A part of a result is buried where over half of it is covered, within a square of so many pixels.
_SQUARE = 25
# A result is hidden once this share of it is buried. Dots crowd just where a map matters most.
_MOST_BURIED = 0.05
# The picture is about as large as a map on a laptop's screen.
_PIXELS = 600
_DOTS_PER_INCH = 96
# More features than this hide any map, and would be slow to draw.
_MOST_FEATURES = 20_000
# A server may take long to answer.
_SERVERS = ("wfs", "oapif", "arcgisfeatureserver")
# The canvas moves to a result unless this share of the result, or of the canvas, shows it.
_LEAST_OVERLAP = 0.25
# It also zooms in on a raster that spans less than this share of the canvas.
_LEAST_SPAN = 0.05


def first_that_hides(result: Any, above: Sequence[Any]) -> int | None:
    """Return the index of the layer at which those above a result, from the top down, hide it."""
    if not above:
        return None
    settings = _picture_of(result)
    opacity = _opacity(result, settings)
    around = uniform_filter(opacity, _SQUARE)
    clear = opacity.copy()
    for index, layer in enumerate(above):
        if not _is_quick_to_draw(layer):
            return index
        clear *= 1 - _opacity(layer, settings)
        buried = uniform_filter(clear, _SQUARE) < around / 2
        if opacity[buried].sum() > _MOST_BURIED * opacity.sum():
            return index
    return None


def _is_quick_to_draw(layer: Any) -> bool:
    """Any other layer, such as a raster or a background map, is taken to be opaque."""
    return (
        isinstance(layer, QgsVectorLayer)
        and layer.providerType().lower() not in _SERVERS
        and layer.featureCount() <= _MOST_FEATURES
    )


def _picture_of(layer: Any) -> Any:
    project = layer.project() or QgsProject.instance()
    extent = QgsRectangle(layer.extent())
    # The margin keeps symbols at the edge whole, and gives a single point an area.
    extent.grow(max(extent.width(), extent.height()) / 20 or 1)
    settings = QgsMapSettings()
    settings.setDestinationCrs(layer.crs() if layer.crs().isValid() else project.crs())
    settings.setTransformContext(project.transformContext())
    settings.setOutputSize(QSize(_PIXELS, _PIXELS))
    settings.setOutputDpi(_DOTS_PER_INCH)
    settings.setExtent(extent)
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    return settings


def _opacity(layer: Any, settings: Any) -> FloatArray:
    """Return how opaque a layer is in each pixel, from 0 to 1."""
    settings.setLayers([layer])
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage().convertToFormat(QImage.Format.Format_Alpha8)
    alphas = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return alphas.reshape(image.height(), -1) / 255


def bring_into_view(layer: Any) -> None:
    """Move the desktop's canvas to a layer that lies outside it, or is only a speck in it."""
    if utils.iface is None or layer.project() is not QgsProject.instance():
        return
    canvas = utils.iface.mapCanvas()
    view = canvas.extent()
    box = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
    if layer.extent().isNull() or not box.isFinite():
        return
    overlap = box.intersect(view).area()
    outside = not box.intersects(view) or overlap < _LEAST_OVERLAP * min(box.area(), view.area())
    speck = box.width() < _LEAST_SPAN * view.width() and box.height() < _LEAST_SPAN * view.height()
    if outside or (speck and isinstance(layer, QgsRasterLayer)):
        canvas.zoomToFeatureExtent(box)
