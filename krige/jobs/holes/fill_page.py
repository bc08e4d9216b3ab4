"""The report on a filled DEM."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...cells.grid import Grid, Window
from ...feedback import Feedback, counted, number
from ...gis.preview import preview
from ...gis.raster import open_raster
from ...gis.sources import RasterSource
from ...holes import inventory
from ...holes.causes import TREATMENTS
from ...holes.methods import METHODS
from ...holes.scanning.filling import Filling
from ...report.figures import Picture, draw_map, picture
from ...report.page import Page
from ...report.plots import map_plot
from ...report.relief import hillshade, relief_plot
from .guiding import alignment, explained_by_scale
from .second_dem import SecondDem
from .table import HoleTable
from .treatments import TreatedHoles, places_of, treatment_of

_WIDEST_VIEW = 1400  # cells across a close-up
_MAX_DOTS = 5000  # holes that the overview marks
_LISTED = 8  # holes of each treatment
_COLOURS = {"plain": "red", "water": "blue", "step": "magenta", "shadow": "black"}


class FilledRaster(NamedTuple):
    """The output, the numbers of two of its bands, and the unit of height if that is known."""

    path: str
    estimate: int
    variance: int
    unit: str


def fill_page(
    filling: Filling,
    hole_table: HoleTable,
    treated: TreatedHoles,
    result: FilledRaster,
    feedback: Feedback,
) -> Page:
    """Describe the filled DEM."""
    dem = filling.scan.dem
    holes = hole_table.holes()
    filled = holes[holes["filled"] > 0]
    page = Page(f"Holes in {dem.name}", METHODS[filling.methods[0].name])
    left = len(holes) - len(filled)
    details = []
    if left:
        details.append(f"Left empty: {counted(left, 'hole')}. The reasons are listed below.")
    if not len(filled):
        page.verdict("There was nothing to fill, so the DEM was copied.", *details)
        return page
    page.verdict(
        f"Filled {counted(int(filled['filled'].sum()), 'cell')} in {counted(len(filled), 'hole')}.",
        f"A filled height is typically off by {number(_errors(filled)[0])} "
        f"{result.unit or 'height units'} (the "
        "root mean square standard error). The true height should lie within two standard errors "
        "in 19 cells of 20. Every other cell is unchanged.",
        *treated.sentences(),
        *details,
    )
    if isinstance(second := filling.second, SecondDem):
        page.heading("The second DEM")
        page.paragraph(" ".join(alignment(second)))
        page.table(
            ["Relief that is this wide", "Share that it explains"], explained_by_scale(second)
        )
    page.heading("By size")
    rows = []
    for index, name in enumerate(inventory.SIZE_NAMES):
        if len(alike := filled[inventory.size_class(filled["cells"]) == index]):
            rows.append([name, len(alike), int(alike["filled"].sum()), *_errors(alike)])
    page.table(["Cells in the hole", "Holes", "Cells filled", "Standard error", "At worst"], rows)
    _add_treated(page, holes, dem.grid)
    page.pictures(_overview(result, filled))
    for rank, hole in zip(("largest", "second largest"), inventory.largest(filled, 2)):
        feedback.check()
        page.heading(f"The {rank} hole: {counted(int(hole['cells']), 'cell')}")
        if formula := hole_table.formula(hole):
            page.code(formula)
        page.pictures(*_close_up(filling, result, hole, feedback))
    return page


def view_of(hole: Any, grid: Grid) -> Window:
    """Return a window on a hole and its surroundings, or on the start of a very large hole."""
    top, left, bottom, right = (int(hole[side]) for side in ("top", "left", "bottom", "right"))
    if right - left > _WIDEST_VIEW:
        left = max(left, int(hole["first"]) % grid.width - _WIDEST_VIEW // 2)
    width = min(right - left + 1, _WIDEST_VIEW)
    height = min(bottom - top + 1, _WIDEST_VIEW)
    margin = 10 + min(max(width, height) // 3, 100)
    return grid.clipped(Window(left, top, width, height).grown(margin))


def _add_treated(page: Page, holes: Array, grid: Grid) -> None:
    """List the largest holes of each special fill, by their ids in the layer of holes."""
    names, weights = treatment_of(holes)
    rows = []
    largest_first = np.argsort(-holes["filled"], kind="stable")
    for name in TREATMENTS:
        listed = largest_first[names[largest_first] == name][:_LISTED]
        for index, place in zip(listed.tolist(), places_of(holes[listed], grid)):
            cells = int(holes["filled"][index])
            error = _errors(holes[[index]])[0]
            rows.append([name, index + 1, place, cells, f"{weights[index]:.0%}", error])
    if rows:
        page.heading("The largest holes with a special fill")
        page.table(
            ["Taken for", "Hole", "Middle", "Cells filled", "Weight", "Standard error"], rows
        )
    page.heading("Where the holes are")


def _errors(holes: Array) -> tuple[float, float]:
    """Return the root mean square of the holes' standard errors, and the largest one."""
    mean = holes["variance_sum"].sum() / holes["filled"].sum()
    return float(np.sqrt(mean)), float(np.sqrt(holes["max_variance"].max()))


def _overview(result: FilledRaster, holes: Array) -> Picture:
    values, grid = preview(result.path, result.estimate)
    shown = inventory.largest(holes, _MAX_DOTS)
    columns = (shown["left"] + shown["right"] + 1) / 2
    rows = (shown["top"] + shown["bottom"] + 1) / 2
    names = treatment_of(shown)[0].tolist()

    def draw(axes: Any) -> None:
        draw_map(axes, values, grid, "Height", cmap="gist_earth")
        sizes = np.minimum(8 + 6 * np.sqrt(shown["cells"]), 250)
        colours = [_COLOURS[name] for name in names]
        x, y = grid.position(columns, rows).T
        axes.scatter(x, y, sizes, facecolors="none", edgecolors=colours, linewidths=0.8)

    key = ", ".join(f"{colour} for {name}" for name, colour in _COLOURS.items() if name in names)
    return picture(draw, f"The filled DEM. Rings mark the filled holes: {key}.", (6.5, 4.8))


def _close_up(
    filling: Filling, result: FilledRaster, hole: Any, feedback: Feedback
) -> list[Picture]:
    dem = filling.scan.dem
    window = view_of(hole, dem.grid)
    grid = dem.grid.cropped(window)
    before = dem.read(window)[0]
    bands = []
    for band in (result.estimate, result.variance):
        with open_raster(RasterSource(result.path), band) as raster:
            bands.append(raster.read(window))
    cell = filling.ground.at(np.array([window.row, window.column]))
    pictures = []
    for heights, caption in ((before, "Before."), (bands[0], "After.")):
        feedback.check()
        pictures.append(relief_plot(hillshade(heights, cell, before), grid, caption))
    error = np.where(np.isnan(before), np.sqrt(bands[1]), np.nan)
    caption = "The standard error of each filled cell."
    return [*pictures, map_plot(error, grid, "Standard error", caption, cmap="magma_r", vmin=0)]
