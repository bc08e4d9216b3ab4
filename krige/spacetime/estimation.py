"""Sets up kriging in space and time.

A trend is fitted once to all records, and each neighbourhood fits its own level again.
"""

from __future__ import annotations

from ..errors import ModelError
from ..estimation.estimator import Estimator, by_neighbourhoods
from ..estimation.mean import Mean
from ..estimation.observations import Observations
from ..feedback import Feedback
from ..neighbourhoods.plan import AllPoints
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
    local = len(mean.trend) if isinstance(neighbourhood, AllPoints) else 1
    return by_neighbourhoods(samples, mean, covariance, neighbourhood, local, None, feedback), pace
