"""The report of a map, in parts that other reports use too."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...estimation.estimator import Estimator
from ...feedback import Feedback, counted, number
from ...fitting.parameters import residuals
from ...gis.crs import facts, transform
from ...gis.preview import preview, sample_of
from ...report import plots, scales
from ...report.figures import Picture
from ...report.page import Page
from ...validation.checks import Checks
from ...validation.diagnosis import Diagnosis
from ...validation.scores import Comparison
from ...variography.empirical import Binning, default_cutoff, empirical_variograms
from .map_job import KrigedMap
from .point_data import PointData

_MAX_DOTS = 5000
# Each term's name, coefficient and standard error.
Coefficients = list[tuple[str, float, float]]


def describe_trend(estimator: Estimator, log: Feedback) -> Coefficients:
    """Return and log the coefficients of a trend that is more than a constant."""
    trend = estimator.mean.trend
    if len(trend) <= 1 or (
        estimator.model.order >= trend.degree and len(trend) == len(trend.monomials)
    ):
        return []
    scaled, covariance = estimator.fitted_trend()
    units = trend.to_own_units()
    variances = np.diagonal(units @ covariance @ units.T).copy()
    # Without a sill, the terms that the model itself filters out have no defined error.
    variances[: sum(len(axes) <= estimator.model.order for axes in trend.monomials)] = np.nan
    rows = list(zip(trend.names(), (units @ scaled).tolist(), np.sqrt(np.abs(variances)).tolist()))
    terms = "; ".join(f"{name} {value:.6g} ± {number(error)}" for name, value, error in rows)
    log.info(f"Trend, with standard errors: {terms}.")
    return rows


def add_verdict(page: Page, made: KrigedMap) -> None:
    """Add the verdict and the advice."""
    unit = [f"Errors are in {made.point_data.unit}."] if made.point_data.unit else []
    page.verdict(*made.diagnosis.verdict, *unit, *made.diagnosis.advice)


def add_model(page: Page, point_data: PointData, estimator: Estimator, log: Feedback) -> None:
    """Add the model of linear kriging, with its transform and its variogram."""
    page.heading("The model")
    if estimator.mean.transform.name != "none":
        page.paragraph(f"It describes transformed values: {estimator.mean.transform}.")
    page.code(str(estimator.model))
    page.pictures(*model_pictures(point_data, estimator, log))


def comparisons_of(
    checks: Checks, single: str = "Leave-one-out", gaps: str = "Across gaps as wide as the map's"
) -> dict[str, Comparison]:
    """Return a map's comparisons by their names in a table."""
    if checks.map.buffered:
        return {single: checks.comparison, gaps: checks.map.comparison}
    return {single: checks.comparison}


def add_trend(page: Page, coefficients: Coefficients, point_data: PointData) -> None:
    """Add a table of the trend's coefficients, if there are any."""
    if coefficients:
        page.paragraph(
            "The trend's coefficients, by generalised least squares. One that is over twice its "
            f"standard error matters. Coordinates count in {point_data.space.unit}s from the "
            "middle of the points."
        )
        page.table(["Term", "Coefficient", "Standard error"], coefficients)


def add_summary(page: Page, point_data: PointData, raster: str | None, noun: str = "point") -> None:
    """Add summary figures and a histogram, of the points and of a raster's first two bands."""
    values, cells = point_data.observations.samples.values, None
    rows = {counted(len(values), noun): values}
    if raster:
        rows["Map"] = cells = sample_of(raster, [1])
        rows["Its standard error"] = np.sqrt(sample_of(raster, [2]))
    page.heading("The values")
    page.table(
        [point_data.label, "Minimum", "Median", "Mean", "Maximum", "Standard deviation"],
        [(name, *_statistics(numbers)) for name, numbers in rows.items() if len(numbers)],
    )
    page.pictures(plots.histogram_plot(values, cells, point_data.label))


def _statistics(values: FloatArray) -> tuple[float, ...]:
    deviation = values.std(ddof=1) if len(values) > 1 else 0.0
    return values.min(), float(np.median(values)), values.mean(), values.max(), deviation


