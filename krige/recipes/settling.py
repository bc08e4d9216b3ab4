"""Settles a recipe from what a user has asked for, a saved recipe, and the data.

What the user sets comes first, then what was saved, then the default. The automatic model has
defaults of its own, since a user who gives a model expects plain kriging with it.
"""

from __future__ import annotations

import dataclasses
import enum
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, ModelError
from ..estimation.adjusting import Treatment
from ..estimation.bias import without_bias
from ..estimation.estimator import Estimator
from ..estimation.limits import Limits, piles_at_lowest
from ..estimation.method import KNOWN_MEAN, ORDINARY, KrigingMethod, fit_estimator
from ..estimation.observations import Observations
from ..estimation.transform_fit import fit_transform, transform_values
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..kriging.trend import Covariate
from ..models.model import Model
from ..neighbourhoods.search import Search
from ..remedies import advised, if_offered, if_unset
from ..validation.transform_trials import best_transform
from .recipe import Recipe


class Floor(enum.Enum):
    """When the automatic model cuts its results off at 0."""

    NEVER = enum.auto()
    WITH_ZEROS = enum.auto()  # many values are 0 or non-detects, and none is negative
    WITHOUT_NEGATIVES = enum.auto()


@dataclass(frozen=True)
class ModelSpec:
    """What a user has asked for. None leaves a setting to the saved recipe, or to its default."""

    model: Model | Fixed = field(default_factory=Fixed)  # its open values are to be fitted
    saved: Recipe | None = None
    method: KrigingMethod = ORDINARY
    transform: str = "none"
    minimum: float | None = None
    maximum: float | None = None
    floor: Floor = Floor.WITH_ZEROS
    local_variance: bool | None = None
    outliers: bool | None = None  # whether gross outliers are weighed down

    @property
    def automatic(self) -> bool:
        """Whether the user has left the whole model open."""
        model = self.model
        return isinstance(model, Fixed) and model == Fixed(vertical_range=model.vertical_range)

    def replace(self, **changes: Any) -> ModelSpec:
        """Return this with some fields changed."""
        return dataclasses.replace(self, **changes)


def settle_recipe(
    spec: ModelSpec, observations: Observations, feedback: Feedback, unit: str | None = None
) -> Recipe:
    """Return the recipe, all but its fitted model. `unit` is in place of the observations' own."""
    unit = unit or observations.frame.unit
    if spec.saved:
        check_unit(spec.saved.unit, unit, feedback)
    treatment = _treatment(spec, observations, feedback)
    name, values = _transform(spec, observations, feedback)
    return Recipe(
        (), unit, transform=name, transform_values=values, treatment=treatment, method=spec.method
    )


def fit_recipe(
    recipe: Recipe,
    model: Model | Fixed,
    observations: Observations,
    search: Search,
    feedback: Feedback,
) -> tuple[Recipe, Estimator]:
    """Fit the model's open values for linear kriging. Return the whole recipe and its estimator."""
    method = recipe.method
    transform = recipe.transform_for(observations)
    estimator = fit_estimator(
        observations, method, model, transform, search, feedback, recipe.treatment
    )
    if isinstance(model, Fixed):
        estimator = without_bias(estimator, observations, feedback)
        recipe = recipe.replace(transform_values=transform_values(estimator.mean.transform))
    if method.degree is None:
        method = dataclasses.replace(method, degree=estimator.mean.trend.degree)
    return recipe.replace(models=(estimator.model,), method=method), estimator


def chosen_method(
    kind: str,
    saved: Recipe | None,
    feedback: Feedback,
    *,
    mean: float | None = None,
    mean_raster: bool = False,
    degree: int | None = None,
    covariates: tuple[Covariate, ...] = (),
    trend_fit: str = "automatic",
    period: float | None = None,
) -> KrigingMethod:
    """Return the method of a kind of kriging: ordinary, simple, universal or intrinsic.

    A saved recipe fills the blanks, unless it is of another kind. It also turns ordinary kriging
    into its own kind.
    """
    usual = saved.method if saved else ORDINARY
    if usual != ORDINARY and kind in ("ordinary", usual.kind):
        if mean is not None or mean_raster:
            usual = dataclasses.replace(usual, mean=mean, median=False)
        method = dataclasses.replace(
            usual,
            degree=usual.degree if degree is None else degree,
            covariates=covariates or usual.covariates,
            trend_fit=usual.trend_fit if trend_fit == "automatic" else trend_fit,
            period=period or usual.period,
        )
    elif kind == "simple":
        method = KrigingMethod(KNOWN_MEAN, mean=mean)
    elif kind == "intrinsic":
        method = KrigingMethod(degree, intrinsic=True)
    elif kind == "universal":
        if degree is None:
            degree = 0 if covariates or period else 1
        method = KrigingMethod(degree, covariates, trend_fit=trend_fit, period=period)
    else:
        method = ORDINARY
    if saved and saved.method != ORDINARY:
        fitted = f"The saved model was fitted with {describe_method(saved.method)}"
        if _terms(method) == _terms(saved.method):
            feedback.info(f"{fitted}, and is used so.")
        else:
            feedback.warn(f"{fitted}. It is used with {describe_method(method)}, and may not suit.")
    return method


