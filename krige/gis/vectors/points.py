"""Reads points and their values from a layer or a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array, BoolArray, FloatArray, IntArray
from ...errors import InputError
from ...feedback import Feedback, counted
from ..crs import facts
from ..library import ogr
from ..sources import VectorSource
from ..tables.names import CoordinateColumns, is_latitude, is_longitude, recognised_axes
from .collectors import Growing, Numbers, Texts
from .layers import POINTS, open_layer
from .plausibility import check_codes, check_crs, check_origin, on_earth
from .records import Layer
from .wkb import points_in


@dataclass(frozen=True)
class Columns:
    """What to read. A table's coordinate columns are recognised by name where not given."""

    numbers: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # any field, with dates and times in ISO form
    z: bool = False
    x: str | None = None
    y: str | None = None
    decimal: str = "automatic"  # or point or comma: settles text such as 1,234
    measured: tuple[str, ...] = ()  # those of the numbers that may hold non-detects


@dataclass(frozen=True)
class Points:
    """The points that have coordinates. Fields are keyed by the names that were requested."""

    xy: FloatArray
    crs: str | None
    ids: IntArray  # feature ids, or a table's row numbers
    rows: IntArray  # for each point, the position of its feature in what `read_features` returns
    numbers: Mapping[str, FloatArray]  # NaN where a value is empty or is no number
    texts: Mapping[str, Array]  # arrays of str; empty where a value is missing
    z: FloatArray | None = None
    # For fields with non-detects: each one's limit, or infinity if it states none, and else NaN.
    below: Mapping[str, FloatArray] = field(default_factory=dict)

    def values(self, name: str | None) -> FloatArray:
        """Return a field's numbers or, without one, the points' Z."""
        if name:
            return self.numbers[name]
        if self.z is None:
            raise ValueError("The points were read without their Z.")
        return self.z

    def take(self, keep: BoolArray | slice) -> Points:
        """Return the points that `keep` selects."""
        return Points(
            self.xy[keep],
            self.crs,
            self.ids[keep],
            self.rows[keep],
            {name: values[keep] for name, values in self.numbers.items()},
            {name: values[keep] for name, values in self.texts.items()},
            None if self.z is None else self.z[keep],
            {name: limits[keep] for name, limits in self.below.items()},
        )


def read_points(source: VectorSource, columns: Columns, feedback: Feedback) -> Points:
    """Read a layer's points, and count in the log whatever is skipped or looks wrong."""
    wanted = [n for n in (*columns.numbers, *columns.texts, columns.x, columns.y) if n]
    with open_layer(source, feedback, wanted, POINTS) as layer:
        points = _read(layer, columns, feedback)
    check_crs(points.xy, points.crs, source.name, feedback)
    possible = on_earth(points.xy, points.crs)
    if not possible.all():
        feedback.warn(
            f"{np.count_nonzero(~possible):,} of {len(possible):,} points have a longitude or "
            f"latitude that cannot be, and were skipped ({_some(points.ids[~possible], layer)})."
        )
        points = points.take(possible)
    check_origin(points.xy, source.name, feedback)
    for name, values in {
        **points.numbers,
        **({"Z": points.values(None)} if columns.z else {}),
    }.items():
        check_codes(values, name, feedback)
    return points


def _read(layer: Layer, columns: Columns, feedback: Feedback) -> Points:
    numbers = {
        name: Numbers(layer, layer.index(name), columns.decimal, name in columns.measured)
        for name in columns.numbers
    }
    texts = {name: Texts(layer, layer.index(name)) for name in columns.texts}
    crs, axes = _coordinate_columns(layer, columns, feedback)
    coordinates = [Numbers(layer, index, columns.decimal) for index in axes]
    collectors: list[Any] = [*numbers.values(), *texts.values(), *coordinates]
    shapes, all_ids = _Shapes(columns.z), Growing(np.int64)
    batches: Any = layer.batches([c.index for c in collectors], not axes, feedback)
    with closing(batches):
        for batch in batches:
            for collector, values in zip(collectors, batch.fields):
                collector.add(values, batch.ids)
            if not axes:
                shapes.add(batch.geometries, len(all_ids))
            all_ids.add(batch.ids)
    ids = all_ids.array()
    if not len(ids):
        raise InputError(f"'{layer.name}' has no features. Check its selection and its filter.")
    rows: IntArray
    if axes:
        x, y, *heights = (collector.result(feedback) for collector in coordinates)
        rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        xy, z = np.column_stack([x, y])[rows], heights[0][rows] if heights else None
    else:
        xy, z, rows = shapes.result(layer.name, feedback)
    placed = np.zeros(len(ids), bool)
    placed[rows] = True
    _count_skipped(layer, ids, placed, bool(axes), feedback)
    # Most layers have one point a feature, and then nothing needs copying.
    own = slice(None) if len(rows) == len(ids) and placed.all() else rows
    return Points(
        xy,
        crs,
        ids[own],
        rows,
        {name: collector.result(feedback)[own] for name, collector in numbers.items()},
        {name: collector.result(feedback)[own] for name, collector in texts.items()},
        z,
        {name: c.below[own] for name, c in numbers.items() if c.below is not None},
    )


