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
from ...remedies import advised, if_offered, if_unset
from ..library import ogr
from ..sources import VectorSource
from .collectors import Growing, Numbers, Texts
from .coordinates import TableCoordinates
from .layers import POINTS, open_layer
from .plausibility import check_codes, check_crs, check_origin, check_plane, first_summary, on_earth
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
    measured: tuple[str, ...] = ()  # those of the numbers that may be censored, as <0.5 or >20
    missing: float | None = None  # a code for no value, in the numbers and in z
    bearing: str | None = None  # the one of the numbers that may be written as NNE or N30W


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
    # For fields with censored values: the two ends of the interval that holds each, and NaN for
    # other values. A non-detect that states no limit has two infinite ends.
    bounds: Mapping[str, FloatArray] = field(default_factory=dict)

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
            {name: ends[keep] for name, ends in self.bounds.items()},
        )


def read_points(source: VectorSource, columns: Columns, feedback: Feedback) -> Points:
    """Read a layer's points, and count in the log whatever is skipped or looks wrong."""
    wanted = [n for n in (*columns.numbers, *columns.texts, columns.x, columns.y) if n]
    with open_layer(source, feedback, wanted, POINTS) as layer:
        points = _read(layer, columns, feedback)
    first = list(points.numbers.values())[:1]
    if first and (start := first_summary([*points.xy.T, *first])) is not None:
        feedback.warn(
            f"Skipped the end of '{source.name}' ({_some(points.ids[start:], layer)}), which holds "
            "the totals or the means of the points above."
        )
        points = points.take(slice(start))
    check_crs(points.xy, points.crs, source.name, feedback)
    if not points.crs:
        check_plane(points.xy, source.name, feedback)
    possible = on_earth(points.xy, points.crs)
    if not possible.all():
        feedback.warn(
            f"{np.count_nonzero(~possible):,} of {len(possible):,} points have a longitude or "
            f"latitude that cannot be, and were skipped ({_some(points.ids[~possible], layer)})."
        )
        points = points.take(possible)
    check_origin(points.xy, source.name, feedback)
    fields = dict(points.numbers)
    if columns.z:
        fields["Z"] = points.values(None)
    for name, values in fields.items():
        if columns.missing is not None:
            without_code(values, columns.missing, name, feedback)
        check_codes(values, name, feedback)
    return points


def _read(layer: Layer, columns: Columns, feedback: Feedback) -> Points:
    numbers = {
        name: Numbers(
            layer,
            layer.index(name),
            columns.decimal,
            non_detects=name in columns.measured,
            angles="bearing" if name == columns.bearing else "",
        )
        for name in columns.numbers
    }
    texts = {name: Texts(layer, layer.index(name)) for name in columns.texts}
    table = None
    heights = []
    crs = layer.crs
    if layer.geometry_type == ogr.wkbNone or columns.x or columns.y:
        table = TableCoordinates(layer, columns.x, columns.y, columns.decimal)
        heights = [_height_column(layer, columns.decimal)] if columns.z else []
    collectors: list[Any] = [*numbers.values(), *texts.values(), *heights]
    collectors += table.collectors if table else []
    layer.check_together([collector.index for collector in collectors])
    shapes = _Shapes(columns.z)
    all_ids = Growing(np.int64)
    batches: Any = layer.batches([c.index for c in collectors], not table, feedback)
    with closing(batches):
        for batch in batches:
            for collector, values in zip(collectors, batch.fields):
                collector.add(values, batch.ids)
            if not table:
                shapes.add(batch.geometries, len(all_ids))
            all_ids.add(batch.ids)
    ids = all_ids.array()
    if not len(ids):
        raise InputError(f"'{layer.name}' has no features. Check its selection and its filter.")
    rows: IntArray
    if table:
        xy, crs = table.result(feedback)
        rows = np.flatnonzero(np.isfinite(xy[:, 0]) & np.isfinite(xy[:, 1]))
        xy = xy[rows]
        z = heights[0].result(feedback)[rows] if heights else None
    else:
        xy, z, rows = shapes.result(layer.name, feedback)
    placed = np.zeros(len(ids), bool)
    placed[rows] = True
    _count_skipped(layer, ids, placed, bool(table), feedback)
    # Most layers have one point a feature, and then nothing needs copying.
    by_point = slice(None) if len(rows) == len(ids) and placed.all() else rows
    return Points(
        xy,
        crs,
        ids[by_point],
        rows,
        {name: collector.result(feedback)[by_point] for name, collector in numbers.items()},
        {name: collector.result(feedback)[by_point] for name, collector in texts.items()},
        z,
        {name: c.bounds[by_point] for name, c in numbers.items() if c.bounds is not None},
    )


class _Shapes:
    """Collects the points of geometries."""

    def __init__(self, with_z: bool) -> None:
        self._xy = Growing(float)
        self._rows = Growing(np.int64)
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
        rows = self._rows.array()
        z = None if self._z is None else self._z.array()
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


def _height_column(layer: Layer, decimal: str) -> Numbers:
    if (index := layer.find("z")) is None:
        raise InputError(f"'{layer.name}' has no column z: give a FIELD. {layer.choices()}")
    return Numbers(layer, index, decimal)


def without_code(values: FloatArray, code: float, name: str, feedback: Feedback) -> None:
    """Empty the values that equal MISSING_VALUE, even if it has passed through float32."""
    # The largest floats are written with all sorts of rounding.
    coded = np.abs(values - code) <= abs(code) * (1e-2 if abs(code) >= 1e30 else 1e-7)
    values[coded] = np.nan
    if count := int(np.count_nonzero(coded)):
        feedback.info(f"'{name}' has {counted(count, 'value')} of {code:.7g}, taken as missing.")


def _count_skipped(
    layer: Layer, ids: IntArray, placed: BoolArray, table: bool, feedback: Feedback
) -> None:
    if not placed.any():
        raise InputError(
            advised(
                f"No {layer.noun} of '{layer.name}' has numbers in both coordinate columns.",
                if_offered("X_FIELD", "check X_FIELD and Y_FIELD") or "check those columns",
            )
            if table
            else advised(
                f"All geometries of '{layer.name}' are empty.",
                "choose a point layer",
                if_unset("X_FIELD", "give X_FIELD and Y_FIELD"),
            )
        )
    if not placed.all():
        feedback.warn(
            f"{np.count_nonzero(~placed):,} of {len(ids):,} {layer.noun}s of '{layer.name}' have "
            f"no {'coordinates' if table else 'point'} and were skipped "
            f"({_some(ids[~placed], layer)})."
        )


def _some(ids: IntArray, layer: Layer) -> str:
    listed = ", ".join(map(str, ids[:5].tolist()))
    if len(ids) > 5:
        listed += ", …"
    noun = f"{layer.noun}s" if len(ids) > 1 else layer.noun
    return f"{noun} {listed}"
