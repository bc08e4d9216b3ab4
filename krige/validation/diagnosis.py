"""Says in plain words how far a map can be trusted. Every tool's verdict is made here."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import FloatArray, IntArray
from ..feedback import Feedback, counted, number, percent
from ..remedies import advised, if_set, if_unset, is_unset, use_automatic_model
from .advice import ENOUGH_POINTS, Names, advice_on, suspects
from .checks import Checks, MapCheck, least_pattern
from .fitted import KrigedVariable
from .scores import Scores

# With fewer points, errors cannot be measured.
_MEASURABLE = 10
# A map gets a warning if less than this share of it is well supported.
_POOR_SUPPORT = 0.5
# Errors across gaps are far from independent, so their coverage must fall this low to count.
_POOR_COVERAGE_IN_GAPS = 0.8
_GRADES = ("weak", "fair", "good", "very good")


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a map, advice on improving it, and possible outliers."""

    verdict: list[str]  # the headline first
    advice: list[str] = field(default_factory=list)
    # Positions in the comparison, worst first.
    outliers: IntArray = field(default_factory=lambda: np.empty(0, int))
    good: bool = False  # whether the headline calls the map good or very good
    doubts: str = ""  # what was doubted or cut off, in a few words

    @property
    def summary(self) -> str:
        """The headline and the doubts, for a place that has room for one line."""
        return f"{self.verdict[0]} {self.doubts}." if self.doubts else self.verdict[0]

    def with_sentences(self, *sentences: str) -> Diagnosis:
        """Return this diagnosis with more sentences at the end of its verdict."""
        return replace(self, verdict=[*self.verdict, *sentences])

    def tell(self, feedback: Feedback) -> None:
        """Log the verdict, warn with the advice, and conclude with the summary."""
        for sentence in self.verdict:
            feedback.info(sentence)
        for sentence in self.advice:
            feedback.warn(sentence)
        feedback.conclude(self.summary, self.good)


@dataclass(frozen=True)
class Wording:
    """The phrases that a tool uses in its diagnosis."""

    subject: str = "The map"
    things: str = "point"
    held: str = "Points left out one at a time"
    gaps: str = "gaps as wide as its own"  # what is left out where single points would flatter
    variation: str = "the variation"
    error: str = "Its expected error"
    flat: str = "All values are equal, so the map is flat."
    plain_mean: str = "the plain mean of the values"  # what a map must predict better than
    untested: str = "the map and its variance can be trusted. Treat both as a sketch"
    # The explained shares above which a map is fair, good and very good.
    grade_limits: tuple[float, float, float] = (0.25, 0.5, 0.85)


USUAL_WORDING = Wording()


@dataclass(frozen=True)
class Calibration:
    """Sentences on a map's errors and its stated uncertainty, and any warning about them."""

    sentences: list[str]
    warning: str | None = None


def diagnose(
    checks: Checks,
    values: FloatArray,
    wording: Wording = USUAL_WORDING,
    calibration: Calibration | None = None,
    cautions: tuple[str, ...] = (),
) -> Diagnosis:
    """Judge a map by its checks. `values` are all measurements, with a row for each place.

    Without a `calibration`, it is that of the 95% intervals. `cautions` are sentences on faults
    of the data, which cap the grade as warnings do, and join the headline.
    """
    comparison, found = checks.comparison, checks.map
    scores = comparison.scores()
    variables = len(comparison.observed) // max(len(checks.checked), 1)
    count = scores.count // max(variables, 1)
    if len(comparison.observed) > 1 and not np.ptp(comparison.observed):
        return Diagnosis([wording.flat])
    overshoot = _overshoot(found, values)
    if count < _MEASURABLE:
        few = (
            f"Only {counted(count, wording.things)} can be predicted from others: too few to tell "
            f"how far {wording.untested}."
        )
        return Diagnosis([few], [overshoot] if overshoot else [])
    calibration = calibration or _of_intervals(checks, scores, len(values), wording)
    warnings = [text for text in (overshoot, calibration.warning, _support(found, wording)) if text]
    grade = _grade(found, count, wording, warned=bool(warnings or cautions))
    headline = " ".join([_headline(found, count, wording, grade), *cautions])
    verdict = [headline, *_expected(found, wording), *calibration.sentences]
    return Diagnosis(verdict, warnings, good=grade in _GRADES[2:])


