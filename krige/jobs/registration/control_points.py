"""Reads pairs of control points: from lines, or from the Georeferencer's .points file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import FloatArray, IntArray
from ...cells.grid import Grid
from ...errors import InputError
from ...feedback import Feedback, counted
from ...gis.crs import facts, transform
from ...gis.library import ogr
from ...gis.sources import VectorSource
from ...gis.vectors.features import read_features

# The geotransform that GDAL gives for a raster without georeferencing.
_UNREFERENCED = (0, 1, 0, 0, 0, 1)
# The geotransform with which QGIS draws such a raster.
_AS_DRAWN = (0, 1, 0, 0, 0, -1)
# The columns of a .points file. The last may be missing.
_COLUMNS = ["mapx", "mapy", "sourcex", "sourcey", "enable"]


@dataclass(frozen=True)
class ControlPoints:
    """Places in an image, and where they belong."""

    pixels: FloatArray  # (n, 2): columns and rows, from the image's corner
    xy: FloatArray
    crs: str | None
    ids: IntArray  # each one's position in its file, from 1


def georeferenced(image: Grid) -> bool:
    """Tell whether an image has a geotransform of its own."""
    return tuple(image.geotransform) != _UNREFERENCED


def read_links(source: VectorSource, image: Grid, feedback: Feedback) -> ControlPoints:
    """Read lines that each run from a place in the image, as QGIS draws it, to the true place."""
    features = read_features(source, feedback)
    ends = np.full((len(features), 2, 2), np.nan)
    bent = 0
    for row, wkb in enumerate(features.geometries or ()):
        line = ogr.ForceToLineString(ogr.CreateGeometryFromWkb(wkb)) if wkb else None
        if line and line.GetGeometryName() == "LINESTRING" and line.GetPointCount() > 1:
            ends[row] = line.GetPoint_2D(0), line.GetPoint_2D(line.GetPointCount() - 1)
            bent += line.GetPointCount() > 2
    if np.isnan(ends).all():
        raise InputError(
            f"'{source.name}' has no single lines. Draw one for each control point, from its "
            "place in the image to its true place."
        )
    if bent:
        feedback.warn(f"Only the ends were used of {counted(bent, 'line')} with more vertices.")
    crs = (image.crs if georeferenced(image) else None) or features.crs
    starts, xy = (transform(ends[:, end], features.crs, crs) for end in (0, 1))
    usable = np.isfinite(starts + xy).all(axis=1)
    if not usable.all():
        feedback.warn(
            f"{np.count_nonzero(~usable):,} of {len(xy):,} features are no single line with a "
            "place in the image's CRS, and were skipped."
        )
    pixels = _pixels(starts[usable], image, from_file=False, feedback=feedback)
    return ControlPoints(pixels, xy[usable], crs, np.flatnonzero(usable) + 1)


def read_points_file(
    path: str, image: Grid, assumed_crs: str | None, feedback: Feedback
) -> ControlPoints:
    """Read the enabled rows of a file that QGIS's Georeferencer saved."""
    name = Path(path).name
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            lines = [(n, line.strip()) for n, line in enumerate(file, 1) if line.strip()]
    except OSError as error:
        raise InputError(f"'{path}' cannot be opened: {error.strerror}. Check its path.") from error
    crs = None
    while lines and lines[0][1].startswith("#"):
        label, _, text = lines.pop(0)[1].partition(":")
        if label == "#CRS" and text.strip():
            crs = facts(text.strip()).wkt
    header = _cells(lines[0][1].lower().replace("pixel", "source")) if lines else []
    if header[:4] != _COLUMNS[:4]:
        raise InputError(
            f"'{name}' is no file of control points: its columns should start with mapX, mapY, "
            "sourceX and sourceY. Save one with 'Save GCP Points as' in the Georeferencer."
        )
    column_count = 5 if header[:5] == _COLUMNS else 4
    rows = []
    for number, line in lines[1:]:
        feedback.check()
        cells = _cells(line)[:column_count]
        try:
            row = [float(cell) for cell in cells]
        except ValueError:
            row = []
        if len(row) < 4 or not np.isfinite(row).all():
            raise InputError(f"Line {number:,} of '{name}' lacks a number. Correct or remove it.")
        # A row that does not say whether it is enabled counts as enabled.
        rows.append(row if len(row) == 5 else [*row, 1.0])
    table = np.array(rows).reshape(-1, 5)
    enabled = table[:, 4] != 0
    if not enabled.all():
        feedback.warn(f"Skipped {counted(int((~enabled).sum()), 'disabled control point')}.")
    if not crs:
        crs = assumed_crs or image.crs
        taken = f"were taken to be in {facts(crs).name}" if crs else "the result has none either"
        feedback.warn(f"The control points have no CRS, and {taken}. TARGET_CRS sets it.")
    pixels = _pixels(table[enabled, 2:4], image, from_file=True, feedback=feedback)
    return ControlPoints(pixels, table[enabled, :2], crs, np.flatnonzero(enabled) + 1)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in re.split("[,\t]", line)]


def _pixels(places: FloatArray, image: Grid, from_file: bool, feedback: Feedback) -> FloatArray:
    """Return columns and rows. Files differ in convention, so use the one that fits best."""
    size = image.width, image.height
    frames = {"its own coordinates": image.geotransform} if georeferenced(image) else {}
    if from_file or not frames:
        frames["pixels, with negative rows"] = _AS_DRAWN
    if from_file:
        frames["pixels, with positive rows"] = _UNREFERENCED
    grids = (Grid(frame, image.width, image.height, crs=None) for frame in frames.values())
    pixels = [np.column_stack(grid.locate(places)) for grid in grids]
    outside = [int(((p < -1) | (p > np.add(size, 1))).any(axis=1).sum()) for p in pixels]
    best = int(np.argmin(outside))
    if best:
        feedback.warn(f"The places in the image were read as {list(frames)[best]}, as these fit.")
    if outside[best] > len(places) / 2:
        raise InputError(
            f"{outside[best]:,} of {len(places):,} control points start outside the image. Check "
            "that they belong to it, and that each runs from the image to the true place."
        )
    if outside[best]:
        feedback.warn(f"Outside the image, but used: {counted(outside[best], 'control point')}.")
    return pixels[best]
