"""Checks a request for realisations, and prepares them from points or from a model alone."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError, ModelError
from ...estimation.estimator import Estimator, Sites, trend_coefficients
from ...estimation.method import KNOWN_MEAN, ORDINARY, KrigingMethod, mean_of, with_sill
from ...estimation.observations import Observations, observe
from ...estimation.transforms import Transform
from ...feedback import SILENT, Feedback, number
from ...fitting.choice import check_model
from ...fitting.parameters import Scales
from ...gis.sampling import NO_LAYERS, Layers
from ...gis.staging import Stage
from ...gis.vectors.points import Columns
from ...gis.vectors.targets import read_targets
from ...kriging.samples import Samples
from ...models.model import Model
from ...recipes.recipe import Recipe
from ...recipes.settling import Floor, ModelSpec, check_unit, describe_method
from ...remedies import advised, if_unset
from ...simulation.realisations import FixedMean, Simulation
from ..base.refusals import refuse_given
from ..pipeline.area import (
    complete_model,
    constant_point_data,
    empty_area,
    method_for_model,
    nominal_cell,
    spread_cells,
)
from ..pipeline.depth import with_depths
from ..pipeline.estimators import ValidatedEstimator, fit_linear
from ..pipeline.map_sample import map_sample
from ..pipeline.modelling import Modelling
from ..pipeline.output_grid import OutputGrid
from ..pipeline.output_writer import OutputWriter
from ..pipeline.pages import Coefficients, describe_trend
from ..pipeline.point_data import PointData
from ..pipeline.unwritten_map import validate_map
from .options import Simulate
from .rasters import check_band_count

# The box that gets a fine mesh is the one around this many of the map's cells.
_CELLS_FOR_MESH = 1000
# Extreme or cut-off values get a warning if they are likely in more than this share of the map.
_WARNED_SHARE = 0.02
# The range of fewer values says too little about what is extreme.
_VALUES_FOR_RANGE = 10


@dataclass(frozen=True)
class Prepared:
    """A simulation that is ready to draw, with where it is to be written."""

    simulation: Simulation
    writer: OutputWriter  # its points are placeholders if there are none
    recipe: Recipe
    layers: Layers = NO_LAYERS
    validated: ValidatedEstimator | None = None
    coefficients: Coefficients = field(default_factory=list)  # of the trend

    def sample_sites(self, log: Feedback) -> Sites | None:
        """Return some cells of the map or its first slice, or else some of the targets."""
        writer, mesh = self.writer, self.simulation.estimator.mesh
        depths = [level.value for level in writer.levels[:1]]
        sites = map_sample(
            writer.point_data, writer.output_grid, writer.targets, log, self.layers, depths
        )
        return sites.take(mesh.wet(sites.coords)) if sites and mesh else sites


def modelling_of(request: Simulate, files: ExitStack, log: Feedback) -> Modelling:
    """Refuse options that do not go together, and return how the values are to be modelled."""
    level = request.level
    if not request.points.input:
        refuse_given(request.drift, "without points (INPUT) to fit the trend to")
        refuse_given(request.depth, "without points (INPUT) that have a depth")
    if level.mean is not None:
        refuse_given(request.drift, "with a known MEAN")
    is_free = level.unconditional or not request.points.input
    if is_free and request.local_variance == "on":
        raise InputError(
            "LOCAL_VARIANCE scales how far realisations lie from a kriged map. Give INPUT and "
            "leave UNCONDITIONAL off, or leave LOCAL_VARIANCE on automatic."
        )
    modelling = Modelling.of(request, files, log)
    if is_free and modelling.barriers:
        raise InputError(
            "BARRIERS need points to hold to. Give INPUT, and leave UNCONDITIONAL off."
        )
    spec = modelling.spec
    if level.mean is not None:
        _check_mean(level.mean, spec, is_free)
        # Free realisations only take their level from MEAN, and their model is fitted without it.
        spec = spec.replace(method=ORDINARY if is_free else _with_median(level.mean))
    # Realisations spread as widely as the data, so they cross 0 long before a kriged map does.
    return modelling.with_spec(method=method_for_model(spec), floor=Floor.WITHOUT_NEGATIVES)


def _check_mean(mean: float, spec: ModelSpec, is_free: bool) -> None:
    """Refuse a MEAN that cannot be transformed, or that simple kriging cannot use."""
    if mean <= 0 and _transform_name(spec) == "log":
        raise InputError(f"MEAN is {mean:g}, which has no logarithm. Give it in the value's units.")
    if not is_free and isinstance(spec.model, Model) and spec.model.order >= 0:
        raise ModelError(
            "A model without a sill has no mean. Leave MEAN out, or use another family."
        )


def _transform_name(spec: ModelSpec) -> str:
    return spec.saved.transform if spec.saved else spec.transform


def _has_trend(spec: ModelSpec) -> bool:
    """Tell whether there is a trend beyond what the model itself needs."""
    method = spec.method
    needed = max(spec.model.order, 0) if isinstance(spec.model, Model) else 0
    return bool(method.covariates) or (method.degree or 0) > needed


def prepare_from_points(
    request: Simulate, modelling: Modelling, stage: Stage, log: Feedback
) -> Prepared:
    """Read the points, fit their model and check it."""
    unconditional, seed = request.level.unconditional, request.draws.seed
    point_data = modelling.load(request.points, log.part(0, 0.05))
    writer = OutputWriter.of(request, point_data, stage, log, grid=unconditional)
    writer = with_depths(writer, modelling.depth, log)
    if request.outputs.output:
        check_band_count(request.draws.realisations, len(writer.levels), "depth", "DEPTHS")
    point_data = _with_fine_mesh(point_data, writer.output_grid, log)
    search = modelling.search(point_data, log)
    recipe, estimator = fit_linear(modelling, point_data, search, log.part(0.05, 0.17))
    coefficients = describe_trend(estimator, log)
    validated = validate_map(
        modelling,
        point_data,
        recipe,
        estimator,
        log.part(0.17, 0.2),
        output_grid=writer.output_grid,
        targets=writer.targets,
        depths=[level.value for level in writer.levels],
    )
    model = estimator.model
    finest = _finest_lag(model, point_data, writer.output_grid, conditional=not unconditional)
    if unconditional and writer.output_grid:
        around = _mean_from_points(request.level.mean, modelling.spec, validated, log)
        area = _places_on_map(writer.output_grid, point_data)
        simulation = Simulation.unconditional(model, area, around, finest, seed)
        recipe = _with_given_mean(recipe, request.level.mean)
    else:
        simulation = Simulation(model, estimator, finest, (seed,), local=validated.checks.local)
        if simulation.local:
            log.info("The realisations' spread follows the local variance.")
    prepared = Prepared(simulation, writer, recipe, modelling.layers, validated, coefficients)
    if writer.output_grid and not unconditional:
        _warn_of_extreme_values(prepared, log)
    return prepared


def prepare_from_model(
    request: Simulate, modelling: Modelling, stage: Stage, log: Feedback
) -> Prepared:
    """Prepare unconditional realisations of a complete model."""
    spec = modelling.spec
    model = complete_model(spec)
    name = _transform_name(spec)
    if name in ("normal_score", "automatic") or (name == "boxcox" and not spec.saved):
        raise ModelError(
            "This TRANSFORM is taken from measured values. Give INPUT and FIELD with "
            "UNCONDITIONAL, or use the logarithm."
        )
    if _has_trend(spec) or modelling.rasters:
        raise ModelError(
            f"The saved model has {describe_method(spec.method)}, which cannot be used without "
            "points. Give INPUT and FIELD with UNCONDITIONAL, or give a MEAN to use in its place."
        )
    output_grid, space = empty_area(request.points, request.grid, log)
    method = spec.method
    if request.level.mean is not None:
        method = _with_median(request.level.mean)
    elif method.mean is None:
        method = _with_median(0.0 if name == "none" else 1.0)
    point_data = constant_point_data(output_grid, space, method.mean or 0.0)
    area = point_data.observations
    # The placeholders are no measurements, so they are not held against the limits.
    recipe = modelling.recipe(point_data, SILENT).replace(models=(model,))
    if spec.saved:
        check_unit(spec.saved.unit, space.unit, log)
    check_model(model, area.samples, area.frame, model.order)
    log.info(f"Model: {model}")
    log.info(f"There are no points, so the realisations vary freely around {method.mean:.6g}.")
    around = _known_mean(method, model, area, recipe.transform_for(area))
    cell = nominal_cell(output_grid.grid, space)
    simulation = Simulation.unconditional(model, area, around, cell, request.draws.seed)
    targets = None
    if request.targets and request.outputs.output_features:
        points = request.points
        columns = Columns(x=points.x_field, y=points.y_field, decimal=points.decimal_mark)
        targets = read_targets(request.targets, columns, log)
    writer = OutputWriter(request, stage, point_data, output_grid, targets)
    return Prepared(simulation, writer, _with_given_mean(recipe, request.level.mean))


def _with_median(value: float) -> KrigingMethod:
    """Return simple kriging with MEAN as this tool reads it: with a transform, it is the median."""
    return KrigingMethod(KNOWN_MEAN, mean=value, median=True)


def _with_given_mean(recipe: Recipe, mean: float | None) -> Recipe:
    """Return the recipe to save for free realisations. A model without a sill takes no mean."""
    if mean is None or recipe.model.order >= 0:
        return recipe
    return recipe.replace(method=_with_median(mean))


def _known_mean(
    method: KrigingMethod, model: Model, observations: Observations, transform: Transform
) -> FixedMean:
    mean = mean_of(observations, method, transform, SILENT)
    return FixedMean(with_sill(mean, method, model.partial_sill + model.nugget), np.zeros(0))


def _mean_from_points(
    given: float | None, spec: ModelSpec, validated: ValidatedEstimator, log: Feedback
) -> FixedMean:
    """Return what unconditional realisations vary around, and log it."""
    estimator, observations = validated.estimator, validated.point_data.observations
    opening = "The realisations are not tied to the points, and vary around"
    if _has_trend(spec) or spec.method.degree == KNOWN_MEAN:
        log.info(f"{opening} {'the fitted trend' if _has_trend(spec) else 'the known mean'}.")
        # The points' exact values and their adjustments do not apply to a free field.
        mean = replace(estimator.mean, adjustments=None, exact=None)
        return FixedMean(mean, _trend_coefficients(estimator, observations))
    value = _constant_mean(estimator, observations, log) if given is None else given
    log.info(f"{opening} {value:.6g}.")
    return _known_mean(_with_median(value), estimator.model, observations, estimator.mean.transform)


def _trend_coefficients(estimator: Estimator, observations: Observations) -> FloatArray:
    """Return the fitted coefficients.

    A model without a sill leaves the lowest terms undefined, so least squares fits those.
    """
    coefficients = estimator.fitted_trend()[0].copy()
    if undefined := estimator.mean.trend.terms_up_to(estimator.model.order):
        samples = estimator.mean.samples(observations)
        residuals = samples.values - samples.drift @ coefficients
        lowest_terms = samples.drift[:, :undefined]
        coefficients[:undefined] += np.linalg.lstsq(lowest_terms, residuals, rcond=None)[0]
    return coefficients


def _constant_mean(estimator: Estimator, observations: Observations, log: Feedback) -> float:
    """Return the kriged mean, or the arithmetic mean if the model has no sill."""
    samples = estimator.mean.samples(observations)
    scores = samples.values.mean(keepdims=True)
    if estimator.model.order < 0:
        scores = trend_coefficients(samples, observations.frame, estimator.model, log)[0]
    return float(estimator.mean.transform.inverse(scores)[0])


def _places_on_map(output_grid: OutputGrid, point_data: PointData) -> Observations:
    """Return placeholders all over the map, and all over the points' depths if they have any."""
    area = constant_point_data(output_grid, point_data.space, 0.0).observations
    observations = point_data.observations
    if not observations.frame.vertical:
        return area
    depths = np.random.default_rng(0).choice(observations.samples.coords[:, 2], len(area))
    coords = np.insert(area.samples.coords, 2, depths, axis=1)
    return observe(coords, area.samples.values, observations.frame, SILENT)


