"""Draws the waves of a space-time model, for simulation by the spectral method.

Every form is a sum of structures in space, in time or in both, and of products of the first two. A
nugget in space or in time acts as a structure of a very short range.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..errors import ModelError
from ..models.formula import structure
from ..models.model import Model
from ..simulation.fields import WAVES
from ..simulation.spectrum import Spectrum, draw_product
from .covariance import TIME
from .model import SpaceTimeModel

# A nugget's range, as a share of the shortest lag that matters.
_NUGGET_RANGE = 1e-4
# A term's sill, and for each factor its spectrum and what takes its frequencies to all axes.
_Term = tuple[float, list[tuple[Spectrum, FloatArray]]]


@dataclass(frozen=True)
class SpaceTimeWaves:
    """`distance` and `duration` are the shortest lags that matter."""

    model: SpaceTimeModel
    dimensions: int
    distance: float
    duration: float

    def __call__(self, random: np.random.Generator) -> list[tuple[FloatArray, FloatArray]]:
        """Return the frequencies and the variances of each term."""
        model, axes = self.model, np.eye(self.dimensions)
        coupling, none = float(model.coupling or 1), Model(())
        space = self._terms(model.parts.get("space", none), axes[:2], self.distance)
        # A line through a field on a plane has the same covariance.
        time = self._terms(
            model.parts.get("time", none), axes[[TIME, TIME]] * [[1], [0]], self.duration
        )
        finest = min(self.distance, coupling * self.duration)
        joint = self._terms(
            model.parts.get("joint", none), axes[:3] * [[1], [1], [coupling]], finest
        )
        products = [(coupling * a * b, s + t) for (a, s), (b, t) in itertools.product(space, time)]
        terms = {"separable": products, "product_sum": space + time + products}
        drawn = []
        for sill, factors in terms.get(model.form, space + time + joint):
            frequencies, variances = draw_product(factors, WAVES // 2, random)
            drawn.append((frequencies, sill * variances / variances.sum()))
        return drawn

    @staticmethod
    def _terms(part: Model, axes: FloatArray, finest: float) -> list[_Term]:
        terms = []
        for term in (term for term in part.terms if term[0].amplitude):
            factors, lag = term, finest
            if term[0].white:
                lag = _NUGGET_RANGE * finest
                factors = (structure("gaussian", sill=1.0, range=lag),)
            if any(factor.family.max_dimensions < 2 for factor in factors):
                raise ModelError(
                    f"'{term[0]}' cannot be simulated. Use a family such as spherical."
                )
            terms.append(
                (term[0].amplitude, [(Spectrum.of(f, len(axes), lag), axes) for f in factors])
            )
        return terms
