"""What the check of a map needs of indicator kriging and of disjunctive kriging."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray, IntArray
from ..estimation.estimator import Sites
from ..estimation.local_variance import LocalScale
from ..estimation.mean import Mean, constant_mean
from ..estimation.observations import Observations
from ..estimation.solver import Solver
from ..estimation.surface import Surface
from ..estimation.transforms import Transform
from ..feedback import Feedback
from ..kriging.gaps import predict_held
from ..kriging.samples import Prediction
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers
from ..validation.fitted import Fitted, KrigedVariable, Variation, variation_under
from ..validation.leave_out import HeldOut, left_out_in_parts
from .disjunctive import DisjunctiveSurface
from .indicator import IndicatorSurface
from .local import LocalFactors, ProbabilityTransform, rescaled
from .reliability import Forecasts


class FittedIndicators(Fitted):
    """Each event is a variable. `observations` have a column for each, and `models` a model."""

    def __init__(
        self, surface: IndicatorSurface, observations: Observations, models: Sequence[Model]
    ) -> None:
        self.indicators = surface
        self.mesh = surface.predictors[0].mesh
        mean, samples = Mean(surface.trend, Transform()), observations.samples
        self.variables = [
            KrigedVariable(
                observations.replace(samples=samples.replace(values=column)), mean, model
            )
            for column, model in zip(samples.values.T, models)
        ]

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        factors = LocalFactors.of(tuple(local), self.observations)
        return dataclasses.replace(self.indicators, local=factors)

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        predictors, parts = self.indicators.predictors, []
        for done, predictor in enumerate(predictors):
            progress = feedback.part(done / len(predictors), (done + 1) / len(predictors))
            parts.append(left_out_in_parts(predictor.leave_one_out, points, progress, threads))
        return self._held(points, parts)

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        parts = [
            self._across_gaps(predictor, buffers, feedback)
            for predictor in self.indicators.predictors
        ]
        return self._held(buffers.held, parts)

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        targets = self.indicators.targets(sites)
        parts = [predictor.predict(targets, feedback) for predictor in self.indicators.predictors]
        return self.indicators.by_event(parts)

    def _across_gaps(self, predictor: Solver, buffers: Buffers, feedback: Feedback) -> Prediction:
        """A buffer has few points, so all points give the trend, but for its lowest terms."""
        samples, covariance = predictor.samples, predictor.covariance
        lowest = self.indicators.trend.terms_up_to(max(covariance.model.order, 0))
        if samples.drift.shape[1] == lowest:
            return predict_held(samples, covariance, buffers, feedback)
        trend = samples.drift @ np.linalg.lstsq(samples.drift, samples.values, rcond=None)[0]
        residuals = samples.replace(values=samples.values - trend, drift=samples.drift[:, :lowest])
        kriged = predict_held(residuals, covariance, buffers, feedback)
        return dataclasses.replace(kriged, estimate=kriged.estimate + trend[buffers.held])

    def _held(self, points: IntArray, parts: list[Prediction]) -> list[HeldOut]:
        """Compare each predictor's part with the events' outcomes at these observations."""
        held = [
            HeldOut.as_measured(variable.observations.take(points), kriged)
            for variable, kriged in zip(self.variables, self.indicators.by_event(parts))
        ]
        return [dataclasses.replace(event, transform=ProbabilityTransform()) for event in held]


class FittedDisjunctive(Fitted):
    """The value is its one variable. `model` is that of the scores."""

    def __init__(
        self, surface: DisjunctiveSurface, observations: Observations, model: Model
    ) -> None:
        self.disjunctive = surface
        self.variables = [KrigedVariable(observations, constant_mean(Transform()), model)]

    def surface(self, local: Sequence[LocalScale | None]) -> Surface:
        factors = LocalFactors.of(tuple(local), self.observations)
        return dataclasses.replace(self.disjunctive, local=factors)

    def left_out(self, points: IntArray, threads: int | None, feedback: Feedback) -> list[HeldOut]:
        kriged = left_out_in_parts(self.disjunctive.left_out, points, feedback, threads)
        return [HeldOut.as_measured(self.observations.take(points), _of_value(kriged))]

    def across_gaps(self, buffers: Buffers, feedback: Feedback) -> list[HeldOut]:
        parts = [
            predict_held(predictor.samples, predictor.covariance, buffers, feedback)
            for predictor in self.disjunctive.predictors
        ]
        kriged = _of_value(self.disjunctive.summed(parts))
        return [HeldOut.as_measured(self.observations.take(buffers.held), kriged)]

    def kriged(self, sites: Sites, feedback: Feedback) -> list[Prediction]:
        return [_of_value(self.disjunctive.kriged(sites, feedback))]

    def forecasts(
        self,
        points: IntArray,
        outcomes: FloatArray,
        local: LocalScale | None,
        threads: int | None,
        feedback: Feedback,
    ) -> Forecasts:
        """Predict these observations' `outcomes`, which are indicators, each from the others."""
        thresholds, measured = self.disjunctive.thresholds, self.observations.samples.take(points)
        kriged = left_out_in_parts(self.disjunctive.left_out, points, feedback, threads)
        stated = kriged.estimate[:, 1:]
        if local:
            stated = rescaled(stated, local.left_out(measured.coords)[:, None])
        return Forecasts.of(thresholds, stated, outcomes)

    def variation(self, variable: KrigedVariable, cells: Sites, seen: float) -> Variation:
        """The value's variation is the sum of those of its groups of polynomials."""
        surface, pairs = self.disjunctive, self.pairs(cells)
        groups = [variation_under(predictor.covariance, *pairs) for predictor in surface.predictors]
        return Variation(
            nugget=float(surface.variances @ [group.nugget for group in groups]),
            spatial=float(surface.variances @ [group.spatial for group in groups]),
        )


def _of_value(kriged: Prediction) -> Prediction:
    """Return a prediction of disjunctive kriging without its probabilities."""
    return dataclasses.replace(kriged, estimate=kriged.estimate[:, 0])
