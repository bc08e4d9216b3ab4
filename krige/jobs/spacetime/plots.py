"""The figures of space-time kriging."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import FloatArray, evenly
from ...estimation.estimator import Estimator, Sites
from ...estimation.observations import Observations
from ...estimation.surface import LinearSurface
from ...feedback import Feedback
from ...neighbourhoods.pyramid import nearest, search_tree
from ...report.figures import BLUE, GREY, ORANGE, Picture, picture, plain
from ...report.plots import lag_axes
from ...spacetime.covariance import TIME, places
from ...spacetime.network import Network, paced
from .time_axis import TimeAxis

_CLASSES = 10  # the distance classes of the variogram
_SERIES_STEPS = 90  # the time steps that a station's series shows


def variogram_in_time_plot(
    estimator: Estimator, network: Network, unit: str, time_unit: str
) -> Picture:
    """Plot semivariances by distance for three time lags, with the model's for the same pairs."""
    samples, covariance = estimator.predictor.samples, estimator.predictor.covariance
    coords, values = samples.coords, samples.values[:, 0]
    step = network.step if network.fixed else network.duration / 30
    first = evenly(len(coords), 2000)
    # Time is weighted so heavily that a search returns records of one time, the nearest first.
    metric = paced(coords.shape[1], network.extent / step)
    tree = search_tree(coords @ metric)
    width = network.extent / 2 / _CLASSES

    def classes(lag: float) -> tuple[FloatArray, ...]:
        """Return each class's mean distance, and its observed and modelled semivariance."""
        later = coords[first] + lag * np.eye(coords.shape[1])[TIME]
        second = nearest(tree, later @ metric, 100)[1]
        lags = coords[second] - coords[first, None]
        distance = np.linalg.norm(places(lags), axis=-1)
        kept = (np.abs(lags[..., TIME] - lag) < step / 2) & (second != first[:, None])
        kept &= distance < _CLASSES * width
        observed = (values[second] - values[first, None])[kept] ** 2 / 2
        c = covariance.between(0 * coords[None, :1], lags[kept][None])[0, 0]
        expected = covariance.at(coords) + estimator.model.error - c
        index = np.ceil(distance[kept] / width).astype(int)
        counts = np.bincount(index)
        sums = (np.bincount(index, column) for column in (distance[kept], observed, expected))
        return tuple(total[counts > 0] / counts[counts > 0] for total in sums)

    def draw(axes: Any) -> None:
        for lag, colour in zip(step * np.array([0, 1, 3]), (BLUE, ORANGE, GREY)):
            if lag <= network.duration:
                distance, observed, expected = classes(lag)
                axes.scatter(distance, observed, 20, colour, clip_on=False)
                axes.plot(distance, expected, color=colour, label=f"{lag:.3g}")
        axes.legend(frameon=False, loc="lower right", title=f"Time lag ({time_unit}s)", ncol=3)
        lag_axes(axes, unit, "Semivariance")
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", nbins=5)

    return picture(
        draw, "How much records differ with distance and time (dots), and the model (lines)."
    )


def series_plot(
    estimator: Estimator,
    observations: Observations,
    network: Network,
    time_axis: TimeAxis,
    variable: str,
    feedback: Feedback,
) -> Picture:
    """Plot a station's record and its estimates, around the longest gap that fits the figure."""
    coords, values = observations.samples.coords, observations.samples.values
    order = np.lexsort((coords[:, TIME], network.station))
    gaps = np.diff(coords[order, TIME]) / network.step
    gaps[(np.diff(network.station[order]) != 0) | (gaps > _SERIES_STEPS / 3)] = 0
    before = order[gaps.argmax()]
    recorded = np.unique(coords[:, TIME])
    times = recorded[np.abs(recorded - coords[before, TIME]) <= network.step * _SERIES_STEPS / 2]
    times = times[evenly(len(times), 4 * _SERIES_STEPS)]
    sites = np.tile(coords[before], (len(times), 1))
    sites[:, TIME] = times
    surface = LinearSurface(estimator, ("lower", "upper"))
    estimate, _, lower, upper = surface.evaluate(Sites.at(sites), feedback, False)[0]
    shown = network.station == network.station[before]
    shown &= (coords[:, TIME] >= times[0]) & (coords[:, TIME] <= times[-1])

    def draw(axes: Any) -> None:
        axes.fill_between(times, lower, upper, color=ORANGE, alpha=0.25, linewidth=0)
        axes.plot(times, estimate, color=ORANGE, linewidth=1)
        axes.scatter(coords[shown, TIME], values[shown], 10, BLUE, zorder=3)
        ticks = times[[len(times) // 8, len(times) // 2, len(times) * 7 // 8]]
        axes.set_xticks(ticks)
        axes.set_xticklabels([time_axis.label(tick).replace("T", "\n") for tick in ticks.tolist()])
        axes.set_ylabel(plain(variable))

    return picture(draw, "One station's record (dots), with any gap filled and its 95% interval.")
