"""Sets up kriging in space and time.

The automatic neighbourhood gives the estimate from all records. With the nearest records, a trend
is fitted once, and each neighbourhood fits its own level again.
"""

from __future__ import annotations

from ..errors import ModelError
from ..estimation.estimator import Estimator
from ..estimation.mean import Mean
from ..estimation.observations import Observations
from ..estimation.solver import solver_with_trend
from ..feedback import Feedback
from ..neighbourhoods.plan import AllPoints, Neighbourhood
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .all_records import best_patches, system_of_records
from .covariance import SpaceTimeCovariance
from .model import SpaceTimeModel
from .network import ALL_RECORDS_IS_CHEAP, Network, nearest_records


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
    search.check(len(samples))
    covariance = SpaceTimeCovariance(model, frame.tolerance)
    neighbourhood: Neighbourhood
    pace: float | None
    if search.kind == "nearest":
        neighbourhood, pace = interruptible(
            lambda: nearest_records(samples.coords, network, model, search), feedback
        )
    elif search.kind == "all" or len(samples) <= ALL_RECORDS_IS_CHEAP:
        neighbourhood, pace = AllPoints(len(samples)), None
    else:
        neighbourhood, pace = best_patches(samples, covariance, frame, network, feedback)
    solved = solver_with_trend(
        samples,
        mean.trend,
        covariance,
        frame,
        search,
        feedback,
        neighbourhood=neighbourhood,
        trend_fit="constant",
        dual_system=system_of_records,
    )
    return Estimator(mean, *solved), pace
