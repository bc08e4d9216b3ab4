"""Tries each transform on a sample of the points, with a simple model, near them and in gaps.

The CRPS decides, as it judges estimate and interval together and is less noisy than the RMSE of
skewed values. A transform must not raise that RMSE by much, nor send cells far beyond the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, evenly
from ..errors import InputError, ModelError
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

_POINTS, _FEWEST_POINTS = 300, 10
# A transform's CRPS may be at most this share of the best simpler one's, and its RMSE at most this
# share of the plain values'.
_CRPS, _RMSE = 0.975, 1.02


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


class Trial(NamedTuple):
    """A transform's errors, as shares of those without one."""

    name: str
    rmse: float = 1.0
    crps: float = 1.0

    def __str__(self) -> str:
        change = f"{'lowered' if self.rmse <= 1 else 'raised'} the RMSE by {abs(1 - self.rmse):.0%}"
        return f"{change}, and made the intervals {1 - self.crps:.0%} better (CRPS)"


def best_transform(observations: Observations, method: KrigingMethod, feedback: Feedback) -> Trial:
    """Return the transform that predicts best, which may be none."""
    values, quiet, best = observations.samples.values, CancelOnlyFeedback(feedback), Trial("none")
    if len(values) < _FEWEST_POINTS or values.min() == values.max():
        return best
    degree = 0 if method.degree in (None, KNOWN_MEAN) or method.intrinsic else method.degree
    method = KrigingMethod(degree, method.covariates)
    some = observations.take(evenly(len(observations), _POINTS))
    plain = trial_errors("none", some, method, quiet)
    for name in ("log", "boxcox", "normal_score")[int(values.min() <= 0) :]:
        rmse, crps = np.mean(
            trial_errors(name, some, method, quiet) / (plain + 1e-300), axis=0
        ).tolist()
        if rmse <= _RMSE and crps <= _CRPS * best.crps:
            best = Trial(name, rmse, crps)
    return best


def trial_errors(
    name: str, observations: Observations, method: KrigingMethod, feedback: Feedback
) -> FloatArray:
    """Return the RMSE and the CRPS, of single points and across gaps; NaN if the trial fails."""
    transform = fit_transform(name, observations.samples.values, observations.below)
    failed = np.full((2, 2), np.nan)
    try:
        mean = mean_of(observations, method, transform, feedback)
        mean = adjusted_mean(observations, mean, AS_GIVEN, 1, feedback)
        model = simple_model(mean.samples(observations), observations.frame, feedback)
        estimator = build_estimator(observations, mean, model, Search("all"), feedback)
        checks = check_estimator(estimator, observations, None, False, 1, feedback)
    except (InputError, ModelError):
        return failed
    if checks.map.far and name != "none":
        return failed
    both = (checks.comparison.scores(), checks.map.comparison.scores())
    return np.array([[scores.rmse, scores.crps] for scores in both])
