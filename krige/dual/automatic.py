"""Sets up dual kriging in place of patches, or says why the patches must do."""

from __future__ import annotations

from typing import Union

from ..arrays import FloatArray
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor, factored
from ..kriging.samples import Frame, Samples
from ..neighbourhoods.plan import AllPoints, Neighbourhood
from ..neighbourhoods.search import Search
from .predictor import DualPredictor
from .solver import NotSolvedError
from .system import DualSystem
from .trend import with_exact_trend

AnyPredictor = Union[Predictor, DualPredictor]
# A first trend is fitted to about this many points.
FIRST_TREND_POINTS = 200


def from_all_points(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    neighbourhood: Neighbourhood,
    search: Search,
    needed: int,
    first: Samples,
    multiplier: bool,
    feedback: Feedback,
) -> tuple[DualPredictor, FloatArray, FloatArray] | None:
    """Return the result of `with_exact_trend`, or None if the neighbourhood is to be used itself.

    The model needs the `needed` leading drift terms. The trend starts from the samples `first`.
    """
    if search.kind != "automatic" or isinstance(neighbourhood, AllPoints):
        return None
    try:
        system = DualSystem.of(samples, covariance, frame, neighbourhood, needed, search, feedback)
        found = factored(first, covariance, feedback).coefficients(first.values[None, :, None])
        rough = found[0][0, :, 0], found[1][0]
        return with_exact_trend(system, samples, rough, multiplier, feedback)
    except NotSolvedError as error:
        _warn(error, feedback)
        return None


def column_predictor(
    samples: Samples,
    covariance: Covariance,
    frame: Frame,
    neighbourhood: Neighbourhood,
    search: Search,
    feedback: Feedback,
    scales: FloatArray | None = None,
) -> AnyPredictor:
    """Return a predictor of the samples' columns by simple or ordinary kriging.

    Its variances may lack the mean's share. `scales` bring the columns to the model's units.
    """
    if search.kind == "automatic" and not isinstance(neighbourhood, AllPoints):
        try:
            needed = int(covariance.model.order >= 0)
            system = DualSystem.of(
                samples, covariance, frame, neighbourhood, needed, search, feedback
            )
            return system.kriging(samples, feedback, scales)
        except NotSolvedError as error:
            _warn(error, feedback)
    return Predictor.of(samples, covariance, neighbourhood, feedback, frame)


def _warn(error: NotSolvedError, feedback: Feedback) -> None:
    feedback.warn(
        "The estimates come from the points around each place, and only approximate those from "
        f"all points, because {error.reason}."
    )
