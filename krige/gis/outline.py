"""The area that points have sampled: their alpha shape (Edelsbrunner et al. 1983), with a margin.

Sites that lie further apart than they are wide get an outline each. Within a site, a Delaunay
triangle is kept if its circumcircle is small beside the usual distance from a place in the area to
its nearest point. That distance is measured over the area and not between points, so the ground
between tracks is kept, and bays, lakes and empty corners are not. Wider gaps are kept too where
many of them lie side by side, with only a track between each two.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import spatial
from scipy.cluster import hierarchy
from shapely.geometry import MultiPoint, Point, Polygon
from shapely.ops import unary_union
from shapely.prepared import prep

from ..arrays import BoolArray, FloatArray, IntArray

# Points are thinned to one in each cell of a lattice with this many cells across.
_LATTICE = 120
# The largest radius of a kept triangle's circle, in median distances from a place to its nearest
# point. Among random points, 1 circle in 1,000 is over 3.6.
_RADIUS = 5
# The margin around the area, in the same distances.
_MARGIN = 1.5
# Where points are sparser than elsewhere, a circle's radius may be this many times their spacing.
_SPARSE = 1.5
# More clusters than this are a way to sample one region, and not separate sites.
_MAX_SITES = 10


def sampled_area(xy: FloatArray, least_margin: float) -> Any:
    """Return a shapely polygon or multipolygon that holds all the points."""
    sites = _site_numbers(xy)
    if not sites.any():
        return _outline(xy, least_margin)
    outlines = []
    for site in np.unique(sites):
        points = xy[sites == site]
        if np.ptp(points, axis=0).any():
            outlines.append(sampled_area(points, least_margin))
        else:
            outlines.append(Point(points[0]).buffer(max(least_margin, _lattice_step(xy))))
    return unary_union(outlines)


def is_sampled(places: FloatArray, xy: FloatArray, least_margin: float) -> BoolArray:
    """Tell which of a few places lie in the area that the points `xy` have sampled."""
    xy = xy[np.isfinite(xy[:, 0])]
    if not len(xy) or not np.ptp(xy, axis=0).any():  # these span no area to go by
        return np.ones(len(places), bool)
    area = prep(sampled_area(xy, least_margin))
    return np.array([area.intersects(Point(place)) for place in places.tolist()], bool)


def _lattice_step(xy: FloatArray) -> float:
    return float(np.ptp(xy, axis=0).max() / _LATTICE)


def _thinned(xy: FloatArray, step: float) -> tuple[FloatArray, IntArray]:
    """Return one point of each square of this size, and for each of `xy` the one of its square."""
    keys = np.floor((xy - xy.min(axis=0)) / step) @ [1, _LATTICE + 1]
    _, first, squares = np.unique(keys, return_index=True, return_inverse=True)
    return xy[first], squares


def _site_numbers(xy: FloatArray) -> IntArray:
    """Number the sites from 0. They are clusters whose gaps are wider than any of them is."""
    # A coarser lattice shows such gaps too, and keeps the table of all distances small.
    points, squares = _thinned(xy, 3 * _lattice_step(xy))
    tree = hierarchy.linkage(points, "single")
    # There must be fewer sites than points in a site, or scattered points would each be one.
    for count in range(2, min(_MAX_SITES, math.isqrt(len(xy)) - 1, len(points)) + 1):
        gap = tree[1 - count, 2]
        sites = hierarchy.fcluster(tree, count, "maxclust") - 1
        widths = [np.ptp(points[sites == site], axis=0).max() for site in np.unique(sites)]
        if gap > max(widths):
            return np.asarray(sites[squares])
    return np.zeros(len(xy), int)


def _outline(xy: FloatArray, least_margin: float) -> Any:
    """Return the outline of one site."""
    step = _lattice_step(xy)
    points, _ = _thinned(xy, step)
    hull = MultiPoint(points.tolist()).convex_hull
    # Thinning moved the outermost points in by up to a cell's diagonal.
    least_margin = max(least_margin, math.sqrt(2) * step)
    if hull.area < step**2 * _LATTICE:  # a line
        return hull.buffer(max(least_margin, hull.length / (2 * len(points)), 4 * step))
    mesh = spatial.Delaunay(points - points.min(axis=0))
    kept, distance = _small_triangles(mesh, step)
    removed = unary_union([Polygon(points[corners]) for corners in mesh.simplices[~kept]])
    # The rounding of the hull's edges leaves slivers, which the margin would blow up.
    parts = [hull.difference(removed.buffer(step / 1000))]
    loose = np.setdiff1d(np.arange(len(points)), mesh.simplices[kept])
    if len(loose):
        parts.append(MultiPoint(points[loose].tolist()))
    # Few points, or a narrow strip, would get a margin as large as the area itself.
    margin = max(min(_MARGIN * distance, hull.area / hull.length / 2), least_margin)
    outline = _with_margin(parts, margin)
    gaps = _gaps_between_tracks(removed, outline, hull, step)
    return _with_margin(parts + gaps, margin) if gaps else outline


def _with_margin(parts: list[Any], margin: float) -> Any:
    # Going out twice as far and back again smooths the notches.
    return unary_union([part.buffer(2 * margin) for part in parts]).buffer(-margin)


def _small_triangles(mesh: Any, step: float) -> tuple[BoolArray, float]:
    """Tell which triangles are kept, and return the median distance to a point within them."""
    corners = mesh.points[mesh.simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    lengths = np.linalg.norm(sides, axis=2)
    # A flat triangle has a wide circle, but spans no more ground than its longest side.
    radii = np.minimum(lengths.prod(axis=1) / (4 * areas + 1e-300), lengths.max(axis=1))
    # Distances are measured from as many random places as the lattice has cells.
    generator = np.random.default_rng(0)
    owners = generator.choice(len(areas), _LATTICE**2, p=areas / areas.sum())
    weights = generator.dirichlet(np.ones(3), len(owners))
    places = (weights[..., None] * corners[owners]).sum(axis=1)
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


def _gaps_between_tracks(removed: Any, outline: Any, hull: Any, step: float) -> list[Any]:
    """Return the gaps in an outline that only lines of points part from one another.

    A gap that is larger than all the smaller ones beside it together is a bay or a lake with a
    track along its edge, and is not returned.
    """
    found = []
    for region in _polygons(removed.buffer(step)):
        gaps = sorted(_polygons(region.difference(outline)), key=lambda gap: gap.area)
        # A notch in the survey's edge is wider at its mouth than it is deep.
        gaps = [gap for gap in gaps if gap.exterior.difference(hull).length ** 2 < gap.area]
        while gaps and gaps[-1].area > sum(gap.area for gap in gaps[:-1]):
            gaps.pop()
        found += gaps
    return found


def _polygons(geometry: Any) -> list[Any]:
    return [part for part in getattr(geometry, "geoms", [geometry]) if part.area]
