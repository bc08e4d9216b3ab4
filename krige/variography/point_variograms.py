"""All the empirical variograms of some points: on the map and, if they have a depth, along it.

A depth has a unit and a range of its own, so distances in three dimensions would mix unlike
things. The horizontal variogram takes the pairs at nearly one depth, and the vertical one those at
nearly one place: the bandwidth of Deutsch and Journel (1998). Each band is as narrow as it can be
and still hold enough pairs, so the vertical pairs of boreholes come from one hole each.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import FloatArray, evenly
from ..errors import InputError
from ..feedback import Feedback
from ..neighbourhoods.pyramid import search_tree
from ..parallel import interruptible
from .empirical import (
    DEPTH,
    MAP_PAIRS,
    Band,
    Binning,
    Empirical,
    empirical_variograms,
    split_lags,
    variogram_map,
    variograms_of_pairs,
)
from .pairs import EXACT_POINTS, Pairs, sampled_pairs

# The bands that are tried in turn, as shares of the points' extent across them. The first holds
# only pairs at one depth, or at one place.
_BAND_SHARES = (1e-9, 1 / 512, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
# Points lie in boreholes, and need no wider band, with this many pairs at one place for each.
_PAIRS_IN_BOREHOLES = 0.5
# They lie in layers with this many pairs at one depth for each.
_PAIRS_IN_LAYERS = 2
# Otherwise a band needs this many pairs: the usual 30 for each of 15 lag classes.
_ENOUGH_PAIRS = 450
# The horizontal band also serves the directions and the map, so it needs this many for each point.
_HORIZONTAL_PAIRS = 5
# With up to this many different depths, the vertical lags span them all. Otherwise they span half.
_FEW_DEPTHS = 6


@dataclass(frozen=True)
class PointVariograms:
    """The variograms of values at points. With a depth, all but `vertical` are horizontal."""

    coords: FloatArray
    values: FloatArray
    overall: Empirical
    directional: list[Empirical]  # one for each azimuth
    sampled: bool  # whether the classes hold only a sample of the pairs
    vertical: Empirical | None = None
    horizontal_pairs: Pairs | None = None

    @classmethod
    def of(
        cls,
        coords: FloatArray,
        values: FloatArray,
        binning: Binning,
        has_depth: bool,
        feedback: Feedback,
        threads: int | None = None,
    ) -> PointVariograms:
        """Bin the pairs. The `binning` is that of distances on the map."""
        if not has_depth:
            overall, *directional = empirical_variograms(coords, values, binning, feedback, threads)
            return cls(coords, values, overall, directional, sampled=len(coords) > EXACT_POINTS)
        depths = np.unique(coords[:, DEPTH])
        if len(depths) == 1:
            raise InputError(
                f"All points have the depth {depths[0]:g}, so there is no vertical variogram. "
                "Check DEPTH_FIELD or DEPTH_FROM_Z, or leave it out."
            )
        cutoff = float(np.ptp(depths)) / (1 if len(depths) <= _FEW_DEPTHS else 2)
        in_depth = dataclasses.replace(binning, cutoff=cutoff, azimuths=())
        horizontal = _BandPairs.narrowest(coords, binning, feedback, vertical=False)
        vertical = _BandPairs.narrowest(coords, in_depth, feedback, vertical=True)
        overall, *directional = horizontal.variograms(coords, values, binning)
        return cls(
            coords,
            values,
            overall,
            directional,
            sampled=horizontal.sampled or vertical.sampled,
            vertical=vertical.variograms(coords, values, in_depth)[0],
            horizontal_pairs=horizontal.pairs,
        )

    @property
    def dimensions(self) -> int:
        return int(self.coords.shape[1])

    @property
    def every(self) -> list[Empirical]:
        """The overall variogram, the directional ones, and any vertical one."""
        return [self.overall, *self.directional, *self._vertical]

    def to_fit(self, anisotropic: bool) -> list[Empirical]:
        """Return the variograms that least squares fits a model to."""
        return [*(self.directional if anisotropic else [self.overall]), *self._vertical]

    def pairs(self, count: int) -> Pairs:
        """Return up to about `count` of the pairs of the overall variogram."""
        if self.horizontal_pairs is None:
            return sampled_pairs(self.coords, self.overall.cutoff, count)
        keep = np.zeros(len(self.horizontal_pairs.distance), bool)
        keep[evenly(len(keep), count)] = True
        return self.horizontal_pairs.where(keep)

    def variogram_map(self) -> FloatArray:
        """Return the semivariance by lag east and north."""
        return variogram_map(self.coords, self.values, self.overall.cutoff, self.pairs(MAP_PAIRS))

    @property
    def _vertical(self) -> list[Empirical]:
        return [self.vertical] if self.vertical else []


@dataclass(frozen=True)
class _BandPairs:
    """The pairs in a band, with their distances along it."""

    band: Band
    pairs: Pairs
    sampled: bool

    @classmethod
    def narrowest(
        cls, coords: FloatArray, binning: Binning, feedback: Feedback, vertical: bool
    ) -> _BandPairs:
        """Widen the band until it holds enough pairs."""
        extent = float(split_lags(np.ptp(coords, axis=0), vertical)[1])
        count = len(coords)
        if vertical:
            enough_in_line = min(_PAIRS_IN_BOREHOLES * count, _ENOUGH_PAIRS)
            enough = _ENOUGH_PAIRS
        else:
            enough_in_line = _PAIRS_IN_LAYERS * count
            enough = max(_HORIZONTAL_PAIRS * count, _ENOUGH_PAIRS)
        for share in _BAND_SHARES:
            search = partial(cls._within, coords, binning, share * extent or 1.0, vertical)
            found = interruptible(search, feedback)
            needed = enough_in_line if share == _BAND_SHARES[0] else enough
            if len(found.pairs.distance) >= min(needed, binning.sample / 10):
                break
        if not len(found.pairs.distance):
            raise InputError(
                "No two points are close in depth. Add points."
                if vertical
                else f"No two places lie within {binning.cutoff:.4g} of each other. Give a larger "
                "MAX_LAG."
            )
        return found

    @classmethod
    def _within(
        cls, coords: FloatArray, binning: Binning, width: float, vertical: bool
    ) -> _BandPairs:
        # In these units the band is a cylinder of radius 1, which fits in a ball of radius √2.
        units = np.full(coords.shape[1], width if vertical else binning.cutoff, float)
        units[DEPTH] = binning.cutoff if vertical else width
        scaled = (coords - coords.min(axis=0)) / units
        radius = math.sqrt(2) * (1 + 1e-6)
        tree = search_tree(scaled) if len(coords) <= EXACT_POINTS else None
        if tree is not None and tree.count_neighbors(tree, radius) / 2 <= binning.sample:
            first, second = tree.query_pairs(radius, output_type="ndarray").T
            sampled = False
        else:
            some = sampled_pairs(scaled, radius, binning.sample)
            first, second = some.first, some.second
            sampled = True
        along, across = split_lags(coords[first] - coords[second], vertical)
        keep = (along > 0) & (along <= binning.cutoff * (1 + 1e-12)) & (across <= width)
        offset = float(across[keep].mean()) if keep.any() else 0.0
        return cls(Band(vertical, width, offset), Pairs(first, second, along).where(keep), sampled)

    def variograms(
        self, coords: FloatArray, values: FloatArray, binning: Binning
    ) -> list[Empirical]:
        found = variograms_of_pairs(self.pairs, coords, values, binning)
        return [dataclasses.replace(variogram, band=self.band) for variogram in found]
