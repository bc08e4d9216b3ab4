"""Tries the rasters that may help a map, and says in the log what became of each."""

from __future__ import annotations

import numpy as np

from ...arrays import evenly
from ...feedback import Feedback
from ...gis.sampling import Layers
from ...kriging.trend import Covariate
from ...remedies import advised, if_unset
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
) -> dict[int, bool]:
    """Return the numbers of the rasters that help, and for each whether it holds classes."""
    some = evenly(len(point_data.observations), TRIAL_POINTS)
    cells = spread_cells(area, point_data.space, _CELLS, log, 20 * _CELLS)[0]
    candidates, columns, groups = [], [], []
    for number, raster in enumerate(offered.rasters):
        forms = Layers([raster, raster], [False, True])
        values = forms.at(point_data.places[some], point_data.crs, log)
        codes = values[np.isfinite(values[:, 1]), 1]
        shares = len(codes) / len(some), np.isfinite(forms.at(cells, area.grid.crs, log)).mean()
        if min(shares) < _COVERED:
            log.warn(
                advised(
                    f"'{raster.name}' was not used: it covers only {shares[0]:.0%} of the points "
                    f"and {shares[1]:.0%} of the map.",
                    "check its CRS",
                    "fill its holes",
                    if_unset("MASK", "give a MASK within it"),
                )
            )
            continue
        classes = not np.any(codes % 1) and len(np.unique(codes)) <= _CLASSES
        for categorical, suits in ((False, not raster.has_classes), (True, classes)):
            if suits:
                candidates.append(Covariate(raster.name, categorical))
                columns.append(values[:, int(categorical)])
                groups.append(number)
        if raster.has_classes and not classes:
            log.warn(f"'{raster.name}' was not used: merge its classes to at most {_CLASSES}.")
    if not candidates:
        return {}
    table = np.column_stack(columns)
    observations = point_data.observations.take(some).replace(covariates=table)
    observations = observations.take(np.isfinite(table.sum(axis=1)))
    gains = select_covariates(observations, candidates, groups, log)
    for column, gain in gains.items():
        name = candidates[column].name
        form = ", as classes" if candidates[column].categorical else ""
        log.info(f"'{name}' is used{form}: in a trial, it lowered the errors by {gain:.0%}.")
    for group in sorted(set(groups) - {groups[column] for column in gains}):
        log.info(f"'{offered.rasters[group].name}' is not used: the map is no better with it.")
    return {groups[column]: candidates[column].categorical for column in gains}
