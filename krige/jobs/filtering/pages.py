"""The report of a filter."""

from __future__ import annotations

import numpy as np

from ...arrays import FloatArray
from ...cells.grid import Grid
from ...estimation.estimator import Estimator
from ...feedback import Feedback, number
from ...filtering.parts import PARTS, Split
from ...models.model import Model
from ...report import plots
from ...report.figures import Picture
from ...report.page import Page
from ..pipeline.pages import model_pictures
from ..pipeline.point_data import PointData
from .rasters import ExampleTile


def verdict(split: Split, keep: str, point_data: PointData) -> list[str]:
    """Return sentences on what was kept, and on the size of the noise."""
    model, values = split.model, point_data.observations.samples.values
    noise, unit = model.nugget + model.error, point_data.space.unit
    share = min(noise / (values.var() or np.inf), 1)
    if not model.spatial_terms:
        sizes = "The values show no spatial structure: all of their variation counts as noise."
    elif not noise:
        sizes = (
            "The model has no noise to remove: a continuous surface explains how neighbouring "
            "values differ. If you know the noise's variance, give it as NUGGET. To smooth all "
            "the same, keep the long structure with a small SCALE."
        )
    else:
        sizes = (
            f"The noise has a standard deviation of {number(noise**0.5)}, which is "
            f"{'under 1%' if share < 0.01 else format(share, '.0%')} of the values' variance."
        )
    lines = [f"Kept: {PARTS[keep].lower()}.", sizes]
    if keep in ("short", "long") and split.scale:
        lines.append(
            f"Short and long part at a wavelength of about {number(split.scale)} {unit}s, "
            "gradually. SCALE moves that."
        )
    elif keep in ("short", "long") and split.short:
        long = Model(tuple(term for term in model.spatial_terms if term not in split.short))
        lines.append(f"The short structure is {Model(split.short)}, and the long one is {long}.")
    return lines


def filter_page(
    page: Page, pictures: list[Picture], point_data: PointData, whole: Estimator, log: Feedback
) -> Page:
    """Add the result and the model to a page that already has its verdict."""
    page.paragraph(
        "The noise, the short structure and the long one add up to the whole, as long as the "
        "model and the SCALE are the same. Band 2 is the error variance of what was kept."
    )
    if pictures:
        page.heading("The result")
        page.pictures(*pictures)
    page.heading("The model")
    page.code(str(whole.model))
    page.pictures(*model_pictures(point_data, whole, log))
    return page


def example_pictures(
    example: ExampleTile, grid: Grid, label: str, with_mean: bool
) -> list[Picture]:
    """Plot a tile before and after filtering, and the difference."""
    part = grid.cropped(example.window)
    before, after = example.before, example.after
    where = "The raster" if example.window == grid.whole else "A part of the raster"
    low, high = np.nanpercentile(before, [0.5, 99.5])

    def plot(values: FloatArray, caption: str, has_mean: bool) -> Picture:
        """A part that holds the mean has the raster's colours, and any other is centred on 0."""
        if has_mean:
            style = {"cmap": "viridis", "vmin": low, "vmax": high}
        else:
            limit = np.nanpercentile(np.abs(values), 99.5) or 1.0
            style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        return plots.map_plot(values, part, label, caption, None, **style)

    return [
        plot(before, f"{where}.", has_mean=True),
        plot(after, "What was kept.", has_mean=with_mean),
        plot(before - after, "What was taken out.", has_mean=not with_mean),
    ]
