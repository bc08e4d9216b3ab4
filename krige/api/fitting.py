"""`fit` and `variogram`: from arrays of points to kriging, or to their lag classes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..blas_threads import single_threaded
from ..errors import InputError, ModelError
from ..estimation.limits import Limits
from ..estimation.method import KNOWN_MEAN, KrigingMethod, fit_estimator
from ..estimation.transform_fit import fit_transform, transform_values
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..kriging.trend import Covariate
from ..models.storage import AS_GIVEN, SavedModel, Treatment
from ..neighbourhoods.search import MAX_NEAREST, Search
from ..validation.checks import local_scale
from ..validation.transform_trials import best_transform, check_open_for_transform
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
from .model import VariogramModel, unwrapped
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
        are fitted by REML. By default the model is chosen automatically.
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
        saved, search = None if model is None else unwrapped(model), _search(neighbourhood)
        given = read_points(points, values, geographic, feedback, errors, covariates)
        observations, spec = given.observations, saved.model if saved else Fixed()
        method = _method(kind, mean, trend, observations.covariates.shape[1])
        unit = _unit(saved, given, feedback)
        treatment = _treatment(saved, minimum, maximum, local_variance)
        if saved and saved.transform != "none":
            if transform not in ("none", "automatic", saved.transform):
                raise ModelError(
                    f"The model is for values with the transform {saved.transform!r}, and not "
                    f"{transform!r}. Leave the transform out, or fit the model again."
                )
            transform = saved.transform
        elif transform == "automatic":
            check_open_for_transform(spec)
            transform = best_transform(observations, method, feedback).name
        measured, limits = (
            observations.samples.values,
            Limits.between(treatment.minimum, treatment.maximum),
        )
        limits.warn_beyond(measured, feedback)
        chosen = fit_transform(transform, measured, saved=saved.transform_values if saved else None)
        chosen = chosen.limited(minimum=limits.minimum, maximum=limits.maximum)
        estimator = fit_estimator(observations, method, spec, chosen, search, feedback, treatment)
        adjustments = estimator.mean.adjustments
        if adjustments and adjustments.outlier.any():
            feedback.warn(
                "The saved model gives outliers almost no weight, and found "
                f"{np.count_nonzero(adjustments.outlier):,}. To keep them, give its formula."
            )
        local = None
        if treatment.local_variance:
            local = local_scale(estimator, observations, None, feedback)
            if local is None:
                feedback.warn("There are too few points for a local variance, so it was not used.")
        variable = saved.variable if saved else ""
        fitted = SavedModel(
            estimator.model, unit, chosen.name, transform_values(chosen), variable, treatment
        )
        return Kriging(given, kind, estimator, local, fitted)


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


def _method(kind: str, mean: float | None, trend: int | None, covariates: int) -> KrigingMethod:
    check_choice("kind", kind, _KINDS)
    check_choice("trend", trend, (None, 0, 1, 2))
    trend = None if trend is None else int(trend)
    misplaced = {
        "mean": mean is not None and kind != "simple",
        "trend": trend is not None and kind not in ("universal", "intrinsic"),
        "covariates": covariates and kind != "universal",
    }
    for name, wrong in misplaced.items():
        if wrong:
            needs = "simple" if name == "mean" else "universal"
            raise InputError(f"{kind.capitalize()} kriging takes no {name}: add kind='{needs}'.")
    if kind == "simple":
        return KrigingMethod(KNOWN_MEAN, mean=mean if mean is None else one_number(mean, "mean"))
    if kind == "intrinsic":
        return KrigingMethod(trend, intrinsic=True)
    names = tuple(Covariate(f"covariate {number + 1}") for number in range(covariates))
    return KrigingMethod(
        int(kind == "universal" and not covariates) if trend is None else trend, names
    )


def _search(neighbourhood: str | int) -> Search:
    if isinstance(neighbourhood, (int, np.integer)) and 1 <= neighbourhood <= MAX_NEAREST:
        return Search("nearest", int(neighbourhood))
    if not isinstance(neighbourhood, str) or neighbourhood not in ("automatic", "all"):
        raise InputError(
            f"The neighbourhood is {neighbourhood!r}: give 'automatic', 'all', or a number of "
            f"nearest points from 1 to {MAX_NEAREST}."
        )
    return Search(neighbourhood)


def _treatment(
    saved: SavedModel | None, minimum: float | None, maximum: float | None, local: bool | None
) -> Treatment:
    """Return the saved model's treatment, with whatever the caller has set instead."""
    own = saved.treatment if saved else AS_GIVEN
    limits = limits_of(
        own.minimum if minimum is None else minimum, own.maximum if maximum is None else maximum
    )
    low, high = (end if np.isfinite(end) else None for end in (limits.minimum, limits.maximum))
    local = own.local_variance if local is None else bool(local)
    return replace(own, local_variance=local, minimum=low, maximum=high)


def _unit(saved: SavedModel | None, given: GivenPoints, feedback: Feedback) -> str:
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
