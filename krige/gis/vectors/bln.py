"""Reads Surfer's blanking files, which GDAL does not.

Each outline starts with its number of vertices and a flag: 0 to blank what is outside it, and 1 to
blank the inside. Its vertices follow, one on each line.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...feedback import Feedback, counted
from ..library import guarded, ogr
from ..sources import VectorSource
from ..tables.encodings import unicode_form
from ..tables.numerals import numeral
from .records import Batch, Layer


class BlankingFile(Layer):
    """The area that the file keeps, as polygons without fields."""

    geometry_type = ogr.wkbUnknown

    def __init__(self, source: VectorSource) -> None:
        self.name = source.name
        self.crs = source.crs
        self.fields = []
        data = Path(source.path).read_bytes()
        self._lines = (
            data.decode(unicode_form(data[:4096]), "replace").replace("\x1a", "").splitlines()
        )

    def batches(
        self, indices: Sequence[int], geometry: bool, feedback: Feedback
    ) -> Iterator[Batch]:
        outlines = list(self._outlines())
        kept = [polygon for flag, polygon in outlines if polygon is not None and flag == 0]
        blanked = [polygon for flag, polygon in outlines if polygon is not None and flag == 1]
        if lines := sum(polygon is None for _, polygon in outlines):
            feedback.warn(f"'{self.name}' has {counted(lines, 'outline')} with no area, skipped.")
        if not kept:
            kept = blanked
            blanked = []
            if kept:
                feedback.warn(
                    f"'{self.name}' only has outlines with the flag 1, whose inside Surfer would "
                    "blank. Here they are the area to use. With an outline of flag 0 around them, "
                    "they are holes in it."
                )
        with guarded(f"The outlines of '{self.name}' cross themselves. Correct them."):
            for hole in blanked:
                kept = [
                    area if area.Within(_valid(hole)) else area.Difference(_valid(hole))
                    for area in map(_valid, kept)
                ]
        if kept:
            shapes = [bytes(polygon.ExportToIsoWkb(ogr.wkbNDR)) for polygon in kept]
            yield Batch(np.arange(1, len(kept) + 1), shapes, [])

    def _outlines(self) -> Iterator[tuple[float, Any]]:
        rows = ((n, _numbers(line)) for n, line in enumerate(self._lines, 1) if line.strip())
        for number, head in rows:
            if not head or head[0] < 1 or head[0] % 1 or head[1:2] not in ([], [0], [1]):
                raise self._damaged(number, "the number of an outline's vertices, and then 0 or 1")
            ring = ogr.Geometry(ogr.wkbLinearRing)
            last = number
            for last, vertex in itertools.islice(rows, int(min(head[0], len(self._lines)))):
                if len(vertex) < 2:
                    raise self._damaged(last, "x and y")
                ring.AddPoint_2D(*vertex[:2])
            if ring.GetPointCount() < head[0]:
                raise self._damaged(last + 1, f"another of the {head[0]:.0f} vertices")
            polygon = ogr.Geometry(ogr.wkbPolygon)
            polygon.AddGeometry(ring)
            polygon.CloseRings()
            has_area = len(set(ring.GetPoints())) >= 3
            yield (head[1] if len(head) > 1 else 0), polygon if has_area else None

    def _damaged(self, line: int, wanted: str) -> InputError:
        return InputError(f"Line {line} of '{self.name}' should hold {wanted}. Correct the file.")


def _numbers(line: str) -> list[float]:
    """Return the numbers that a line starts with. A comma is a separator or a decimal mark."""
    cells = re.split(r"\s+,\s*|,\s+|[;\s]+", line.strip())
    if len(cells) < 2 or not all(map(numeral, cells[:2])) or '"' in line:
        cells = re.split(r"[,;\s]+", line.strip())
    return [found.value for found in itertools.takewhile(bool, map(numeral, cells)) if found]


def _valid(polygon: Any) -> Any:
    return polygon if polygon.IsValid() else polygon.MakeValid()
