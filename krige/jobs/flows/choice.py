"""Chooses the law of a flow, and checks the flow that is kriged."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import IntArray, evenly
from ...errors import InputError, ModelError
from ...estimation.estimator import Sites
from ...estimation.local_variance import LocalScale
from ...estimation.method import ORDINARY, fit_estimator
from ...estimation.transforms import Transform
from ...feedback import CancelOnlyFeedback, Feedback, RecordingFeedback, WarnOnceFeedback
from ...flows.covariance import SIGNS, check_flow_model
from ...flows.estimation import Flow
from ...flows.fitting import FlowFitter
from ...kriging.samples import Prediction
from ...models.model import Model
from ...neighbourhoods.buffers import Buffers, matched_buffers
from ...neighbourhoods.search import Search
from ...validation.checks import MapCheck, local_scale, sites_around
from ...validation.leave_out import routine_points
from ...validation.scores import Comparison
from ..pipeline.modelling import ModelSpec
from ..pipeline.point_data import PointData
from ..pipeline.treatment import warn_of_adjustments
from .options import LAWS

# A law is taken if it lowers the RMSE to this share of that without one.
_BETTER = 0.97
_FEWEST_POINTS, _TRIAL_POINTS, _POINTS_FOR_LOCAL = 4, 600, 12


def chosen_flow(
    law: str, spec: ModelSpec, data: Sequence[PointData], search: Search, log: Feedback
) -> Flow:
    """Return the flow under a law, or under the one that predicts best, which may be none."""
    components, quiet = [own.observations for own in data], CancelOnlyFeedback(log)
    laws = _usable_laws(law, spec, data[0])
    varies = any(
        np.ptp(own.samples.values) > 1e-9 * np.abs(own.samples.values).max() for own in components
    )
    if not laws or not (varies or isinstance(spec.model, Model)):
        return _each_alone(spec, data, search, log)
    alone = None
    if law == "automatic" or spec.treated(data[0], quiet).treatment.outliers:
        alone = _each_alone(spec, data, search, log.part(0, 0.3))
        # A law cannot weigh an outlier down, and so goes without it.
        components = [own.take(np.flatnonzero(~alone.outliers())) for own in components]
    fitter = FlowFitter([own.samples for own in components], log)
    if not isinstance(spec.model, Model):
        found, model = fitter.automatic(laws)
    elif spec.model.complete and len(laws) == 1:
        found, model = laws[0], spec.model
    else:
        fits = {own: fitter.fit(own, spec.model) for own in laws}
        found = min(fits, key=lambda own: fits[own].value)
        model = fits[found].rounded
    log.progress(0.7)
    if alone and law == "automatic":
        trial = Flow.under(found, model, components, Search("patches"), quiet)
        ratio = _trial_error(trial, quiet) / (_trial_error(alone, quiet) + 1e-300)
        change = f"{'lowered' if ratio < 1 else 'raised'} the errors by {abs(1 - ratio):.0%}"
        log.info(f"In a trial, the likeliest law ({LAWS[found].lower()}) {change}.")
        if not ratio < _BETTER:
            return alone
    return Flow.under(found, model, components, search, log)


def _usable_laws(law: str, spec: ModelSpec, point_data: PointData) -> list[str]:
    usable = []
    for own in SIGNS if law == "automatic" else [law] * (law != "none"):
        try:
            if not point_data.space.regional:
                raise InputError("A LAW needs points within 25° of their centre. Choose none.")
            if isinstance(spec.model, Model):
                check_flow_model(spec.model, own)
            fitted = law == "automatic" or not (
                isinstance(spec.model, Model) and spec.model.complete
            )
            if fitted and len(point_data.observations) < _FEWEST_POINTS:
                raise InputError(
                    f"Fitting a LAW takes {_FEWEST_POINTS} points. Give a complete MODEL."
                )
            usable.append(own)
        except (InputError, ModelError):
            if law != "automatic":
                raise
    return usable


def _each_alone(spec: ModelSpec, data: Sequence[PointData], search: Search, log: Feedback) -> Flow:
    treatment = spec.treated(data[0], log).treatment
    first, second = RecordingFeedback(log), WarnOnceFeedback(log)
    second.warnings = first.warnings  # what holds for both components is said once
    estimators = tuple(
        fit_estimator(own.observations, ORDINARY, spec.model, Transform(), search, told, treatment)
        for own, told in zip(data, (first, second))
    )
    for own, estimator in zip(data, estimators):
        warn_of_adjustments(own, estimator.mean, treatment, log)
    return Flow("none", estimators, [own.observations for own in data])


def _buffers(flow: Flow, cells: Sites | None) -> Buffers | None:
    observations = flow.components[0]
    cells = sites_around(observations) if cells is None else cells
    return matched_buffers(observations.samples.coords, observations.frame, cells.coords)


def _trial_error(flow: Flow, feedback: Feedback) -> float:
    """Return the RMSE of single points, or its geometric mean with that across gaps."""
    points = evenly(len(flow.components[0]), _TRIAL_POINTS)
    usual = ~flow.outliers()
    errors = [flow.errors(points, flow.left_out(points, feedback))[:, usual[points]]]
    if buffers := _buffers(flow, None):
        across = flow.errors(buffers.held, flow.across_gaps(buffers, feedback))
        errors.append(across[:, usual[buffers.held]])
    squares = [np.mean(np.nan_to_num(own) ** 2) for own in errors]
    return float(np.prod(squares) ** (0.5 / len(squares)))


@dataclass(frozen=True)
class FlowChecks:
    """Both components together, each less its mean, and the local variance of each estimator."""

    comparison: Comparison
    map: MapCheck
    local: list[LocalScale | None]


def check_flow(
    flow: Flow, cells: Sites | None, local_variance: bool, threads: int | None, log: Feedback
) -> FlowChecks:
    count, coords = len(flow.components[0]), flow.components[0].samples.coords
    points = routine_points(count)
    single = flow.left_out(points, log)
    local: list[LocalScale | None] = [None] * len(flow.estimators)
    if local_variance and flow.law == "none":
        local = [local_scale(*pair, threads, log) for pair in zip(flow.estimators, flow.components)]
    elif local_variance and count >= _POINTS_FOR_LOCAL:
        errors = (flow.errors(points, single) / np.sqrt([own.variance for own in single])).ravel()
        known = np.isfinite(errors)
        if errors[known].any():
            places = np.tile(coords[points], (2, 1))[known]
            local = [LocalScale.of(places, errors[known], np.eye(2))] * len(local)
    comparison = _compared(flow, points, single, local, False)
    found = MapCheck.of(comparison, count, False)
    if buffers := _buffers(flow, cells):
        across = flow.across_gaps(buffers, log)
        found = MapCheck.of(_compared(flow, buffers.held, across, local, True), count)
    return FlowChecks(comparison, found, local)


def _compared(
    flow: Flow,
    points: IntArray,
    kriged: Sequence[Prediction],
    local: Sequence[LocalScale | None],
    beyond: bool,
) -> Comparison:
    usual = ~flow.outliers()
    observed, parts, kept = [], [], usual[points]
    for data, own, scale in zip(flow.components, kriged, local):
        mean = data.samples.values[usual].mean()
        factor = scale.left_out(data.samples.coords[points], beyond) if scale else 1.0
        observed.append(data.samples.values[points[kept]] - mean)
        parts.append(
            dataclasses.replace(
                own, estimate=own.estimate - mean, variance=own.variance * factor
            ).take(kept)
        )
    return Comparison.of(np.concatenate(observed), Prediction.joined(parts), Transform())
