"""Kriges the components of a vector: under a law, or each alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray
from ..cokriging.covariance import stacked
from ..cokriging.estimator import Cokriger
from ..cokriging.neighbourhoods import joint_neighbourhood
from ..estimation.estimator import Estimator
from ..estimation.method import ORDINARY, mean_of
from ..estimation.observations import Observations
from ..estimation.solver import solver_with_trend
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

    def outliers(self) -> BoolArray:
        """Tell which vectors have almost no weight in any component."""
        found = np.zeros(len(self.components[0]), bool)
        for estimator, component in zip(self.estimators, self.components):
            if adjusted := estimator.mean.adjustments:
                found |= adjusted.outliers_among(component.rows)
        return found
