"""Settles a job's limits, and tells the log what was done with outliers and repeats."""

from __future__ import annotations

import numpy as np

from ...estimation.limits import Limits, piles_at_lowest
from ...estimation.mean import Mean
from ...estimation.observations import Observations
from ...feedback import Feedback, counted, number
from ...models.storage import Treatment
from .model_options import LimitOptions
from .point_data import PointData

_LISTED = 10


def limits_for(
    given: LimitOptions | None,
    saved: Treatment,
    automatic: bool,
    observations: Observations,
    feedback: Feedback,
    floor: bool = False,
) -> tuple[float | None, float | None]:
    """Return the minimum and the maximum: as given, else as saved, else as the data suggest.

    With `floor`, it is enough for a minimum of 0 that no value is negative.
    """
    if given is None:
        return None, None
    both = LimitOptions(
        saved.minimum if given.minimum is None else given.minimum,
        saved.maximum if given.maximum is None else given.maximum,
    )
    minimum, maximum = both.minimum, both.maximum
    if automatic and minimum is None and (maximum is None or maximum > 0):
        minimum = _floor(observations, floor, feedback)
    Limits.between(minimum, maximum).warn_beyond(observations.samples.values, feedback)
    return minimum, maximum


def _floor(observations: Observations, always: bool, feedback: Feedback) -> float | None:
    values = observations.samples.values
    if values.min() == 0 and piles_at_lowest(values):
        reason = f"{np.count_nonzero(values == 0):,} values are 0 and none is lower"
    elif values.min() >= 0 and observations.below is not None:
        reason = "Values with a detection limit cannot be negative"
    elif always and 0 <= values.min() < np.ptp(values):
        reason = "No value is negative"
    else:
        return None
    feedback.info(f"{reason}, so the results have a floor of 0. Set MINIMUM to change it.")
    return 0.0


def warn_of_adjustments(
    point_data: PointData, mean: Mean, treatment: Treatment, log: Feedback
) -> None:
    """Name the outliers that were weighed down, and say what became of repeats that differ."""
    observations = point_data.observations
    if observations.scatter is not None:
        usual = np.sqrt(np.average(observations.scatter, weights=observations.samples.repeats - 1))
        remedy = (
            "That counts as the error of their means."
            if treatment.repeats
            else (
                "The model has no such error, so the variance at those places is 0: add "
                f"error({usual**2:.2g}) to it, or use the automatic model."
            )
        )
        if treatment.repeats or mean.transform.name == "none":
            log.info(
                f"Repeated measurements scatter by {number(usual)} (standard deviation). {remedy}"
            )
    if not (mean.adjustments and mean.adjustments.outlier.any()):
        return
    at, own = mean.adjustments.find(observations.rows)
    at, own = at[own.outlier], own.take(own.outlier)
    values, around = observations.samples.values[at], mean.transform.inverse(own.scores)
    worst = np.argsort(-np.abs(values - around), kind="stable")[:_LISTED]
    listed = "; ".join(
        f"{name} is {number(values[i], 4)} among values of about {number(around[i])}"
        for i, name in zip(worst, point_data.names(at[worst]))
    )
    more = f"; and {len(at) - _LISTED:,} more" if len(at) > _LISTED else ""
    log.warn(
        f"Almost no weight was given to {counted(len(at), 'outlier')}, far beyond the neighbours: "
        f"{listed}{more}. Check the values. If they are real, such as a hot spot, set "
        "KEEP_OUTLIERS."
    )
