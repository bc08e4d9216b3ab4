"""Vectors whose points span much of the globe.

East and north turn from place to place, and all the way round near a pole, so their components
cannot be averaged. The three components along fixed axes in space can. Each of those is kriged
alone, and the result is projected onto east and north. Their errors are taken to be independent.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import FloatArray, IntArray
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.mean import constant_mean
from ..estimation.surface import Evaluated, LinearSurface, Surface
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.samples import Prediction
from ..neighbourhoods.buffers import Buffers
from ..validation.fitted import KrigedVariable, Variation
from ..validation.leave_out import HeldOut
from .estimation import Flow
from .fitted import FittedFlow
from .surface import PlaneVectors, VectorSurface

# Gives the unit vectors towards east and north at places, with the shape (2, 3, places).
Compass = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class GlobeSurface(VectorSurface):
    """`parts` are the surfaces of the three components."""

    compass: Compass

    def in_plane(self, found: Sequence[Evaluated], places: FloatArray) -> PlaneVectors:
        """Project the three components onto east and north."""
        estimates, variances = np.array([bands for bands, _ in found]).swapaxes(0, 1)
        compass = self.compass(places)
        x, y = (compass * estimates).sum(axis=1)
        xx, yy = (compass**2 * variances).sum(axis=1)
        return PlaneVectors(x, y, xx, yy, xy=(compass[0] * compass[1] * variances).sum(axis=0))


class FittedGlobalFlow(FittedFlow):
    """A flow with three components, which is checked by the east and north that the map shows."""

    def __init__(self, flow: Flow, compass: Compass, sign: int) -> None:
        super().__init__(flow, sign=sign)
        self.compass = compass
        self._along_axes = self.variables
        first = flow.components[0]
        vectors = np.array([component.samples.values for component in flow.components])
        self.variables = [
            KrigedVariable(
                first.replace(samples=first.samples.replace(values=values)),
                constant_mean(Transform()),
                self._along_axes[0].model,
            )
            for values in (compass(first.samples.coords) * vectors).sum(axis=1)
        ]

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        parts = tuple(map(LinearSurface, self.flow.estimators))
        return GlobeSurface(parts, self.north, self.sign, tuple(local), self.compass)

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        return self._held(points, super().left_out(points, threads, feedback))

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        return self._held(buffers.held, super().across_gaps(buffers, feedback))

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        along_axes = super().kriged(sites, feedback)
        return [_projected(along_axes, direction) for direction in self.compass(sites.coords)]

    def variation(self, variable: KrigedVariable, cells: Sites, seen: float) -> Variation:
        number = 0 if variable is self.variables[0] else 1
        shares = np.mean(self.compass(cells.coords)[number] ** 2, axis=1)
        nugget = spatial = 0.0
        for share, component in zip(shares, self._along_axes):
            found = super().variation(component, cells, component.observations.samples.values.var())
            nugget += share * found.nugget
            spatial += share * found.spatial
        return Variation(nugget, spatial)

    def _held(self, points: IntArray, along_axes: Sequence[HeldOut]) -> list[HeldOut]:
        compass = self.compass(self.observations.samples.coords[points])
        noises = np.array([held.noise for held in along_axes])
        outlier = self.flow.outliers()[points]
        projected = []
        for variable, direction in zip(self.variables, compass):
            held = HeldOut.as_measured(
                variable.observations.take(points),
                _projected([held.kriged for held in along_axes], direction),
                noise=(direction**2 * noises).sum(axis=0),
            )
            projected.append(dataclasses.replace(held, outlier=outlier))
        return projected


def _projected(along_axes: Sequence[Prediction], direction: FloatArray) -> Prediction:
    estimate = (direction * [kriged.estimate for kriged in along_axes]).sum(axis=0)
    variance = (direction**2 * [kriged.variance for kriged in along_axes]).sum(axis=0)
    return Prediction(estimate, variance, lagrange=np.zeros(len(estimate)))
