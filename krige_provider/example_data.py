"""Adds the example data to the project, and fills a dialog in with them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransform,
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QTimer

from ..algorithms.compat import tr
from ..algorithms.sources import file_of

_FOLDER = Path(__file__).parent.parent / "resources"
_SAMPLES, _OUTLINE, _DEM = "meuse.geojson", "floodplain.geojson", "maunga_whau_holes.tif"


def load_example_data(canvas: Any) -> Any:
    """Add the layers that are not there yet, zoom to the samples, and return them."""
    project = QgsProject.instance()
    empty = not project.mapLayers()
    names = {
        _DEM: tr("Maunga Whau DEM (New Zealand)"),
        _OUTLINE: tr("Meuse flood plain"),
        _SAMPLES: tr("Meuse soil samples"),
    }
    added = {file: _layer(file, name) for file, name in names.items() if _loaded(file) is None}
    # An empty project takes the CRS and the extent of its first layer.
    project.addMapLayers(list(added.values())[::-1], False)
    for file, layer in added.items():
        node = project.layerTreeRoot().insertLayer(0, layer)
        node.setItemVisibilityChecked(file != _DEM)
        node.setExpanded(False)
    outline = _loaded(_OUTLINE)
    if empty or not project.crs().isValid():
        project.setCrs(outline.crs())
    to_project = QgsCoordinateTransform(outline.crs(), project.crs(), project)
    box = to_project.transformBoundingBox(outline.extent())
    # QGIS zooms to all layers once the first have been added, so this must come later.
    QTimer.singleShot(100, lambda: canvas.zoomToFeatureExtent(box))
    return _loaded(_SAMPLES)


def example_parameters(algorithm: str, active: Any) -> dict[str, Any]:
    """Return the settings of a first map if the example's samples are the active layer."""
    if algorithm != "krige:makemap" or active is None or active is not _loaded(_SAMPLES):
        return {}
    return {"INPUT": active, "FIELDS": ["zinc"], "MASK": _loaded(_OUTLINE)}


def _loaded(file: str) -> Any:
    layers = QgsProject.instance().mapLayers().values()
    return next((layer for layer in layers if Path(file_of(layer) or "") == _FOLDER / file), None)


def _layer(file: str, name: str) -> Any:
    if file == _DEM:
        return QgsRasterLayer(str(_FOLDER / file), name)
    layer = QgsVectorLayer(str(_FOLDER / file), name, "ogr")
    layer.setReadOnly(True)
    dots = {"color": "white", "outline_color": "black", "size": "1.6"}
    outline = {"style": "no", "outline_color": "#606060", "outline_width": "0.3"}
    symbols = QgsMarkerSymbol.createSimple(dots), QgsFillSymbol.createSimple(outline)
    layer.renderer().setSymbol(symbols[file == _OUTLINE])
    return layer