class _Shapes:
    """Collects the points of geometries."""

    def __init__(self, with_z: bool) -> None:
        self._xy, self._rows = Growing(float), Growing(np.int64)
        self._z = Growing(float) if with_z else None
        self._others: Counter[str] = Counter()

    def add(self, geometries: Any, first_row: int) -> None:
        xyz, owners = points_in(geometries, self._others)
        placed = np.isfinite(xyz[:, 0]) & np.isfinite(xyz[:, 1])
        if not placed.all():
            xyz, owners = xyz[placed], owners[placed]
        self._xy.add(xyz[:, :2])
        self._rows.add(first_row + owners)
        if self._z is not None:
            self._z.add(np.where(np.isfinite(xyz[:, 2]), xyz[:, 2], np.nan))

    def result(
        self, name: str, feedback: Feedback
    ) -> tuple[FloatArray, FloatArray | None, IntArray]:
        rows, z = self._rows.array(), None if self._z is None else self._z.array()
        if self._others:
            others = " and ".join(counted(count, kind) for kind, count in self._others.items())
            remedy = "Run 'Centroids' or 'Extract vertices' to make points of them."
            if not len(rows):
                raise InputError(f"'{name}' has {others}, but no points. {remedy}")
            feedback.warn(f"'{name}' also has {others}, which were not used. {remedy}")
        if z is not None and len(z) and np.isnan(z).all():
            raise InputError(f"The points of '{name}' have no Z. Choose a FIELD in place of USE_Z.")
        if shared := np.count_nonzero(rows[1:] == rows[:-1]):
            feedback.info(
                f"Multipoints add {counted(int(shared), 'point')}, each with its feature's values."
            )
        return self._xy.array().reshape(-1, 2), z, rows


def _coordinate_columns(
    layer: Layer, columns: Columns, feedback: Feedback
) -> tuple[str | None, list[int]]:
    """Return the CRS, and the fields that hold x, y and z; none where the geometry does."""
    if layer.geometry_type != ogr.wkbNone and not (columns.x or columns.y):
        return layer.crs, []
    axes, crs = _axes(layer, columns), layer.crs
    x, y = layer.names[axes.x], layer.names[axes.y]
    if crs:
        where = f"in {facts(crs).name}"
    elif axes.degrees:
        crs, where = "EPSG:4326", "taken to be WGS 84 (EPSG:4326)"
    else:
        where = "with no CRS"
    feedback.info(f"The coordinates of '{layer.name}' are its columns '{x}' and '{y}', {where}.")
    if is_latitude(x) and is_longitude(y):
        feedback.warn(f"X_FIELD is '{x}' and Y_FIELD is '{y}': they are probably swapped.")
    height = layer.find("z") if columns.z else None
    if columns.z and height is None:
        raise InputError(f"'{layer.name}' has no column z: give a FIELD. {layer.choices()}")
    return crs, [axes.x, axes.y] + ([] if height is None else [height])


def _axes(layer: Layer, columns: Columns) -> CoordinateColumns:
    names = layer.names
    pairs = recognised_axes(names)
    if layer.crs and not facts(layer.crs).geographic:
        pairs.reverse()
    x, y = (layer.index(name) if name else None for name in (columns.x, columns.y))
    if x is not None and y is not None:
        if x == y:
            raise InputError(f"X_FIELD and Y_FIELD are both '{names[x]}'. Choose two columns.")
        degrees = any(is_longitude(names[a]) and is_latitude(names[b]) for a, b in ((x, y), (y, x)))
        return CoordinateColumns(x, y, degrees)
    for pair in pairs:
        if x in (None, pair.x) and y in (None, pair.y):
            return pair
    raise InputError(
        f"The coordinate columns of '{layer.name}' are not known by their names, as x and y or lon "
        f"and lat would be. Give both X_FIELD and Y_FIELD. {layer.choices()}"
    )


def _count_skipped(
    layer: Layer, ids: IntArray, placed: BoolArray, table: bool, feedback: Feedback
) -> None:
    if not placed.any():
        raise InputError(
            f"No {layer.noun} of '{layer.name}' has numbers in both coordinate columns. Check "
            "X_FIELD and Y_FIELD, and write degrees as decimals."
            if table
            else f"All geometries of '{layer.name}' are empty. Choose a point layer, or give "
            "X_FIELD and Y_FIELD."
        )
    if not placed.all():
        feedback.warn(
            f"{np.count_nonzero(~placed):,} of {len(ids):,} {layer.noun}s of '{layer.name}' have "
            f"no {'coordinates' if table else 'point'} and were skipped "
            f"({_some(ids[~placed], layer)})."
        )


def _some(ids: IntArray, layer: Layer) -> str:
    listed = ", ".join(map(str, ids[:5].tolist())) + ", …" * (len(ids) > 5)
    return f"{layer.noun}{'s' * (len(ids) > 1)} {listed}"
