"""Judges a kriged map that a job rests on but does not write, as the map job would judge it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ...estimation.estimator import Estimator
from ...estimation.surface import AtDepth, LinearSurface, Surface
from ...feedback import CancelOnlyFeedback, Feedback
from ...gis.vectors.targets import TargetLayer
from ...recipes.recipe import Recipe
from ..base.common_options import ComputeOptions
from .area import thinned_grid
from .estimators import ValidatedEstimator, validate_estimator
from .map_sample import map_sample
from .modelling import Modelling
from .output_grid import OutputGrid
from .point_data import PointData
from .tiles import GeoSurface, Slice, write_slices

# Of a larger map, about this many cells are kriged to count those that lie far outside the data.
_COUNTED_CELLS = 1_000_000


def validate_map(
    modelling: Modelling,
    point_data: PointData,
    recipe: Recipe,
    estimator: Estimator,
    log: Feedback,
    *,
    output_grid: OutputGrid | None,
    targets: TargetLayer | None = None,
    depths: Sequence[float] = (),
) -> ValidatedEstimator:
    """Check the map on the grid, or else at the targets, and log its verdict."""
    tally = None
    if output_grid:
        tally = _count_cells(modelling, point_data, estimator, output_grid, depths, log)
    return validate_estimator(
        point_data,
        estimator,
        log,
        local_variance=recipe.treatment.local_variance,
        cells=map_sample(point_data, output_grid, targets, log, modelling.layers, depths),
        threads=modelling.threads,
        tally=tally,
    )


def _count_cells(
    modelling: Modelling,
    point_data: PointData,
    estimator: Estimator,
    output_grid: OutputGrid,
    depths: Sequence[float],
    log: Feedback,
) -> Counter[str]:
    """Krige the map, and return how many of its cells have each problem."""
    whole = LinearSurface(estimator)
    surfaces: list[Surface] = [AtDepth(whole, depth) for depth in depths] or [whole]
    limits = estimator.mean.transform.limits
    slices = [
        Slice(GeoSurface(surface, point_data.space, modelling.layers, limits=limits), "", {})
        for surface in surfaces
    ]
    grid = thinned_grid(output_grid.grid, _COUNTED_CELLS // len(slices))
    tally = write_slices(
        None,
        slices,
        OutputGrid(grid, output_grid.mask),
        metadata={},
        compute=ComputeOptions(modelling.threads),
        feedback=CancelOnlyFeedback(log),
    )
    tally.update(coarse=int(output_grid.coarse))
    return tally
