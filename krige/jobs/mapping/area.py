"""Chooses a map's CRS, its cells and, where there is no boundary, its outline."""

from __future__ import annotations

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...feedback import Feedback, number
from ...gis.crs import facts, transform
from ...gis.layout import CELLS_ACROSS, extent_of, round_cell
from ...gis.library import ogr
from ...gis.outline import sampled_area
from ...gis.projection import projection_for
from ...gis.sources import Extent, VectorSource
from ...gis.staging import Stage
from ...gis.vectors.features import Features
from ...gis.vectors.polygons import Mask
from ...gis.vectors.writing import write_features
from ..pipeline.options import GridOptions
from ..pipeline.point_data import PointData
from .options import MakeMap

_MAX_CELLS = 2e9


def grid_options(
    request: MakeMap,
    point_data: PointData,
    earlier: GridOptions | None,
    stage: Stage,
    log: Feedback,
) -> GridOptions:
    """Return the grid of a field's map, with the CRS and the cell size of any `earlier` one."""
    if earlier:
        crs = earlier.target_crs
    elif (crs := projection_for(point_data.places, point_data.crs)) != point_data.crs:
        log.info(f"The map is in {facts(crs).name}, so that its cells are in metres.")
    xy = transform(point_data.places, point_data.crs, crs)
    xy = xy[np.isfinite(xy[:, 0])]
    if not np.ptp(xy, axis=0).any():
        raise InputError("All points lie at one place, so they span no map. Check the coordinates.")
    cell = earlier.cell_size if earlier else _cell_size(request, point_data, crs, log)
    if request.mask:
        _check_near(
            Mask(request.mask, crs, Feedback(), point_data.crs).extent, xy, request.mask.name
        )
        return GridOptions(cell_size=cell, mask=request.mask, target_crs=crs)
    if point_data.shore is not None:  # the map then covers the lake or the bay
        return GridOptions(cell_size=cell, target_crs=crs)
    outline, path = sampled_area(xy, cell or 0), stage.scratch("sampled area.gpkg")
    write_features(path, Features((), [outline.wkb], ogr.wkbUnknown, crs))
    log.info("The map covers the sampled area. Set MASK to change that.")
    return GridOptions(cell_size=cell, mask=VectorSource(path, crs=crs), target_crs=crs)


def _check_near(box: Extent, xy: FloatArray, name: str) -> None:
    gaps = xy - np.clip(xy, [box.west, box.south], [box.east, box.north])
    if np.linalg.norm(gaps, axis=1).min() > np.linalg.norm(np.ptp(xy, axis=0)):
        raise InputError(
            f"'{name}' lies far from all the points, so a map within it would show only their "
            "mean. Check the CRS of both, or leave MASK blank."
        )


def _cell_size(request: MakeMap, point_data: PointData, crs: str | None, log: Feedback) -> float:
    """Return it in the CRS's unit."""
    box: Extent = extent_of(point_data.xy, point_data.crs, crs)
    if request.mask:
        box = Mask(request.mask, crs, Feedback(), point_data.crs).extent
    unit = facts(crs).unit if crs else 1.0
    width, height = (box.east - box.west) * unit, (box.north - box.south) * unit
    usual = round_cell(Extent(0, width, 0, height))
    if request.resolution is None:
        return usual / unit
    if not crs:
        log.warn("The points have no CRS, so their coordinates were taken to be metres.")
    if max(width / request.resolution, 1) * max(height / request.resolution, 1) > _MAX_CELLS:
        raise InputError(
            f"RESOLUTION is {request.resolution:g} m, and the area measures {number(width)} × "
            f"{number(height)} m: that makes too many cells. {usual:g} m would give some "
            f"{CELLS_ACROSS} across."
        )
    return request.resolution / unit
