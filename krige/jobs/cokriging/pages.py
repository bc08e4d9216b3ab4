"""The report of cokriging."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array, FloatArray
from ...cokriging.coregionalisation import Coregionalisation
from ...cokriging.cross_variogram import cross_covariance, cross_variogram
from ...cokriging.estimator import Variables
from ...cokriging.leave_out import same_places
from ...errors import InputError
from ...feedback import CancelOnlyFeedback, Feedback
from ...fitting.parameters import residuals
from ...report import plots
from ...report.figures import BLUE, GREY, Picture, picture, plain
from ...report.page import Page
from ...validation.scores import Comparison
from ...variography.empirical import Binning, default_cutoff
from ..pipeline.map_job import KrigedMap
from ..pipeline.pages import add_validation, add_verdict, comparisons_of, map_pictures, titled
from .variables import VariableData

JOINT = "Cokriging"
# With fewer shared places, a cross-variogram is mostly noise.
_SHARED_PLACES = 25
_MAX_PLOTS = 15


def cokriging_page(
    made: KrigedMap,
    variable_data: VariableData,
    variables: Variables,
    model: Coregionalisation,
    comparisons: Mapping[str, Comparison],
    log: Feedback,
) -> Page:
    """Return the report: the map, the variables, the model and its cross-validation."""
    primary = made.point_data
    page = titled("Cokriged map", primary)
    add_verdict(page, made)
    if made.raster:
        page.heading("The map")
        page.pictures(*map_pictures(made.raster, primary))
    page.heading("The variables")
    page.table(
        ["Variable", "Points", "At the primary's points", "Correlation there"],
        [_table_row(variables, number, name) for number, name in enumerate(variable_data.names)],
    )
    page.heading("The model")
    page.paragraph(
        f"Each sill is a matrix, row by row up to its diagonal, of "
        f"{', '.join(variable_data.names)}."
    )
    page.code(str(model))
    page.paragraph(
        "A model fitted by likelihood follows the short distances, which decide the map. It may "
        "leave the dots at long ones."
    )
    page.pictures(*itertools.islice(_pictures(variable_data, variables, model, log), _MAX_PLOTS))
    how = (
        "Each point of the primary was left out in turn. For a map, the secondary fields at "
        "that point are left out with it, as a cell has none of its own; rasters stay."
    )
    comparisons = {**comparisons, **comparisons_of(made.checks, single=JOINT)}
    add_validation(page, primary, made.diagnosis, comparisons, JOINT, how)
    return page


def _shared(
    variables: Variables, first: int, second: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the places that two variables share, and the residuals of each there."""
    a, b = variables.samples[first], variables.samples[second]
    index = same_places(a.coords, b.coords, variables.frame.tolerance)
    return a.coords[index >= 0], residuals(a)[index >= 0], residuals(b)[index[index >= 0]]


def _table_row(variables: Variables, number: int, name: str) -> tuple[object, ...]:
    places, a, b = _shared(variables, 0, number)
    varied = len(places) > 2 and a.std() and b.std()
    correlation = float(np.corrcoef(a, b)[0, 1]) if varied else np.nan
    return name, len(variables.samples[number]), len(places), correlation


def _pictures(
    variable_data: VariableData, variables: Variables, model: Coregionalisation, log: Feedback
) -> Iterator[Picture]:
    """Yield the direct and the cross-variograms, the primary's first."""
    names, coords = variable_data.names, variables.samples[0].coords
    if len(coords) < 3:
        return
    binning, unit = Binning(default_cutoff(coords)), variable_data.each[0].space.unit
    lags = np.linspace(0, binning.cutoff, 200)
    for first, second in itertools.combinations_with_replacement(range(len(names)), 2):
        pair, (places, a, b) = model.pair(first, second), _shared(variables, first, second)
        curve = pair.along(lags, None, coords.shape[1])
        title = names[first] if first == second else f"{names[first]} × {names[second]}"
        if first == second or len(places) >= _SHARED_PLACES:
            with suppress(InputError):  # too few pairs to plot
                variogram = cross_variogram(places, a, b, binning, CancelOnlyFeedback(log))
                label = "Semivariance" if first == second else "Cross-semivariance"
                dots = variogram.distance, variogram.pairs, variogram.semivariance
                yield _plot(dots, (lags, curve), (title, unit, label))
        else:
            both = (variables.samples[number] for number in (first, second))
            one, other = ((samples.coords, residuals(samples)) for samples in both)
            sill = pair.nugget + pair.error + pair.partial_sill
            dots = cross_covariance(one, other, binning)
            yield _plot(dots, (lags, sill - curve), (title, unit, "Cross-covariance"))


def _plot(
    dots: tuple[FloatArray, Array, FloatArray],
    curve: tuple[FloatArray, FloatArray],
    labels: tuple[str, str, str],
) -> Picture:
    (distance, pairs, values), (title, unit, label) = dots, labels

    def draw(axes: Any) -> None:
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.scatter(distance, values, 8 + 60 * pairs / pairs.max(initial=1), BLUE, alpha=0.8)
        axes.plot(*curve, color=BLUE)
        axes.set_title(plain(title))
        plots.lag_axes(axes, unit, label)

    return picture(draw, f"{label} of {title}: the data (dots) and the model (line).", (5.2, 3.2))
