"""Finds mistyped coordinates."""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, FloatArray, evenly

# Far points at more places than this are a second survey, and not mistakes.
_MAX_STRAYS = 10
# In a large survey, at most this share of the points are strays.
_STRAY_SHARE = 0.02
# The gap between a stray and the other points is at least this many times their width.
_STRAY_GAP = 2.0
# Far points that lie together are a second site, up to this many of the survey's widths away.
# Further off, a map of both would show nothing of either.
_SECOND_SITE = 50
# Fewer points than this do not show where the survey lies.
_POINTS_FOR_STRAYS = 10


def strays(xy: FloatArray, written: FloatArray | None = None) -> BoolArray:
    """Tell which few points lie far from all the others, as if a coordinate were mistyped.

    Mistakes scatter, so far places that lie together are a second site. The exception is one
    mistake that was made in several rows: X and Y swapped, or a sign lost. `written` are the
    coordinates as they were given, if `xy` are not.
    """
    far = _far_points(xy)
    if not far.any():
        return far
    survey = xy[~far]
    width = np.ptp(survey, axis=0).max()
    places, inverse = np.unique(xy[far], axis=0, return_inverse=True)
    together = (np.linalg.norm(places[:, None] - places, axis=2) <= width).sum(axis=1) > 1
    within_reach = np.linalg.norm(places - survey.mean(axis=0), axis=1) <= _SECOND_SITE * width
    second_site = (together & within_reach)[inverse.ravel()]
    written = xy if written is None else written
    far[far] = ~second_site | _swapped_or_mirrored(written[far], written[~far])
    return far


def _swapped_or_mirrored(xy: FloatArray, survey: FloatArray) -> BoolArray:
    """Tell which places lie in the survey's box once their axes are swapped or a sign changed."""
    mended = np.array([xy[:, ::-1], xy * [-1, 1], xy * [1, -1]])
    inside = (mended >= survey.min(axis=0)) & (mended <= survey.max(axis=0))
    return np.asarray(inside.all(axis=2).any(axis=0))


def _far_points(xy: FloatArray) -> BoolArray:
    found = np.zeros(len(xy), bool)
    if len(xy) < _POINTS_FOR_STRAYS:
        return found
    offsets = xy - np.median(xy[evenly(len(xy), 10_000)], axis=0)
    distances = np.hypot(*offsets.T)
    # One stray is allowed below 25 points, two below 50, and then at least three.
    most = max(min(1 + len(xy) // 25, 3), int(_STRAY_SHARE * len(xy)))
    # A GPS receiver writes 0, 0 whenever it has no fix.
    most += min(int(np.count_nonzero(~xy.any(axis=1))), len(xy) // 4)
    furthest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
    # The width of the other points is at most twice the distance of the furthest of them.
    gaps = np.flatnonzero(
        (furthest[1:] > (1 + 2 * _STRAY_GAP) * furthest[:-1]) & (furthest[:-1] > 0)
    )
    for gap in gaps:
        far = distances > furthest[gap]
        if len(np.unique(xy[far], axis=0)) <= _MAX_STRAYS:
            return far
    return found
