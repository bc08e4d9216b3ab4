"""Arrows that point with a flow, and are longer where it is faster."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsMarkerSymbol,
    QgsProperty,
    QgsSingleSymbolRenderer,
    QgsWkbTypes,
)

from ..compat import tr
from .features import opened, values_of
from .loading import Views

_LONGEST = 7  # millimetres
# Where north points on the screen: from a place to one just north of it, both in the map's CRS.
_NORTH = (
    "with_variable('p', transform(centroid($geometry), @layer_crs, {crs}), "
    "coalesce(degrees(azimuth(transform(@p, {crs}, @map_crs), "
    "transform(translate(@p, 0, 0.0001), {crs}, @map_crs))), 0))"
)


def flow(path: str, sign: int, true_north: bool) -> Views:
    """`sign` is −1 if the field of directions tells where the flow comes from."""
    layer = opened(path)
    # The targets may have fields of these names too, and the results come last.
    names = [name for name in layer.fields().names() if "_v" not in name]
    speed, direction = (
        [n for n in names if n.startswith(own)][-1] for own in ("speed", "direction")
    )
    speeds = values_of(layer, speed)
    fastest = float(np.percentile(speeds, 98)) if len(speeds) else 0
    north = (
        _NORTH.format(crs="'EPSG:4326'" if true_north else "@layer_crs")
        if layer.crs().isValid()
        else "0"
    )
    angle = f"{QgsExpression.quotedColumnRef(direction)} + {90 * (1 - sign)} + {north}"
    size = f"{_LONGEST} * min({QgsExpression.quotedColumnRef(speed)} / {fastest or 1!r}, 1.5)"

    def view(layer: Any) -> None:
        look = {
            "name": "arrow",
            "color": "white",
            "outline_color": "black",
            "outline_width": "0.15",
        }
        symbol = QgsMarkerSymbol.createSimple({**look, "size": "4"})
        symbol.setDataDefinedAngle(QgsProperty.fromExpression(angle))
        symbol.setDataDefinedSize(QgsProperty.fromExpression(size))
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))

    points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    return {tr("Arrows"): view} if points else {}
