"""Checks indicator and disjunctive kriging. Each event is a variable whose values are 0 or 1."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray, IntArray
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.mean import constant_mean
from ..estimation.observations import Observations
from ..estimation.surface import Surface
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.gaps import predict_held
from ..kriging.samples import Prediction, Targets
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers
from ..validation.fitted import Fitted, KrigedVariable, Variation, variation_under
from ..validation.leave_out import HeldOut, left_out_in_parts
from .disjunctive import DisjunctiveSurface
from .indicator import IndicatorSurface


class FittedIndicators(Fitted):
    """`observations` have a column for each event, and `models` a model."""

    def __init__(
        self, surface: IndicatorSurface, observations: Observations, models: Sequence[Model]
    ) -> None:
        self.indicators = surface
        self.variables = _variables(observations, observations.samples.values, models)

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        return self.indicators

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        parts = [
            left_out_in_parts(predictor.leave_one_out, points, feedback, threads)
            for predictor in self.indicators.predictors
        ]
        return _held(self.variables, points, self.indicators.by_event(parts))

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        parts = [
            predict_held(predictor.samples, predictor.covariance, buffers, feedback)
            for predictor in self.indicators.predictors
        ]
        return _held(self.variables, buffers.held, self.indicators.by_event(parts))

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        targets = Targets(sites.coords, np.ones((len(sites), 1)))
        parts = [predictor.predict(targets, feedback) for predictor in self.indicators.predictors]
        return self.indicators.by_event(parts)


class FittedDisjunctive(Fitted):
    """The value comes first, and then each threshold's event. `model` is that of the scores."""

    def __init__(
        self, surface: DisjunctiveSurface, observations: Observations, model: Model
    ) -> None:
        self.disjunctive = surface
        values = observations.samples.values
        columns = np.column_stack([values, surface.thresholds.indicators(values)])
        self.variables = _variables(observations, columns, [model] * columns.shape[1])

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        return self.disjunctive

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        kriged = left_out_in_parts(self.disjunctive.left_out, points, feedback, threads)
        return _held(self.variables, points, _columns(kriged))

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        parts = [
            predict_held(predictor.samples, predictor.covariance, buffers, feedback)
            for predictor in self.disjunctive.predictors
        ]
        return _held(self.variables, buffers.held, _columns(self.disjunctive.summed(parts)))

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        return _columns(self.disjunctive.kriged(sites, feedback))

    def variation(self, variable: KrigedVariable, cells: Sites, seen: float) -> Variation:
        """The value's variation is the sum of those of its groups of polynomials."""
        surface, pairs = self.disjunctive, self.pairs(cells)
        groups = [variation_under(predictor.covariance, *pairs) for predictor in surface.predictors]
        return Variation(
            nugget=float(surface.variances @ [group.nugget for group in groups]),
            spatial=float(surface.variances @ [group.spatial for group in groups]),
        )


def _variables(
    observations: Observations, columns: FloatArray, models: Sequence[Model]
) -> list[KrigedVariable]:
    mean = constant_mean(Transform())
    samples = observations.samples
    return [
        KrigedVariable(observations.replace(samples=samples.replace(values=column)), mean, model)
        for column, model in zip(columns.T, models)
    ]


def _columns(kriged: Prediction) -> list[Prediction]:
    return [dataclasses.replace(kriged, estimate=column) for column in kriged.estimate.T]


def _held(
    variables: Sequence[KrigedVariable], points: IntArray, kriged: Sequence[Prediction]
) -> list[HeldOut]:
    return [
        HeldOut.as_measured(variable.observations.take(points), prediction)
        for variable, prediction in zip(variables, kriged)
    ]
