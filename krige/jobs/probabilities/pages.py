"""The parts of the reports on probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback
from ...gis.preview import preview
from ...kriging.samples import Samples
from ...models.model import Model
from ...probabilities.events import Classes, Events
from ...probabilities.reliability import Forecasts
from ...report import plots
from ...report.figures import BLUE, GREY, Picture, draw_map, picture, plain
from ...report.page import Page
from ...variography.empirical import Binning, default_cutoff, empirical_variograms
from ..pipeline.pages import dots_of
from ..pipeline.point_data import PointData

_MAX_PICTURES = 6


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
    index = np.searchsorted(np.array(classes.codes, np.float32), values) + 0 * values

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


def variogram_pictures(
    samples: Samples, models: Sequence[Model], captions: Sequence[str], unit: str, log: Feedback
) -> list[Picture]:
    """Return the variograms of the first few columns of values, each with its model."""
    coords, pictures = samples.coords, []
    columns = samples.values.reshape(len(coords), -1).T[: _MAX_PICTURES * (len(coords) > 2)]
    for values, model, caption in zip(columns, models, captions):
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
    brier, base = forecasts.brier(), forecasts.uninformed()
    skills = [f"{1 - b / u:.0%}" if u > 0 and b < 10 * u else "–" for b, u in zip(brier, base)]
    true, stated = (
        [f"{p:.1%}" for p in a.mean(axis=0)] for a in (forecasts.happened, forecasts.stated)
    )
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