def _finest_lag(
    model: Model, point_data: PointData, output_grid: OutputGrid | None, conditional: bool
) -> float:
    """Return the shortest lag that the realisations must show: a cell, or half the spacing."""
    observations = point_data.observations
    samples = observations.samples
    cell = nominal_cell(output_grid.grid, point_data.space) if output_grid else math.inf
    half_spacing = Scales.of(samples).spacing / 2 if len(samples) > 1 else 0.5
    if not observations.frame.vertical:
        return min(cell, half_spacing) if conditional else cell
    # The waves count a lag along the model's shortest axis, which is usually the depth.
    dimensions = samples.coords.shape[1]
    metrics = [part.metric(dimensions) for term in model.spatial_terms for part in term]
    ratios = [np.linalg.norm(metric[:2], 2) / np.linalg.norm(metric, 2) for metric in metrics]
    places = np.unique(np.delete(samples.coords, 2, axis=1), axis=0)
    if len(places) > 1:
        cell = min(cell, Scales.of(Samples.of(places, places[:, 0])).spacing / 2)
    return min(half_spacing, cell * float(min(ratios, default=1)))


def _with_fine_mesh(
    point_data: PointData, output_grid: OutputGrid | None, log: Feedback
) -> PointData:
    """A realisation is rough everywhere, so its mesh must be as fine as the cells."""
    if point_data.barriers is None or output_grid is None:
        return point_data
    places = spread_cells(output_grid, point_data.space, _CELLS_FOR_MESH, log)[1][:, :2]
    corners = np.array([places.min(axis=0), places.max(axis=0)])
    cell = nominal_cell(output_grid.grid, point_data.space)
    return replace(point_data, barriers=replace(point_data.barriers, detail=(corners, cell)))


