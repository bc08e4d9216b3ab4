"""Heads a raster's legend with the name of its view, such as "Standard error" for the variance.

QGIS takes the heading from the band's name. Another can be set only in the layer tree, which a
layer's styles do not include; so it is set whenever the style changes.
"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayerLegendUtils, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, QTimer

from ..algorithms.styles.loading import legend_heading

_HEADED = "krige/heading"  # a node's property: the heading that Krige last gave it


class LegendHeadings(QObject):
    """Follows the project's rasters until it is deleted."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        # A new layer has no node yet, and its style is set several times in a row.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._update)
        QgsProject.instance().layersAdded.connect(self._follow)
        self._follow(QgsProject.instance().mapLayers().values())

    def _follow(self, layers: Any) -> None:
        for layer in layers:
            if isinstance(layer, QgsRasterLayer):
                layer.rendererChanged.connect(self._soon.start)
                layer.styleManager().currentStyleChanged.connect(self._restyled)
        self._soon.start()

    def _restyled(self, _: str) -> None:
        self._soon.start()

    def _update(self) -> None:
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            if node.layer() is None:
                continue
            heading = legend_heading(node.layer())
            if heading != node.customProperty(_HEADED, ""):
                node.setCustomProperty(_HEADED, heading)
                if heading:
                    QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, heading)
                else:
                    node.removeCustomProperty("legend/label-0")
                node.layer().legendChanged.emit()
