"""Checks space-time kriging. A map between the stations is judged by leaving whole stations out."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray, IntArray, evenly
from ..estimation.estimator import Estimator, Sites
from ..estimation.observations import Observations
from ..neighbourhoods.buffers import Buffers
from ..neighbourhoods.pyramid import nearest, search_tree
from ..validation.fitted import FittedEstimator, KrigedVariable, Variation, variation_under
from .covariance import TIME, places
from .network import Network, paced, without_own_station

# Each record that is left out costs a system of its own.
_CHECKED_RECORDS = 1000
# A cell is at a station if it lies within this share of the network's extent from it.
_AT_STATION = 1e-6


class FittedRecords(FittedEstimator):
    """Kriging of records, whose third coordinate is their time."""

    def __init__(
        self,
        estimator: Estimator,
        observations: Observations,
        network: Network,
        extras: tuple[str, ...],
        level: float,
    ) -> None:
        super().__init__(estimator, observations, extras, level)
        self.network = network

    def checked_points(self) -> IntArray:
        return evenly(len(self.observations), _CHECKED_RECORDS)

    def local_points(self) -> IntArray:
        return self.checked_points()

    def projection(self, variable: KrigedVariable) -> FloatArray:
        return paced(self._dimensions, self.network.pace())

    def local_projection(self, variable: KrigedVariable) -> FloatArray:
        """A place is taken to be equally rough at all times."""
        return np.delete(np.eye(self._dimensions), TIME, axis=1)

    def buffers(self, cells: Sites) -> Buffers | None:
        """Targets at the stations only fill gaps in their records, so single records will do."""
        network, coords = self.network, self.observations.samples.coords
        distances = nearest(search_tree(network.places), places(cells.coords), 1)[0]
        distance = float(np.median(distances))
        if distance <= _AT_STATION * network.extent:
            return None
        if not network.fixed:
            return super().buffers(cells)
        records = self.checked_points()
        plan = without_own_station(coords, network, records)
        return Buffers(records[plan.targets], plan.members, distance) if len(plan.targets) else None

    def variation(self, variable: KrigedVariable, cells: Sites, seen: float) -> Variation:
        """Only the variation between places at one time counts, as that is what a map shows."""
        first, second = self.pairs(cells)
        second[:, TIME] = first[:, TIME]
        variation = variation_under(self.estimator.predictor.covariance, first, second)
        at_one_time = cells.coords.copy()
        at_one_time[:, TIME] = cells.coords[0, TIME]
        drift = variable.mean.trend.matrix(at_one_time, cells.covariates)
        of_trend = float(np.var(drift @ self.estimator.fitted_trend()[0]))
        return Variation(variation.nugget, variation.spatial + of_trend)

    @property
    def _dimensions(self) -> int:
        return int(self.observations.samples.coords.shape[1])
