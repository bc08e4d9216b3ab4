"""The report that compares ways of filling holes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...cells.grid import Grid, Window
from ...feedback import Feedback, counted, number
from ...holes.methods import METHODS
from ...holes.scanning.filling import FilledTile, Filling
from ...holes.scores import ALL_SIZES, Score
from ...report.figures import Picture, picture
from ...report.page import Page
from ...report.plots import map_plot
from ...report.relief import hillshade, relief_plot

FILLERS = {**METHODS, "gdal": "GDAL's Fill nodata", "second_dem": "Kriging with the second DEM"}
_CLOSE = 1.05  # a ratio of RMSEs that other trial holes could reverse


@dataclass(frozen=True)
class ExampleHole:
    """One hole, with its true heights and the fill of each filler."""

    cells: int
    grid: Grid
    cell: FloatArray
    hole: BoolArray
    true: FloatArray
    filled: list[FloatArray]


def fillers_of(filling: Filling) -> list[str]:
    """Return the keys of the FILLERS that are compared."""
    return list(FILLERS)[: len(filling.methods) + 1]


def example_of(
    filling: Filling,
    filled: FilledTile,
    labels: IntArray,
    true: FloatArray,
    estimates: FloatArray,
    scored: BoolArray,
) -> ExampleHole:
    """Cut out the hole of a tile that has the most scored cells."""
    tile = filled.tile
    counts = np.bincount(labels[filled.cells][scored])
    hole = labels == counts.argmax()
    cells = np.argwhere(hole)
    top, left = cells.min(axis=0).tolist()
    bottom, right = cells.max(axis=0).tolist()
    box = Window.between(top, left, bottom, right)
    grid = filling.scan.dem.grid.cropped(tile.window)
    view = grid.clipped(box.grown(8 + min(box.shape) // 3))
    part = view.slices
    return ExampleHole(
        int(counts.max()),
        grid.cropped(view),
        filling.ground.at(np.array([tile.window.row + top, tile.window.column + left])),
        filled.cells[part],
        np.where(filled.cells, true, tile.heights)[part],
        [filled.spread(estimate, tile.heights)[part] for estimate in estimates],
    )


def summary(scores: Sequence[Score]) -> list[str]:
    """Say which method is best, and by how much."""
    ranked = sorted(_of_size(scores, ALL_SIZES), key=lambda score: score.rmse)
    best, second = ranked[:2]
    lines = [f"{FILLERS[best.method]} is best here, with an RMSE of {number(best.rmse)}."]
    if not math.isnan(best.coverage):
        lines.append(f"Its 95% intervals held {best.coverage:.0%} of the true heights.")
    if second.rmse <= _CLOSE * best.rmse:
        lines.append(f"{FILLERS[second.method]} is about as good: other holes may swap the two.")
    others = (f"{FILLERS[score.method]} {number(score.rmse)}" for score in ranked[1:])
    lines.append(f"The others, over the same {counted(best.cells, 'cell')}: {'; '.join(others)}.")
    return lines


def comparison_page(
    name: str,
    scores: Sequence[Score],
    example: ExampleHole,
    has_reference: bool,
    feedback: Feedback,
) -> Page:
    """Return the report: the scores by hole size, and pictures of the largest hole."""
    truth = "its own holes, against a reference DEM" if has_reference else "trial holes"
    page = Page(f"Hole fills compared on {name}", f"{len(example.filled)} methods, on {truth}")
    page.verdict(*summary(scores))
    page.paragraph(
        "Errors are filled minus true, in the DEM's height unit. Coverage is the share of true "
        "heights inside the 95% intervals, so 95% is honest. "
        + (
            "The errors include those of the reference, and any offset between the two datums."
            if has_reference
            else "A real hole may hide rougher ground than a trial hole with the same surroundings."
        )
    )
    page.heading("Errors by size of hole")
    rows = [
        [s.size, FILLERS[s.method], s.cells, s.rmse, s.bias, _percent(s.coverage)] for s in scores
    ]
    page.pictures(_by_size(scores))
    page.table(["Cells in the hole", "Method", "Cells", "RMSE", "Bias", "Coverage"], rows)
    page.heading(f"The largest hole: {counted(example.cells, 'cell')}")
    reliefs, errors = [], []
    limit = float(np.nanpercentile(np.abs(example.filled - example.true)[:, example.hole], 99)) or 1
    for title, heights in zip(("The truth", *FILLERS.values()), (example.true, *example.filled)):
        feedback.check()
        shade = hillshade(heights, example.cell, example.true)
        rim = example.hole if heights is example.true else None
        reliefs.append(relief_plot(shade, example.grid, f"{title}.", rim))
        if rim is None:
            error = np.where(example.hole, heights - example.true, np.nan)
            style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
            errors.append(map_plot(error, example.grid, "Filled minus true", f"{title}.", **style))
    page.pictures(*reliefs)
    page.heading("Filled minus true, in that hole")
    page.pictures(*errors)
    return page


def _of_size(scores: Sequence[Score], size: str) -> list[Score]:
    return [score for score in scores if score.size == size]


def _percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{share:.0%}"


def _by_size(scores: Sequence[Score]) -> Picture:
    sizes = list(dict.fromkeys(score.size for score in scores))
    rmse = np.array([[score.rmse for score in _of_size(scores, size)] for size in sizes])

    def draw(axes: Any) -> None:
        count = rmse.shape[1]
        for index, title in zip(range(count), FILLERS.values()):
            places = np.arange(len(sizes)) + (index - (count - 1) / 2) / (count + 1)
            axes.bar(places, rmse[:, index], 1 / (count + 1), label=title)
        axes.set(xticks=range(len(sizes)), xlabel="Cells in the hole", ylabel="RMSE")
        axes.set_xticklabels(sizes)
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))

    return picture(draw, "Lower is better.", (8.5, 3.4))
