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
from ..kriging.samples import Frame, Prediction, Samples
from ..kriging.trend import Covariate, build_trend
from ..models.model import Model
from ..neighbourhoods.search import Search
from .adjusting import AS_GIVEN, Adjuster, Treatment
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
    period: float | None = None  # of a season's cycle, in space and time

    @property
    def kind(self) -> str:
        """Ordinary, simple, universal or intrinsic."""
        if self.intrinsic:
            return "intrinsic"
        if self.degree == KNOWN_MEAN:
            return "simple"
        return "universal" if self.degree or self.covariates or self.period else "ordinary"


ORDINARY = KrigingMethod()


def mean_of(
    observations: Observations, method: KrigingMethod, transform: Transform, feedback: Feedback
) -> Mean:
    """Return the method's trend or known mean for these observations."""
    coords = observations.samples.coords[:, : observations.frame.axes]
    degree = method.degree or 0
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
    frame = observations.frame
    has_raster = observations.covariates.shape[1] > 0
    lacks_mean = method.degree == KNOWN_MEAN and method.mean is None and not has_raster
    chooses_order = method.intrinsic and isinstance(spec, Fixed)
    if method.degree is None and isinstance(spec, Model):
        method = dataclasses.replace(method, degree=max(spec.order, 0))
    first = ORDINARY if lacks_mean or chooses_order else method
    mean = mean_of(observations, first, transform, feedback)
    mean = with_sill(mean, first, float(transform.forward(observations.samples.values).var()))
    adjuster = Adjuster.of(observations, mean, treatment, search.threads, feedback)
    if isinstance(spec, Model) and spec.complete:
        samples = adjuster.weighted(mean)[0]
    else:
        samples = adjuster.adjusted(mean, None, feedback).samples(observations)
    if chooses_order:
        degree, spec = intrinsic_model(samples, frame, method.degree, feedback)
        method = dataclasses.replace(method, degree=degree)
        mean = mean_of(observations, method, transform, feedback)
        samples = samples.replace(drift=mean.samples(observations).drift)
    degree = KNOWN_MEAN if lacks_mean else mean.trend.degree
    model = fit_model(spec, samples, frame, degree, search, feedback)
    del samples  # the solver needs the memory
    sill = model.partial_sill + model.nugget
    if lacks_mean:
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


def fit_model(
    spec: Model | Fixed,
    samples: Samples,
    frame: Frame,
    degree: int,
    search: Search,
    feedback: Feedback,
) -> Model:
    """Fit the model's open values, around the search's barriers if it has any."""
    if search.barriers is None:
        return settle_model(spec, samples, frame, degree, feedback)
    return settle_barrier_model(spec, samples, frame, degree, search.barriers, feedback)
