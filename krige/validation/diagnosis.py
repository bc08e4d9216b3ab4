"""Says in plain words how far a map can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import IntArray
from ..estimation.estimator import Estimator
from ..estimation.observations import Observations
from ..feedback import Feedback, counted, number
from .advice import ENOUGH_POINTS, NO_STRUCTURE, Names, advice_on, suspects
from .checks import Checks, MapCheck
from .scores import Comparison, Scores

# With fewer points, errors cannot be measured.
_MEASURABLE = 10
_POOR_SUPPORT = 0.5
# Errors across gaps are far from independent, so their coverage must fall this low to count.
_POOR_COVERAGE_IN_GAPS = 0.8
_GRADES, _GRADE_LIMITS = ("weak", "fair", "good", "very good"), (0.25, 0.5, 0.85)


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a map, advice on improving it, and possible outliers."""

    verdict: list[str]  # the headline first
    advice: list[str]
    outliers: IntArray  # positions in the comparison, worst first
    good: bool = False  # whether the headline calls the map good or very good

    def tell(self, feedback: Feedback) -> None:
        """Log the verdict, warn with the advice, and conclude with the headline."""
        for sentence in self.verdict:
            feedback.info(sentence)
        for sentence in self.advice:
            feedback.warn(sentence)
        feedback.conclude(self.verdict[0], self.good)


@dataclass(frozen=True)
class Wording:
    """The phrases that a job uses in its diagnosis, and which remedies it can suggest."""

    subject: str = "The map"
    held: str = "Points left out one at a time"
    offers_trend: bool = True
    offers_transform: bool = True
    things: str = "point"


USUAL_WORDING = Wording()


def diagnose(
    observations: Observations,
    estimator: Estimator,
    checks: Checks,
    names: Names,
    feedback: Feedback,
    wording: Wording = USUAL_WORDING,
) -> Diagnosis:
    """Judge a map by its checks. `names` tells what a message calls some observations."""
    comparison, count = checks.comparison, len(observations)
    overshoot = _overshoot(checks.map, observations)
    sample = len(checks.checked) if len(checks.checked) < count else 0
    plain = plain_diagnosis(comparison, checks.map, None, wording, overshoot, sample)
    if len(plain.verdict) == 1:
        return plain
    outliers = suspects(comparison, observations.samples.coords[checks.checked])
    offers = wording.offers_trend, wording.offers_transform
    advice = advice_on(observations, estimator, checks, outliers, names, *offers, feedback)
    return replace(plain, advice=plain.advice + advice, outliers=outliers)


def plain_diagnosis(
    comparison: Comparison,
    found: MapCheck,
    count: int | None,
    wording: Wording,
    overshoot: str | None = None,
    sample: int = 0,
) -> Diagnosis:
    """Return the verdict and its warnings, with no further advice.

    `count` is the number of places, unless the comparison has one value for each.
    """
    scores, none = comparison.scores(), np.empty(0, int)
    count = min(scores.count, count or scores.count)
    if not np.ptp(comparison.observed) and len(comparison.observed) > 1:
        return Diagnosis(["All values are equal, so the map is flat."], [], none)
    if count < _MEASURABLE:
        few = (
            f"Only {counted(count, wording.things)} can be predicted from others: too few to tell "
            "how far the map and its variance can be trusted. Treat both as a sketch."
        )
        return Diagnosis([few], [overshoot] if overshoot else [], none)
    warnings = [w for w in (overshoot, _coverage(scores, found), _support(found)) if w]
    verdict = [
        _headline(found, wording, count, bool(warnings)),
        _expected(found),
        f"{wording.held}{f' (a sample of {sample:,})' * bool(sample)} are missed by "
        f"{number(scores.rmse)} (RMSE), where the values' own standard deviation is "
        f"{number(comparison.observed.std(ddof=1))}.",
        _calibration(scores, found),
    ]
    good = _grade(found, count, bool(warnings)) in _GRADES[2:]
    return Diagnosis([text for text in verdict if text], warnings, none, good)


def _headline(found: MapCheck, wording: Wording, count: int, warned: bool) -> str:
    subject = wording.subject
    if found.coarse:
        return f"{subject} shows nothing of the pattern: its cells are too large for the survey."
    if found.far:
        return f"{subject} cannot be trusted everywhere: parts of it lie far outside the data."
    if count < ENOUGH_POINTS:
        few = counted(count, wording.things)
        return f"{subject} is a sketch: {few} are too few to tell how well it predicts."
    if not found.explained >= NO_STRUCTURE:
        return f"{subject} predicts no better than the plain mean of the values."
    grade = _grade(found, count, warned)
    share = "over 99%" if found.explained > 0.99 else f"{found.explained:.0%}"
    return f"{subject} is {grade}: it explains {share} of the variation at places it has not seen."


def _grade(found: MapCheck, count: int, warned: bool) -> str | None:
    if found.coarse or found.far or count < ENOUGH_POINTS or not found.explained >= NO_STRUCTURE:
        return None
    return _GRADES[min(int(np.searchsorted(_GRADE_LIMITS, found.explained)), 1 if warned else 3)]


def _expected(found: MapCheck) -> str:
    if math.isnan(found.supported):
        gaps = f"Across gaps as wide as its own, its error is {number(found.rmse)} (RMSE)."
        return gaps * found.buffered
    gaps = ", judged by leaving out gaps as wide as its own" * found.buffered
    return (
        f"Its expected error is {number(found.rmse)} (RMSE){gaps}. {found.supported:.0%} of its "
        "area is well supported by the points."
    )


def _slack(scores: Scores) -> float:
    return 0.01 + max(0.02, 2 * math.sqrt(0.95 * 0.05 / scores.count))


def _calibration(scores: Scores, found: MapCheck) -> str:
    judgement = "is about right"
    if _coverage(scores, found):
        judgement = "is too small"
    elif scores.coverage > 0.95 + _slack(scores):
        judgement = "is on the safe side"
    gaps = f", and {found.comparison.coverage(0.95):.0%} across gaps" if found.buffered else ""
    return (
        f"The stated error {judgement}: {scores.coverage:.0%} of values are in their 95% "
        f"intervals{gaps}."
    )


def _coverage(scores: Scores, found: MapCheck) -> str | None:
    in_gaps = found.comparison.coverage(0.95) if found.buffered else 1.0
    if scores.coverage >= 0.95 - _slack(scores) and not in_gaps < _POOR_COVERAGE_IN_GAPS:
        return None
    return (
        f"The 95% intervals hold only {min(scores.coverage, in_gaps):.0%} of the values, so the "
        "variance is too small. Leave the model's values blank to have them fitted, switch "
        "LOCAL_VARIANCE on, or look for outliers."
    )


def _support(found: MapCheck) -> str | None:
    if not found.supported < _POOR_SUPPORT or not found.buffered:
        return None
    return (
        f"{1 - found.supported:.0%} of the area lies too far from the points to be well supported, "
        "and shows little more than their mean or trend. Give a MASK that keeps to the surveyed "
        "ground, or sample the gaps."
    )


def _overshoot(found: MapCheck, observations: Observations) -> str | None:
    if not found.far:
        return None
    values = observations.samples.values
    share = f"{found.far:.0%}" if found.far >= 0.01 else "Under 1%"
    return (
        f"{share} of the map lies far outside the measured {number(values.min())} to "
        f"{number(values.max())}. A smooth model or a trend runs on beyond the points: use a "
        "rougher FAMILY such as exponential, a lower TREND, a MASK, or MINIMUM and MAXIMUM."
    )
