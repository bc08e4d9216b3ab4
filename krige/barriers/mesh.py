"""A triangular mesh whose edges follow the barriers, and that is cut open along them.

A node on a barrier has one value for each side, so no barrier is too thin to hold. Both shores of a
channel are edges, so none is too narrow to stay open.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import spatial
from scipy.sparse import csgraph

from .. import sparse
from ..arrays import BoolArray, FloatArray, IntArray
from ..feedback import Feedback
from ..neighbourhoods.pyramid import search_tree
from ..parallel import interruptible
from . import nodes
from .geometry import REACH, Barriers, cross

# Edges of barriers that the triangulation misses are halved at most this often.
_ROUNDS = 8


@dataclass(frozen=True)
class Mesh:
    """Its own coordinates are `(coords - origin) @ projection`. There the points span 1."""

    barriers: Barriers
    origin: FloatArray
    projection: FloatArray
    delaunay: Any
    numbers: IntArray  # for each triangle of `delaunay`: its row in `triangles`, or −1 on land
    triangles: IntArray  # (count, 3): the nodes at their corners
    places: FloatArray  # of the nodes
    walls: IntArray  # (count, 2): the edges along barriers, once for each wet side

    def __str__(self) -> str:
        return f"all points, on a mesh of {len(self.places):,} nodes around the barriers"

    def located(self, coords: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return each place's triangle, −1 on land, and the weights of its corners.

        A place beyond the mesh counts as lying at its edge, where the points have no effect.
        """
        edge = 0.999 * self.delaunay.max_bound
        places = np.clip((coords[:, :2] - self.origin) @ self.projection, -edge, edge)
        found = self.delaunay.find_simplex(places)
        triangles = np.where(found < 0, -1, self.numbers[found])
        corners = self.places[self.triangles[triangles]] - places[:, None]
        areas = np.abs(cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]))
        return triangles, areas / areas.sum(axis=1, keepdims=True)

    def wet(self, coords: FloatArray) -> BoolArray:
        """Tell which places are not on land."""
        return self.located(coords)[0] >= 0

    def interpolation(self, triangles: IntArray, weights: FloatArray) -> Any:
        """Return the sparse matrix that takes values at the nodes to located places."""
        parts = weights.ravel(), self.triangles[triangles].ravel(), 3 * np.arange(len(weights) + 1)
        return sparse.csr(parts, (len(weights), len(self.places)))

    def bends(self, triangles: IntArray, weights: FloatArray, values: FloatArray) -> FloatArray:
        """Return what makes the interpolation of columns exact for a quadratic surface.

        It comes from the slopes at the corners, and removes the facets from a map.
        """
        corners = self.triangles[triangles]
        offsets = (weights[..., None] * self.places[corners]).sum(1)[:, None] - self.places[corners]
        total = sum(
            self.interpolation(triangles, weights * offsets[..., axis] / 2) @ slopes
            for axis, slopes in enumerate(self._slopes)
        )
        result: FloatArray = total @ values
        return result

    @cached_property
    def _slopes(self) -> list[Any]:
        """For each axis, the matrix that gives a node the mean slope of its triangles."""
        corners, every = self.places[self.triangles], np.arange(len(self.triangles))
        sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        areas = cross(sides[:, 0], sides[:, 1])[:, None]
        # Small triangles count most, as their slopes belong to places close to the node.
        shares = self.interpolation(
            every, np.abs(areas) / (sides**2).sum((1, 2))[:, None] ** 1.5 + 0 * sides[..., 0]
        ).T
        means = sparse.diagonal(1 / (shares @ np.ones(len(every)))) @ shares
        steps = -sides[..., 1] / areas, sides[..., 0] / areas
        return [(means @ self.interpolation(every, step)).tocsr() for step in steps]

    def basins(self) -> IntArray:
        """Number the nodes by the connected part of the mesh that they belong to."""
        return _components(self.triangles[:, :2], self.triangles[:, 1:], len(self.places))


def build_mesh(
    barriers: Barriers,
    coords: FloatArray,
    metric: FloatArray,
    fineness: float,
    most: int,
    feedback: Feedback,
) -> Mesh:
    """Return a mesh for the points. Apart from those on barriers, it has up to about `most` nodes.

    `metric` turns lags into ranges. `fineness` is that of nodes.Spacing.
    """
    coords = coords[:, :2]
    origin = (coords.min(axis=0) + coords.max(axis=0)) / 2
    span = float(np.ptp(coords @ metric, axis=0).max()) or 1.0
    projection = metric / span
    points, segments = ((a - origin) @ projection for a in (coords, barriers.segments))
    half_side = 2 ** math.ceil(math.log2(1.05 * np.abs(segments).max(initial=REACH)))
    tree, detail = search_tree(points), None
    if barriers.detail:
        box, length = barriers.detail
        corners = (np.stack(np.meshgrid(*box.T), -1).reshape(4, 2) - origin) @ projection
        detail = np.array([corners.min(axis=0), corners.max(axis=0)]), length
    for coarser in 1.2 ** np.arange(100):
        length = detail[1] * np.linalg.norm(projection, 2) * coarser if detail else 0
        size = nodes.Spacing(tree, fineness / coarser, 1 / span, detail and (detail[0], length))
        # A lattice has about four times the square of the fineness for each point.
        affordable = len(points) * size.fineness**2 <= most
        lattice = nodes.lattice_nodes(half_side, size, most, feedback) if affordable else None
        if lattice is not None:
            break
    places, edges = nodes.barrier_nodes(segments, size)
    free = _free_nodes(points, lattice, places, edges, size, half_side)
    delaunay, edges = _conforming(places, edges, free, feedback)
    return _cut_open(delaunay, edges, barriers, origin, projection)


