"""Reads polygons as areas with a value each: a mean, or the rate of a count."""

from __future__ import annotations

import dataclasses
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...areal.supports import Area
from ...areal.surface import MAX_AREAS
from ...arrays import FloatArray, IntArray
from ...errors import InputError
from ...estimation.observations import Observations
from ...feedback import Feedback, counted
from ...gis.sources import VectorSource
from ...gis.space import choose_space
from ...gis.vectors.collectors import Numbers
from ...gis.vectors.features import read_features
from ...gis.vectors.layers import POLYGONS, open_layer
from ...gis.vectors.naming import named
from ...gis.vectors.plausibility import check_codes
from ...gis.vectors.points import without_code
from ...gis.vectors.polygons import polygons_of
from ...gis.vectors.targets import MIN_NODES
from ...kriging.samples import Samples
from ...neighbourhoods.pyramid import z_order
from ...remedies import advised, if_unset
from ..pipeline.point_data import PointData
from ..pipeline.polygons import PolygonNodes
from .options import AreaOptions

# The polygons share about this many nodes, which bounds the time of the solve.
_ALL_NODES = 120_000
# Each gets at least this many, to show its shape.
_FEWEST_NODES = 64


@dataclass(frozen=True)
class AreaData:
    """`point_data` has each area's value at its centroid, in the same order as `areas`."""

    point_data: PointData
    areas: list[Area]
    polygons: list[Any]


def load_areas(options: AreaOptions, log: Feedback) -> AreaData:
    """Read the polygons that have a value, and lay nodes in each."""
    source = options.input
    features = read_features(source, log, POLYGONS)
    polygons, ids = polygons_of(features, source.name, log), np.array(features.ids)
    if not any(polygon is not None for polygon in polygons):
        raise InputError(f"'{source.name}' holds no polygons. For points, use ordinary kriging.")
    values, noise = _values(options, ids, log)
    usable = np.isfinite(values) & np.array([polygon is not None for polygon in polygons])
    if not usable.any():
        raise InputError(f"No polygon of '{source.name}' has a value. Check FIELD.")
    if not usable.all():
        log.warn(
            f"{np.count_nonzero(~usable):,} of {len(usable):,} features lack a polygon, a value or "
            "people, and were skipped. The map still covers their polygons."
        )
    rows = _without_repeats(np.flatnonzero(usable), polygons, values, noise, log)
    if len(rows) > MAX_AREAS:
        raise InputError(
            f"'{source.name}' has {len(rows):,} polygons, and the limit is {MAX_AREAS:,}. Select "
            "a region, or krige their centroids with ordinary kriging."
        )
    boxes = np.array([polygons[row].GetEnvelope() for row in rows])
    corners = np.vstack([boxes[:, ::2], boxes[:, 1::2]])
    space = choose_space(corners, features.crs, "automatic").without_curvature()
    log.info(f"Read {counted(len(rows), 'polygon')} from '{source.name}'. Distances are {space}.")
    count = int(np.clip(_ALL_NODES // len(rows), _FEWEST_NODES, MIN_NODES))
    areas, middles = [], []
    for row in rows:
        log.check()
        nodes = PolygonNodes.about(count, polygons[row], features.crs, space)
        places = space.place(nodes.xy, features.crs)
        if not (np.isfinite(places).all() and nodes.areas.sum() > 0):
            raise InputError(f"'{source.name}' lies outside what its CRS covers. Check the CRS.")
        areas.append((places, nodes.areas / nodes.areas.sum()))
        middles.append(polygons[row].PointOnSurface().GetPoint_2D())
    centres = np.array([weights @ places for places, weights in areas])
    order = np.argsort(z_order(centres)[0], kind="stable")
    samples = Samples.of(centres, values[rows]).replace(noise=noise[rows]).take(order)
    observations = Observations(samples, space.kriging_frame(), order, np.empty((len(rows), 0)))
    point_data = PointData(
        observations, space, np.array(middles), ids[rows], options.field, source.name
    )
    point_data = dataclasses.replace(point_data, source=source, unit=options.unit)
    return AreaData(point_data, [areas[i] for i in order], [polygons[rows[i]] for i in order])


def _values(options: AreaOptions, ids: IntArray, log: Feedback) -> tuple[FloatArray, FloatArray]:
    """Return the values, and the variances that chance adds to rates (Goovaerts 2006)."""
    values = _numbers(options.input, options.field, options, log)
    if not options.population_field:
        return values, np.zeros(len(values))
    people = _numbers(options.input, options.population_field, options, log)
    if (negative := (values < 0) | (people < 0)).any():
        (first,) = named(options.input, ids[negative][:1])
        raise InputError(
            advised(
                f"Counts and populations cannot be negative, as at {first}.",
                if_unset("MISSING_VALUE", "give it as MISSING_VALUE") or "empty those cells",
                when="If that is a code",
            )
        )
    people[~(people > 0) | np.isnan(values)] = np.nan
    counts, among = values[np.isfinite(people)], people[np.isfinite(people)]
    if np.count_nonzero(counts % 1) > np.count_nonzero(counts) / 2:
        log.warn(
            f"'{options.field}' was taken as a count, but most of its values are not whole. If it "
            "is a rate, give the count instead, or no POPULATION_FIELD."
        )
    if counts.sum() > among.sum():
        log.warn(
            f"'{options.field}' counts more cases than '{options.population_field}' has people. "
            "Check that the two fields are not swapped."
        )
    # With no case at all, the rate is taken to be that of half a case.
    rate = max(float(counts.sum()), 0.5) / (among.sum() or 1)
    return options.per * values / people, options.per**2 * rate / people


def _numbers(source: VectorSource, field: str, options: AreaOptions, log: Feedback) -> FloatArray:
    with open_layer(source, Feedback(), kinds=POLYGONS) as layer:
        numbers = Numbers(layer, layer.index(field), "automatic")
        batches: Any = layer.batches([numbers.index], False, log)
        with closing(batches):
            for batch in batches:
                numbers.add(batch.fields[0], batch.ids)
    values = numbers.result(log)
    if options.missing_value is not None:
        without_code(values, options.missing_value, field, log)
    check_codes(values, field, log)
    return values


def _without_repeats(
    rows: IntArray, polygons: list[Any], values: FloatArray, noise: FloatArray, log: Feedback
) -> IntArray:
    """Merge features with the same polygon into the first, in place in `values` and `noise`."""
    groups: dict[bytes, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(bytes(polygons[row].ExportToWkb()), []).append(row)
    for same in groups.values():
        weights = 1 / noise[same] if noise[same].all() else np.ones(len(same))
        values[same[0]] = np.average(values[same], weights=weights)
        noise[same[0]] = noise[same].all() / weights.sum()
    if len(groups) < len(rows):
        log.warn(
            f"{counted(len(rows) - len(groups), 'feature')} repeat a polygon, and were merged."
        )
    return np.array([same[0] for same in groups.values()])
