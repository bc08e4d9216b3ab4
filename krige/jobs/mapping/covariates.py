"""Tries the rasters that may help a map, and says in the log what became of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import FloatArray, evenly
from ...estimation.observations import Observations
from ...feedback import Feedback
from ...gis.raster import Raster
from ...gis.sampling import Layers
from ...kriging.trend import Covariate
from ...neighbourhoods.pyramid import nearest, search_tree
from ...validation.covariate_trials import TRIAL_POINTS, select_covariates
from ..pipeline.area import spread_cells
from ..pipeline.output_grid import OutputGrid
from ..pipeline.point_data import PointData

# A raster must cover this share of the points. If it covers as much of the land, any gain will do.
_COVERED = 0.95
# A raster's coverage of the map is measured at this many cells.
_CELLS = 1000
# A raster of whole numbers is also tried as classes, if the points have no more than this many.
_CLASSES = 12


class _Coverage(NamedTuple):
    """The shares of the points, the map and the surveyed land at which a raster has values."""

    points: float
    map: float
    land: float


class _RasterUse(NamedTuple):
    """One way to use a raster, and its values at the trial's points."""

    raster: int
    covariate: Covariate
    values: FloatArray


def helpful_covariates(
    offered: Layers, point_data: PointData, area: OutputGrid, has_boundary: bool, log: Feedback
) -> dict[int, bool]:
    """Return the numbers of the rasters that help, and for each whether it holds classes.

    The map is empty where a raster that is used has no value. So a raster that leaves out some of
    the surveyed land must lower the errors by at least that share. Within the user's boundary, all
    is such land. Without one, it is the cells whose nearest point the raster leaves out too, which
    those of a sea or a lake are not.
    """
    some = evenly(len(point_data.observations), TRIAL_POINTS)
    observations = point_data.observations.take(some)
    cells, cell_coords = spread_cells(area, point_data.space, _CELLS, log, 20 * _CELLS)
    nearest_points = nearest(search_tree(observations.samples.coords), cell_coords, 1)[1][:, 0]
    candidates, coverages = [], []
    for number, raster in enumerate(offered.rasters):
        forms = Layers([raster, raster], [False, True])
        values = forms.at(point_data.places[some], point_data.crs, log)
        at_points = np.isfinite(values[:, 1])
        at_cells = np.isfinite(forms.at(cells, area.grid.crs, log)[:, 1])
        on_land = at_cells if has_boundary else at_cells | at_points[nearest_points]
        coverages.append(_Coverage(at_points.mean(), at_cells.mean(), on_land.mean()))
        if at_points.mean() >= _COVERED:
            candidates += _candidates(number, raster, values, log)
        else:
            log.warn(
                f"'{raster.name}' was not used: it covers only {at_points.mean():.0%} of the "
                "points. Check its CRS, or fill its holes."
            )

    while chosen := _trial(observations, candidates, log):
        costly = [
            (candidate, gain)
            for candidate, gain in chosen
            if coverages[candidate.raster].land < min(_COVERED, 1 - gain)
        ]
        if not costly:
            break
        dropped, gain = costly[0]
        log.warn(
            f"'{dropped.covariate.name}' was not used: it lowers the errors by {gain:.0%}, but "
            f"covers only {coverages[dropped.raster].map:.0%} of the map. Fill its holes, or keep "
            "the MASK within it."
        )
        candidates = [candidate for candidate in candidates if candidate.raster != dropped.raster]

    for candidate, gain in chosen:
        _tell_of_use(candidate.covariate, gain, coverages[candidate.raster], log)
    used = {candidate.raster: candidate.covariate.categorical for candidate, _ in chosen}
    for number in sorted({candidate.raster for candidate in candidates} - set(used)):
        log.info(f"'{offered.rasters[number].name}' is not used: the map is no better with it.")
    return used


def _candidates(number: int, raster: Raster, values: FloatArray, log: Feedback) -> list[_RasterUse]:
    """`values` has a column of the raster as a quantity, and one of it as classes."""
    codes = values[np.isfinite(values[:, 1]), 1]
    found = []
    if not raster.has_classes:
        found.append(_RasterUse(number, Covariate(raster.name, categorical=False), values[:, 0]))
    if not np.any(codes % 1) and len(np.unique(codes)) <= _CLASSES:
        found.append(_RasterUse(number, Covariate(raster.name, categorical=True), values[:, 1]))
    if not found:
        log.warn(f"'{raster.name}' was not used: merge its classes to at most {_CLASSES}.")
    return found


def _trial(
    observations: Observations, candidates: list[_RasterUse], log: Feedback
) -> list[tuple[_RasterUse, float]]:
    """Return the candidates that help, each with the share of the error that it removes."""
    if not candidates:
        return []
    table = np.column_stack([candidate.values for candidate in candidates])
    observations = observations.replace(covariates=table).take(np.isfinite(table.sum(axis=1)))
    covariates = [candidate.covariate for candidate in candidates]
    rasters = [candidate.raster for candidate in candidates]
    gains = select_covariates(observations, covariates, rasters, log)
    return [(candidates[column], gain) for column, gain in gains.items()]


def _tell_of_use(covariate: Covariate, gain: float, coverage: _Coverage, log: Feedback) -> None:
    form = ", as classes" if covariate.categorical else ""
    log.info(f"'{covariate.name}' is used{form}: in a trial, it lowered the errors by {gain:.0%}.")
    if coverage.map < _COVERED:
        log.warn(
            f"{1 - coverage.map:.0%} of the area is left empty, as '{covariate.name}' has no value "
            f"there. {1 - coverage.points:.0%} of the points lie in that part. If it is not sea or "
            "other ground that needs no map, fill the raster's holes or leave it out."
        )
