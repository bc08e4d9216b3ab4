"""Kriging on arrays, in any number of dimensions. Distances are Euclidean."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from .arrays import FloatArray, IntArray, chunks
from .blas_threads import single_threaded
from .errors import InputError
from .estimation.estimator import Estimator, Sites
from .estimation.method import KNOWN_MEAN, KrigingMethod, fit_estimator
from .estimation.observations import Observations, observe
from .estimation.surface import LinearSurface
from .estimation.transform_fit import fit_transform
from .feedback import SILENT, Feedback
from .fitting.automatic import Fixed
from .kriging.mean import kriged_mean
from .kriging.samples import Frame
from .kriging.trend import Covariate
from .models.formula import parse
from .neighbourhoods.search import MAX_NEAREST, Search
from .parallel import threaded_map
from .validation.leave_out import leave_one_out
from .validation.transform_trials import best_transform, check_open_for_transform
from .variography.empirical import (
    DEFAULT_LAGS,
    MAX_LAGS,
    Binning,
    default_cutoff,
    empirical_variograms,
)

_KINDS = ("ordinary", "simple", "universal", "intrinsic")
_TRANSFORMS = ("none", "log", "boxcox", "normal_score", "automatic")


class Kriging:
    """What `fit` returns. It can be used from several threads at once."""

    def __init__(self, estimator: Estimator, observations: Observations, count: int) -> None:
        self._estimator, self._observations, self._count = estimator, observations, count

    @property
    def formula(self) -> str:
        """The complete model, as `fit` and the QGIS plugin take it."""
        return str(self._estimator.model)

    def predict(
        self,
        targets: FloatArray,
        *,
        covariates: FloatArray | None = None,
        block: Sequence[float] | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the estimate and the variance at targets of shape (m, d).

        `covariates` are those given to `fit`, at the targets. With `block`, a width and a
        height, the results are those of the mean over a rectangle around each target.
        """
        sites = self._sites(targets, covariates)
        if block is not None:
            if sites.coords.shape[1] < 2:
                raise InputError("A block needs two dimensions: leave it out.")
            sides = _numbers(block, "block", (2,))[:, None] * np.eye(2, sites.coords.shape[1])
            at_nodes = np.repeat(sites.covariates[:, None], 16, axis=1)
            sites = Sites(
                sites.coords, at_nodes, 1, np.broadcast_to(sides / 2, (len(sites), *sides.shape))
            )
        surface = LinearSurface(self._estimator)

        def evaluate(part: slice, feedback: Feedback) -> list[FloatArray]:
            return surface.evaluate(sites.take(part), feedback, False)[0]

        parts = threaded_map(evaluate, chunks(len(sites), 20_000), None, SILENT)
        estimate, variance = np.hstack([np.empty((2, 0)), *parts])
        return estimate, variance

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Return each point's estimate from all others, and the variance of its error."""
        every = np.arange(len(self._observations))
        comparison = leave_one_out(self._estimator, self._observations, every, SILENT)
        return self._by_row(comparison.estimate, np.nan), self._by_row(comparison.variance, np.nan)

    def weights(self, target: FloatArray, *, covariates: FloatArray | None = None) -> FloatArray:
        """Return each point's weight in the estimate at one target of shape (d,)."""
        row = None if covariates is None else np.reshape(covariates, (1, -1))
        return self._by_row(
            self._estimator.weights(self._sites(np.reshape(target, (1, -1)), row))[0], 0
        )

    def mean(self) -> tuple[float, float]:
        """Return the kriged mean of the values, transformed if they are, and its variance."""
        samples = self._estimator.mean.samples(self._observations)
        with single_threaded():
            result = kriged_mean(samples, self._observations.frame, self._estimator.model, SILENT)
        return result.mean + self._estimator.mean.constant, result.variance

    def _sites(self, targets: FloatArray, covariates: FloatArray | None) -> Sites:
        coords = _table(targets, "targets")
        dimensions, columns = (
            self._observations.samples.coords.shape[1],
            self._observations.covariates.shape[1],
        )
        coords = _numbers(coords, "targets", (len(coords), dimensions))
        table = (
            np.empty((len(coords), 0)) if covariates is None else _table(covariates, "covariates")
        )
        return Sites(coords, _numbers(table, "covariates", (len(coords), columns)))

    def _by_row(self, values: FloatArray, others: float) -> FloatArray:
        """Put results in the input's order. Of coincident points, the first gets the result."""
        result = np.full(self._count, float(others))
        result[self._observations.rows] = values
        return result


