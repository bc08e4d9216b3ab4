"""Adds the example data to the project, and fills a dialog in with them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSlot

from ..algorithms.compat import tr
from ..algorithms.sources import file_of

_FOLDER = Path(__file__).parent.parent / "resources"
_SAMPLES = "meuse.geojson"
_OUTLINE = "floodplain.geojson"
_DEM = "maunga_whau_holes.tif"
# QGIS zooms to all layers once the first have been added, so Krige's zoom must come later.
_ZOOM_AFTER_MS = 100


class ExampleData(QObject):
    """Shows either example. Whatever layer is missing from the project is added again."""

    def __init__(self, iface: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._iface = iface
        self._in_view = _OUTLINE
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._zoom)

    def show_samples(self) -> Any:
        """Make the soil samples the active layer, zoom to them, and return them."""
        return self._show(_SAMPLES, in_view=_OUTLINE)

    def show_dem(self) -> Any:
        """Make the DEM the active layer, zoom to it, and return it."""
        return self._show(_DEM, in_view=_DEM)

    def map_parameters(self) -> dict[str, Any]:
        """Return the settings of a first map, if the soil samples are the active layer."""
        active = self._iface.activeLayer()
        if active is None or active is not _loaded(_SAMPLES):
            return {}
        return {"INPUT": active, "FIELDS": ["zinc"], "MASK": _loaded(_OUTLINE)}

    def _show(self, file: str, in_view: str) -> Any:
        _add_missing_layers()
        layer = _loaded(file)
        node = QgsProject.instance().layerTreeRoot().findLayer(layer)
        if node is not None:
            node.setItemVisibilityCheckedParentRecursive(True)
        self._iface.setActiveLayer(layer)
        self._in_view = in_view
        self._soon.start(_ZOOM_AFTER_MS)
        return layer

    @pyqtSlot()
    def _zoom(self) -> None:
        canvas = self._iface.mapCanvas()
        layer = _loaded(self._in_view)
        if layer is not None:
            box = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
            canvas.zoomToFeatureExtent(box)


def _add_missing_layers() -> None:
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
    if empty or not project.crs().isValid():
        project.setCrs(_loaded(_OUTLINE).crs())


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
    if file == _OUTLINE:
        layer.renderer().setSymbol(QgsFillSymbol.createSimple(outline))
    else:
        layer.renderer().setSymbol(QgsMarkerSymbol.createSimple(dots))
    return layer
