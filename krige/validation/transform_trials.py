"""Tries each transform on a sample of the points, with a simple model, near them and in gaps.

The CRPS decides, as it judges estimate and interval together and is less noisy than the RMSE of
skewed values. A transform must not raise that RMSE by much, nor send cells far beyond the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, evenly
from ..errors import InputError, ModelError
from ..estimation.adjusting import AS_GIVEN
from ..estimation.estimator import build_estimator
from ..estimation.method import KNOWN_MEAN, KrigingMethod, adjusted_mean, mean_of
from ..estimation.observations import Observations
from ..estimation.transform_fit import fit_transform
from ..feedback import CancelOnlyFeedback, Feedback
from ..fitting.automatic import simple_model
from ..neighbourhoods.search import Search
from .checks import check
from .fitted import FittedEstimator

# A trial runs on a sample of this size, which one dense system solves quickly.
_POINTS = 300
# With fewer points, a trial would only find chance.
_FEWEST_POINTS = 10
# A transform's CRPS may be at most this share of the best simpler one's.
_CRPS = 0.975
# Its RMSE may be at most this share of the plain values'.
_RMSE = 1.02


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
    values = observations.samples.values
    quiet = CancelOnlyFeedback(feedback)
    best = Trial("none")
    if len(values) < _FEWEST_POINTS or values.min() == values.max():
        return best
    degree = 0 if method.degree in (None, KNOWN_MEAN) or method.intrinsic else method.degree
    method = KrigingMethod(degree, method.covariates)
    some = observations.take(evenly(len(observations), _POINTS))
    plain = trial_errors("none", some, method, quiet)
    names = ("log", "boxcox", "normal_score") if values.min() > 0 else ("boxcox", "normal_score")
    for name in names:
        ratios = trial_errors(name, some, method, quiet) / (plain + 1e-300)
        rmse, crps = ratios.mean(axis=0).tolist()
        if rmse <= _RMSE and crps <= _CRPS * best.crps:
            best = Trial(name, rmse, crps)
    return best


def trial_errors(
    name: str, observations: Observations, method: KrigingMethod, feedback: Feedback
) -> FloatArray:
    """Return the RMSE and the CRPS, of single points and across gaps; NaN if the trial fails."""
    transform = fit_transform(name, observations.samples.values, observations.bounds)
    failed = np.full((2, 2), np.nan)
    try:
        mean = mean_of(observations, method, transform, feedback)
        mean = adjusted_mean(observations, mean, AS_GIVEN, 1, feedback)
        model = simple_model(mean.samples(observations), observations.frame, feedback)
        estimator = build_estimator(observations, mean, model, Search("all"), feedback)
        (checks,) = check(FittedEstimator(estimator, observations), feedback, threads=1)
    except (InputError, ModelError):
        return failed
    if checks.map.far and name != "none":
        return failed
    both = (checks.comparison.scores(), checks.map.comparison.scores())
    return np.array([[scores.rmse, scores.crps] for scores in both])
