"""Tries the rasters that may help a map, and says in the log what became of each."""

from __future__ import annotations

import numpy as np

from ...arrays import evenly
from ...feedback import Feedback
from ...gis.sampling import Layers
from ...kriging.trend import Covariate
from ...validation.covariate_trials import TRIAL_POINTS, select_covariates
from ..pipeline.area import spread_cells
from ..pipeline.output_grid import OutputGrid
from ..pipeline.point_data import PointData

# Where a raster has no value, points are lost and the map has a hole.
_COVERED = 0.95
_CELLS = 1000
# A raster of whole numbers is also tried as classes, if the points have no more than this many.
_CLASSES = 12


def helpful_covariates(
    offered: Layers, point_data: PointData, area: OutputGrid, log: Feedback
) -> Layers:
    """Return those of the rasters with which the points are predicted better."""
    some = evenly(len(point_data.observations), TRIAL_POINTS)
    cells = spread_cells(area, point_data.space, _CELLS, log, 20 * _CELLS)[0]
    candidates, columns = [], []
    for raster in offered.rasters:
        forms = Layers([raster, raster], [False, True])
        values = forms.at(point_data.places[some], point_data.crs, log)
        codes = values[np.isfinite(values[:, 1]), 1]
        shares = len(codes) / len(some), np.isfinite(forms.at(cells, area.grid.crs, log)).mean()
        if min(shares) < _COVERED:
            log.warn(
                f"'{raster.name}' was not used: it covers only {shares[0]:.0%} of the points and "
                f"{shares[1]:.0%} of the map. Check its CRS, fill its holes, or give a MASK "
                "within it."
            )
            continue
        classes = not np.any(codes % 1) and len(np.unique(codes)) <= _CLASSES
        for categorical in [False] * (not raster.has_classes) + [True] * classes:
            candidates.append((raster, Covariate(raster.name, categorical)))
            columns.append(values[:, int(categorical)])
        if raster.has_classes and not classes:
            log.warn(f"'{raster.name}' was not used: merge its classes to at most {_CLASSES}.")
    if not candidates:
        return Layers()
    table = np.column_stack(columns)
    observations = point_data.observations.take(some).replace(covariates=table)
    observations = observations.take(np.isfinite(table.sum(axis=1)))
    groups = [offered.rasters.index(raster) for raster, _ in candidates]
    gains = select_covariates(observations, [own for _, own in candidates], groups, log)
    for column, gain in gains.items():
        raster, covariate = candidates[column]
        form = ", as classes" * covariate.categorical
        log.info(f"'{raster.name}' is used{form}: in a trial, it lowered the errors by {gain:.0%}.")
    for group in sorted(set(groups) - {groups[column] for column in gains}):
        log.info(f"'{offered.rasters[group].name}' is not used: the map is no better with it.")
    chosen = [candidates[column] for column in gains]
    return Layers([raster for raster, _ in chosen], [own.categorical for _, own in chosen])
