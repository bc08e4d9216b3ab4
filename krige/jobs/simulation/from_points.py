"""Realisations on a grid and at targets: conditional on points, or from a model alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import FloatArray, evenly
from ...errors import InputError, ModelError
from ...estimation.estimator import Sites, trend_coefficients
from ...estimation.method import KNOWN_MEAN, KrigingMethod
from ...feedback import SILENT, Feedback, number
from ...fitting.choice import check_model
from ...fitting.parameters import Scales
from ...gis.staging import Stage
from ...gis.vectors.points import Columns
from ...gis.vectors.targets import TargetLayer, read_targets
from ...models.model import Model
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor, ModelSpec, check_unit
from ...remedies import advised, if_unset
from ...simulation.realisations import Simulation
from ...simulation.summary import SummarisedSurface
from ..pipeline.area import (
    complete_model,
    constant_point_data,
    empty_area,
    nominal_cell,
    spread_cells,
)
from ..pipeline.estimators import ValidatedEstimator, fit_linear, validate_estimator
from ..pipeline.map_job import KrigingResult
from ..pipeline.map_sample import map_sample
from ..pipeline.modelling import Modelling, save_recipe
from ..pipeline.output_grid import OutputGrid, grid_for_points
from ..pipeline.point_data import PointData
from ..pipeline.targets import write_targets
from ..pipeline.tiles import GeoSurface
from .options import Simulate
from .pages import CHECKED_CELLS, SampledRealisations, simulation_page
from .rasters import SimulationRun, write_realisations


@dataclass(frozen=True)
class _Setup:
    """A simulation that is ready to draw, with its points and its grid."""

    simulation: Simulation
    point_data: PointData  # the points, or placeholders if there are none
    output_grid: OutputGrid | None
    recipe: Recipe
    validated: ValidatedEstimator | None = None


def simulate_points(
    request: Simulate, modelling: Modelling, stage: Stage, log: Feedback
) -> SimulationRun:
    """Write the realisations of a request that has no DEM."""
    outputs, count, threads = request.outputs, request.draws.realisations, request.compute.threads
    targets, points = None, request.points
    if modelling.barriers and (request.level.unconditional or not points.input):
        raise InputError(
            "BARRIERS need points to hold to. Give INPUT, and leave UNCONDITIONAL off."
        )
    if request.targets and outputs.output_features:
        columns = Columns(x=points.x_field, y=points.y_field, decimal=points.decimal_mark)
        targets = read_targets(request.targets, columns, log)
    setup = (
        _from_points(request, modelling, targets, log)
        if points.input
        else _from_model(request, modelling, log)
    )
    simulation = setup.simulation
    output_grid = setup.output_grid
    space = setup.point_data.space
    transform = simulation.estimator.mean.transform
    metadata = request.metadata(
        VARIABLE=setup.point_data.variable,
        MODEL=str(simulation.model),
        TRANSFORM=str(transform),
        DISTANCES=str(space),
        CONDITIONAL="yes" if simulation.conditional else "no",
    )
    if targets and outputs.output_features:
        drawn = simulation.draw(range(count), log, threads)
        surface, mesh = (
            SummarisedSurface(drawn, request.statistics.summary()),
            simulation.estimator.mesh,
        )
        geo_surface = GeoSurface(surface, space, wet=mesh.wet if mesh else None)
        write_targets(
            stage.path(outputs.output_features),
            geo_surface,
            targets,
            setup.point_data,
            threads,
            log.part(0.2, 0.3),
        )
    raster = stage.path(outputs.output) if outputs.output else None
    if output_grid and raster:
        share = log.part(0.3 if targets else 0.2, 0.88)
        write_realisations(
            raster, simulation, count, space, output_grid, metadata, request.compute, share
        )
    if request.output_model:
        save_recipe(request.output_model, setup.recipe, stage)
    page = None
    if request.report:
        sample = SampledRealisations.of(
            simulation, _checked_places(setup, targets, log), count, log
        )
        conditioning = setup.validated if simulation.conditional else None
        page = simulation_page(sample, conditioning, space.unit, raster, count, log)
    scores = setup.validated.checks.comparison.scores() if setup.validated else None
    errors = (scores.rmse, scores.coverage) if scores else (math.nan, math.nan)
    return SimulationRun(
        KrigingResult(str(simulation.model), *errors),
        output_grid.grid if output_grid else None,
        metadata,
        page,
    )


def _from_points(
    request: Simulate, modelling: Modelling, targets: TargetLayer | None, log: Feedback
) -> _Setup:
    point_data, mean = modelling.load(request.points, log.part(0, 0.05)), request.level.mean
    unconditional, seed = request.level.unconditional, request.draws.seed
    output_grid = (
        grid_for_points(request.grid, point_data, log)
        if request.outputs.output or unconditional
        else None
    )
    point_data = _with_fine_mesh(point_data, output_grid, log)
    # Without a known mean, the drift is a constant, or what a model such as the spline needs.
    method = (
        KrigingMethod(None)
        if mean is None or unconditional
        else KrigingMethod(KNOWN_MEAN, mean=mean, median=True)
    )
    _check_mean(request, modelling.spec, known=not unconditional)
    # Realisations spread as widely as the data, so they cross 0 long before a kriged map does.
    modelling = modelling.with_spec(
        method=method, floor=Floor.WITHOUT_NEGATIVES, local_variance=False
    )
    search = modelling.search(point_data, log)
    recipe, estimator = fit_linear(modelling, point_data, search, log.part(0.05, 0.17))
    validated = validate_estimator(
        point_data,
        estimator,
        log.part(0.17, 0.2),
        local_variance=recipe.treatment.local_variance,
        cells=map_sample(point_data, output_grid, targets, log),
        threads=request.compute.threads,
    )
    model, transform = estimator.model, estimator.mean.transform
    cell = nominal_cell(output_grid.grid, point_data.space) if output_grid else math.inf
    if output_grid and unconditional:
        mean = _mean(validated, log) if mean is None else mean
        log.info(f"The realisations are not tied to the points, and vary around {mean:.6g}.")
        area = constant_point_data(output_grid, point_data.space, mean).observations
        simulation = Simulation.unconditional(model, area, transform, cell, seed)
    else:
        samples = point_data.observations.samples
        spacing = Scales.of(samples).spacing if len(samples) > 1 else 1.0
        simulation = Simulation(model, estimator, min(cell, spacing / 2), (seed,))
        if output_grid:
            _warn_of_extreme_values(validated, output_grid, log)
    return _Setup(simulation, point_data, output_grid, recipe, validated)


def _with_fine_mesh(
    point_data: PointData, output_grid: OutputGrid | None, log: Feedback
) -> PointData:
    """A realisation is rough everywhere, so its mesh must be as fine as the cells."""
    if point_data.barriers is None or output_grid is None:
        return point_data
    places = spread_cells(output_grid, point_data.space, CHECKED_CELLS, log)[1][:, :2]
    cell = nominal_cell(output_grid.grid, point_data.space)
    detail = np.array([places.min(axis=0), places.max(axis=0)]), cell
    return replace(point_data, barriers=replace(point_data.barriers, detail=detail))


def _check_mean(request: Simulate, spec: ModelSpec, known: bool) -> None:
    """Refuse a MEAN that cannot be transformed or, if `known`, used for simple kriging."""
    mean, transform = request.level.mean, _transform_name(request, spec)
    if mean is not None and mean <= 0 and transform == "log":
        raise InputError(f"MEAN is {mean:g}, which has no logarithm. Give it in the value's units.")
    if mean is not None and known and isinstance(spec.model, Model) and spec.model.order >= 0:
        raise ModelError(
            "A model without a sill has no mean. Leave MEAN out, or use another family."
        )


def _transform_name(request: Simulate, spec: ModelSpec) -> str:
    return spec.saved.transform if spec.saved else request.transform


def _warn_of_extreme_values(
    validated: ValidatedEstimator, output_grid: OutputGrid, log: Feedback
) -> None:
    """Warn if realisations will go far beyond the measured range in part of the map."""
    values = validated.point_data.observations.samples.values
    transform = validated.estimator.mean.transform
    places = spread_cells(output_grid, validated.point_data.space, CHECKED_CELLS // 4, log)[1]
    kriged, spread = validated.estimator.kriged(Sites.at(places), log), np.ptp(values)
    low, high = transform.within_limits(kriged.estimate + np.sqrt(kriged.variance) * [[-2], [2]])
    extreme = np.mean((low < values.min() - spread) | (high > values.max() + spread))
    if extreme > 0.02 and spread and len(values) >= 10:
        log.warn(
            advised(
                f"In {extreme:.0%} of the map, far from the points, realisations go well beyond "
                f"the measured {number(values.min())} to {number(values.max())}.",
                if_unset("MASK", "give a MASK that keeps to the surveyed area"),
                "use the normal score TRANSFORM, which stays in that range",
            )
        )
    elif values.min() >= 0 and transform.limits.minimum == -math.inf and np.mean(low < 0) > 0.02:
        log.warn(
            "Some simulated values are negative, and no measured one is. If none can be, set "
            "MINIMUM to 0."
        )
    elif (
        values.min() > transform.limits.minimum and np.mean(low == transform.limits.minimum) > 0.02
    ):
        log.warn(
            f"Some simulated values were cut off at {transform.limits.minimum:g}, though the "
            f"lowest measured is {number(values.min())}. The normal score TRANSFORM avoids that."
        )


def _mean(validated: ValidatedEstimator, log: Feedback) -> float:
    """Return the kriged mean, or the arithmetic mean if the model has no sill."""
    estimator, observations = validated.estimator, validated.point_data.observations
    samples = estimator.mean.samples(observations)
    scores = samples.values.mean(keepdims=True)
    if estimator.model.order < 0:
        scores = trend_coefficients(samples, observations.frame, estimator.model, log)[0]
    return float(estimator.mean.transform.inverse(scores)[0])


def _from_model(request: Simulate, modelling: Modelling, log: Feedback) -> _Setup:
    spec = modelling.spec
    model = complete_model(spec)
    name = _transform_name(request, spec)
    if name in ("normal_score", "automatic") or (name == "boxcox" and not spec.saved):
        raise ModelError(
            "This TRANSFORM is taken from measured values. Give INPUT and FIELD with "
            "UNCONDITIONAL, or use the logarithm."
        )
    _check_mean(request, spec, known=False)
    output_grid, space = empty_area(request.points, request.grid, log)
    mean = float(name != "none") if request.level.mean is None else request.level.mean
    point_data = constant_point_data(output_grid, space, mean)
    # The placeholders are no measurements, so they are not held against the limits.
    recipe = modelling.recipe(point_data, SILENT).replace(models=(model,))
    area = point_data.observations
    transform = recipe.transform_for(area)
    if spec.saved:
        check_unit(spec.saved.unit, space.unit, log)
    check_model(model, area.samples, area.frame, model.order)
    log.info(f"Model: {model}")
    log.info(f"There are no points, so the realisations vary freely around {mean:.6g}.")
    cell, seed = nominal_cell(output_grid.grid, space), request.draws.seed
    return _Setup(
        Simulation.unconditional(model, area, transform, cell, seed),
        point_data,
        output_grid,
        recipe,
    )


def _checked_places(setup: _Setup, targets: Any, log: Feedback) -> FloatArray:
    """Return the positions at which the report checks the realisations: cells or targets."""
    space = setup.point_data.space
    if setup.output_grid:
        coords = spread_cells(setup.output_grid, space, CHECKED_CELLS, log)[1]
    else:
        middles = [polygon.Centroid().GetPoint_2D() for polygon in targets.polygons.values()]
        xy = np.vstack([targets.xy[np.isfinite(targets.xy[:, 0])], *middles])
        coords = space.place(xy[evenly(len(xy), CHECKED_CELLS)], targets.features.crs or space.crs)
        coords = coords[np.isfinite(coords[:, 0])]
    mesh = setup.simulation.estimator.mesh
    return coords[mesh.wet(coords)] if mesh else coords
