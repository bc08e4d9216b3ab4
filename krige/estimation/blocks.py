"""Block kriging: the mean over a cell or a polygon, of any size (Chilès and Delfiner 2012).

A cell with few points takes the neighbourhood of its centre. Any other area has one system, of all
the points that serve any part of it. With dual kriging that system gives only the variance, and
the estimate is the mean of the all-points surface. With a transform, the variance is only a
first-order approximation.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks, evenly
from ..dual.large_area import large_area_mean
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Prediction, Targets
from ..neighbourhoods.plan import AllPoints, Given, Neighbourhood, Plan
from .block_covariance import BlockCovariance
from .estimator import Estimator, Sites
from .quadrature import (
    FEW_POINTS,
    GAUSS_ORDER,
    gauss_nodes,
    lattice_nodes,
    lattice_noise,
    nearest_gauss_nodes,
    orders_for,
)

# The most nodes and points of a dense system. Where fast sums cannot serve a larger area, its
# variance comes from an even sample of both, and is too high.
_DENSE_NODES = 48**2
_DENSE_POINTS = 2000
_NODES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Areas:
    """The nodes of several areas that have the same quadrature weights."""

    nodes: FloatArray  # (m, q, d)
    covariates: FloatArray  # (m, q, covariates)
    weights: FloatArray  # (q,)
    steps: FloatArray | None = None  # (2, d), if the nodes form a lattice

    @classmethod
    def of_cells(cls, cells: Sites, order: int | None = None) -> Areas:
        """Return a lattice in each cell or, without an `order`, the nodes of its covariates."""
        if cells.halves is None:
            raise ValueError("The sites are points, not cells.")
        given = math.isqrt(cells.covariates.shape[1])
        nodes, weights = lattice_nodes(order) if order else gauss_nodes(given)
        coords = cells.coords[:, None] + nodes @ cells.halves
        if not order:
            return cls(coords, cells.covariates, weights)
        covariates = cells.covariates[:, nearest_gauss_nodes(nodes, given)]
        return cls(coords, covariates, weights, cells.halves[0] * 2 / order)


def cell_means(estimator: Estimator, cells: Sites, feedback: Feedback, quick: bool) -> Prediction:
    """Return the mean of each cell and its variance, in the values' units."""
    if cells.halves is None:
        raise ValueError("The sites are points, not cells.")
    points = estimator.points_within(cells.coords, np.linalg.norm(cells.halves, axis=(1, 2)))
    orders = orders_for(cells.halves, points, estimator.model)
    orders = np.maximum(orders, math.isqrt(cells.covariates.shape[1]))
    # Cells share a lattice if their sides agree to a few percent, as on a plane they all do.
    sides = np.round(30 * np.log(np.linalg.norm(cells.halves, axis=2) + 1e-300))
    kinds = np.column_stack([orders, points > FEW_POINTS, sides * (orders > GAUSS_ORDER)[:, None]])
    by_kind = np.lexsort(kinds.T)
    parts = []
    for alike in np.split(by_kind, np.flatnonzero(np.diff(kinds[by_kind], axis=0).any(axis=1)) + 1):
        order, crowded = int(orders[alike[0]]), points[alike[0]] > FEW_POINTS
        for some in chunks(len(alike), _NODES_AT_ONCE // order**2 // (16 if crowded else 1)):
            batch = cells.take(alike[some])
            areas = coarse = Areas.of_cells(batch)
            if order > GAUSS_ORDER:
                areas = Areas.of_cells(batch, order)
            trend = _mean_trend(estimator, coarse)
            kriged = _kriged(estimator, areas, *trend, crowded, feedback, quick)
            parts.append(in_units(estimator, areas, kriged, feedback, quick))
    return Prediction.joined(parts).take(np.argsort(by_kind))


def area_mean(
    estimator: Estimator, nodes: Sites, weights: FloatArray, feedback: Feedback
) -> Prediction:
    """Return the mean of one area and its variance, in the values' units.

    If the nodes have `halves`, they are the centres of cells that tile the area.
    """
    steps = None if nodes.halves is None else 2 * nodes.halves[0]
    area = Areas(nodes.coords[None], nodes.covariates[None], weights, steps)
    kriged = _kriged(estimator, area, *_mean_trend(estimator, area), True, feedback, False)
    return in_units(estimator, area, kriged, feedback, False)


def _mean_trend(estimator: Estimator, areas: Areas) -> tuple[FloatArray, FloatArray]:
    (count, per_area, dimensions), mean = areas.nodes.shape, estimator.mean
    drifts, offset = [], np.zeros(count)
    for some in chunks(per_area, 100_000 // count):
        nodes, weights = areas.nodes[:, some].reshape(-1, dimensions), areas.weights[some]
        covariates = areas.covariates[:, some].reshape(len(nodes), areas.covariates.shape[2])
        terms = mean.trend.matrix(nodes, covariates)
        drifts.append(weights @ terms.reshape(count, len(weights), terms.shape[1]))
        offset += np.broadcast_to(mean.offset(covariates), len(nodes)).reshape(count, -1) @ weights
    return np.sum(drifts, axis=0), offset


def _kriged(
    estimator: Estimator,
    areas: Areas,
    drift: FloatArray,
    offset: FloatArray,
    crowded: bool,
    feedback: Feedback,
    quick: bool,
) -> Prediction:
    """Return the areas' means in transformed units."""

    def block_kriging(local: Predictor, terms: FloatArray) -> Prediction:
        if len(areas.weights) > _DENSE_NODES:
            return Prediction.joined(
                [_large(estimator, local, areas, n, f, feedback) for n, f in enumerate(terms)]
            )
        around = local.neighbourhood
        if crowded:
            around = _joint_systems(around, _members(around, areas.nodes, feedback))
        kriged = _dense(local, areas.nodes, areas.weights, terms, around, feedback, quick)
        return _without_lattice_noise(kriged, local.covariance, areas)

    local_drift = drift[:, : estimator.local_terms]
    residuals = estimator.predictor.area_means(
        areas.nodes, areas.weights, local_drift, block_kriging, feedback, quick
    )
    return estimator.with_trend(residuals, drift, offset)


def _without_lattice_noise(kriged: Prediction, covariance: Covariance, areas: Areas) -> Prediction:
    if areas.steps is None:
        return kriged
    noise = lattice_noise(covariance, areas.steps) * (areas.weights**2).sum()
    variance = np.maximum(kriged.variance - noise, 1e-6 * kriged.variance)
    return dataclasses.replace(kriged, variance=variance)


def _dense(
    points: Predictor,
    nodes: FloatArray,
    weights: FloatArray,
    drift: FloatArray,
    neighbourhood: Neighbourhood,
    feedback: Feedback,
    quick: bool = False,
) -> Prediction:
    of_points = None if type(points.covariance) is Covariance else points.covariance
    covariance = BlockCovariance(
        points.covariance.model, abs(points.covariance.tolerance), weights, of_points
    )
    support = nodes.reshape(len(nodes), nodes.shape[1] * nodes.shape[2])
    targets = Targets(weights @ nodes, drift, 1, support)
    blocks = dataclasses.replace(points, covariance=covariance, neighbourhood=neighbourhood)
    return blocks.predict(targets, feedback, quick and len(weights) == GAUSS_ORDER**2)


def _large(
    estimator: Estimator,
    local: Predictor,
    areas: Areas,
    number: int,
    drift: FloatArray,
    feedback: Feedback,
) -> Prediction:
    """Krige one area of many nodes by fast sums or, failing that, from a sample."""
    nodes, around = areas.nodes[number], local.neighbourhood
    members = _members(around, nodes[None], feedback)
    if local.frame and len(members[0]):
        samples = local.samples.take(members[0])
        kriged = large_area_mean(
            samples, local.covariance, local.frame, nodes, areas.weights, drift, feedback
        )
        if kriged:
            return _without_lattice_noise(kriged, local.covariance, areas)
    some = np.random.default_rng(0).permutation(len(nodes))[:_DENSE_NODES]
    weights = areas.weights[some] / areas.weights[some].sum()
    around = _joint_systems(around, members)
    kriged = _dense(local, nodes[None, some], weights, drift[None], around, feedback)
    variances_only = not local.samples.values.size
    if variances_only or not len(members[0]):
        return kriged
    terms = estimator.mean.trend.matrix(nodes, areas.covariates[number])[:, : len(drift)]
    at_nodes = local.predict(Targets(nodes, terms), feedback).estimate
    return dataclasses.replace(kriged, estimate=served_mean(at_nodes, areas.weights))


def served_mean(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Return one row: the weighted mean of the rows that have values."""
    served = ~np.isnan(columns).any(axis=1)
    if not served.any():
        return columns[:1]
    return np.average(columns[served], axis=0, weights=weights[served])[None]


def _members(neighbourhood: Neighbourhood, nodes: FloatArray, feedback: Feedback) -> list[IntArray]:
    """Return for each area the points that serve any of its nodes."""
    if isinstance(neighbourhood, AllPoints):
        return [np.arange(neighbourhood.count)] * len(nodes)
    # Adjacent nodes have nearly the same neighbours.
    nodes = nodes[:, :: 1 if nodes.shape[1] < 64 else 5]
    (count, per_area, dimensions), found = nodes.shape, []
    flat = nodes.reshape(-1, dimensions)
    for some in chunks(len(flat), 50_000):
        plan = neighbourhood.plan(flat[some], 1, feedback)
        used, systems = plan.members >= 0, np.repeat(np.arange(len(plan.members)), plan.counts)
        areas = (some.start + plan.targets) // per_area
        touched = sparse.csr((np.ones(len(areas)), (areas, systems)), (count, len(used)))
        points = np.ones(used.sum()), plan.members[used], np.append(0, used.sum(axis=1).cumsum())
        found.append(
            (touched @ sparse.csr(points, (len(used), plan.members.max(initial=0) + 1))).tocoo()
        )
    rows, columns = (np.concatenate([getattr(f, name) for f in found]) for name in ("row", "col"))
    joined = sparse.csr((np.ones(len(rows)), (rows, columns)), (count, columns.max(initial=0) + 1))
    return np.split(joined.indices, joined.indptr[1:-1])


def _joint_systems(neighbourhood: Neighbourhood, rows: list[IntArray]) -> Neighbourhood:
    """Give each area one system of its members."""
    if isinstance(neighbourhood, AllPoints):
        return neighbourhood
    served = np.flatnonzero([len(row) for row in rows])
    members = np.full((len(served), min(max(map(len, rows)), _DENSE_POINTS)), -1)
    for row, area in zip(members, served):
        chosen = rows[area][evenly(len(rows[area]), _DENSE_POINTS)]
        row[: len(chosen)] = chosen
    return Given(Plan(members, np.arange(len(served) + 1), served))


def in_units(
    estimator: Estimator, areas: Areas, kriged: Prediction, feedback: Feedback, quick: bool
) -> Prediction:
    """Back-transform node by node, as a mean commutes with neither a transform nor a limit.

    The variance is to first order: averaging is assumed to reduce the error by the same factor in
    both units.
    """
    transform = estimator.mean.transform
    if transform.name == "none" and transform.limits.unbounded:
        return kriged
    count, per_area, dimensions = areas.nodes.shape
    covariates = areas.covariates.reshape(count * per_area, areas.covariates.shape[2])
    sites = Sites(areas.nodes.reshape(-1, dimensions), covariates, min(per_area, 16))
    at_nodes = estimator.kriged(sites, feedback, quick)
    estimate, variance = transform.back(at_nodes)
    if transform.name == "none":
        cut_off = np.nan_to_num(estimate - at_nodes.estimate).reshape(count, per_area)
        return dataclasses.replace(kriged, estimate=kriged.estimate + cut_off @ areas.weights)
    estimate, error, transformed_error = (
        values.reshape(count, per_area) @ areas.weights
        for values in (estimate, np.sqrt(variance), np.sqrt(at_nodes.variance))
    )
    stretch = error / np.maximum(transformed_error, 1e-150)
    return dataclasses.replace(kriged, estimate=estimate, variance=kriged.variance * stretch**2)
