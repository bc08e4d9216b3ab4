"""Finds the column that tells pooled data apart: depths, times or surveys that share one area.

A column's values divide the records into groups. They are pooled if both of these hold:

1. The groups are mixed in space. A record's neighbours belong to another group about as often as
   any records do. That is not so for a zone, a soil class or a second variable with a pattern.
2. One offset for each group explains much of how records differ from their neighbours in other
   groups. This is an analysis of variance of local contrasts, in which the map's pattern cancels.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import spatial, special
from scipy.sparse.linalg import lsqr

from ..arrays import Array, BoolArray, FloatArray, IntArray
from ..sparse import csr

# Groups hold at least this many records on average. Ids and a logger's seconds do not.
_GROUP_SIZE = 5
# Neighbours differ in their group at least this share as often as any two records do.
_MIXED = 0.85
# The offsets explain at least this share of the contrasts between neighbours.
_EXPLAINED = 0.3
# At stations, where no pattern in space can be mistaken for them, this share is enough.
_EXPLAINED_AT_STATIONS = 0.1
# Chance explains that much in at most this share of columns.
_FALSE_ALARMS = 1e-4
# Offsets harm no map if their standard deviation is under this share of the values'.
_HARMLESS = 0.1
# Records are moved at random by this share of the survey's width, so that those at one place can
# be triangulated too.
_JITTER = 1e-5


@dataclass(frozen=True)
class Pooling:
    """A column whose groups of records differ at the same places."""

    column: str
    offsets: Mapping[str, float]  # for each group, how far it lies above the mean of all groups
    explained: float  # the share of the differences between neighbours of different groups
    at_stations: bool  # whether most records share their place with one of another group


class NeighbourPairs:
    """Records, and the pairs of them that are natural neighbours or share a place."""

    def __init__(self, xy: FloatArray, values: FloatArray) -> None:
        xy = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
        moved = xy + np.random.default_rng(0).normal(0, _JITTER, xy.shape)
        starts, self._second = spatial.Delaunay(moved).vertex_neighbor_vertices
        self._first = np.repeat(np.arange(len(xy)), np.diff(starts))
        self._lengths = np.linalg.norm(xy[self._first] - xy[self._second], axis=1)
        self._xy = xy
        self._values = values
        # Ranks keep a few high values from deciding.
        self._ranks = _ranks(values)

    def pooling(self, column: str, labels: Array, numbers: bool = False) -> Pooling | None:
        """Return what a column's groups explain, or None unless they are pooled.

        `numbers` says that the labels are numbers, which may be those of a measurement.
        """
        names, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        if not 2 <= len(names) <= len(groups) / _GROUP_SIZE:
            return None
        across = groups[self._first] != groups[self._second]
        sharing = np.unique(self._first[across & (self._lengths == 0)])
        at_stations = len(sharing) > len(groups) / 2
        # A measurement is rare at the ends of its range. The first and the last year are not.
        rare_ends = len(names) > 2 and min(sizes[[0, -1]]) < sizes.mean() / 2
        if numbers and rare_ends and not at_stations:
            return None
        if not at_stations and self._are_classes_of_the_values(groups):
            return None
        overlap = self._overlap(groups)
        if not self._are_mixed(groups, overlap):
            return None
        # Among many numbers, neighbours are seldom equal even where low and high ones lie apart.
        if numbers and self._mixing(groups >= np.median(groups), overlap)[0] < _MIXED:
            return None
        explained = self._explained(groups, overlap)
        if explained < (_EXPLAINED_AT_STATIONS if at_stations else _EXPLAINED):
            return None
        offsets = self._fit(groups, self._values, overlap)[0]
        texts = [f"{name:.15g}" if numbers else str(name) for name in names.tolist()]
        return Pooling(column, dict(zip(texts, offsets.tolist())), explained, at_stations)

    def differ_by(self, groups: IntArray) -> bool:
        """Tell whether offsets of these groups explain the contrasts, however the groups lie."""
        return self._explained(groups, np.ones(len(groups), bool)) >= _EXPLAINED

    def _explained(self, groups: IntArray, chosen: BoolArray) -> float:
        """Return the share of the contrasts that offsets explain; 0 if harmless or by chance."""
        offsets, contrasts, residuals = self._fit(groups, self._ranks, chosen)
        fitted = len(offsets) - 1
        # Each pair of neighbours is in the contrasts of both, so only half of them are counted.
        free = len(contrasts) / 2 - fitted
        if free < 1 or not contrasts.any() or offsets[groups].std() < _HARMLESS * self._ranks.std():
            return 0.0
        left = float(np.sum(residuals**2) / np.sum(contrasts**2))
        by_chance = special.betainc(free / 2, fitted / 2, min(left, 1))  # the F test
        explained = 1 - left * len(contrasts) / (len(contrasts) - fitted)
        return explained if by_chance <= _FALSE_ALARMS else 0.0

    def _fit(
        self, groups: IntArray, values: FloatArray, chosen: BoolArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the groups' offsets, the contrasts, and what the offsets leave of those.

        A contrast is a record less the mean of its neighbours in other groups, weighted by
        inverse distance.
        """
        used = chosen[self._first] & (groups[self._first] != groups[self._second])
        first, second = self._first[used], self._second[used]
        records, rows = np.unique(first, return_inverse=True)
        weights = 1 / (self._lengths[used] + _JITTER)
        weights /= np.bincount(rows, weights)[rows]
        differences = values[first] - values[second]
        contrasts = np.bincount(rows, weights * differences).astype(float)
        entries = (np.r_[rows, rows], np.r_[groups[first], groups[second]])
        design = csr((np.r_[weights, -weights], entries), shape=(len(records), groups.max() + 1))
        offsets = lsqr(design, contrasts)[0]
        return offsets - offsets.mean(), contrasts, contrasts - design @ offsets

    def _overlap(self, groups: IntArray) -> BoolArray:
        """Tell which records lie in the box around another group, along that group's own axes."""
        inside = np.zeros(len(groups), bool)
        for group in range(groups.max() + 1):
            members = groups == group
            centred = self._xy - self._xy[members].mean(axis=0)
            turned = centred @ np.linalg.eigh(centred[members].T @ centred[members])[1]
            low, high = turned[members].min(axis=0), turned[members].max(axis=0)
            inside |= ~members & ((turned >= low - _JITTER) & (turned <= high + _JITTER)).all(1)
            if inside.all():
                break
        return inside

    def _are_mixed(self, groups: Array, overlap: BoolArray) -> bool:
        """Tell whether the groups are mixed where they overlap."""
        # Zones overlap a little along their borders.
        if overlap.mean() < 1 - _MIXED:
            return False
        among_all, among_closest = self._mixing(groups, overlap)
        # Small patches show best in the closest pairs. Along tracks, hardly any of those differ.
        patchy = among_all < 1 and 1 - _MIXED < among_closest < _MIXED
        return among_all >= _MIXED and not patchy

    def _mixing(self, groups: Array, chosen: BoolArray) -> tuple[float, float]:
        """Return how often neighbours differ in their group, as a share of what chance gives.

        The first share is for all pairs, and the second for the closest quarter of them.
        """
        shares = np.bincount(groups[chosen]) / chosen.sum()
        by_chance = 1 - np.sum(shares**2)
        if not by_chance:
            return 1.0, 1.0
        pairs = chosen[self._first]
        across = groups[self._first[pairs]] != groups[self._second[pairs]]
        lengths = self._lengths[pairs]
        closest = across[lengths <= np.quantile(lengths, 1 / 4)]
        return float(across.mean() / by_chance), float(closest.mean() / by_chance)

    def _are_classes_of_the_values(self, groups: IntArray) -> bool:
        """Tell whether the groups only cut the values into steps, such as low, medium and high."""
        order = np.argsort(self._values, kind="stable")
        borders = np.diff(groups[order]) != 0
        if borders.sum() > groups.max():
            return False
        # Surveys with a large offset share no values either, but leave the widest gap between them.
        gaps = np.diff(self._values[order])
        return bool(gaps[borders].max() <= gaps[~borders].max() or not gaps[~borders].any())


def _ranks(values: FloatArray) -> FloatArray:
    """Equal values share the mean of their ranks."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse])
