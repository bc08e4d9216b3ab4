"""The mean in space and time: a polynomial in both, a season, and covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..kriging.trend import Trend
from .covariance import TIME


@dataclass(frozen=True)
class SeasonalTrend(Trend):
    """A trend with a sine and a cosine of the time as its last terms, if there is a `period`."""

    period: float | None = None

    def __len__(self) -> int:
        return super().__len__() + 2 * bool(self.period)

    def matrix(self, coords: FloatArray, covariates: FloatArray) -> FloatArray:
        plain = Trend(self.degree, self.monomials, self.centre, self.scale, self.features)
        if not self.period:
            return plain.matrix(coords, covariates)
        angles = 2 * np.pi * coords[:, TIME] / self.period
        return np.column_stack([plain.matrix(coords, covariates), np.sin(angles), np.cos(angles)])

    def names(self) -> list[str]:
        axes = ("x", "y", "time", "z")
        products = [
            "·".join(axes[axis] for axis in monomial) or "intercept" for monomial in self.monomials
        ]
        season = ["season's sine", "season's cosine"] if self.period else []
        return products + [feature.name for feature in self.features] + season

    def to_own_units(self) -> FloatArray:
        plain, matrix = super().to_own_units(), np.eye(len(self))
        matrix[: len(plain), : len(plain)] = plain
        return matrix
