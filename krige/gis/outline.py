"""The area that points have sampled: their alpha shape (Edelsbrunner et al. 1983), with a margin.

A Delaunay triangle belongs to it if its circumcircle is small beside the usual distance from a
place in the area to its nearest point. That distance is measured over the area and not between
points, so the ground between tracks is kept, and bays, lakes and empty corners are not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import spatial
from shapely.geometry import MultiPoint, Point, Polygon
from shapely.ops import unary_union
from shapely.prepared import prep

from ..arrays import BoolArray, FloatArray

# Points are thinned to one in each cell of a lattice with this many cells across.
_LATTICE = 120
# The next three are in median distances from a place to its nearest point.
_RADIUS = 5  # of a kept triangle's circle: among random points, 1 circle in 1,000 is over 3.6
_MARGIN = 1.5  # around the area
_LINK = 10  # the longest side of a triangle that joins a single point to the area
# Where points are sparser than elsewhere, a circle's radius may be this many times their spacing.
_SPARSE = 1.5
_PLACES = 20_000  # random places at which the median distance is measured


def sampled_area(xy: FloatArray, least_margin: float) -> Any:
    """Return a shapely polygon or multipolygon that holds all the points."""
    origin = xy.min(axis=0)
    step = np.ptp(xy, axis=0).max() / _LATTICE
    keys = np.floor((xy - origin) / step) @ [1, _LATTICE + 1]
    points = xy[np.unique(keys, return_index=True)[1]]
    hull = MultiPoint(points.tolist()).convex_hull
    # Thinning moved the outermost points in by up to a cell's diagonal.
    least_margin = max(least_margin, 1.5 * step)
    if hull.area < step**2 * _LATTICE:  # a line
        return hull.buffer(max(least_margin, hull.length / (2 * len(points)), 4 * step))
    mesh = spatial.Delaunay(points - origin)
    kept, distance = _small_triangles(mesh, step)
    kept |= _links(mesh, kept, _LINK * distance)
    removed = unary_union([Polygon(points[corners]) for corners in mesh.simplices[~kept]])
    # The rounding of the hull's edges leaves slivers, which the margin would blow up.
    area = hull.difference(removed.buffer(step / 1000)) if not kept.all() else hull
    loose = np.setdiff1d(np.arange(len(points)), mesh.simplices[kept])
    # Few points, or a narrow strip, would get a margin as large as the area itself.
    margin = max(min(_MARGIN * distance, hull.area / hull.length / 2), least_margin)
    parts = [area]
    if len(loose):
        parts.append(MultiPoint(points[loose].tolist()))
    # Going out twice as far and back again smooths the notches.
    return unary_union([part.buffer(2 * margin) for part in parts]).buffer(-margin)


def is_sampled(places: FloatArray, xy: FloatArray, least_margin: float) -> BoolArray:
    """Tell which of a few places lie in the area that the points `xy` have sampled."""
    xy = xy[np.isfinite(xy[:, 0])]
    if not len(xy) or not np.ptp(xy, axis=0).any():  # these span no area to go by
        return np.ones(len(places), bool)
    area = prep(sampled_area(xy, least_margin))
    return np.array([area.intersects(Point(place)) for place in places.tolist()], bool)


def _links(mesh: Any, kept: BoolArray, longest: float) -> BoolArray:
    """Tell which triangles join a single point to the area close by."""
    loose = ~np.isin(mesh.simplices, mesh.simplices[kept])
    corners = mesh.points[mesh.simplices]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    return np.asarray((loose.sum(axis=1) == 1) & (lengths <= longest))


def _small_triangles(mesh: Any, step: float) -> tuple[BoolArray, float]:
    """Tell which triangles are kept, and return the median distance to a point within them."""
    corners = mesh.points[mesh.simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    lengths = np.linalg.norm(sides, axis=2)
    # A flat triangle has a wide circle, but spans no more ground than its longest side.
    radii = np.minimum(lengths.prod(axis=1) / (4 * areas + 1e-300), lengths.max(axis=1))
    generator = np.random.default_rng(0)
    owners = generator.choice(len(areas), _PLACES, p=areas / areas.sum())
    places = (generator.dirichlet(np.ones(3), _PLACES)[..., None] * corners[owners]).sum(axis=1)
    tree = spatial.cKDTree(mesh.points)
    distances = tree.query(places)[0]
    spacings = tree.query(mesh.points, [2])[0][:, 0]
    sparse = radii <= _SPARSE * np.median(spacings[mesh.simplices], axis=1)
    kept = np.ones(len(areas), bool)
    while True:
        distance = max(float(np.median(distances[kept[owners]])), step / 2)
        fewer = kept & (sparse | (radii <= _RADIUS * distance))
        if fewer.sum() == kept.sum() or not fewer[owners].any():
            return kept, distance
        kept = fewer
