"""The report of areal kriging."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from ...cells.grid import Grid
from ...feedback import counted
from ...gis.preview import preview, sample_of
from ...gis.vectors.polygons import burn, reprojected
from ...report import plots, scales
from ...report.figures import Picture
from ...report.page import Page
from ..pipeline.map_job import KrigedMap
from ..pipeline.pages import add_summary, add_validation, add_verdict, comparisons_of, map_pictures
from .options import AreaOptions
from .reading import AreaData


def areal_page(made: KrigedMap, data: AreaData, options: AreaOptions) -> Page:
    """Return the report: the polygons beside their map, the model and its checks."""
    point_data, raster = data.point_data, made.raster
    if options.population_field and not point_data.unit:
        unit = f"per {options.per:,g} {options.population_field}".replace("per 1 ", "per ")
        point_data = dataclasses.replace(point_data, unit=unit)
    origin = f"From {counted(len(data.areas), 'polygon')} of {point_data.layer}"
    page = Page(f"Areal kriging of {point_data.label}", origin)
    add_verdict(page, made)
    if raster:
        page.heading("The map")
        page.pictures(
            _given(data, raster, point_data.label), *map_pictures(raster, point_data, dotted=False)
        )
    add_summary(page, point_data, raster, "polygon")
    page.heading("The model")
    page.paragraph("It describes points, and was fitted through the polygons' shapes.")
    page.code(made.recipe.formula)
    comparisons = comparisons_of(made.checks, single="A polygon left out")
    add_validation(page, point_data, made.diagnosis, comparisons)
    return page


def _given(data: AreaData, raster: str, label: str) -> Picture:
    """Show the polygons' own values in the colours of the map."""
    shown, grid = preview(raster, 1)
    x, a, b, y, d, e = grid.geotransform
    across, down = grid.width / shown.shape[1], grid.height / shown.shape[0]
    height, width = shown.shape
    coarse = Grid((x, a * across, b * down, y, d * across, e * down), width, height, None)
    moved = [reprojected(polygon, data.point_data.crs, grid.crs) for polygon in data.polygons]
    placed = [polygon is not None for polygon in moved]
    values = data.point_data.observations.samples.values[placed]
    numbers = burn(list(itertools.compress(moved, placed)), coarse, numbered=True)
    given, scale = np.append(np.nan, values)[numbers], scales.spread(sample_of(raster, [1]))
    return plots.map_plot(given, grid, label, "The polygons' own values.", scale=scale)