def _free_nodes(
    points: FloatArray,
    lattice: Any,
    places: FloatArray,
    edges: IntArray,
    size: nodes.Size,
    half_side: float,
) -> FloatArray:
    """Return the points and the lattice's nodes, without those that crowd others or a barrier."""
    middles, lengths = nodes.middles_and_lengths(places, edges)
    points = nodes.point_nodes(points, size)
    points = points[nodes.clear_of(points, middles, 0.55 * lengths)]
    inner = lattice[np.abs(lattice).max(axis=1) < half_side * (1 - 1e-9)]
    inner = inner[nodes.clear_of(inner, points, 0.6 * size(points))]
    inner = inner[nodes.clear_of(inner, middles, np.maximum(0.7 * lengths, 0.5 * size(middles)))]
    # Four nodes on one circle, or three on one side of the square, would slow the triangulation.
    inner = (
        inner + np.random.default_rng(0).uniform(-1, 1, inner.shape) * size(inner)[:, None] / 500
    )
    return np.vstack([points, inner, half_side * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])])


def _conforming(
    places: FloatArray, edges: IntArray, free: FloatArray, feedback: Feedback
) -> tuple[Any, IntArray]:
    """Triangulate, and halve the barriers' edges that are missing until none is."""
    places, edges = np.vstack([free, places]), edges + len(free)
    for left in reversed(range(_ROUNDS)):
        delaunay = interruptible(lambda: spatial.Delaunay(places), feedback)  # noqa: B023
        missing = ~np.isin(_keys(edges), _keys(_sides(delaunay.simplices)))
        missing &= nodes.middles_and_lengths(places, edges)[1] > 2 * nodes.SHORTEST
        if not (missing.any() and left):
            break
        places, edges = nodes.halved(places, edges, missing)
    return delaunay, edges


def _cut_open(
    delaunay: Any, edges: IntArray, barriers: Barriers, origin: FloatArray, projection: FloatArray
) -> Mesh:
    """Drop the triangles on land, and give the two sides of each barrier separate nodes."""
    corners, beside, places = delaunay.simplices, delaunay.neighbors, delaunay.points
    sides = _keys(_sides(corners))
    wall = np.isin(sides, _keys(edges))
    spans = places[corners[:, 1:]] - places[corners[:, :1]]
    areas = np.abs(cross(spans[:, 0], spans[:, 1]))
    # The few triangles that a barrier still passes through are left out, so that nothing leaks.
    start, end = places[edges[~np.isin(_keys(edges), sides)].T]
    whole = areas > 1e-6 * nodes.SHORTEST**2
    whole[delaunay.find_simplex(np.linspace(start, end, 41)[1:-1].reshape(-1, 2))] = False
    first, side = np.nonzero(~wall & (beside >= 0) & whole[:, None] & whole[beside])
    second = beside[first, side]

    regions = _components(first, second, len(corners))
    by_area = np.lexsort((areas, regions))
    largest = by_area[np.diff(regions[by_area], append=-1) != 0]
    probes = places[corners[largest]].mean(axis=1) @ np.linalg.inv(projection) + origin
    wet = whole & ~barriers.on_land(probes)[regions]

    # Two triangles share the value at a corner only if they share an open edge there.
    ends = (side[:, None] + np.arange(1, 3)) % 3
    nodes_at_ends = np.take_along_axis(corners[first], ends, axis=1)
    ends_in_second = (corners[second, None] == nodes_at_ends[..., None]).argmax(axis=2)
    joined = _components(
        3 * first[:, None] + ends, 3 * second[:, None] + ends_in_second, corners.size
    )
    _, examples, triangles = np.unique(
        joined.reshape(-1, 3)[wet].ravel(), return_index=True, return_inverse=True
    )
    triangles = triangles.reshape(-1, 3)
    return Mesh(
        barriers=barriers,
        origin=origin,
        projection=projection,
        delaunay=delaunay,
        numbers=np.where(wet, np.cumsum(wet) - 1, -1),
        triangles=triangles,
        places=places[corners[wet].ravel()[examples]],
        walls=_sides(triangles)[wall[wet]],
    )


def _sides(triangles: IntArray) -> IntArray:
    """Return the two ends of the side opposite each corner."""
    return triangles[:, [[1, 2], [2, 0], [0, 1]]]


def _keys(edges: IntArray) -> IntArray:
    return edges.min(axis=-1).astype(np.int64) << 32 | edges.max(axis=-1)


def _components(first: IntArray, second: IntArray, count: int) -> IntArray:
    links = sparse.coo((np.ones(first.size), (first.ravel(), second.ravel())), (count,) * 2)
    labels: IntArray = csgraph.connected_components(links, directed=False)[1]
    return labels
