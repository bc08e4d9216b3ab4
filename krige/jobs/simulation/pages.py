"""The reports of a simulation, with the checks behind their verdicts."""

from __future__ import annotations

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import FloatArray, evenly
from ...cells.grid import Grid
from ...errors import InputError
from ...estimation.estimator import Sites
from ...feedback import CancelOnlyFeedback, Feedback, counted, number
from ...gis.preview import preview
from ...holes.scanning.filling import Filling
from ...report import plots
from ...report.figures import BLUE, ORANGE, Picture, picture, plain
from ...report.page import Page
from ...report.relief import hillshade, relief_plot
from ...simulation.fields import GROUP
from ...simulation.noise import keys_of
from ...simulation.realisations import Simulation
from ...simulation.summary import Summary
from ...variography.empirical import Binning, default_cutoff, empirical_variograms
from ..pipeline.estimators import ValidatedEstimator
from ..pipeline.pages import dots_of, model_pictures, titled
from ..pipeline.point_data import PointData
from .in_holes import Roughness

CHECKED_CELLS = 1000
_VARIOGRAMS = 10


@dataclass(frozen=True)
class SampledRealisations:
    """The first realisations at a sample of positions, before the back-transform."""

    simulation: Simulation
    coords: FloatArray
    scores: FloatArray

    @classmethod
    def of(
        cls, simulation: Simulation, coords: FloatArray, count: int, feedback: Feedback
    ) -> SampledRealisations:
        drawn = simulation.draw(range(min(count, GROUP)), feedback)
        scores = drawn.field.at(coords, feedback).astype(float)
        drawn.condition(scores, Sites.at(coords), keys_of(coords), feedback, False)
        finite = np.isfinite(scores[0])
        return cls(simulation, coords[finite], scores[:, finite])

    def spread(self, feedback: Feedback) -> float:
        """Return how far the realisations lie from the kriged map, in its standard errors."""
        kriged = self.simulation.estimator.kriged(Sites.at(self.coords), feedback)
        total = kriged.variance.sum() * len(self.scores)
        return float(np.sqrt(((self.scores - kriged.estimate) ** 2).sum() / (total or np.nan)))


def _verdict(
    sample: SampledRealisations,
    count: int,
    validated: ValidatedEstimator | None,
    feedback: Feedback,
) -> list[str]:
    """Say what the realisations are, and how far they can be trusted."""
    maps = counted(count, "equally likely map")
    if validated is None:
        return [
            f"{maps} with the model's variation, tied to no measurement.",
            "They show what such a field can look like, not what is on the ground.",
        ]
    model, samples = sample.simulation.model, validated.point_data.observations.samples
    within = ", within their measurement error," if model.error or samples.noise.any() else ""
    lines = [f"{maps}, which pass through the points{within} and differ where those leave doubt."]
    if np.isfinite(spread := sample.spread(feedback)):
        lines.append(
            f"They lie {spread:.2f} standard errors from the kriged map (root mean square), where "
            "1 is right."
        )
    lines.append(f"They rest on the kriged map. {' '.join(validated.diagnosis.verdict)}")
    return [*lines, _precision(count), *validated.diagnosis.advice]


def _precision(count: int) -> str:
    if count == 1:
        return "One realisation shows the texture. For probabilities, draw 100 or more."
    error = f"±{min(1 / np.sqrt(count), 0.5):.0%}"
    advice = " For probabilities and quantiles, draw 100 or more." if count < 100 else ""
    return f"A probability counted from {count:,} realisations is good to about {error}.{advice}"


def simulation_page(
    sample: SampledRealisations,
    validated: ValidatedEstimator | None,
    unit: str,
    raster: str | None,
    count: int,
    log: Feedback,
) -> Page:
    """Return the report. `validated` is None for unconditional realisations."""
    point_data = validated.point_data if validated else None
    page = titled("Simulation", point_data) if point_data else Page("Simulation", "Unconditional")
    page.verdict(*_verdict(sample, count, validated, log))
    if raster:
        page.heading("The realisations")
        page.pictures(*_examples(raster, count, point_data))
    page.heading("The model")
    page.code(str(sample.simulation.model))
    pictures = []
    with suppress(InputError):  # too few pairs to plot
        if point_data and len(sample.coords):
            pictures.append(_histogram(sample, point_data))
            pictures += model_pictures(
                point_data, sample.simulation.estimator, CancelOnlyFeedback(log)
            )[:1]
        if len(sample.coords) > 30 and sample.simulation.model.order <= 0:
            pictures.append(_variogram(sample, unit, log))
    page.pictures(*pictures)
    return page


