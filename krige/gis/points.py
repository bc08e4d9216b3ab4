"""Reads points and their values from a layer or a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..feedback import Feedback
from .layers import field_index, open_layer
from .sources import VectorSource


@dataclass(frozen=True)
class Columns:
    """What to read. A table's coordinate columns are recognised by name where not given."""

    numbers: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    z: bool = False
    x: str | None = None
    y: str | None = None


@dataclass(frozen=True)
class Points:
    """Every point that has a place. Fields are keyed as they were asked for."""

    xy: Array
    crs: str | None
    ids: Array  # feature ids, or a table's row numbers
    rows: Array  # for each point, the position of its feature in what `read_features` returns
    numbers: Mapping[str, Array]  # NaN where a value is empty or is no number
    texts: Mapping[str, Array]  # arrays of str; empty where a value is
    z: Array | None = None


def read_points(source: VectorSource, columns: Columns, feedback: Feedback) -> Points:
    """Read a layer's points, and count in the log those that have no place."""
    with open_layer(source) as (layer, crs):
        names = [field.name for field in layer.schema]
        wanted = [field_index(names, name, source) for name in columns.numbers + columns.texts]
        located = bool(layer.GetLayerDefn().GetGeomFieldCount()) and not columns.x
        if not located:
            x = field_index(names, columns.x or "x", source)
            y = field_index(names, columns.y or "y", source)
        places, ids, rows = [], [], []
        for feature in layer:
            feedback.check()
            if located:
                geometry = feature.GetGeometryRef()
                places.append(geometry.GetPoint() if geometry else (np.nan,) * 3)
            else:
                places.append((_number(feature.GetField(x)), _number(feature.GetField(y)), np.nan))
            ids.append(feature.GetFID())
            rows.append([feature.GetField(index) for index in wanted])
    xyz = np.array(places).reshape(-1, 3)
    keep = np.isfinite(xyz[:, :2]).all(axis=1)
    if not keep.any():
        raise InputError(f"'{source.name}' has no points. Choose a point layer.")
    if not keep.all():
        feedback.warn(
            f"{np.sum(~keep):,} of {len(keep):,} features have no place and were skipped."
        )
    fields = dict(zip(columns.numbers + columns.texts, zip(*rows)))
    return Points(
        xyz[keep, :2],
        crs,
        np.array(ids)[keep],
        np.flatnonzero(keep),
        {name: np.array([_number(v) for v in fields[name]])[keep] for name in columns.numbers},
        {
            n: np.array(["" if v is None else str(v) for v in fields[n]])[keep]
            for n in columns.texts
        },
        xyz[keep, 2] if columns.z else None,
    )


def _number(value: object) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan
    return number if np.isfinite(number) else np.nan
