"""The drift functions of universal kriging and external drift (Chilès and Delfiner 2012).

    E Z(x) = Σ βₖ·fₖ(x)

Each fₖ is a monomial of the coordinates, a continuous covariate, or the indicator of a class.
Terms that are collinear at the points are dropped. A polynomial trend is unreliable beyond the
data, and a class that occurs at no point is treated as the reference class.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, evenly
from ..errors import InputError
from ..feedback import Feedback
from .factors import orthonormalise

MAX_CLASSES = 64
# A covariate counts as collinear if its residual from the earlier terms is below this fraction.
# Rasters are often Float32, so that an exact dependence still leaves about 1e-7.
_COLLINEAR = 1e-5


@dataclass(frozen=True)
class Covariate:
    """An explanatory variable that has a value at every point and every target."""

    name: str
    categorical: bool = False


@dataclass(frozen=True)
class Feature:
    """One drift function of a covariate: its standardised value, or one class's indicator."""

    name: str
    column: int
    centre: float
    scale: float
    category: float | None = None

    def of(self, covariates: FloatArray) -> FloatArray:
        """Evaluate this drift function for each row of covariates."""
        values = covariates[:, self.column]
        if self.category is not None:
            values = np.where(np.isnan(values), np.nan, values == self.category)
        return (values - self.centre) / self.scale


@dataclass(frozen=True)
class Trend:
    """Monomials up to `degree` (none for −1), then features. All are centred and scaled."""

    degree: int
    monomials: tuple[tuple[int, ...], ...]  # the axes that each multiplies
    centre: FloatArray
    scale: FloatArray
    features: tuple[Feature, ...] = ()

    def __len__(self) -> int:
        return len(self.monomials) + len(self.features)

    def terms_up_to(self, degree: int) -> int:
        """Count the leading terms that are monomials of at most this degree."""
        return sum(len(axes) <= degree for axes in self.monomials)

    def matrix(self, coords: FloatArray, covariates: FloatArray) -> FloatArray:
        """Return F, or f: a row for each place."""
        if len(self) == 1:
            return np.broadcast_to(1.0, (len(coords), 1))
        rows = np.ones((len(self), len(coords)))
        for row, axes in zip(rows, self.monomials):
            for axis in axes:
                row *= (coords[:, axis] - self.centre[axis]) / self.scale[axis]
        for row, feature in zip(rows[len(self.monomials) :], self.features):
            row[:] = feature.of(covariates)
        return rows.T

    def names(self) -> list[str]:
        """Return the name of each drift term, for messages and reports."""
        axes = "xyz" if len(self.centre) <= 3 else [f"x{i + 1}" for i in range(len(self.centre))]
        products = ["·".join(axes[axis] for axis in m) or "intercept" for m in self.monomials]
        return products + [feature.name for feature in self.features]

    def to_own_units(self) -> FloatArray:
        """Return the matrix that turns coefficients into those of the unscaled terms.

        Coordinates stay relative to `centre`.
        """
        scales = [float(np.prod(self.scale[list(axes)])) for axes in self.monomials]
        matrix = np.diag(1 / np.array(scales + [feature.scale for feature in self.features]))
        for column, feature in enumerate(self.features, len(self.monomials)):
            matrix[0, column] = -feature.centre / feature.scale
        return matrix


def build_trend(
    coords: FloatArray,
    covariates: FloatArray,
    degree: int,
    definitions: Sequence[Covariate],
    feedback: Feedback,
) -> Trend:
    """Return the trend for data at `coords`, without the terms that are collinear there."""
    low, high = coords.min(axis=0), coords.max(axis=0)
    centre, scale = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
    axes = range(coords.shape[1])
    monomials = [
        m for d in range(degree + 1) for m in itertools.combinations_with_replacement(axes, d)
    ]
    features = [f for i, c in enumerate(definitions) for f in _features(c, i, covariates[:, i])]
    trend = Trend(degree, tuple(monomials), centre, scale, tuple(features))
    if len(trend) <= 1:
        return trend
    some = evenly(len(coords), 200_000)
    drift = trend.matrix(coords[some], covariates[some])
    kept = np.diagonal(orthonormalise(drift[None], _COLLINEAR)[1][0]) > 0
    if not kept.all():
        names = ", ".join(f"'{name}'" for name, keep in zip(trend.names(), kept) if not keep)
        feedback.warn(
            "Left out of the trend, as constant at the points or collinear with other terms: "
            f"{names}."
        )
    kept_features = tuple(itertools.compress(features, kept[len(monomials) :]))
    return Trend(degree, tuple(itertools.compress(monomials, kept)), centre, scale, kept_features)


def _features(covariate: Covariate, column: int, values: FloatArray) -> list[Feature]:
    if not covariate.categorical:
        varies = np.ptp(values) > 1e-7 * np.abs(values).max()
        scale = float(values.std()) if varies else np.inf
        return [Feature(covariate.name, column, float(values.mean()), scale)]
    classes, counts = np.unique(values, return_counts=True)
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"'{covariate.name}' has {len(classes):,} classes at the points, and the limit is "
            f"{MAX_CLASSES}. Merge classes, or give it among the continuous COVARIATES."
        )
    # The commonest class is the reference, to which the intercept belongs.
    others = np.delete(classes, counts.argmax()) if len(classes) > 1 else classes
    return [Feature(f"{covariate.name} = {c:g}", column, 0.0, 1.0, float(c)) for c in others]
