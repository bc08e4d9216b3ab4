"""The kinds of linear kriging, and the steps from observations to a fitted estimator."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..barriers.fitting import settle_barrier_model
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.choice import settle_model
from ..fitting.intrinsic import intrinsic_model
from ..kriging.samples import Prediction
from ..kriging.trend import Covariate, build_trend
from ..models.model import Model
from ..models.storage import AS_GIVEN, Treatment
from ..neighbourhoods.search import Search
from .adjusting import Adjuster
from .estimator import Estimator, build_estimator, trend_coefficients
from .mean import Mean
from .observations import Observations
from .transforms import Transform

KNOWN_MEAN = -1


@dataclass(frozen=True)
class KrigingMethod:
    """The assumptions about the mean. The defaults give ordinary kriging."""

    degree: int | None = 0  # of the polynomial trend; or KNOWN_MEAN; None chooses it
    covariates: tuple[Covariate, ...] = ()
    mean: float | None = None  # for KNOWN_MEAN; None uses the first covariate, or kriges it
    trend_fit: str = "automatic"  # see build_estimator
    intrinsic: bool = False  # whether the automatic model is a generalised covariance
    median: bool = False  # whether, with a transform, `mean` is the values' median


ORDINARY = KrigingMethod()


def mean_of(
    observations: Observations, method: KrigingMethod, transform: Transform, feedback: Feedback
) -> Mean:
    """Return the method's trend or known mean for these observations."""
    coords, degree = observations.samples.coords[:, : observations.frame.axes], method.degree or 0
    trend = build_trend(coords, observations.covariates, degree, method.covariates, feedback)
    if degree != KNOWN_MEAN:
        return Mean(trend, transform)
    # The map returns to a known mean, however far that lies from the data.
    known = observations.covariates[:, 0] if method.mean is None else np.array([method.mean])
    low, high = transform.limits.measured
    measured = min(low, float(known.min())), max(high, float(known.max()))
    if method.mean is None:
        return Mean(trend, transform.limited(measured=(-np.inf, np.inf)), from_raster=True)
    return Mean(trend, transform.limited(measured=measured), float(transform.forward(known)[0]))


def with_sill(mean: Mean, method: KrigingMethod, sill: float) -> Mean:
    """Return a known mean for scores with this variance, so that the values have that mean."""
    if method.degree != KNOWN_MEAN or method.median or mean.transform.name == "none":
        return mean
    if method.mean is None:
        return dataclasses.replace(mean, sill=sill)
    constant = float(mean.transform.centre(np.array([method.mean]), sill)[0])
    return dataclasses.replace(mean, constant=constant)


def adjusted_mean(
    observations: Observations,
    mean: Mean,
    treatment: Treatment,
    threads: int | None,
    feedback: Feedback,
) -> Mean:
    """Return the mean with adjustments that do not depend on the model that is then used."""
    adjuster = Adjuster.of(observations, mean, treatment, threads, feedback)
    return adjuster.adjusted(mean, None, feedback)


def fit_estimator(
    observations: Observations,
    method: KrigingMethod,
    spec: Model | Fixed,
    transform: Transform,
    search: Search,
    feedback: Feedback,
    treatment: Treatment = AS_GIVEN,
) -> Estimator:
    """Fit the model's open values, and build the estimator."""
    search.check(len(observations))
    frame, given = observations.frame, isinstance(spec, Model) and spec.complete
    unknown = (
        method.degree == KNOWN_MEAN and method.mean is None and not observations.covariates.shape[1]
    )
    intrinsic = method.intrinsic and isinstance(spec, Fixed)
    if method.degree is None and isinstance(spec, Model):
        method = dataclasses.replace(method, degree=max(spec.order, 0))
    first = KrigingMethod() if unknown or intrinsic else method
    mean = mean_of(observations, first, transform, feedback)
    mean = with_sill(mean, first, float(transform.forward(observations.samples.values).var()))
    adjuster = Adjuster.of(observations, mean, treatment, search.threads, feedback)
    if given:
        samples = adjuster.weighted(mean)[0]
    else:
        samples = adjuster.adjusted(mean, None, feedback).samples(observations)
    if intrinsic:
        degree, spec = intrinsic_model(samples, frame, method.degree, feedback)
        method = dataclasses.replace(method, degree=degree)
        mean = mean_of(observations, method, transform, feedback)
        samples = samples.replace(drift=mean.samples(observations).drift)
    fitted = spec, samples, frame, KNOWN_MEAN if unknown else mean.trend.degree
    if search.barriers is None:
        model = settle_model(*fitted, feedback)
    else:
        model = settle_barrier_model(*fitted, search.barriers, feedback)
    del samples, fitted
    sill = model.partial_sill + model.nugget
    if unknown:
        samples = adjuster.adjusted(mean, model, feedback).samples(observations)
        centre = trend_coefficients(samples, frame, model, feedback)[0]
        value = transform.back(Prediction(centre, np.array([sill]), np.zeros(1)))[0][0]
        feedback.warn(f"No MEAN was given: the kriged mean, {value:.6g}, was taken as known.")
        trend = build_trend(samples.coords, observations.covariates, KNOWN_MEAN, (), feedback)
        mean = Mean(trend, transform, float(centre[0]))
    else:
        mean = with_sill(mean, method, sill)
    mean = adjuster.adjusted(mean, model, feedback)
    return build_estimator(observations, mean, model, search, feedback, method.trend_fit)
