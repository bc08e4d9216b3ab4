"""Checks a flow: each component is predicted without either component at its place."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..arrays import FloatArray, IntArray
from ..cokriging.covariance import stacked
from ..cokriging.leave_out import leaving_out
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.surface import LinearSurface, Surface
from ..feedback import Feedback
from ..kriging.gaps import predict_held
from ..kriging.samples import Prediction, Targets
from ..neighbourhoods.buffers import Buffers
from ..validation.fitted import Fitted, FittedEstimator, KrigedVariable
from ..validation.leave_out import HeldOut
from .estimation import Flow
from .surface import VectorSurface


def _along_second_axis(coords: FloatArray) -> FloatArray:
    return np.zeros(len(coords))


class FittedFlow(Fitted):
    """The two components of a flow. `north` and `sign` are those of `VectorSurface`."""

    def __init__(
        self,
        flow: Flow,
        north: Callable[[FloatArray], FloatArray] = _along_second_axis,
        sign: int = 1,
    ) -> None:
        self.flow = flow
        self.north = north
        self.sign = sign
        self._components = list(map(FittedEstimator, flow.estimators, flow.components))
        self.variables = [component.variables[0] for component in self._components]
        self.mesh = self._components[0].mesh

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        parts = tuple(map(LinearSurface, self.flow.estimators))
        return VectorSurface(parts, self.north, self.sign, tuple(local))

    def checked_points(self) -> IntArray:
        """A flow under a law has no outliers, so one without a law is judged without them too."""
        points = super().checked_points()
        return points[~self.flow.outliers()[points]]

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        if self.flow.law == "none":
            return [part.left_out(points, threads, feedback)[0] for part in self._components]
        count = len(self.observations)
        every = np.arange(2 * count)
        groups = np.column_stack([every, (every + count) % len(every)])
        covariates = self.observations.covariates[points]
        held = []
        for number, component in enumerate(self._components):
            estimator = leaving_out(component.estimator, groups)
            kriged = estimator.left_out(points + number * count, covariates, feedback)
            observations = component.observations.take(points)
            noise = _noise(self.variables[number], points)
            held.append(HeldOut.as_measured(observations, kriged, noise))
        return held

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        if self.flow.law == "none":
            return [part.across_gaps(buffers, feedback)[0] for part in self._components]
        samples = stacked([component.samples for component in self.flow.components])
        east = buffers.members
        north = np.where(east < 0, -1, east + len(self.observations))
        buffers = dataclasses.replace(buffers, members=-np.sort(-np.hstack([east, north]), axis=1))
        places = self.observations.samples.coords[buffers.held]
        held = []
        for component, drift in zip(self._components, np.eye(2)):
            targets = Targets(places, np.tile(drift, (len(places), 1)))
            covariance = component.estimator.predictor.covariance
            kriged = predict_held(samples, covariance, buffers, feedback, targets)
            observations = component.observations.take(buffers.held)
            held.append(HeldOut.of(component.estimator, observations, kriged))
        return held

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        return [component.estimator.kriged(sites, feedback) for component in self._components]


def _noise(variable: KrigedVariable, points: IntArray) -> FloatArray:
    samples = variable.observations.samples
    return samples.noise[points] + variable.model.error / samples.repeats[points]
