"""Suggests what might make a map better: a trend, a transform, or a look at some values."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import special

from ..arrays import FloatArray, IntArray, evenly
from ..estimation.mean import Mean
from ..estimation.method import KrigingMethod
from ..estimation.observations import Observations
from ..feedback import Feedback, counted, number
from ..fitting.parameters import residuals
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from ..remedies import advised, if_unset, is_offered, is_unset, use_automatic_model
from .checks import Checks, MapCheck, least_pattern
from .fitted import KrigedVariable
from .scores import Comparison
from .transform_trials import best_transform

# A model does not suit the data if its explained share is below this.
_UNSUITED = -0.25
# With fewer points, the errors of a map are only roughly known.
ENOUGH_POINTS = 25
# A plane is worth a word if it explains this share of the variation.
_STRONG_TREND = 0.5
# A transform is tried from this skewness on.
_SKEWED = 1.0
# Where a map explains this share of the variation, a transform gains little.
_NEARLY_ALL = 0.95
# A transform is advised if its CRPS is below this share of the plain values', at no higher RMSE.
_WORTH_ADVISING = 0.95
# A message names at most this many points.
_LISTED = 10
# An outlier is taken to sway the estimates of this many of its neighbours.
_NEIGHBOURS = 12
_NAMES = {"log": "logarithm", "boxcox": "Box-Cox transform", "normal_score": "normal score"}
# Takes the positions of some observations, and returns what a message calls them.
Names = Callable[[IntArray], list[str]]


def advice_on(
    variable: KrigedVariable,
    checks: Checks,
    outliers: IntArray,
    names: Names,
    feedback: Feedback,
) -> list[str]:
    """Return a sentence for each remedy. `outliers` are positions in the checks' comparison."""
    observations, checked = variable.observations, checks.checked
    advice = []
    if len(checked) >= ENOUGH_POINTS:
        at_points = MapCheck.of(checks.comparison, len(observations)).explained
        explained = max(at_points, checks.map.explained)
        advice.append(_structure(explained, len(checked), variable.model))
    advice.append(_trend(observations, variable.mean))
    if len(checked) >= ENOUGH_POINTS and checks.map.explained < _NEARLY_ALL:
        advice.append(_skew(observations, variable.mean, feedback))
    if adjustments := variable.mean.adjustments:
        outliers = outliers[~adjustments.outliers_among(observations.rows[checked[outliers]])]
    if len(outliers):
        named = names(checked[outliers[:_LISTED]])
        sampled = len(checked) < len(observations)
        advice.append(_outlier_advice(checks.comparison, outliers, named, sampled))
    return [sentence for sentence in advice if sentence]


def _structure(explained: float, count: int, model: Model) -> str | None:
    if explained >= least_pattern(count):
        if model.spatial_terms:
            return None
        return (
            "The trend explains all that can be explained: its residuals have no spatial structure."
        )
    if explained < _UNSUITED:
        return advised(
            "The model does not suit the data: it predicts worse than their mean.",
            use_automatic_model() or "look for outliers",
        )
    return (
        "The values show no spatial structure at the spacing of these points: close points are "
        "no more alike than far ones, so the map is little more than their mean. Sample more "
        "densely, or look for outliers."
    )


def _trend(observations: Observations, mean: Mean) -> str | None:
    remedy = if_unset("TREND", "a TREND of 1")
    # A tool that takes no model is for users who want to choose none.
    if is_offered("MODEL") and not is_offered("TREND"):
        remedy = "'Universal kriging'"
    if not remedy or mean.trend.degree > 0 or mean.trend.features or mean.from_raster:
        return None
    some = mean.to_show(observations.take(evenly(len(observations), 5000)))
    coords = some.coords[:, : observations.frame.axes]
    plane = np.column_stack([np.ones(len(some)), (coords - coords.mean(axis=0)) / np.ptp(coords)])
    left = residuals(some.replace(drift=plane))
    share = 1 - left @ left / (len(some) - plane.shape[1]) / (some.values.var(ddof=1) or np.inf)
    if share < _STRONG_TREND or not np.ptp(some.values):
        return None
    where = "" if observations.frame.vertical else " across the area"
    return (
        f"The values follow a trend{where}, which explains {share:.0%} of their "
        "variation. Among the points that does no harm; beyond them and in wide gaps, "
        f"{remedy} follows it better."
    )


def _skew(observations: Observations, mean: Mean, feedback: Feedback) -> str | None:
    if not is_unset("TRANSFORM"):
        return None
    values = observations.samples.values
    values = values[evenly(len(values), 100_000)]
    standardised = (values - values.mean()) / (values.std() or 1)
    skewness = float(np.mean(standardised**3))
    # One outlier skews the moments but not the quantiles, and calls for another remedy.
    low, middle, high = np.percentile(values, [5, 50, 95])
    lopsided = abs(high + low - 2 * middle) > 0.3 * (high - low)
    if mean.transform.name != "none" or abs(skewness) < _SKEWED or not lopsided:
        return None
    trial = best_transform(observations, KrigingMethod(), feedback)
    if trial.rmse <= 1 and trial.crps < _WORTH_ADVISING:
        return (
            f"The values are skewed (skewness {skewness:.1f}). In a trial, the "
            f"{_NAMES[trial.name]} as TRANSFORM {trial}."
        )
    if np.mean(values == middle) > 0.5:
        return (
            f"Most values are {middle:g}, and the rest are skewed. Indicator kriging, which maps "
            "the chance of exceeding a threshold, suits such data better."
        )
    return None


def suspects(comparison: Comparison, coords: FloatArray) -> IntArray:
    """Return the positions of errors that far exceed their standard error and most others."""
    size = np.nan_to_num(np.abs(comparison.standardised))
    usual = np.percentile(size, 80) / special.ndtri(0.9)
    limit = max(4.0, -special.ndtri(0.005 / len(size))) * max(usual, min(1.0, 2 * usual))
    found = np.flatnonzero(size > limit) if usual else np.empty(0, int)
    if len(found) > 1:
        # An outlier pulls its neighbours' estimates along, and they then err the other way.
        around = nearest(search_tree(coords), coords[found], _NEIGHBOURS)[1]
        signed = np.nan_to_num(comparison.standardised)
        found = found[(-signed[around] * np.sign(signed[found, None])).max(axis=1) <= size[found]]
    return found[np.argsort(-size[found], kind="stable")]


def _outlier_advice(
    comparison: Comparison, outliers: IntArray, names: list[str], sampled: bool
) -> str:
    listed = "; ".join(
        f"{name} is {number(comparison.observed[i], 4)} where "
        f"{number(comparison.estimate[i], 4)} was expected"
        for i, name in zip(outliers, names)
    )
    more = f"; and {len(outliers) - _LISTED:,} more" if len(outliers) > _LISTED else ""
    among = " in the sample" if sampled else ""
    return (
        f"{counted(len(outliers), 'possible outlier')}{among}, far from what the neighbours "
        f"suggest: {listed}{more}. Nothing was dropped: check the values."
    )
