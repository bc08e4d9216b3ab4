"""Kriges both components of a vector: under a law, or each alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..cokriging.covariance import stacked
from ..cokriging.estimator import Cokriger
from ..cokriging.leave_out import leaving_out
from ..cokriging.neighbourhoods import joint_neighbourhood
from ..estimation.estimator import Estimator
from ..estimation.method import ORDINARY, mean_of
from ..estimation.observations import Observations
from ..estimation.solver import solver_with_trend
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback
from ..kriging.predictor import Predictor
from ..kriging.samples import Prediction, Targets
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers
from ..neighbourhoods.search import Search
from ..validation.checks import with_buffers
from ..validation.leave_out import left_out
from .covariance import FlowCovariance

# East, north, and their sum, whose variance tells how the errors of the two go together.
_COMBINATIONS = np.array([[1.0, 0], [0, 1], [1, 1]])
# One system of more vectors makes a map too slowly.
_ALL_IS_CHEAP = 120


@dataclass(frozen=True)
class Flow:
    """An estimator for each component and, under a law, one for their sum."""

    law: str
    estimators: tuple[Estimator, ...]
    components: Sequence[Observations]

    @classmethod
    def under(
        cls,
        law: str,
        model: Model,
        components: Sequence[Observations],
        search: Search,
        log: Feedback,
    ) -> Flow:
        """Set up the kriging of both components together, so that the flow obeys a law."""
        frame = components[0].frame
        mean = mean_of(components[0], ORDINARY, Transform(), SILENT)
        samples = stacked([component.samples for component in components])
        covariance = FlowCovariance(model, frame.tolerance, law=law)
        places = [component.samples.coords for component in components]
        neighbourhood = joint_neighbourhood(search, places, 2, model, 2 * _ALL_IS_CHEAP)
        solved = solver_with_trend(
            samples, mean.trend, covariance, frame, search, log, neighbourhood=neighbourhood
        )
        estimators = (
            Cokriger.of_combination(combination, mean, covariance, solved, log)
            for combination in _COMBINATIONS
        )
        return cls(law, tuple(estimators), components)

    @property
    def formula(self) -> str:
        east, north = (str(estimator.model) for estimator in self.estimators[:2])
        return east if east == north else f"east: {east}; north: {north}"

    def outliers(self) -> BoolArray:
        """Tell which vectors have almost no weight in either component."""
        found = np.zeros(len(self.components[0]), bool)
        for own, data in zip(self.estimators, self.components):
            if adjusted := own.mean.adjustments:
                found |= adjusted.outliers_among(data.rows)
        return found

    def left_out(self, points: IntArray, feedback: Feedback) -> list[Prediction]:
        """Predict measurements of each component, without either component at their place."""
        pairs, count = zip(self.estimators, self.components), len(self.components[0])
        if self.law == "none":
            return [left_out(own, data, points, feedback).kriged for own, data in pairs]
        every = np.arange(2 * count)
        groups = np.column_stack([every, (every + count) % len(every)])
        return [
            leaving_out(own, groups).left_out(
                points + number * count, data.covariates[points], feedback
            )
            for number, (own, data) in enumerate(pairs)
        ]

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[Prediction]:
        """Predict the measurements that the buffers hold back."""
        if self.law == "none":
            pairs = zip(self.estimators, self.components)
            return [with_buffers(own, data, buffers, feedback).kriged for own, data in pairs]
        samples, members = stacked([own.samples for own in self.components]), buffers.members
        both = np.hstack([members, np.where(members < 0, -1, members + len(samples) // 2)])
        around = dataclasses.replace(buffers, members=-np.sort(-both, axis=1)).neighbourhood
        places, found = samples.coords[buffers.held, :-1], []
        for own, drift in zip(self.estimators[:2], _COMBINATIONS):
            predictor = Predictor(samples, own.predictor.covariance, around)
            kriged = predictor.predict(Targets(places, np.tile(drift, (len(places), 1))), feedback)
            found.append(dataclasses.replace(kriged, variance=kriged.variance + own.model.error))
        return found

    def errors(self, points: IntArray, kriged: Sequence[Prediction]) -> FloatArray:
        """Return the errors of predictions at these points, with a row for each component."""
        pairs = zip(kriged, self.components)
        return np.array([own.estimate - data.samples.values[points] for own, data in pairs])
