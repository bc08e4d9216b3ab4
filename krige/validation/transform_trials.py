"""Tries each transform on a sample of the points, with a simple model, at a map's distances.

The CRPS decides, as it judges estimate and interval together and is less noisy than the RMSE of
skewed values. A transform must not raise that RMSE by much, nor send cells far beyond the data.
"""

from __future__ import annotations

import math

from ..arrays import evenly
from ..errors import CancelledError, KrigeError, ModelError
from ..estimation.estimator import build_estimator
from ..estimation.method import KNOWN_MEAN, KrigingMethod, adjusted_mean, mean_of
from ..estimation.observations import Observations
from ..estimation.transform_fit import fit_transform
from ..feedback import CancelOnlyFeedback, Feedback
from ..fitting.automatic import Fixed, simple_model
from ..models.model import Model
from ..models.storage import AS_GIVEN
from ..neighbourhoods.search import Search
from .checks import check_estimator
from .scores import Scores

_POINTS, _FEWEST_POINTS = 300, 10
# A transform's CRPS and RMSE may be at most these shares of the plain values'.
_CRPS, _RMSE = 0.98, 1.02
# A later, less simple transform must beat an earlier one's CRPS by this factor.
_SIMPLER = 0.985


def check_open_for_transform(spec: Model | Fixed) -> None:
    """Refuse a model with given variances, as those belong to one transform."""
    if isinstance(spec, Fixed):
        variances = [spec.nugget, spec.sill]
    else:
        variances = [s.values.get(s.family.amplitude) for s in spec.structures()]
    if any(variances):
        raise ModelError(
            "A given nugget or sill belongs to one transform, so the transform cannot be "
            "automatic. Name the transform, or leave those values blank."
        )


def best_transform(
    observations: Observations, method: KrigingMethod, feedback: Feedback
) -> tuple[str, Scores | None, Scores | None]:
    """Return the name of the transform that predicts best, its scores, and those with none."""
    values, quiet = observations.samples.values, CancelOnlyFeedback(feedback)
    if len(values) < _FEWEST_POINTS or values.min() == values.max():
        return "none", None, None
    degree = 0 if method.degree in (None, KNOWN_MEAN) or method.intrinsic else method.degree
    method = KrigingMethod(degree, method.covariates)
    some = observations.take(evenly(len(observations), _POINTS))
    plain = _tried("none", some, method, quiet)
    best, name = plain, "none"
    for other in ("log", "boxcox", "normal_score")[int(values.min() <= 0) :] if plain else ():
        scores = _tried(other, some, method, quiet)
        if (
            scores
            and plain
            and best
            and scores.rmse <= _RMSE * plain.rmse
            and scores.crps <= best.crps * (_SIMPLER if name != "none" else _CRPS)
        ):
            best, name = scores, other
    return name, best, plain


def _tried(
    name: str, observations: Observations, method: KrigingMethod, feedback: Feedback
) -> Scores | None:
    transform = fit_transform(name, observations.samples.values, observations.below)
    try:
        mean = mean_of(observations, method, transform, feedback)
        mean = adjusted_mean(observations, mean, AS_GIVEN, 1, feedback)
        model = simple_model(mean.samples(observations), observations.frame, feedback)
        estimator = build_estimator(observations, mean, model, Search("all"), feedback)
        found = check_estimator(estimator, observations, None, False, 1, feedback).map
    except CancelledError:
        raise
    except KrigeError:
        return None
    scores = found.comparison.scores()
    return None if (found.far and name != "none") or not math.isfinite(scores.crps) else scores
