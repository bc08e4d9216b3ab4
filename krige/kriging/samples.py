"""The data of a kriging problem, its targets, and its results."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray, rows_of
from .lattice import NodeLattice


@dataclass(frozen=True)
class Samples:
    """Measurements at distinct locations. After `take`, arrays may have a leading stack axis."""

    coords: FloatArray  # (n, d)
    values: FloatArray  # (n,), or (n, k) for several columns that share their weights
    drift: FloatArray  # (n, p): the matrix F
    noise: FloatArray  # (n,): each value's known error variance
    repeats: FloatArray  # (n,): how many measurements each value is the mean of

    @classmethod
    def of(cls, coords: FloatArray, values: FloatArray) -> Samples:
        """Return exact, single measurements with an unknown constant mean."""
        n = len(coords)
        ones = np.broadcast_to(1.0, n)
        return cls(coords, values, ones[:, None], np.broadcast_to(0.0, n), ones)

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, index: IntArray | BoolArray | slice) -> Samples:
        """Select samples. An index of shape (systems, n) gives a stack of neighbourhoods."""
        return Samples(*(rows_of(getattr(self, f.name), index) for f in dataclasses.fields(self)))

    def replace(self, **changes: FloatArray) -> Samples:
        """Return a copy with other arrays."""
        return dataclasses.replace(self, **changes)


@dataclass(frozen=True)
class Frame:
    """The meaning of the coordinate axes."""

    axes: int  # leading columns that span the data; a further one holds the Earth's curvature
    oriented: bool = False  # whether the first two are east and north everywhere
    unit: str = ""
    tolerance: float = 0.0  # locations this close count as coincident
    vertical: bool = False  # whether the third is a depth or a height
    unrelated: bool = False  # whether each axis may have a unit of its own
    radius: float = 0.0  # the Earth's, where the data are compact enough to lay out on a plane


@dataclass(frozen=True)
class GridHint:
    """Tells a solver that the targets are cells of a grid, so that it may interpolate."""

    lattice: NodeLattice
    drift_at: Callable[[FloatArray], FloatArray]  # gives other places the trend's monomials


@dataclass(frozen=True)
class Targets:
    """Where to predict."""

    coords: FloatArray  # (m, d)
    drift: FloatArray  # (m, p): f for each target
    run_length: int = 1  # a hint for speed: runs of this many targets lie close together
    support: FloatArray | None = None  # (m, q): passed to the covariance as further coordinates
    grid: GridHint | None = None

    def __len__(self) -> int:
        return len(self.coords)


@dataclass(frozen=True)
class Prediction:
    """Results at targets; NaN where a target has too few neighbours."""

    estimate: FloatArray  # (m,) or (m, k), as the samples' values
    variance: FloatArray  # (m,)
    lagrange: FloatArray  # (m,): μᵀf, which unbiased back-transforms need
    regularised: int = 0  # targets whose system was nearly singular
    reduced: int = 0  # targets whose neighbours could not determine all drift terms
    on_land: int = 0  # targets that lie inside a barrier
    cut_off: int = 0  # targets that the barriers part from all samples

    def take(self, index: IntArray | BoolArray | slice) -> Prediction:
        """Select some targets' results. The counts stay as they are."""
        return dataclasses.replace(
            self,
            estimate=self.estimate[index],
            variance=self.variance[index],
            lagrange=self.lagrange[index],
        )

    @classmethod
    def joined(cls, parts: Sequence[Prediction]) -> Prediction:
        """Concatenate predictions, and add up their counts."""
        return cls(
            np.concatenate([part.estimate for part in parts]),
            np.concatenate([part.variance for part in parts]),
            np.concatenate([part.lagrange for part in parts]),
            sum(part.regularised for part in parts),
            sum(part.reduced for part in parts),
            sum(part.on_land for part in parts),
            sum(part.cut_off for part in parts),
        )