def describe_method(method: KrigingMethod) -> str:
    """Return a phrase such as "a trend of degree 1 and the covariate 'dem.tif'"."""
    if method.degree == KNOWN_MEAN:
        return "a known mean" if method.mean is None else f"the known mean {method.mean:g}"
    parts = [f"the covariate '{covariate.name}'" for covariate in method.covariates]
    if method.degree:
        parts.insert(0, f"a trend of degree {method.degree}")
    if method.period:
        parts.append(f"a cycle of {method.period:g}")
    return " and ".join(parts) or "a constant mean"


def check_unit(unit: str, data_unit: str, feedback: Feedback) -> None:
    """Refuse a saved model whose distance unit differs from the data's, or warn if unsure."""
    if unit == data_unit:
        return
    difference = f"The saved model's ranges are in {unit}s, and these distances in {data_unit}s."
    if "map unit" not in (unit, data_unit):
        raise ModelError(
            advised(
                difference,
                if_offered("DISTANCE", "use the same DISTANCE setting"),
                "fit the model again",
            )
        )
    feedback.warn(f"{difference} They were taken to be the same.")


def _terms(method: KrigingMethod) -> tuple[object, ...]:
    """Return what a model depends on. Another survey has other rasters, so names do not count."""
    kinds = sorted(covariate.categorical for covariate in method.covariates)
    return max(method.degree or 0, 0), kinds, method.period


def _treatment(spec: ModelSpec, observations: Observations, feedback: Feedback) -> Treatment:
    if spec.saved:
        usual = spec.saved.treatment
    else:
        usual = Treatment(
            local_variance=spec.automatic,
            outliers=spec.automatic,
            repeats=_has_open_nugget(spec.model),
        )
    given = {
        "local_variance": spec.local_variance,
        "outliers": spec.outliers,
        "minimum": spec.minimum,
        "maximum": spec.maximum,
    }
    # An infinite limit lifts a saved one.
    changes: dict[str, Any] = {
        name: value if math.isfinite(value) else None
        for name, value in given.items()
        if value is not None
    }
    treatment = dataclasses.replace(usual, **changes)
    limits = Limits.between(treatment.minimum, treatment.maximum)
    if limits.minimum >= limits.maximum:
        raise InputError(
            f"The minimum is {limits.minimum:g} and the maximum is {limits.maximum:g}, one of "
            "them from the saved model. Give both, with the minimum below the maximum."
        )
    if spec.automatic and treatment.minimum is None and limits.maximum > 0:
        treatment = dataclasses.replace(treatment, minimum=_floor(spec, observations, feedback))
    limits.warn_beyond(observations.samples.values, feedback)
    return treatment


def _has_open_nugget(model: Model | Fixed) -> bool:
    if isinstance(model, Fixed):
        return model.nugget is None
    return any(part.name == "nugget" and part.values["sill"] is None for part in model.structures())


def _floor(spec: ModelSpec, observations: Observations, feedback: Feedback) -> float | None:
    values = observations.samples.values
    if spec.floor is Floor.NEVER or values.min() < 0:
        return None
    # A trend may rightly lead below 0 where no point does, as to frost on a summit.
    has_trend = spec.method.kind == "universal"
    if values.min() == 0 and piles_at_lowest(values):
        reason = f"{np.count_nonzero(values == 0):,} values are 0 and none is lower"
    elif observations.non_detects.any():
        reason = "Values with a detection limit cannot be negative"
    elif spec.floor is Floor.WITHOUT_NEGATIVES and not has_trend and values.min() < np.ptp(values):
        reason = "No value is negative"
    else:
        return None
    floored = f"{reason}, so the results have a floor of 0."
    feedback.info(advised(floored, if_unset("MINIMUM", "set MINIMUM to change it")))
    return 0.0


def _transform(
    spec: ModelSpec, observations: Observations, feedback: Feedback
) -> tuple[str, dict[str, float]]:
    """Return the transform's name and its values."""
    name, saved = spec.transform, spec.saved
    stored = None
    if saved and name in ("none", "automatic", saved.transform):
        name, stored = saved.transform, saved.transform_values
    elif saved and (saved.transform != "none" or _has_variances(spec.model)):
        raise ModelError(
            f"The saved model is for values with the transform '{saved.transform}', and not "
            f"'{name}'. Leave the transform out, or fit the model again."
        )
    elif name == "automatic":
        name = _best_transform(spec, observations, feedback)
    if name == "none":
        return name, {}
    transform = fit_transform(name, observations.samples.values, observations.bounds, stored)
    origin = "" if stored is None else ", from the saved model"
    feedback.info(f"Transform{origin}: {transform}.")
    return name, transform_values(transform)


def _best_transform(spec: ModelSpec, observations: Observations, feedback: Feedback) -> str:
    if _has_variances(spec.model):
        raise ModelError(
            "A given nugget or sill belongs to one transform, so the transform cannot be "
            "automatic. Name the transform, or leave those values blank."
        )
    trial = best_transform(observations, spec.method, feedback)
    if trial.name == "none":
        feedback.info("Transform: none, as no other was found to predict better.")
    else:
        feedback.info(f"In a trial, the best transform {trial}.")
    return trial.name


def _has_variances(model: Model | Fixed) -> bool:
    """Tell whether a nugget or a sill is given. Those are in the units of one transform."""
    if isinstance(model, Fixed):
        return bool(model.nugget or model.sill)
    return any(part.values.get(part.family.amplitude) for part in model.structures())
