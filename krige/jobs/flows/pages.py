"""The report of vector kriging."""

from __future__ import annotations

import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from ...gis.preview import preview, sample_of
from ...gis.vectors.features import Features
from ...gis.vectors.wkb import points_in
from ...report import plots, scales
from ...report.figures import Picture, draw_map, picture
from ...report.page import Page
from ..pipeline.map_job import KrigedMap
from ..pipeline.pages import (
    add_validation,
    add_verdict,
    comparisons_of,
    dots_of,
    origin_of,
)
from ..pipeline.point_data import PointData

_LAWS = {
    "none": "No law was used: each component was kriged alone.",
    "no_divergence": "The flow has no divergence: what flows into a place also flows out of it.",
    "no_curl": "The flow has no curl: it runs down the slope of a potential, without eddies.",
    "mixture": "The flow is a mixture. Its first structure has no divergence, its second no curl.",
}


def flow_page(made: KrigedMap, law: str, formula: str, arrows: Features | None) -> Page:
    """Return the report: the speed with arrows, its error, the model and its checks."""
    page = Page(f"Kriged vectors of {made.recipe.variable}", origin_of(made.point_data))
    add_verdict(page, made)
    if made.raster and arrows is not None:
        page.heading("The map")
        page.pictures(*_maps(made.raster, arrows, made.point_data))
    page.heading("The model")
    page.paragraph(_LAWS[law])
    page.code(formula)
    component = dataclasses.replace(made.point_data, variable="component, less its mean")
    add_validation(page, component, made.diagnosis, comparisons_of(made.checks))
    return page


def _maps(raster: str, arrows: Features, point_data: PointData) -> list[Picture]:
    speed, grid = preview(raster, 3)
    unit = f" ({point_data.unit})" if point_data.unit else ""
    errors = np.sqrt(preview(raster, 5)[0] + preview(raster, 6)[0])

    def draw(axes: Any) -> None:
        draw_map(axes, speed, grid, f"Speed{unit}", scales.spread(sample_of(raster, [3])))
        if any(arrows.columns[-1].values):
            sampled = np.array(arrows.columns[-1].values)
            xy = points_in(arrows.geometries, Counter())[0][sampled, :2]
            east, north = (np.array(column.values)[sampled] for column in arrows.columns[:2])
            axes.quiver(*xy.T, east, north, color="white", pivot="middle")

    caption = "The standard error of the vector: the usual length of the difference from the truth."
    dots, scale = dots_of(point_data, grid.crs), scales.errors(errors.ravel())
    return [
        picture(draw, "The speed. Near the points, arrows show where the flow goes.", (5.2, 4.6)),
        plots.map_plot(errors, grid, f"Standard error{unit}", caption, dots, scale=scale),
    ]
