"""Arrows that point with a flow, and are longer where it is faster."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpression,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRuleBasedRenderer,
)

from ...krige.jobs.flows.job import SAMPLED
from ...krige.rounding import round_numbers
from ..compat import tr
from ..main_thread import keep_crs
from .columns import Columns
from .loading import Views

_LONGEST_MM = 7
# The few arrows that are faster still grow to at most this many times that length.
_MOST_BEYOND = 1.5
# The layers panel may clip a longer arrow.
_KEY_MM = 4.2
# Where north points on the screen: from a place to one just north of it, both in the map's CRS.
_NORTH = (
    "with_variable('p', transform(centroid($geometry), @layer_crs, {crs}), "
    "coalesce(degrees(azimuth(transform(@p, {crs}, @map_crs), "
    "transform(translate(@p, 0, 0.0001), {crs}, @map_crs))), 0))"
)


def flow(path: str, sign: int, true_north: bool) -> Views:
    """`sign` is −1 if the field of directions tells where the flow comes from."""
    columns = Columns(path)
    if not columns.has_points:
        return {}
    # The targets may have fields of these names too, and the results come last.
    names = [name for name in columns.names if "_v" not in name]
    speed = [name for name in names if name.startswith("speed")][-1]
    direction = [name for name in names if name.startswith("direction")][-1]
    north = _NORTH.format(crs="'EPSG:4326'" if true_north else "@layer_crs")
    turn = f"{90 * (1 - sign)} + {north if columns.has_crs else 0}"
    speeds = columns.numbers(speed)
    view = partial(
        _arrows,
        speed=QgsExpression.quotedColumnRef(speed),
        fastest=(float(np.percentile(speeds, 98)) if len(speeds) else 0) or 1.0,
        angle=f"{QgsExpression.quotedColumnRef(direction)} + {turn}",
        flagged=columns.names[-1] == SAMPLED,
    )
    return {tr("Arrows"): view}


def _arrows(layer: Any, speed: str, fastest: float, angle: str, flagged: bool) -> None:
    """Draw the arrows, with a round speed as the key. If `flagged`, only the sampled ones."""
    # The angle's expression builds the layer's CRS, on the threads that draw.
    keep_crs(layer.crs())
    longest_key = fastest * _KEY_MM / _LONGEST_MM
    key = round_numbers(longest_key, longest_key, (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8))[0]
    look = {"name": "arrow", "color": "white", "outline_color": "black", "outline_width": "0.15"}
    symbol = QgsMarkerSymbol.createSimple(look)
    symbol.setSize(_LONGEST_MM * key / fastest)
    symbol.setDataDefinedAngle(QgsProperty.fromExpression(angle))
    length = f"{_LONGEST_MM} * min({speed} / {fastest!r}, {_MOST_BEYOND})"
    symbol.setDataDefinedSize(QgsProperty.fromExpression(length))

    rules = QgsRuleBasedRenderer.Rule(None)
    near = QgsRuleBasedRenderer.Rule(symbol.clone(), label=tr("a speed of {}").format(f"{key:g}"))
    rules.appendChild(near)
    if flagged:
        near.setFilterExpression(SAMPLED)
        far = QgsRuleBasedRenderer.Rule(symbol.clone(), label=tr("far from the points"))
        far.setFilterExpression(f"NOT {SAMPLED}")
        far.setActive(False)
        rules.appendChild(far)
    layer.setRenderer(QgsRuleBasedRenderer(rules))
