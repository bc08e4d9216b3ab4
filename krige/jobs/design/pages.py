"""The report of a sampling design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import IntArray
from ...design.planning import Planner, SamplingPlan
from ...feedback import CancelOnlyFeedback, Feedback, counted, number
from ...report.figures import BLUE, GREY, ORANGE, Picture, frame_map, picture
from ...report.page import Page
from ..pipeline.pages import add_trend, dots_of, model_pictures, titled
from .survey import Survey

# Up to this many samples are drawn with their ranks.
_LABELLED = 40
# The table lists this many.
_LISTED = 50
# The map shows today's error at this many cells.
_DRAWN_PLACES = 12_000
# The plan is compared with random designs that have this many samples in all.
_RANDOM_SAMPLES = 600
# The nugget is mentioned if it makes up more than this share of the variance that is left.
_NUGGET_SHARE = 0.5


@dataclass(frozen=True)
class DesignRun:
    """A sampling plan with the inputs that it was made from, for the report."""

    survey: Survey
    planner: Planner
    plan: SamplingPlan


def verdict(run: DesignRun, target: float | None) -> list[str]:
    """Return sentences on how much the new samples reduce the error."""
    variances, model = run.plan.variances, run.planner.error_covariance.model
    count = len(run.plan.places)
    before, after = map(number, np.sqrt(variances[[0, -1]]))
    if not count:
        return [f"No new sample is needed: the error is {before}, within the target of {target:g}."]
    samples = counted(count, "new sample")
    lines = [f"With {samples}, the map's error is {after}."]
    if run.survey.validated:
        share = 1 - variances[-1] / (variances[0] or np.inf)
        lines = [
            f"With {samples}, the map's error falls from {before} to {after}, and its variance by "
            f"{share:.0%}."
        ]
    transform = run.survey.transform
    units = "" if transform.name == "none" else f", after the transform ({transform})"
    lines.append(f"The error is the root of the mean kriging variance over the area{units}.")
    trend = run.planner.error_covariance.trend
    if len(trend) > 1:
        terms = ", ".join(trend.names()[1:])
        lines.append(f"It includes the doubt about the trend ({terms}), which samples also lower.")
    if run.survey.validated and count > 3:
        half = int(np.argmax(variances <= (variances[0] + variances[-1]) / 2))
        lines.append(f"Half of the gain comes from the first {half:,}. Take them by rank.")
    if model.nugget > _NUGGET_SHARE * variances[-1]:
        lines.append(
            f"No number of samples brings it under {number(model.nugget**0.5)}: that much is the "
            "nugget, which is variation over distances shorter than any spacing."
        )
    if not model.spatial_terms and len(trend) <= 1:
        lines.append("The model has no spatial structure, so any places would do as well.")
    return lines


def design_page(run: DesignRun, lines: list[str], log: Feedback) -> Page:
    """Return the report, which opens with the `lines` of the verdict."""
    plan, validated = run.plan, run.survey.validated
    page = (
        titled("Sampling design", validated.point_data)
        if validated
        else Page("Sampling design", "No points")
    )
    page.verdict(*lines)
    page.heading("Where to sample")
    if not len(plan.places):
        page.pictures(_map(run, log))
    else:
        page.pictures(_map(run, log), _curve(run, log))
        x, y = ([f"{value:.10g}" for value in axis] for axis in run.survey.area.xy[plan.places].T)
        errors = np.sqrt(plan.variances[1:]).tolist()
        gains = (-np.diff(plan.variances)).tolist()
        rows = list(zip(range(1, len(x) + 1), x, y, errors, gains))
        page.table(["Rank", "X", "Y", "Error after it", "Variance gained"], rows[:_LISTED])
        if len(rows) > _LISTED:
            page.paragraph(f"The layer holds all {len(rows):,}.")
    page.heading("The model")
    page.paragraph("The plan depends on the model and on the points' places, not on their values.")
    page.code(str(run.planner.error_covariance.model))
    if validated:
        page.pictures(*model_pictures(validated.point_data, validated.estimator, log))
        add_trend(page, run.survey.coefficients, validated.point_data)
    return page


def _map(run: DesignRun, log: Feedback) -> Picture:
    area, validated = run.survey.area, run.survey.validated
    shown, new = area.xy[:_DRAWN_PLACES], area.xy[run.plan.places]
    errors = run.planner.error_covariance.standard_errors(area.sites.take(slice(len(shown))), log)

    def draw(axes: Any) -> None:
        size = np.clip(1e5 / len(shown), 8, 200)
        style = {"c": errors, "cmap": "YlOrBr"} if validated else {"color": "#e8e2d0"}
        dots = axes.scatter(*shown.T, size, marker="s", linewidths=0, **style)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        if validated:
            axes.figure.colorbar(dots, ax=axes, label="Standard error today", shrink=0.85)
            if (old := dots_of(validated.point_data, area.crs)) is not None:
                axes.scatter(*old.T, 4, "#333333", linewidths=0)
        labelled = len(new) <= _LABELLED
        axes.scatter(*new.T, 110 if labelled else 14, BLUE, edgecolors="white", linewidths=0.5)
        for rank, place in enumerate(new if labelled else (), 1):
            axes.text(*place, str(rank), color="white", fontsize=6.5, ha="center", va="center")
        frame_map(axes, area.crs)

    caption = "New samples in blue, old ones in black." if validated else "New samples in blue."
    return picture(draw, caption, (5.2, 4.6))


def _curve(run: DesignRun, log: Feedback) -> Picture:
    planner, variances = run.planner, run.plan.variances
    count = len(run.plan.places)
    rng = np.random.default_rng(0)
    repeats = int(np.clip(_RANDOM_SAMPLES // count, 1, 10))
    designs: list[IntArray] = [
        rng.choice(len(planner.area), count, replace=False) for _ in range(repeats)
    ]
    # A random first survey may miss a class, and its error then has no bound.
    average = np.median if planner.error_covariance.trend.features else np.mean
    at_random = average(planner.curves(designs, CancelOnlyFeedback(log)), axis=0)

    def draw(axes: Any) -> None:
        axes.plot(np.sqrt(at_random), color=GREY, label="at random")
        marker = "o" if count <= _LABELLED else ""
        axes.plot(np.sqrt(variances), color=BLUE, marker=marker, ms=3, label="as planned")
        if (nugget := planner.error_covariance.model.nugget) > _NUGGET_SHARE * variances[-1]:
            axes.axhline(nugget**0.5, color=ORANGE, linestyle=":", label="the nugget's floor")
        highest = 2 * np.sqrt(np.nanmax(variances))
        if axes.get_ylim()[1] > highest:
            axes.set_ylim(0, highest)
        axes.legend(frameon=False)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="New samples", ylabel="Error of the map")

    return picture(draw, "What each sample gains. Where the curve flattens, more are worth little.")
