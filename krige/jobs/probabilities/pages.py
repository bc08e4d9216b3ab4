"""The parts of the reports on probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback
from ...fitting.parameters import residuals
from ...gis.preview import preview
from ...kriging.samples import Samples
from ...models.model import Model
from ...probabilities.events import Classes, Events
from ...probabilities.reliability import Forecasts
from ...recipes.recipe import Recipe
from ...report import plots
from ...report.figures import BLUE, GREY, Picture, draw_map, picture, plain
from ...report.page import Page
from ...variography.empirical import Binning, default_cutoff, empirical_variograms
from ..pipeline.map_job import KrigedMap
from ..pipeline.pages import dots_of
from ..pipeline.point_data import PointData
from .models import events_by_formula

# A report shows the maps and the variograms of at most this many events.
_MAX_PICTURES = 6


def add_map_heading(page: Page, made: KrigedMap) -> None:
    """Add the heading of the map. Of several slices the first is shown, which this says."""
    page.heading("The map")
    levels = made.writer.levels
    if len(levels) > 1:
        page.paragraph(f"This is the slice {levels[0].label}, the first of {len(levels):,}.")


def probability_pictures(
    raster: str, events: Events, first_band: int, point_data: PointData | None
) -> list[Picture]:
    """Map each threshold's probability, or the likeliest class and its probability."""
    values, grid = preview(raster, first_band)
    xy = dots_of(point_data, grid.crs)

    def probability_map(band: int, caption: str, colours: str) -> Picture:
        values = preview(raster, band)[0]
        return plots.map_plot(
            values, grid, "Probability", caption, xy, cmap=colours, vmin=0, vmax=1
        )

    if isinstance(events, Classes):
        confidence = probability_map(
            first_band + 1, "The probability that this class is right.", "viridis"
        )
        return [_class_map(values, grid, events), confidence]
    some = np.unique(np.linspace(0, len(events.names) - 1, _MAX_PICTURES).round().astype(int))
    return [
        probability_map(first_band + i, f"The probability of a value {events.names[i]}.", "YlOrRd")
        for i in some.tolist()
    ]


def _class_map(values: FloatArray, grid: Any, classes: Classes) -> Picture:
    count = len(classes.codes)
    positions = np.searchsorted(np.array(classes.codes, np.float32), values)
    index = np.where(np.isnan(values), np.nan, positions)

    def draw(axes: Any) -> None:
        from matplotlib.patches import Patch

        style: dict[str, Any] = {"cmap": "tab10", "vmin": -0.5, "vmax": 9.5}
        if count > 10:
            style = {"cmap": "nipy_spectral", "vmin": -1, "vmax": count}
        draw_map(axes, index, grid, "", interpolation="nearest", **style)
        keys = [Patch(color=axes.images[0].to_rgba(i)) for i in range(min(count, 24))]
        names = [plain(f" {name[:24]}") for name in classes.names]
        axes.legend(keys, names, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))

    return picture(draw, "The likeliest class.", (5.2, 4.6))


def add_indicator_models(
    page: Page, recipe: Recipe, events: Events, samples: Samples, log: Feedback
) -> None:
    """Add a table of the indicators' models, and their variograms."""
    page.heading("The models")
    by_formula = events_by_formula(recipe)
    listed = [", ".join(events.names[n] for n in numbers) for numbers in by_formula.values()]
    page.table(["For", "Model"], list(zip(listed, by_formula)))
    # Only its shape counts, so a shared model is shown with the event that varies most.
    spreads = samples.values.var(axis=0)
    shown = [numbers[spreads[numbers].argmax()] for numbers in by_formula.values()]
    samples = samples.replace(values=samples.values[:, shown])
    less_trend = " less its trend" if samples.drift.shape[1] > 1 else ""
    captions = [
        f"The indicator of '{events.names[n]}'{less_trend} (dots), and its model (line)."
        for n in shown
    ]
    models = [recipe.models[n] for n in shown]
    page.pictures(*variogram_pictures(samples, models, captions, recipe.unit, log))


def variogram_pictures(
    samples: Samples, models: Sequence[Model], captions: Sequence[str], unit: str, log: Feedback
) -> list[Picture]:
    """Return the variograms of the first few columns, less any trend, each with its model."""
    coords, pictures = samples.coords, []
    if len(coords) < 3:
        return []
    columns = samples.values.reshape(len(coords), -1).T[:_MAX_PICTURES]
    for column, model, caption in zip(columns, models, captions):
        if model.order > 0:  # it has no variogram
            continue
        values = residuals(samples.replace(values=column))
        with suppress(InputError):  # too few pairs to plot
            binning = Binning(default_cutoff(coords))
            variograms = empirical_variograms(
                coords, values, binning, CancelOnlyFeedback(log), None, 5000
            )
            pictures.append(plots.variogram_plot(variograms, model, unit, coords.shape[1], caption))
    return pictures


def add_reliability(page: Page, forecasts: Forecasts, explanation: str) -> None:
    """Add each event's scores, and the plot of predicted probability against frequency."""
    if not len(forecasts):
        return
    page.heading("How well the probabilities hold")
    page.paragraph(
        f"{explanation} The Brier score is the mean squared error of a probability. Skill is the "
        "share of it that the map removes, against stating the same everywhere."
    )
    brier = forecasts.brier()
    skills = map(_skill, brier, forecasts.uninformed())
    true = [f"{share:.1%}" for share in forecasts.happened.mean(axis=0)]
    stated = [f"{share:.1%}" for share in forecasts.stated.mean(axis=0)]
    rows = list(zip(forecasts.events.names, true, stated, brier.tolist(), skills))
    page.table(["", "Came true", "Stated", "Brier score", "Skill"], rows)
    predicted, observed, counts = forecasts.reliability()

    def draw(axes: Any) -> None:
        axes.plot([0, 100], [0, 100], color=GREY, linewidth=1)
        spread = 200 * np.sqrt(predicted * (1 - predicted) / counts)
        axes.errorbar(100 * predicted, 100 * observed, spread, fmt="o", color=BLUE)
        axes.set(xlabel="Stated probability (%)", ylabel="Came true (%)", ylim=(-3, 103))

    caption = "Calibration: on the line, probabilities are right. Bars show what chance allows."
    page.pictures(picture(draw, caption))


def _skill(brier: float, uninformed: float) -> str:
    """Return the skill as text. An event that hardly varies has none that is worth showing."""
    return f"{1 - brier / uninformed:.0%}" if brier < 10 * uninformed else "–"
