"""Takes the points out of many geometries at once."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import FloatArray, IntArray
from ..library import ogr


def _layouts() -> dict[int, list[tuple[bytes, bool]]]:
    """Return, by length, how the WKB of a single point starts and whether it has a Z."""
    layouts: dict[int, list[tuple[bytes, bool]]] = {}
    for code, numbers, has_z in ((0, 2, False), (1000, 3, True), (2000, 3, False), (3000, 4, True)):
        point = struct.pack("<BI", 1, 1 + code)
        for start in (point, struct.pack("<BII", 1, 4 + code, 1) + point):
            layouts.setdefault(len(start) + 8 * numbers, []).append((start, has_z))
    return layouts


_LAYOUTS = _layouts()


def points_in(geometries: Any, others: Counter[str]) -> tuple[FloatArray, IntArray]:
    """Return x, y and z of every point, with NaN for no z, and the position of its geometry.

    Lines and polygons are counted in `others`.
    """
    count = len(geometries)
    xyz = np.full((count, 3), np.nan)
    pending = np.ones(count, bool)
    for rows, data in _by_length(geometries):
        for start, has_z in _LAYOUTS.get(data.shape[1], ()):
            fits = (data[:, : len(start)] == np.frombuffer(start, np.uint8)).all(axis=1)
            found, numbers = (rows, data) if fits.all() else (rows[fits], data[fits])
            coordinates = np.ascontiguousarray(numbers[:, len(start) :]).view("<f8")
            axes = 3 if has_z else 2
            xyz[found, :axes] = coordinates[:, :axes]
            pending[found] = False
    owners = np.flatnonzero(~pending)
    if len(owners) == count:
        return xyz, owners
    extra = [
        (*point, row)
        for row in np.flatnonzero(pending).tolist()
        if geometries[row] is not None
        for point in _points(ogr.CreateGeometryFromWkb(bytes(geometries[row])), others)
    ]
    table = np.vstack([np.column_stack([xyz[owners], owners]), np.reshape(extra, (-1, 4))])
    table = table[np.argsort(table[:, 3], kind="stable")]
    return table[:, :3], table[:, 3].astype(np.int64)


def _by_length(geometries: Any) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield the positions of geometries of one length, and their bytes as a matrix."""
    if isinstance(geometries, np.ndarray):
        yield np.arange(len(geometries)), geometries.view(np.uint8).reshape(len(geometries), -1)
        return
    lengths = np.array([len(shape) if shape else 0 for shape in geometries])
    for length in _LAYOUTS:
        rows = np.flatnonzero(lengths == length)
        if len(rows):
            data = b"".join([geometries[row] for row in rows.tolist()])
            yield rows, np.frombuffer(data, np.uint8).reshape(-1, length)


def _points(geometry: Any, others: Counter[str]) -> Iterator[tuple[float, float, float]]:
    if geometry is None or geometry.IsEmpty():
        return
    name = geometry.GetGeometryName()
    if name == "POINT":
        yield geometry.GetX(), geometry.GetY(), geometry.GetZ() if geometry.Is3D() else np.nan
    elif name in ("MULTIPOINT", "GEOMETRYCOLLECTION"):
        for part in geometry:
            yield from _points(part, others)
    else:
        others["polygon" if geometry.GetDimension() == 2 else "line"] += 1
