"""Fits linear kriging to point data and judges it, with what the log should say of both."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...estimation.estimator import Estimator, Sites
from ...estimation.mean import Mean
from ...feedback import Feedback, counted, number
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import fit_recipe
from ...remedies import advised, if_offered, if_unset, use_automatic_model
from ...validation.checks import Checks, check
from ...validation.diagnosis import USUAL_WORDING, Diagnosis, Wording, diagnose, with_advice
from ...validation.fitted import FittedEstimator
from .doubts import Doubts, weighed_down
from .map_job import with_counts
from .map_sample import default_map_sample
from .modelling import Modelling
from .point_data import PointData

# A message names at most this many outliers.
_LISTED = 10


@dataclass(frozen=True)
class ValidatedEstimator:
    """An estimator with its checks and its verdict, in a job that makes no kriged map."""

    point_data: PointData
    estimator: Estimator
    checks: Checks
    diagnosis: Diagnosis


def fit_linear(
    modelling: Modelling, point_data: PointData, search: Search, log: Feedback
) -> tuple[Recipe, Estimator]:
    """Settle the recipe and fit its model. Log the model and the neighbourhood."""
    recipe, estimator = fit_recipe(
        modelling.recipe(point_data, log),
        modelling.spec.model,
        point_data.observations,
        search,
        log,
    )
    warn_of_adjustments(point_data, estimator.mean, recipe, log)
    log.info(f"Model: {estimator.model}")
    log.info(f"Neighbourhood: {estimator.predictor.neighbourhood}.")
    return recipe, estimator


def validate_estimator(
    point_data: PointData,
    estimator: Estimator,
    log: Feedback,
    *,
    local_variance: bool,
    cells: Sites | None = None,
    threads: int | None = None,
    wording: Wording = USUAL_WORDING,
    tally: Counter[str] | None = None,
) -> ValidatedEstimator:
    """Check a map of these cells, or else the default map, and log the diagnosis.

    `tally` is what was counted on the whole map.
    """
    cells = cells or default_map_sample(point_data, log)
    fitted = FittedEstimator(estimator, point_data.observations)
    (checks,) = check(fitted, log, cells, local_variance, threads)
    checks = with_counts(checks, tally) if tally else checks
    values = point_data.observations.samples.values
    diagnosis = diagnose(checks, values, wording, cautions=point_data.cautions)
    diagnosis = with_advice(diagnosis, fitted.variables[0], checks, point_data.names, wording, log)
    diagnosis = Doubts.of(point_data, fitted.variables, checks, tally).added_to(diagnosis)
    diagnosis.tell(log)
    return ValidatedEstimator(point_data, estimator, checks, diagnosis)


def warn_of_adjustments(point_data: PointData, mean: Mean, recipe: Recipe, log: Feedback) -> None:
    """Say what became of repeats that differ, and name the outliers that were weighed down."""
    observations = point_data.observations
    if observations.scatter is not None:
        usual = np.sqrt(np.average(observations.scatter, weights=observations.samples.repeats - 1))
        scatter = f"Repeated measurements scatter by {number(usual)} (standard deviation)."
        if recipe.treatment.repeats:
            log.info(f"{scatter} That counts as the error of their means.")
        elif mean.transform.name == "none":
            log.info(
                advised(
                    f"{scatter} The model has no such error, so the variance at those places is 0.",
                    if_offered("MODEL", f"add error({usual**2:.2g}) to its formula"),
                    use_automatic_model(),
                )
            )
    at, around = weighed_down(observations, mean)
    if not len(at):
        return
    values = observations.samples.values[at]
    worst = np.argsort(-np.abs(values - around), kind="stable")[:_LISTED]
    listed = "; ".join(
        f"{name} is {number(values[i], 4)} among values of about {number(around[i])}"
        for i, name in zip(worst, point_data.names(at[worst]))
    )
    more = f"; and {len(at) - _LISTED:,} more" if len(at) > _LISTED else ""
    log.warn(
        advised(
            f"Almost no weight was given to {counted(len(at), 'outlier')}, far beyond the "
            f"neighbours: {listed}{more}. Check the values.",
            if_unset("KEEP_OUTLIERS", "set KEEP_OUTLIERS"),
            when="If they are real, such as a hot spot",
        )
    )
