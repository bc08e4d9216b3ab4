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
from ...simulation.realisations import FixedMean, Simulation
from ...simulation.summary import Summary
from ...variography.empirical import Binning, default_cutoff, empirical_variograms
from ..pipeline.pages import add_trend, dots_of, model_pictures, titled
from ..pipeline.point_data import PointData
from .in_holes import Roughness
from .preparation import Prepared

# The variogram in the report is the mean of this many realisations'.
_VARIOGRAMS = 10
# It is left out if the realisations were sampled at no more than this many sites.
_FEW_SITES = 30


@dataclass(frozen=True)
class SampledRealisations:
    """The first realisations at a sample of the map's sites, with a row for each."""

    simulation: Simulation
    sites: Sites
    scores: FloatArray  # before the back-transform
    values: FloatArray

    @classmethod
    def of(
        cls, simulation: Simulation, sites: Sites, count: int, feedback: Feedback
    ) -> SampledRealisations | None:
        """Draw the first of `count` realisations. Return None if no site gets a value."""
        drawn = simulation.draw(range(min(count, GROUP)), feedback)
        scores = drawn.field.at(sites.coords, feedback).astype(float)
        drawn.condition(scores, sites, keys_of(sites.coords), feedback, quick=False)
        finite = np.isfinite(scores[0])
        if not finite.any():
            return None
        sites, scores = sites.take(finite), scores[:, finite]
        values = np.array(list(drawn.in_units(scores.copy(), sites, feedback, quick=False)))
        if spread := simulation.local_spread(sites, feedback, quick=False):
            scores = spread.applied_to(scores)
        return cls(simulation, sites, scores, values)

    def spread(self, feedback: Feedback) -> float:
        """Return how far the realisations lie from the kriged map, in its standard errors."""
        kriged = self.simulation.estimator.kriged(self.sites, feedback)
        variance = kriged.variance
        if local := self.simulation.local:
            variance = variance * local.at(self.sites, feedback)
        expected = variance.sum() * len(self.scores)
        return float(np.sqrt(((self.scores - kriged.estimate) ** 2).sum() / (expected or np.nan)))


def _verdict(
    prepared: Prepared, sample: SampledRealisations | None, count: int, feedback: Feedback
) -> list[str]:
    """Say what the realisations are, and how far they can be trusted."""
    maps = counted(count, "equally likely map")
    simulation, validated = prepared.simulation, prepared.validated
    if validated is None or not simulation.conditional:
        around = " around the fitted trend" if prepared.coefficients else ""
        return [
            f"{maps} with the model's variation{around}, tied to no measurement.",
            "They show what such a field can look like, not what is on the ground.",
        ]
    has_errors = simulation.model.error or validated.point_data.observations.samples.noise.any()
    within = ", within their measurement error," if has_errors else ""
    lines = [f"{maps}, which pass through the points{within} and differ where those leave doubt."]
    if simulation.local:
        lines.append("With the local variance, they differ more where the ground is rough.")
    if sample and np.isfinite(spread := sample.spread(feedback)):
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


def simulation_page(prepared: Prepared, raster: str | None, count: int, log: Feedback) -> Page:
    """Return the report of realisations from points, or from a model alone."""
    simulation, writer = prepared.simulation, prepared.writer
    points = writer.point_data if simulation.conditional else None
    sites = prepared.sample_sites(log)
    sample = SampledRealisations.of(simulation, sites, count, log) if sites else None
    page = titled("Simulation", points) if points else Page("Simulation", "Unconditional")
    page.verdict(*_verdict(prepared, sample, count, log))
    if raster:
        depth = f" at a depth of {writer.levels[0].value:g}" if writer.levels else ""
        page.heading(f"The realisations{depth}")
        page.pictures(*_examples(raster, count, points))
    page.heading("The model")
    page.code(str(simulation.model))
    pictures = []
    if points and sample:
        pictures.append(_histogram(sample, points))
        pictures += model_pictures(points, simulation.estimator, CancelOnlyFeedback(log))[:1]
    # Targets may lie at many depths, and distances between those have no one unit.
    on_a_plane = bool(raster) or not writer.levels
    if sample and len(sample.sites) > _FEW_SITES and simulation.model.order <= 0 and on_a_plane:
        with suppress(InputError):  # too few pairs to plot
            pictures.append(_variogram(sample, writer.point_data.space.unit, log))
    page.pictures(*pictures)
    add_trend(page, prepared.coefficients, writer.point_data)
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
    simulation, coords = sample.simulation, sample.sites.coords
    binning = Binning(default_cutoff(coords))
    # The model describes what the trend leaves.
    mean = simulation.around or FixedMean(simulation.mean, simulation.estimator.coefficients)
    variograms = [
        empirical_variograms(coords, residuals, binning, CancelOnlyFeedback(feedback), threads=1)[0]
        for residuals in sample.scores[:_VARIOGRAMS] - mean.at(sample.sites)
    ]
    semivariance = np.mean([variogram.semivariance for variogram in variograms], axis=0)
    overall = dataclasses.replace(variograms[0], semivariance=semivariance)
    model = simulation.model.map(lambda s: s.replace(sill=0.0) if s.name == "error" else s)
    less_trend = ", less the trend" if len(simulation.mean.trend) > 1 else ""
    caption = (
        f"The variogram of the first {counted(len(variograms), 'realisation')}{less_trend} (dots) "
        "beside the model (line). At long distances it follows the points, or chance, more than "
        "the model."
    )
    if simulation.local:
        caption += " The local variance raises or lowers it."
    return plots.variogram_plot([overall], model, unit, coords.shape[1], caption)


def _histogram(sample: SampledRealisations, point_data: PointData) -> Picture:
    measured = point_data.observations.samples.values
    measured = measured[evenly(len(measured), 50_000)]
    simulated = sample.values.ravel()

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
