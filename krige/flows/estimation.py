"""Kriges both components of a vector: under a law, or each alone."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray
from ..cokriging.covariance import stacked
from ..cokriging.estimator import Cokriger, JointTrend, by_neighbourhood
from ..cokriging.neighbourhoods import joint_neighbourhood
from ..dual.automatic import FIRST_TREND_POINTS, from_all_points
from ..estimation.estimator import Estimator, trend_sample
from ..estimation.method import ORDINARY, mean_of
from ..estimation.observations import Observations
from ..estimation.transforms import Transform
from ..feedback import SILENT, Feedback
from ..models.model import Model
from ..neighbourhoods.search import Search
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
        frame, each = components[0].frame, [own.samples for own in components]
        mean, samples = mean_of(components[0], ORDINARY, Transform(), SILENT), stacked(each)
        covariance = FlowCovariance(model, frame.tolerance, law=law)
        places = [own.coords for own in each]
        neighbourhood = joint_neighbourhood(search, places, 2, model, 2 * _ALL_IS_CHEAP)
        setup = covariance, frame, neighbourhood, search
        start = stacked([trend_sample(own, FIRST_TREND_POINTS // 2) for own in each])
        solved = from_all_points(samples, *setup, 0, start, False, log)
        predictor, coefficients, uncertainty = solved or by_neighbourhood(each, *setup, log)
        estimators = (
            Cokriger(
                dataclasses.replace(mean, trend=JointTrend(**vars(mean.trend), combination=own)),
                predictor.with_covariance(dataclasses.replace(covariance, combination=own), log),
                coefficients,
                uncertainty,
            )
            for own in _COMBINATIONS
        )
        return cls(law, tuple(estimators), components)

    def outliers(self) -> BoolArray:
        """Tell which vectors have almost no weight in either component."""
        found = np.zeros(len(self.components[0]), bool)
        for estimator, component in zip(self.estimators, self.components):
            if adjusted := estimator.mean.adjustments:
                found |= adjusted.outliers_among(component.rows)
        return found