def add_summary(page: Page, path: str, summary: Summary) -> None:
    """Add the maps of the mean, the spread and the first probabilities."""
    (mean, grid), (variance, _) = preview(path, 1), preview(path, 2)
    pictures = [
        plots.map_plot(mean, grid, "Mean", "Their mean, which tends to the kriged map."),
        plots.map_plot(
            np.sqrt(variance), grid, "Standard deviation", "How much they differ.", cmap="magma_r"
        ),
    ]
    for band, threshold in enumerate(summary.thresholds[:2], 3 + len(summary.percents)):
        caption = f"The share of them that exceed {threshold:g}."
        style: dict[str, Any] = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}
        pictures.append(
            plots.map_plot(preview(path, band)[0], grid, "Probability", caption, **style)
        )
    page.heading("All of them together")
    page.pictures(*pictures)


def _examples(raster: str, count: int, point_data: PointData | None) -> list[Picture]:
    maps = [preview(raster, band) for band in (1, 2)[:count]]
    first, grid = maps[0]
    reference = point_data.observations.samples.values if point_data else first[np.isfinite(first)]
    style = dict(zip(("vmin", "vmax"), np.percentile(reference, [1, 99]))) if len(reference) else {}
    xy = dots_of(point_data, grid.crs)
    label = point_data.variable if point_data else "Value"
    return [
        plots.map_plot(values, grid, label, f"Realisation {band}.", xy, **style)
        for band, (values, _) in enumerate(maps, 1)
    ]


def _variogram(sample: SampledRealisations, unit: str, feedback: Feedback) -> Picture:
    binning = Binning(default_cutoff(sample.coords))
    each = [
        empirical_variograms(sample.coords, scores, binning, CancelOnlyFeedback(feedback), 1)[0]
        for scores in sample.scores[:_VARIOGRAMS]
    ]
    mean = dataclasses.replace(each[0], semivariance=np.mean([v.semivariance for v in each], 0))
    model = sample.simulation.model.map(lambda s: s.replace(sill=0.0) if s.name == "error" else s)
    caption = (
        f"The variogram of the first {counted(len(each), 'realisation')} (dots) beside the model "
        "(line). At long distances it follows the points, or chance, more than the model."
    )
    return plots.variogram_plot([mean], model, unit, sample.coords.shape[1], caption)


def _histogram(sample: SampledRealisations, point_data: PointData) -> Picture:
    measured = point_data.observations.samples.values
    measured = measured[evenly(len(measured), 50_000)]
    simulated = sample.simulation.estimator.mean.transform.within_limits(sample.scores).ravel()

    def draw(axes: Any) -> None:
        ends = np.percentile(measured, [0.2, 99.8]) + np.ptp(measured) * np.array([-0.15, 0.15])
        shared = {"bins": 30, "range": tuple(ends), "density": True}
        axes.hist(measured, color=BLUE, alpha=0.6, label="points", **shared)
        axes.hist(simulated, color=ORANGE, histtype="step", lw=2, label="realisations", **shared)
        axes.legend(frameon=False)
        axes.set(xlabel=plain(point_data.variable), yticks=[])

    caption = (
        "The values of the points, and of the realisations all over the map. Where the shapes "
        "differ much, and the points are not clustered, try a TRANSFORM."
    )
    return picture(draw, caption)


def terrain_verdict(filling: Filling, roughness: Roughness, count: int) -> list[str]:
    """Return sentences that compare the simulated roughness with the terrain's."""
    holes = filling.scan.holes["wanted"]
    if not holes:
        return ["There was nothing to fill, so every realisation is the DEM itself."]
    lines = [
        f"{counted(count, 'equally likely terrain')} for {counted(holes, 'hole')}. Valid cells are "
        "unchanged."
    ]
    beside, smooth, simulated = roughness.curvatures
    if beside > 0:
        lines.append(
            f"Cells lie {number(beside, 2)} above or below their four neighbours beside the holes "
            f"(root mean square), {number(simulated, 2)} in a realisation, and {number(smooth, 2)} "
            "in the kriged fill, which is the realisations' mean. Take realisations for slopes "
            "and sight lines, and 'Fill holes' for the likeliest heights. Realisations have pits "
            "and do not drain: for flow, let 'Fill holes' drain its fill."
        )
    return [*lines, _precision(count)]


def terrain_page(filling: Filling, roughness: Roughness, lines: list[str]) -> Page:
    """Return the report of realisations inside a DEM's holes."""
    dem = filling.scan.dem
    page = Page("Simulated terrain", f"In the holes of {dem.name}")
    page.verdict(*lines)
    if window := roughness.window:
        grid: Grid = dem.grid.cropped(window)
        cell = filling.ground.at(np.array([window.row, window.column]))
        original = roughness.example[0]
        captions = ("The DEM.", "The kriged fill: the likeliest heights.", "Realisation 1.")
        page.heading("The largest hole")
        page.pictures(
            *(
                relief_plot(hillshade(heights, cell, original), grid, caption, np.isnan(original))
                for heights, caption in zip(roughness.example, captions)
            )
        )
    return page