def fit(
    points: FloatArray,
    values: FloatArray,
    model: str | None = None,
    *,
    kind: str = "ordinary",
    mean: float | None = None,
    trend: int | None = None,
    covariates: FloatArray | None = None,
    errors: FloatArray | None = None,
    transform: str = "none",
    neighbourhood: str | int = "automatic",
) -> Kriging:
    """Set up kriging of `values` (n,) at `points` (n, d). Values that are NaN are skipped.

    model: a formula such as "nugget + spherical(range=900)", whose open values are fitted by
        REML. By default the model is chosen automatically.
    kind: "ordinary"; "simple", with a known `mean`; "universal", with a polynomial of degree
        `trend` and `covariates` (n, q); or "intrinsic", of order `trend`.
    errors: each value's measurement error, as a standard deviation.
    transform: "none", "log", "boxcox", "normal_score", or "automatic", which tries each.
        Results are in the values' units.
    neighbourhood: "automatic", "all", or a number of nearest points.
    """
    _check_choice("transform", transform, _TRANSFORMS)
    feedback, spec = _Warnings(), Fixed() if model is None else parse(model)
    observations, count = _observations(points, values, errors, feedback)
    if covariates is not None:
        table = _table(covariates, "covariates")
        table = _numbers(table, "covariates", (count, table.shape[1]))
        observations = observations.replace(covariates=table[observations.rows])
    method = _method(kind, mean, trend, observations.covariates.shape[1])
    with single_threaded():
        if transform == "automatic":
            check_open_for_transform(spec)
            transform = best_transform(observations, method, feedback).name
        chosen = fit_transform(transform, observations.samples.values)
        estimator = fit_estimator(
            observations, method, spec, chosen, _search(neighbourhood), feedback
        )
    return Kriging(estimator, observations, count)


def variogram(
    points: FloatArray,
    values: FloatArray,
    *,
    max_lag: float | None = None,
    lags: int = DEFAULT_LAGS,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return the mean distance, the semivariance and the number of pairs of each lag class.

    By default the classes reach a third of the way across the points. Empty ones are left out.
    """
    samples = _observations(points, values, None, _Warnings())[0].samples
    cutoff = default_cutoff(samples.coords) if max_lag is None else max_lag
    if not (0 < cutoff < np.inf and 1 <= lags <= MAX_LAGS):
        raise InputError(
            f"A variogram needs two places, a max_lag above 0, and 1 to {MAX_LAGS} lags."
        )
    result = empirical_variograms(samples.coords, samples.values, Binning(cutoff, lags))[0]
    return result.distance, result.semivariance, result.pairs


class _Warnings(Feedback):
    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def _observations(
    points: FloatArray, values: FloatArray, errors: FloatArray | None, feedback: Feedback
) -> tuple[Observations, int]:
    coords = _table(points, "points")
    count, dimensions = coords.shape
    values = _numbers(values, "values", (count,), finite=False)
    rows = np.flatnonzero(np.isfinite(values))
    if not len(rows) or not dimensions:
        raise InputError("No point has a value. Give points of shape (n, d) and n numbers.")
    if len(rows) < count:
        feedback.warn(f"{count - len(rows):,} of {count:,} points have no value and were skipped.")
    noise = None
    if errors is not None:
        deviations = errors if np.ndim(errors) else np.full(count, errors)
        noise = _numbers(deviations, "errors", (count,))[rows] ** 2
    frame = Frame(dimensions, oriented=dimensions > 1, unrelated=dimensions > 1)
    observations = observe(coords[rows], values[rows], frame, feedback, noise)
    return observations.replace(rows=rows[observations.rows]), count


def _method(kind: str, mean: float | None, trend: int | None, covariates: int) -> KrigingMethod:
    _check_choice("kind", kind, _KINDS)
    _check_choice("trend", trend, (None, 0, 1, 2))
    misplaced = {
        "mean": mean is not None and kind != "simple",
        "trend": trend is not None and kind not in ("universal", "intrinsic"),
        "covariates": covariates and kind != "universal",
    }
    for name, wrong in misplaced.items():
        if wrong:
            needs = "simple" if name == "mean" else "universal"
            raise InputError(f"{kind.capitalize()} kriging takes no {name}: add kind='{needs}'.")
    if kind == "simple":
        return KrigingMethod(
            KNOWN_MEAN, mean=mean if mean is None else float(_numbers(mean, "mean", ()))
        )
    if kind == "intrinsic":
        return KrigingMethod(trend, intrinsic=True)
    names = tuple(Covariate(f"covariate {number + 1}") for number in range(covariates))
    return KrigingMethod(
        int(kind == "universal" and not covariates) if trend is None else trend, names
    )


def _search(neighbourhood: str | int) -> Search:
    if isinstance(neighbourhood, (int, np.integer)) and 1 <= neighbourhood <= MAX_NEAREST:
        return Search("nearest", int(neighbourhood))
    if neighbourhood not in ("automatic", "all"):
        raise InputError(
            f"The neighbourhood is {neighbourhood!r}: give 'automatic', 'all', or a number of "
            f"nearest points from 1 to {MAX_NEAREST}."
        )
    return Search(str(neighbourhood))


def _check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(f"The {name} is {value!r}: give one of {', '.join(map(repr, choices))}.")


def _table(given: object, name: str) -> FloatArray:
    """Return rows of finite numbers; a flat array is one column."""
    array = _numbers(given, name, None)
    if array.ndim not in (1, 2):
        raise InputError(f"The {name} have shape {array.shape}: give one row for each place.")
    return array[:, None] if array.ndim == 1 else array


def _numbers(
    given: object, name: str, shape: tuple[int, ...] | None, finite: bool = True
) -> FloatArray:
    try:
        array: FloatArray = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be numbers, in rows of equal length.") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"The {name} have shape {array.shape}, where {shape} is needed.")
    if finite and not np.isfinite(array).all():
        raise InputError(f"The {name} hold NaN or infinity: leave those rows out.")
    return array
