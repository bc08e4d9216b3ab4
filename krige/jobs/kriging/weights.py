"""Shows which points contribute to one estimate, and with what weights."""

from __future__ import annotations

import dataclasses
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...estimation.estimator import Sites
from ...feedback import RecordingFeedback, counted, number
from ...gis.sources import Place
from ...gis.staging import Stage
from ...gis.vectors.writing import write_features
from ...report.plots import point_plot
from ..base.common_options import report_option
from ..base.job import Job
from ..base.options import Kind, Request, group, option, outcome
from ..base.reporting import write_report
from ..pipeline import options as shared
from ..pipeline.estimators import fit_linear
from ..pipeline.kinds import KindOptions
from ..pipeline.model_options import ModelOptions, transform_option
from ..pipeline.modelling import Modelling
from ..pipeline.pages import titled


@dataclass(frozen=True)
class KrigingWeights(Request):
    """Show the points and weights behind the estimate at one place."""

    algorithm = command = "krigingweights"

    points: shared.PointOptions = group(shared.PointOptions)
    point: Place = option(
        Kind.PLACE, "Place", "Where to estimate: pick it on the map, or give x,y.", required=True
    )
    kind: KindOptions = group(KindOptions)
    model: ModelOptions = group(ModelOptions)
    transform: str = transform_option()
    search: shared.SearchOptions = group(shared.SearchOptions)
    output: str | None = option(
        Kind.FEATURES_OUTPUT,
        "Weights",
        "The points that take part, with their value, weight and distance.",
        by_default=True,
    )
    report: str | None = report_option()


@dataclass(frozen=True)
class WeightsResult:
    """The estimate at one place, and the model that gave it."""

    estimate: float = outcome("Estimate")
    variance: float = outcome("Variance")
    lagrange_multiplier: float = outcome("Lagrange multiplier of the constant")
    formula: str = outcome("Model formula", Kind.TEXT)


def kriging_weights(request: KrigingWeights, stage: Stage, log: RecordingFeedback) -> WeightsResult:
    """Run the job."""
    place = request.point
    with ExitStack() as files:
        modelling = Modelling.of(request, files, log)
        point_data, layers = modelling.load(request.points, log.part(0, 0.3)), modelling.layers
        xy, crs = np.array([[place.x, place.y]]), place.crs or point_data.crs
        site = Sites(point_data.space.place(xy, crs), layers.at(xy, crs))
    if not (np.isfinite(site.coords).all() and np.isfinite(site.covariates).all()):
        raise InputError("POINT lies outside its CRS or a raster that is needed. Pick another.")
    # With a global trend, points outside the neighbourhood would contribute without a weight.
    method = dataclasses.replace(modelling.spec.method, trend_fit="local")
    modelling = modelling.with_spec(method=method)
    search = modelling.search(point_data, log)
    estimator = fit_linear(modelling, point_data, search, log.part(0.3, 0.9))[1]
    estimate, variance = (
        v.item() for v in estimator.mean.transform.back(estimator.kriged(site, log))
    )
    if np.isnan(estimate):
        raise InputError("POINT has fewer than MIN_POINTS points within RADIUS. Widen the RADIUS.")
    weights, multipliers = estimator.weights(site)
    multipliers = estimator.mean.trend.to_own_units() @ multipliers
    distances = np.linalg.norm(point_data.observations.samples.coords - site.coords, axis=1)
    used = np.flatnonzero(weights)
    terms = [f"{name} {mu:.6g}" for name, mu in zip(estimator.mean.trend.names(), multipliers)]
    verdict = [
        f"The estimate is {number(estimate, 6)}, with a standard error of {number(variance**0.5)}.",
        f"It comes from {counted(len(used), 'point')}, whose weights sum to {weights.sum():.4f}. "
        f"The nearest point is {number(distances.min())} {point_data.space.unit}s away.",
        f"Lagrange multipliers: {'; '.join(terms) or 'none, as the mean is known'}.",
    ]
    for sentence in verdict:
        log.info(sentence)
    if request.output:
        features = point_data.features(used, weight=weights[used], distance=distances[used])
        write_features(stage.path(request.output), features, log)
    if request.report:
        page = titled(f"One estimate at {Place(place.x, place.y)}", point_data)
        page.verdict(*verdict)
        page.code(str(estimator.model))
        heaviest = used[np.argsort(-np.abs(weights[used]))[:40]]
        limit = np.abs(weights).max()
        caption = "The points that weigh most. Red ones count against."
        style = {"cmap": "RdBu", "vmin": -limit, "vmax": limit}
        page.pictures(
            point_plot(
                point_data.places[heaviest],
                weights[heaviest],
                point_data.crs,
                "Weight",
                caption,
                **style,
            )
        )
        columns = (
            point_data.ids[point_data.observations.rows],
            point_data.observations.samples.values,
            distances,
            weights,
        )
        page.table(
            ["Feature", "Value", "Distance", "Weight"],
            list(zip(*(c[heaviest[:15]] for c in columns))),
        )
        write_report(stage.path(request.report), page, request, log)
    return WeightsResult(estimate, variance, multipliers[0] if terms else 0.0, str(estimator.model))


JOB = Job(KrigingWeights, kriging_weights, WeightsResult)
