"""Checks areal kriging. Only whole areas can be left out, so a cell's error is the model's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import IntArray
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.mean import constant_mean
from ..estimation.observations import Observations
from ..estimation.surface import Surface
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.samples import Prediction
from ..neighbourhoods.buffers import Buffers
from ..validation.fitted import Fitted, KrigedVariable
from ..validation.leave_out import HeldOut
from .surface import ArealSurface

# If this share of a map lies outside the areas, it is judged across gaps.
_OUTSIDE = 0.25


class FittedAreas(Fitted):
    """`observations` hold each area's value at its centre, in the order of the surface's areas."""

    measured_at_points = False

    def __init__(self, surface: ArealSurface, observations: Observations) -> None:
        self.areal = surface
        mean = constant_mean(Transform(surface.limits))
        self.variables = [KrigedVariable(observations, mean, surface.model)]
        self._noise = surface.model.error + observations.samples.noise

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        return self.areal

    def checked_points(self) -> IntArray:
        return np.arange(len(self.observations))

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        return [self._held(points, self.areal.left_out.take(points))]

    def buffers(self, cells: Sites) -> Buffers | None:
        outside = self.areal.outside(cells.coords)
        return super().buffers(cells) if outside.mean() >= _OUTSIDE else None

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        values = self.observations.samples.values
        parts = []
        for area, members in zip(buffers.held.tolist(), buffers.members):
            feedback.check()
            parts.append(self.areal.from_others(area, members[members >= 0], values))
        return [self._held(buffers.held, Prediction.joined(parts))]

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        estimate, variance = self.areal.evaluate(sites, feedback, False)[0]
        return [Prediction(estimate, variance, np.zeros(len(sites)))]

    def _held(self, areas: IntArray, kriged: Prediction) -> HeldOut:
        return HeldOut.as_measured(self.observations.take(areas), kriged, self._noise[areas])
