"""The report of vector kriging."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...flows.estimation import Flow
from ...gis.preview import preview, sample_of
from ...gis.vectors.features import Features
from ...gis.vectors.wkb import points_in
from ...report import plots, scales
from ...report.figures import Picture, draw_map, picture
from ...report.page import Page
from ...validation.diagnosis import Diagnosis
from ..pipeline.pages import dots_of, origin_of, scores_table
from ..pipeline.point_data import PointData
from .choice import FlowChecks

_LAWS = {
    "none": "No law was used: each component was kriged alone.",
    "no_divergence": "The flow has no divergence: what flows into a place also flows out of it.",
    "no_curl": "The flow has no curl: it runs down the slope of a potential, without eddies.",
    "mixture": "The flow is a mixture. Its first structure has no divergence, its second no curl.",
}


def flow_page(
    point_data: PointData,
    flow: Flow,
    checks: FlowChecks,
    diagnosis: Diagnosis,
    metadata: Mapping[str, str],
    raster: str | None,
    arrows: Features | None,
) -> Page:
    page = Page(f"Kriged vectors of {metadata['VARIABLE']}", origin_of(point_data))
    page.verdict(*diagnosis.verdict, *diagnosis.advice)
    if raster and arrows is not None:
        page.heading("The map")
        page.pictures(*_maps(raster, arrows, point_data))
    page.heading("The model")
    page.paragraph(_LAWS[flow.law])
    page.code(flow.formula)
    if checks.comparison.scores().count:
        page.heading("How well it predicts")
        comparisons = {"Leave-one-out": checks.comparison}
        if checks.map.buffered:
            comparisons["Across gaps as wide as the map's"] = checks.map.comparison
        scores_table(page, comparisons)
        none = np.empty(0, int)
        page.pictures(
            plots.scatter_plot(checks.comparison, "component, less its mean", none),
            plots.calibration_plot(comparisons),
        )
    return page


def _maps(raster: str, arrows: Features, point_data: PointData) -> list[Picture]:
    (speed, grid), unit = preview(raster, 3), f" ({point_data.unit})" * bool(point_data.unit)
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
