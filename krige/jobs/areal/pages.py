"""The report of areal kriging."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...cells.grid import Grid
from ...feedback import counted
from ...gis.preview import preview, sample_of
from ...gis.vectors.polygons import burn, reprojected
from ...models.model import Model
from ...report import plots, scales
from ...report.figures import Picture
from ...report.page import Page
from ...validation.diagnosis import Diagnosis
from ...validation.scores import Comparison
from ..pipeline.pages import add_summary, add_validation, map_pictures
from .options import AreaOptions
from .reading import AreaData


def areal_page(
    data: AreaData,
    model: Model,
    comparison: Comparison,
    diagnosis: Diagnosis,
    raster: str | None,
    options: AreaOptions,
) -> Page:
    point_data = data.point_data
    if options.population_field and not point_data.unit:
        unit = f"per {options.per:,g} {options.population_field}".replace("per 1 ", "per ")
        point_data = dataclasses.replace(point_data, unit=unit)
    origin = f"From {counted(len(data.areas), 'polygon')} of {point_data.layer}"
    page = Page(f"Areal kriging of {point_data.label}", origin)
    page.verdict(*diagnosis.verdict, *diagnosis.advice)
    if raster:
        page.heading("The map")
        page.pictures(
            _given(data, raster, point_data.label), *map_pictures(raster, point_data, False)
        )
    add_summary(page, point_data, raster, "polygon")
    page.heading("The model")
    page.paragraph("It describes points, and was fitted through the polygons' shapes.")
    page.code(str(model))
    add_validation(page, point_data, diagnosis, {"A polygon left out": comparison})
    return page


def _given(data: AreaData, raster: str, label: str) -> Picture:
    """Show the polygons' own values in the colours of the map."""
    shown, grid = preview(raster, 1)
    x, a, b, y, d, e = grid.geotransform
    across, down = grid.width / shown.shape[1], grid.height / shown.shape[0]
    height, width = shown.shape
    coarse = Grid((x, a * across, b * down, y, d * across, e * down), width, height, None)
    moved = [reprojected(own, data.point_data.crs, grid.crs) for own in data.polygons]
    placed = [own is not None for own in moved]
    values = data.point_data.observations.samples.values[placed]
    numbers = burn([own for own in moved if own is not None], coarse, numbered=True)
    given, scale = np.append(np.nan, values)[numbers], scales.spread(sample_of(raster, [1]))
    return plots.map_plot(given, grid, label, "The polygons' own values.", scale=scale)