def _warn_of_extreme_values(prepared: Prepared, log: Feedback) -> None:
    """Warn if realisations will go far beyond the measured range in part of the map."""
    simulation, sites = prepared.simulation, prepared.sample_sites(log)
    if not sites:
        return
    values = prepared.writer.point_data.observations.samples.values
    lowest, highest = values.min(), values.max()
    limits = simulation.mean.transform.limits
    kriged = simulation.estimator.kriged(sites, log)
    scores = kriged.estimate + np.sqrt(kriged.variance) * [[-2], [2]]
    if spread := simulation.local_spread(sites, log, quick=False):
        scores = spread.applied_to(scores)
    low, high = simulation.mean.transform.within_limits(scores)
    span = highest - lowest
    extreme = np.mean((low < lowest - span) | (high > highest + span))
    if extreme > _WARNED_SHARE and span and len(values) >= _VALUES_FOR_RANGE:
        log.warn(
            advised(
                f"In {extreme:.0%} of the map, far from the points, realisations go well beyond "
                f"the measured {number(lowest)} to {number(highest)}.",
                if_unset("MASK", "give a MASK that keeps to the surveyed area"),
                "use the normal score TRANSFORM, which stays in that range",
            )
        )
    elif lowest >= 0 and limits.minimum == -math.inf and np.mean(low < 0) > _WARNED_SHARE:
        log.warn(
            "Some simulated values are negative, and no measured one is. If none can be, set "
            "MINIMUM to 0."
        )
    elif lowest > limits.minimum and np.mean(low == limits.minimum) > _WARNED_SHARE:
        log.warn(
            f"Some simulated values were cut off at {limits.minimum:g}, though the "
            f"lowest measured is {number(lowest)}. The normal score TRANSFORM avoids that."
        )
