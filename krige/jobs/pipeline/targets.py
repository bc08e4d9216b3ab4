"""Evaluates a surface at the features of a layer."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any, Optional

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray, chunks
from ...errors import InputError
from ...estimation.estimator import Sites
from ...estimation.surface import Evaluated
from ...feedback import Feedback, counted
from ...gis.vectors.targets import TargetLayer
from ...gis.vectors.writing import write_features
from ...kriging.samples import Prediction
from ...neighbourhoods.pyramid import search_tree, z_order
from ...parallel import interruptible, threaded_map
from .point_data import PointData
from .polygons import PolygonNodes, totals
from .tiles import GeoSurface, count_at_limits, evaluable, report_problems

# Some rows of the layer, their sites and, for a polygon, its nodes' weights.
_Task = tuple[IntArray, Sites, Optional[FloatArray]]


def has_map(request: Any) -> bool:
    """Tell whether an interpolator is asked for any raster."""
    return bool(request.outputs.output or request.single_bands)


def check_outputs(request: Any, feedback: Feedback) -> None:
    """Refuse a run of an interpolator that would write no result."""
    outputs, targets = request.outputs, request.targets
    if outputs.output_features and not targets:
        raise InputError("OUTPUT_FEATURES needs TARGETS: give the points or polygons to estimate.")
    # Not every job that writes a map has this output.
    outliers = getattr(request, "output_outliers", None)
    if not (has_map(request) or outputs.output_features or outliers):
        raise InputError("There is nothing to write. Give OUTPUT, or TARGETS and OUTPUT_FEATURES.")
    if targets and not outputs.output_features:
        feedback.warn("TARGETS were not used: give OUTPUT_FEATURES to have them estimated.")


def write_targets(
    path: str,
    geo_surface: GeoSurface,
    layer: TargetLayer,
    point_data: PointData,
    threads: int | None,
    feedback: Feedback,
) -> Counter[str]:
    """Write the layer's features with a field for each band, and return their counts."""
    crs = layer.features.crs
    if not crs and geo_surface.space.crs:
        feedback.warn("The targets have no CRS, and were taken to be in the points'.")
    total = len(layer.features)
    results = np.full((len(geo_surface.surface.bands), total), np.nan)
    tally: Counter[str] = Counter()

    def evaluate(task: _Task, muted: Feedback) -> tuple[IntArray, Evaluated]:
        rows, sites, weights = task
        if weights is None:
            return rows, geo_surface.surface.evaluate(sites, muted, False)
        return rows, geo_surface.surface.average(sites, weights, muted)

    done = 0
    areas = np.full(total, np.nan)
    tasks = itertools.chain(
        _point_tasks(geo_surface, layer, tally, feedback),
        _polygon_tasks(geo_surface, layer, point_data, areas, tally, feedback),
    )
    for rows, (bands, problems) in threaded_map(evaluate, tasks, threads, feedback):
        results[:, rows] = bands
        tally.update(problems)
        done += len(rows)
        feedback.progress(0.8 * done / total)
    empty = total - int(np.isfinite(layer.xy[:, 0]).sum()) - len(layer.polygons)
    if empty:
        feedback.warn(f"{empty:,} of {total:,} targets have no geometry, and have no value.")
    if tally["partial"]:
        feedback.warn(
            f"A raster that the estimate needs covers only part of "
            f"{counted(tally['partial'], 'polygon')}. Mean and total are those of that part."
        )
    report_problems(tally, "target", feedback)
    columns = dict(zip(geo_surface.surface.bands, results))
    tally.update(count_at_limits(columns, geo_surface.limits))
    if layer.polygons and geo_surface.totals and {"estimate", "variance"} <= columns.keys():
        means = Prediction(columns["estimate"], columns["variance"], np.zeros(total))
        columns.update(totals(areas, means, geo_surface.transform, geo_surface.level))
        unit = "square metres" if crs or geo_surface.space.crs else "square map units"
        feedback.info(f"A polygon's total is its mean times its area, in {unit}.")
    if geo_surface.legend:
        columns["class"] = np.array(
            [geo_surface.legend.get(code) for code in columns["class"].tolist()]
        )
    features = layer.features.with_columns(columns, feedback)
    write_features(path, features, feedback)
    return tally


def _sites(
    geo_surface: GeoSurface, layer: TargetLayer, xy: FloatArray, rows: IntArray, feedback: Feedback
) -> tuple[Sites, BoolArray | slice, Counter[str]]:
    crs = layer.features.crs or geo_surface.space.crs
    covariates = geo_surface.layers.at(xy, crs, feedback)
    if layer.covariates is not None:
        covariates = np.hstack([covariates, layer.covariates[rows]])
    return evaluable(Sites(geo_surface.space.place(xy, crs, feedback), covariates))


def _point_tasks(
    geo_surface: GeoSurface, layer: TargetLayer, tally: Counter[str], feedback: Feedback
) -> Iterator[_Task]:
    rows = np.flatnonzero(np.isfinite(layer.xy[:, 0]))
    if len(rows):
        # Close targets share their systems.
        rows = rows[np.argsort(z_order(layer.xy[rows])[0], kind="stable")]
    for part in chunks(len(rows), 5000):
        sites, kept, skipped = _sites(
            geo_surface, layer, layer.xy[rows[part]], rows[part], feedback
        )
        tally.update(skipped)
        if len(sites):
            yield rows[part][kept], sites, None


def _polygon_tasks(
    geo_surface: GeoSurface,
    layer: TargetLayer,
    point_data: PointData,
    areas: FloatArray,
    tally: Counter[str],
    feedback: Feedback,
) -> Iterator[_Task]:
    """Yield a task for each polygon, and write the area that it covers into `areas`."""
    if not layer.polygons:
        return
    space = geo_surface.space
    points = interruptible(
        lambda: search_tree(space.place(point_data.xy, point_data.crs)), feedback
    )
    for row, polygon in layer.polygons.items():
        nodes = PolygonNodes.of(polygon, layer.features.crs or space.crs, space, points)
        if geo_surface.wet:
            wet = geo_surface.wet(
                np.nan_to_num(space.place(nodes.xy, layer.features.crs or space.crs))
            )
            if not wet.any():
                tally["on_land"] += 1
                continue
            nodes = dataclasses.replace(nodes, xy=nodes.xy[wet], areas=nodes.areas[wet])
        sites, kept, skipped = _sites(
            geo_surface, layer, nodes.xy, np.full(len(nodes.xy), row), feedback
        )
        areas[row] = nodes.areas[kept].sum()
        if not areas[row]:
            tally[skipped.most_common(1)[0][0] if skipped else "unplaced"] += 1
            continue
        tally["partial"] += len(sites) < len(nodes.xy)
        halves = np.broadcast_to(nodes.halves, (len(sites), *nodes.halves.shape))
        yield (
            np.array([row]),
            dataclasses.replace(sites, halves=halves),
            nodes.areas[kept] / areas[row],
        )
