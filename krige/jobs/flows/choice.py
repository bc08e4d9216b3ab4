"""Chooses the law of a flow: the likeliest one, if it also predicts better than none."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...arrays import evenly
from ...errors import InputError, ModelError
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback, WarnOnceFeedback
from ...fitting.automatic import Fixed
from ...flows.covariance import SIGNS, check_flow_model
from ...flows.estimation import Flow
from ...flows.fitted import FittedFlow
from ...flows.fitting import FlowFitter
from ...models.model import Model
from ...neighbourhoods.search import Search
from ...recipes.recipe import Recipe
from ...recipes.settling import fit_recipe
from ...validation.checks import sites_around
from ..pipeline.estimators import warn_of_adjustments
from ..pipeline.point_data import PointData
from .options import LAWS

# A law is taken if it lowers the RMSE to this share of that without one.
_BETTER = 0.97
# Fitting a law takes this many points.
_FEWEST_POINTS = 4
# The trial leaves out this many points.
_TRIAL_POINTS = 600


def chosen_flow(
    law: str,
    specs: Sequence[Model | Fixed],
    recipe: Recipe,
    data: Sequence[PointData],
    search: Search,
    log: Feedback,
) -> Flow:
    """Return the flow under a law, or under the one that predicts best, which may be none.

    `specs` and `data` have an entry for each component.
    """
    spec, components = specs[0], [point_data.observations for point_data in data]
    laws = _usable_laws(law, specs, data[0])
    values = [component.samples.values for component in components]
    varies = any(np.ptp(column) > 1e-9 * np.abs(column).max() for column in values)
    if not laws or not (varies or isinstance(spec, Model)):
        return _each_alone(specs, recipe, data, search, log)
    alone = None
    if law == "automatic" or recipe.treatment.outliers:
        alone = _each_alone(specs, recipe, data, search, log.part(0, 0.3))
        # A law cannot weigh an outlier down, and so goes without it.
        usual = np.flatnonzero(~alone.outliers())
        components = [component.take(usual) for component in components]
    fitter = FlowFitter([component.samples for component in components], log)
    if not isinstance(spec, Model):
        found, model = fitter.automatic(laws)
    elif spec.complete and len(laws) == 1:
        found, model = laws[0], spec
    else:
        fits = {name: fitter.fit(name, spec) for name in laws}
        found = min(fits, key=lambda name: fits[name].value)
        model = fits[found].rounded
    log.progress(0.7)
    if alone and law == "automatic":
        quiet = CancelOnlyFeedback(log)
        trial = Flow.under(found, model, components, Search("patches"), quiet)
        ratio = _trial_error(trial, quiet) / (_trial_error(alone, quiet) + 1e-300)
        change = f"{'lowered' if ratio < 1 else 'raised'} the errors by {abs(1 - ratio):.0%}"
        log.info(f"In a trial, the likeliest law ({LAWS[found].lower()}) {change}.")
        if not ratio < _BETTER:
            return alone
    return Flow.under(found, model, components, search, log)


def _usable_laws(law: str, specs: Sequence[Model | Fixed], point_data: PointData) -> list[str]:
    if law == "none":
        return []
    if law != "automatic":
        _check_law(law, specs, point_data, is_fitted=False)
        return [law]
    usable = []
    for name in SIGNS:
        with suppress(InputError, ModelError):
            _check_law(name, specs, point_data, is_fitted=True)
            usable.append(name)
    return usable


def _check_law(
    law: str, specs: Sequence[Model | Fixed], point_data: PointData, is_fitted: bool
) -> None:
    """Refuse a law that cannot be used. `is_fitted` says that even a whole model is tried."""
    spec = specs[0]
    if not point_data.space.regional:
        raise InputError("A LAW needs points within 25° of their centre. Choose none.")
    if point_data.barriers:
        raise InputError(
            "A LAW describes a flow with nothing in its way, so it cannot be used with BARRIERS. "
            "Choose none."
        )
    if specs[1] != spec:
        raise ModelError(
            "The saved model has a formula for each component, and a LAW needs one for both. "
            "Leave LAW on automatic, or fit the model again."
        )
    if isinstance(spec, Model):
        check_flow_model(spec, law)
    is_fitted = is_fitted or not (isinstance(spec, Model) and spec.complete)
    if is_fitted and len(point_data.observations) < _FEWEST_POINTS:
        raise InputError(f"Fitting a LAW takes {_FEWEST_POINTS} points. Give a complete MODEL.")


def _each_alone(
    specs: Sequence[Model | Fixed],
    recipe: Recipe,
    data: Sequence[PointData],
    search: Search,
    log: Feedback,
) -> Flow:
    first, later = RecordingFeedback(log), WarnOnceFeedback(log)
    later.warnings = first.warnings  # what holds for all components is said once
    estimators = []
    for spec, point_data, told in zip(specs, data, (first, later, later)):
        estimators.append(fit_recipe(recipe, spec, point_data.observations, search, told)[1])
        warn_of_adjustments(point_data, estimators[-1].mean, recipe, log)
    return Flow("none", tuple(estimators), [point_data.observations for point_data in data])


def _trial_error(flow: Flow, feedback: Feedback) -> float:
    """Return the RMSE of single points, or its geometric mean with that across gaps."""
    fitted, usual = FittedFlow(flow), ~flow.outliers()
    points = evenly(len(fitted.observations), _TRIAL_POINTS)
    trials = [(points, fitted.left_out(points, 1, feedback))]
    if buffers := fitted.buffers(sites_around(fitted.observations)):
        trials.append((buffers.held, fitted.across_gaps(buffers, feedback)))
    squares = []
    for held, components in trials:
        errors = np.array(
            [component.kriged.estimate - component.scores for component in components]
        )
        squares.append(np.mean(np.nan_to_num(errors[:, usual[held]]) ** 2))
    return float(np.prod(squares) ** (0.5 / len(squares)))