def add_validation(
    page: Page,
    point_data: PointData,
    diagnosis: Diagnosis,
    comparisons: Mapping[str, Comparison],
    main_name: str | None = None,
    explanation: str | None = None,
) -> None:
    """Add the scores and their plots. `diagnosis` belongs to `main_name`, or else the first."""
    main = comparisons[main_name or next(iter(comparisons))]
    if not main.scores().count:
        return
    page.heading("How well it predicts")
    if explanation:
        page.paragraph(explanation)
    scores_table(page, comparisons)
    page.pictures(
        plots.scatter_plot(main, point_data.label, diagnosis.outliers),
        plots.calibration_plot(dict(comparisons)),
    )


def titled(title: str, point_data: PointData) -> Page:
    """Return a new page whose title names the variable and whose subtitle names the points."""
    return Page(f"{title} of {point_data.label}", origin_of(point_data))


def origin_of(point_data: PointData) -> str:
    """Return a subtitle that says which points were used."""
    return f"From {counted(len(point_data.observations), 'point')} of {point_data.layer}"


def dots_of(point_data: PointData | None, crs: str | None) -> FloatArray | None:
    """Return the points to draw on a map in `crs`; None if so many would hide it."""
    if point_data is None or len(point_data.xy) >= _MAX_DOTS:
        return None
    return transform(point_data.places, point_data.crs, crs)


def map_pictures(raster: str, point_data: PointData, dotted: bool = True) -> list[Picture]:
    """Return the maps of a raster's estimate and standard error."""
    (estimate, grid), (variance, _) = preview(raster, 1), preview(raster, 2)
    xy = dots_of(point_data, grid.crs) if dotted else None
    error = "The standard error. The truth is within two of them from the estimate, 19 times in 20."
    unit = f" ({point_data.unit})" if point_data.unit else ""
    side = f"{grid.cell_size[0]:.4g} {facts(grid.crs).unit_name if grid.crs else 'map unit'}"
    caption = f"The estimate, in {side} cells."
    if xy is not None and len(xy) <= plots.MAX_DOTS_ON_MAP:
        caption += " The dots are the points."
    values = scales.spread(sample_of(raster, [1]))
    errors = scales.errors(np.sqrt(sample_of(raster, [2], positive=True)))
    return [
        plots.map_plot(estimate, grid, point_data.label, caption, xy, scale=values),
        plots.map_plot(np.sqrt(variance), grid, f"Standard error{unit}", error, scale=errors),
    ]


def model_pictures(point_data: PointData, estimator: Estimator, log: Feedback) -> list[Picture]:
    """Plot the variogram with its model, and by direction if the model is anisotropic."""
    coords, model = point_data.observations.samples.coords, estimator.model
    if model.order > 0 or len(coords) < 3:
        return []
    anisotropic = [s.value("azimuth") for s in model.structures() if s.values.get("ratio", 1) != 1]
    azimuths = (anisotropic[0], (anisotropic[0] + 90) % 180) if anisotropic else ()
    binning = Binning(default_cutoff(coords), azimuths=azimuths)
    shown = estimator.mean.to_show(point_data.observations)
    coords, values = shown.coords, residuals(shown)
    try:
        overall, *directed = empirical_variograms(
            coords, values, binning, log.part(0.97, 1), None, 5000
        )
    except InputError:  # too few pairs to plot
        return []
    unit, dimensions = point_data.space.unit, coords.shape[1]
    caption = (
        "How much values differ with distance (dots, larger for more pairs), and the model (line). "
        "A model fitted by likelihood follows the short distances, which decide the map."
    )
    pictures = [plots.variogram_plot([overall], model, unit, dimensions, caption)]
    if directed:
        caption = "The same along and across the direction in which values change least."
        pictures.append(plots.variogram_plot(directed, model, unit, dimensions, caption))
    return pictures


def scores_table(page: Page, comparisons: Mapping[str, Comparison]) -> None:
    """Add a table with a row of scores for each comparison, and explain its columns."""
    rows = []
    for name, comparison in comparisons.items():
        s = comparison.scores()
        coverage = "–" if np.isnan(s.coverage) else f"{s.coverage:.1%}"
        rows.append((name, s.count, s.bias, s.mae, s.rmse, s.standardised, s.crps, coverage))
    header = ["", "Points", "Bias", "MAE", "RMSE", "Standardised error", "CRPS", "95% coverage"]
    page.table(header, rows)
    page.paragraph(
        "Bias is the mean of predicted minus observed. MAE and RMSE are the usual size of an "
        "error. The standardised error is 1 where the stated errors are right. CRPS judges "
        "estimate and stated error together: lower is better."
    )
