"""Sets up kriging in space and time.

A trend is fitted once to all records, and each neighbourhood fits its own level again.
"""

from __future__ import annotations

import dataclasses

from ..errors import ModelError
from ..estimation.estimator import Estimator
from ..estimation.mean import Mean
from ..estimation.observations import Observations
from ..estimation.solver import solver_with_trend
from ..feedback import Feedback
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .covariance import SpaceTimeCovariance
from .model import SpaceTimeModel
from .network import Network, neighbourhood_for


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
    covariance = SpaceTimeCovariance(model, frame.tolerance)
    if search.kind == "automatic":
        search = dataclasses.replace(search, kind="patches")
    solved = solver_with_trend(
        samples,
        mean.trend,
        covariance,
        frame,
        search,
        feedback,
        neighbourhood=neighbourhood,
        trend_fit="constant",
    )
    return Estimator(mean, *solved), pace