def with_advice(
    diagnosis: Diagnosis,
    variable: KrigedVariable,
    checks: Checks,
    names: Names,
    wording: Wording,
    feedback: Feedback,
) -> Diagnosis:
    """Add possible outliers, and what might improve the map. `names` names some observations."""
    if len(diagnosis.verdict) == 1:  # there was nothing to judge
        return diagnosis
    outliers = suspects(checks.comparison, variable.observations.samples.coords[checks.checked])
    advice = advice_on(variable, checks, outliers, names, feedback)
    return replace(diagnosis, advice=diagnosis.advice + advice, outliers=outliers)


def _grade(found: MapCheck, count: int, wording: Wording, warned: bool) -> str | None:
    """A map that has a warning is fair at best."""
    if found.coarse or found.far or count < ENOUGH_POINTS:
        return None
    if not found.explained >= least_pattern(count):
        return None
    rank = int(np.searchsorted(wording.grade_limits, found.explained))
    return _GRADES[min(rank, 1) if warned else rank]


def _headline(found: MapCheck, count: int, wording: Wording, grade: str | None) -> str:
    subject = wording.subject
    if found.coarse:
        return f"{subject} shows nothing of the pattern: its cells are too large for the survey."
    if found.far:
        return f"{subject} cannot be trusted everywhere: parts of it lie far outside the data."
    if count < ENOUGH_POINTS:
        few = counted(count, wording.things)
        return f"{subject} is a sketch: {few} are too few to tell how well it predicts."
    if grade is None:
        return f"{subject} predicts no better than {wording.plain_mean}."
    share = "over 99%" if found.explained > 0.99 else f"{found.explained:.0%}"
    explained = f"it explains {share} of {wording.variation}"
    return f"{subject} is {grade}: {explained} at places it has not seen."


def _expected(found: MapCheck, wording: Wording) -> list[str]:
    if math.isnan(found.supported):
        return []
    how = f", judged by leaving out {wording.gaps}" if found.buffered else ""
    return [
        f"{wording.error} is {number(found.rmse)} (RMSE){how}. {found.supported:.0%} of its "
        f"area is well supported by the {wording.things}s."
    ]


def _of_intervals(checks: Checks, scores: Scores, places: int, wording: Wording) -> Calibration:
    found, checked = checks.map, len(checks.checked)
    sample = f" (a sample of {checked:,})" if checked < places else ""
    missed = (
        f"{wording.held}{sample} are missed by {number(scores.rmse)} (RMSE), where the values' "
        f"own standard deviation is {number(checks.comparison.observed.std(ddof=1))}."
    )
    # Two standard errors of a share, and a little more.
    slack = 0.01 + max(0.02, 2 * math.sqrt(0.95 * 0.05 / scores.count))
    in_gaps = found.comparison.coverage(0.95) if found.buffered else 1.0
    judgement = "is on the safe side" if scores.coverage > 0.95 + slack else "is about right"
    warning = None
    if not scores.coverage >= 0.95 - slack or in_gaps < _POOR_COVERAGE_IN_GAPS:
        judgement = "is too small"
        has_local = checks.local is not None
        warning = advised(
            f"The 95% intervals hold only {min(scores.coverage, in_gaps):.0%} of the values, so "
            "the variance is too small.",
            use_automatic_model(),
            None if has_local else if_unset("LOCAL_VARIANCE", "switch LOCAL_VARIANCE on"),
            "look for outliers",
        )
    gaps = f", and {in_gaps:.0%} across gaps" if found.buffered else ""
    sentence = (
        f"The stated error {judgement}: {scores.coverage:.0%} of values are in their 95% "
        f"intervals{gaps}."
    )
    return Calibration([missed, sentence], warning)


def _support(found: MapCheck, wording: Wording) -> str | None:
    if not found.supported < _POOR_SUPPORT or not found.buffered:
        return None
    return advised(
        f"{1 - found.supported:.0%} of the area lies too far from the {wording.things}s to be well "
        "supported, and shows little more than their mean or trend.",
        if_unset("MASK", "give a MASK that keeps to the surveyed ground"),
        "sample the gaps",
    )


def _overshoot(found: MapCheck, values: FloatArray) -> str | None:
    if not found.far:
        return None
    return advised(
        f"{percent(found.far).capitalize()} of the map lies far outside the measured "
        f"{number(values.min())} to {number(values.max())}. A smooth model or a trend runs on "
        "beyond the points.",
        use_automatic_model() or if_unset("FAMILY", "use a rougher FAMILY such as exponential"),
        if_set("TREND", "lower the TREND"),
        if_unset("MASK", "give a MASK") or "map a smaller area",
        _set_limits(),
    )


def _set_limits() -> str | None:
    unset = [limit for limit in ("MINIMUM", "MAXIMUM") if is_unset(limit)]
    return f"set {' and '.join(unset)}" if unset else None
