"""`fit` and `variogram`: from arrays of points to kriging, or to their lag classes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..blas_threads import single_threaded
from ..errors import InputError, ModelError
from ..estimation.copies import without_copies
from ..estimation.method import KrigingMethod
from ..feedback import Feedback
from ..kriging.trend import Covariate
from ..neighbourhoods.search import MAX_NEAREST, Search
from ..recipes.recipe import Recipe
from ..recipes.settling import Floor, ModelSpec, chosen_method, fit_recipe, settle_recipe
from ..validation.checks import local_scales
from ..validation.fitted import FittedEstimator
from ..variography.empirical import (
    DEFAULT_LAGS,
    MAX_LAGS,
    Binning,
    default_cutoff,
    empirical_variograms,
)
from .arguments import check_choice, limits_of, one_number, whole_number
from .kriging import Kriging
from .messages import reporting
from .model import VariogramModel, spec_of
from .points import GivenPoints, read_points
from .results import EmpiricalVariogram

_KINDS = ("ordinary", "simple", "universal", "intrinsic")
_TRANSFORMS = ("none", "log", "boxcox", "normal_score", "automatic")


def fit(
    points: Any,
    values: Any,
    model: VariogramModel | str | None = None,
    *,
    kind: str = "ordinary",
    mean: float | None = None,
    trend: int | None = None,
    covariates: Any = None,
    errors: Any = None,
    transform: str = "none",
    neighbourhood: str | int = "automatic",
    minimum: float | None = None,
    maximum: float | None = None,
    local_variance: bool | None = None,
    geographic: bool = False,
) -> Kriging:
    """Set up kriging of `values` (n,) at `points` (n, d). Values that are NaN are skipped.

    model: a VariogramModel, or a formula such as "nugget + spherical(range=900)". Its open values
        are fitted by REML. By default the model is chosen automatically. A saved model brings its
        transform and its kind.
    kind: "ordinary"; "simple", with a known `mean`; "universal", with a polynomial of degree
        `trend` and `covariates` (n, q); or "intrinsic", of order `trend`.
    errors: each value's measurement error, as a standard deviation.
    transform: "none", "log", "boxcox", "normal_score", or "automatic", which tries each.
        Results are in the values' units.
    neighbourhood: "automatic", "all", or a number of nearest points.
    minimum, maximum: limits at which estimates, bounds and realisations are cut off.
    local_variance: whether the variance follows how rough the values are nearby. It is off,
        unless a saved model has it.
    geographic: whether the points are longitudes and latitudes, in degrees on WGS 84. Ranges are
        then in metres.
    """
    with reporting() as feedback, single_threaded():
        check_choice("transform", transform, _TRANSFORMS)
        check_choice("local_variance", local_variance, (None, True, False))
        # Unlike the jobs, the automatic model does nothing here that was not asked for.
        spec = ModelSpec(local_variance=False, outliers=False) if model is None else spec_of(model)
        search = _search(neighbourhood)
        given = read_points(points, values, geographic, feedback, errors, covariates)
        if model is None:
            given = replace(given, observations=without_copies(given.observations, feedback))
        observations, saved = given.observations, spec.saved
        columns = observations.covariates.shape[1]
        limits = limits_of(minimum, maximum)
        spec = spec.replace(
            method=_method(kind, mean, trend, columns, saved, feedback),
            transform=transform,
            minimum=None if minimum is None else limits.minimum,
            maximum=None if maximum is None else limits.maximum,
            floor=Floor.NEVER,
            local_variance=spec.local_variance if local_variance is None else bool(local_variance),
        )
        unit = _unit(saved, given, feedback)
        # The caller's coordinates have no unit to hold against the model's.
        spec = spec.replace(saved=saved and saved.replace(unit=unit))
        recipe = settle_recipe(spec, observations, feedback, unit)
        recipe, estimator = fit_recipe(recipe, spec.model, observations, search, feedback)
        if saved:
            recipe = recipe.replace(variable=saved.variable)
        if saved and saved.barriers:
            feedback.warn(
                f"The saved model was fitted with the barriers '{saved.barriers.name}', which only "
                "the plugin and the command can use. It may not suit."
            )
        adjustments = estimator.mean.adjustments
        if adjustments and adjustments.outlier.any():
            feedback.warn(
                "The saved model gives outliers almost no weight, and found "
                f"{np.count_nonzero(adjustments.outlier):,}. To keep them, give its formula."
            )
        local = None
        if recipe.treatment.local_variance:
            (local,) = local_scales(FittedEstimator(estimator, observations), None, feedback)
            if local is None:
                feedback.warn("There are too few points for a local variance, so it was not used.")
        return Kriging(given, recipe, spec.model, estimator, local)


def variogram(
    points: Any,
    values: Any,
    *,
    max_lag: float | None = None,
    lags: int = DEFAULT_LAGS,
    geographic: bool = False,
) -> EmpiricalVariogram:
    """Return the mean distance, the semivariance and the number of pairs of each lag class.

    By default the classes reach a third of the way across the points. Empty ones are left out.
    With `geographic`, the points are longitudes and latitudes, and distances are in metres.
    """
    with reporting() as feedback:
        samples = read_points(points, values, geographic, feedback).observations.samples
        if len(samples) < 2:
            raise InputError("A variogram needs two places or more. Add points.")
        cutoff = default_cutoff(samples.coords) if max_lag is None else max_lag
        binning = Binning(one_number(cutoff, "max_lag", 0), whole_number(lags, "lags", 1, MAX_LAGS))
        found = empirical_variograms(samples.coords, samples.values, binning)[0]
        return EmpiricalVariogram(found.distance, found.semivariance, found.pairs)


def _method(
    kind: str,
    mean: float | None,
    trend: int | None,
    columns: int,
    saved: Recipe | None,
    feedback: Feedback,
) -> KrigingMethod:
    """`columns` counts the covariates."""
    check_choice("kind", kind, _KINDS)
    check_choice("trend", trend, (None, 0, 1, 2))
    if saved and kind == "ordinary":
        kind = saved.method.kind
    misplaced = {
        "mean": mean is not None and kind != "simple",
        "trend": trend is not None and kind not in ("universal", "intrinsic"),
        "covariates": columns and kind != "universal",
    }
    for name, wrong in misplaced.items():
        if wrong:
            needs = "simple" if name == "mean" else "universal"
            raise InputError(f"{kind.capitalize()} kriging takes no {name}: add kind='{needs}'.")
    covariates = tuple(Covariate(f"covariate {number + 1}") for number in range(columns))
    if saved and len(saved.method.covariates) == columns:
        covariates = saved.method.covariates  # which know their names, and which hold classes
    method = chosen_method(
        kind,
        saved,
        feedback,
        mean=None if mean is None else one_number(mean, "mean"),
        degree=None if trend is None else int(trend),
        covariates=covariates,
    )
    if len(method.covariates) > columns:
        names = ", ".join(f"'{covariate.name}'" for covariate in method.covariates)
        raise ModelError(f"The saved model needs covariates: give a column for each of {names}.")
    if saved and saved.rasters and method.kind == saved.method.kind == "simple" and mean is None:
        raise ModelError(
            f"The saved model's mean is the raster '{saved.rasters[0].name}'. Give a mean, or take "
            "that raster from the values and give mean=0."
        )
    return method


def _search(neighbourhood: str | int) -> Search:
    if isinstance(neighbourhood, (int, np.integer)) and 1 <= neighbourhood <= MAX_NEAREST:
        return Search("nearest", int(neighbourhood))
    if not isinstance(neighbourhood, str) or neighbourhood not in ("automatic", "all"):
        raise InputError(
            f"The neighbourhood is {neighbourhood!r}: give 'automatic', 'all', or a number of "
            f"nearest points from 1 to {MAX_NEAREST}."
        )
    return Search(neighbourhood)


def _unit(saved: Recipe | None, given: GivenPoints, feedback: Feedback) -> str:
    """Return the unit of the ranges. Plain coordinates are taken to have that of the model."""
    unit = saved.unit if saved else "map unit"
    if given.coordinates.centre:
        if unit == "degree":
            raise ModelError(
                "The model's ranges are in degrees, and with geographic=True distances are in "
                "metres. Leave that out, or fit the model again."
            )
        return "metre"
    if unit == "metre" and (np.abs(given.observations.samples.coords[:, -2:]) <= (180, 90)).all():
        feedback.warn(
            "The model's ranges are in metres, and the points could be degrees. If they are, add "
            "geographic=True."
        )
    return unit
