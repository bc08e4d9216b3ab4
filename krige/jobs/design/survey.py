"""What a plan starts from: the cells that may be sampled, and the errors that are left there."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...design.error_covariance import MAX_POINTS, ErrorCovariance, determining_rows
from ...design.planning import PLACES
from ...errors import InputError
from ...estimation.estimator import Sites
from ...estimation.transforms import Transform
from ...feedback import Feedback
from ...fitting.choice import check_model
from ...gis.sampling import Layers
from ...gis.space import Space
from ...kriging.trend import Trend, build_trend
from ...recipes.recipe import Recipe
from ..pipeline.area import complete_model, constant_point_data, empty_area, spread_cells
from ..pipeline.estimators import ValidatedEstimator, fit_linear
from ..pipeline.modelling import Modelling
from ..pipeline.options import GridOptions, PointOptions
from ..pipeline.output_grid import OutputGrid, grid_for_points
from ..pipeline.pages import Coefficients, describe_trend
from ..pipeline.unwritten_map import validate_map

# Where the points must be thinned, this many of the area's cells tell which of them matter.
_CELLS_FOR_THINNING = 5000
# A message names at most this many classes.
_LISTED = 5


@dataclass(frozen=True)
class Area:
    """The cells that may be sampled, or an even sample of them."""

    xy: FloatArray
    crs: str | None  # of `xy`
    sites: Sites

    @classmethod
    def of(cls, output_grid: OutputGrid, space: Space, layers: Layers, log: Feedback) -> Area:
        """Return the cells inside the mask that have every covariate, and count the others."""
        xy, coords = spread_cells(output_grid, space, PLACES, log)
        crs = output_grid.grid.crs
        area = cls(xy, crs, Sites(coords, layers.at(xy, crs, log)))
        for column, raster in enumerate(layers.rasters):
            covered = np.isfinite(area.sites.covariates[:, column])
            if not covered.any():
                raise InputError(
                    f"'{raster.name}' has no value anywhere in the area. Check its CRS and the "
                    "MASK, or leave it out."
                )
            if not covered.all():
                sample = " (an even sample of the area)" if len(xy) == PLACES else ""
                log.warn(
                    f"{np.count_nonzero(~covered):,} of {len(covered):,} cells{sample} lie outside "
                    f"'{raster.name}' or on its nodata. They get no samples, and do not count in "
                    "the map's error."
                )
                area = area.take(covered)
        return area

    def take(self, index: IntArray | BoolArray) -> Area:
        """Select some of the cells."""
        return Area(self.xy[index], self.crs, self.sites.take(index))

    def led_by_extremes(self, trend: Trend) -> Area:
        """Put first the cells that determine the covariates' terms, so that all are candidates."""
        if not trend.features:
            return self
        first = determining_rows(trend.matrix(self.sites.coords, self.sites.covariates))
        return self.take(np.concatenate([first, np.delete(np.arange(len(self.xy)), first)]))


@dataclass(frozen=True)
class Survey:
    """An area, with its model and the errors that today's points leave in it."""

    area: Area
    recipe: Recipe
    transform: Transform
    error_covariance: ErrorCovariance
    validated: ValidatedEstimator | None = None  # None if there are no points
    coefficients: Coefficients = field(default_factory=list)  # of the trend


def survey_with_points(
    points: PointOptions, grid: GridOptions, modelling: Modelling, log: Feedback
) -> Survey:
    """Read the points, fit their model, and judge the map that they give today."""
    point_data = modelling.load(points, log.part(0, 0.2))
    output_grid = grid_for_points(grid, point_data, log)
    if not (grid.mask or grid.extent or grid.template):
        log.warn("There is no MASK, so samples may fall anywhere in the box around the points.")
    area = Area.of(output_grid, point_data.space, modelling.layers, log)
    search = modelling.search(point_data, log, areas=False)
    recipe, estimator = fit_linear(modelling, point_data, search, log.part(0.2, 0.8))
    coefficients = describe_trend(estimator, log)
    validated = validate_map(
        modelling, point_data, recipe, estimator, log.part(0.8, 1), output_grid=output_grid
    )
    _warn_of_unsampled_classes(area, point_data.observations.covariates, modelling.layers, log)
    errors = ErrorCovariance.after(estimator, area.sites.coords[:_CELLS_FOR_THINNING], log)
    if errors.exact:
        log.info(
            f"Today's error comes from all points. How far a new sample's gain reaches comes from "
            f"{MAX_POINTS:,} of them, so the gains are approximate."
        )
    area = area.led_by_extremes(errors.trend)
    return Survey(area, recipe, estimator.mean.transform, errors, validated, coefficients)


def first_survey(
    points: PointOptions, grid: GridOptions, modelling: Modelling, log: Feedback
) -> Survey:
    """Return an area in which nothing has been measured. The model must be complete."""
    model, method = complete_model(modelling.spec), modelling.spec.method
    output_grid, space = empty_area(points, grid, log)
    area = Area.of(output_grid, space, modelling.layers, log)
    point_data = constant_point_data(output_grid, space, 1.0)
    placeholders = point_data.observations
    recipe = modelling.recipe(point_data, log).replace(models=(model,))
    degree = method.degree or 0
    check_model(model, placeholders.samples, placeholders.frame, degree)
    log.info(f"Model: {model}")
    coords = area.sites.coords[:, : placeholders.frame.axes]
    trend = build_trend(coords, area.sites.covariates, degree, method.covariates, log)
    area = area.led_by_extremes(trend)
    errors = ErrorCovariance.before_any(model, trend, area.sites)
    return Survey(area, recipe, recipe.transform_for(placeholders), errors)


def _warn_of_unsampled_classes(
    area: Area, at_points: FloatArray, layers: Layers, log: Feedback
) -> None:
    """Kriging has no term for a class that holds no point, so the plan cannot value it."""
    for column, raster in enumerate(layers.rasters):
        classes = area.sites.covariates[:, column]
        if not layers.categorical[column]:
            continue
        unsampled = ~np.isin(classes, at_points[:, column])
        if unsampled.any():
            listed = ", ".join(f"{code:g}" for code in np.unique(classes[unsampled])[:_LISTED])
            log.warn(
                f"{np.count_nonzero(unsampled):,} of {len(classes):,} cells have a class of "
                f"'{raster.name}' that holds no point, such as {listed}. They count as the "
                "commonest class, so the plan does not seek them out. Add a sample in each by hand."
            )
