"""Sets up ordinary kriging in space and time, and cross-validates it by station.

The mean is constant within a neighbourhood. There is no trend or season, so a forecast tends to the
mean of the last records.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..arrays import evenly
from ..errors import ModelError
from ..estimation.estimator import Estimator
from ..estimation.mean import Mean
from ..estimation.observations import Observations
from ..feedback import Feedback
from ..kriging.predictor import Predictor
from ..kriging.samples import Targets
from ..neighbourhoods.plan import Given
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from ..validation.leave_out import HeldOut
from .covariance import SpaceTimeCovariance
from .model import SpaceTimeModel
from .network import Network, neighbourhood_for, without_own_station

# Each record that is left out costs a system of its own.
CHECKED_RECORDS = 1000


def space_time_estimator(
    observations: Observations,
    mean: Mean,
    model: SpaceTimeModel,
    network: Network,
    search: Search,
    feedback: Feedback,
) -> tuple[Estimator, float | None]:
    """Return the estimator, and the distance that its search counts a unit of time as."""
    samples, frame = mean.samples(observations), observations.frame
    if model.anisotropic and not frame.oriented:
        raise ModelError(
            "These stations span too much of the globe to share one north. Leave out azimuth and "
            "ratio."
        )
    neighbourhood, pace = interruptible(
        lambda: neighbourhood_for(samples.coords, frame.oriented, network, model, search), feedback
    )
    samples = samples.replace(values=samples.values[:, None])
    covariance = SpaceTimeCovariance(model, frame.tolerance)
    predictor = Predictor.of(samples, covariance, neighbourhood, feedback)
    return Estimator(mean, predictor, np.zeros(1), np.zeros((0, 0))), pace


def leave_station_out(
    estimator: Estimator, observations: Observations, network: Network, feedback: Feedback
) -> HeldOut:
    """Predict a sample of the records, each without any record of its own station."""
    samples, covariance = estimator.predictor.samples, estimator.predictor.covariance
    records = evenly(len(samples), CHECKED_RECORDS)
    plan, some = without_own_station(samples.coords, network, records), samples.take(records)
    kriged = Predictor(samples, covariance, Given(plan)).predict(
        Targets(some.coords, some.drift), feedback
    )
    kriged = dataclasses.replace(kriged, estimate=kriged.estimate[:, 0])
    return HeldOut.of(estimator, observations.take(records), kriged)
