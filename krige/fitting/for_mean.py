"""The model for kriging of the mean, which allows for not knowing the range.

The mean's variance grows with the range, and a survey can hardly tell a range of half its width
from one of five times that. So the mean's posterior is averaged over ranges, with a prior that is
even in their logarithm (Handcock and Stein 1993). The model that is returned has that posterior's
95% interval. Beyond the longest range that is tried, the interval is too narrow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..feedback import Feedback
from ..kriging.mean import kriged_mean
from ..kriging.samples import Frame, Samples
from ..models.model import Model, Structure
from .likelihood import PointLikelihood
from .parameters import Parameters, Scales
from .priors import prior_for
from .reml import Fit, Prior, maximise

# This many ranges are tried.
_RANGES = 9
# The longest is this many times the survey's extent.
_LONGEST = 10
# The mean's variance is compared between models from this many groups of points.
_GROUPS = 300


def model_for_mean(
    fitted: Model, template: Model, samples: Samples, frame: Frame, feedback: Feedback
) -> tuple[Model, float]:
    """Return the model, and the probability that the range is longer than the survey.

    The sills that `template` leaves open are fitted again at each range.
    """
    scales, likelihood = Scales.of(samples), PointLikelihood(samples, 0.5)
    longest = max(fitted.structures(), key=lambda structure: structure.value("range", 0))
    shortest = min(longest.value("range"), scales.extent) / 4
    ranges, fits = np.geomspace(shortest, _LONGEST * scales.extent, _RANGES), list[Fit]()
    for done, reach in enumerate(ranges.tolist()):
        feedback.progress(done / _RANGES)
        stretched = longest.replace(range=float(f"{reach:.3g}"))
        start = [stretched if part is longest else part for part in fitted.structures()]
        opened = (s.replace(sill=t.values["sill"]) for s, t in zip(start, template.structures()))
        parameters = Parameters(Model.of(*opened), scales)
        starts = [Model.of(*start), *(fit.model for fit in fits[-1:])]
        vectors = [parameters.vector(model) for model in starts]
        prior = _sill_prior(parameters, stretched, samples)
        fits.append(maximise(likelihood, parameters, vectors, feedback, prior, 0.05))
    values = np.array([fit.value for fit in fits])
    weights = np.exp(values.min() - values)
    weights /= weights.sum()
    results = [kriged_mean(samples, frame, fit.model, feedback, _GROUPS) for fit in fits]
    means, errors = np.array([(result.mean, result.variance**0.5) for result in results]).T
    offsets, freedom = means - weights @ means, max(len(samples) - 3, 2)

    def uncovered(margin: float) -> float:
        tails = (special.stdtr(freedom, (sign * offsets - margin) / errors) for sign in (1, -1))
        return float(weights @ sum(tails)) - 0.05

    error = optimize.brentq(uncovered, 0, 100 * (errors + np.abs(offsets)).max()) / special.ndtri(
        0.975
    )
    closest = int(np.abs(np.log(errors / error)).argmin())
    model, parameters = fits[closest].model, fits[closest].parameters
    if parameters.scalable:
        model = model.scaled((error / errors[closest]) ** 2)
    return parameters.rounded(model), float(weights[ranges > scales.extent].sum())


def _sill_prior(parameters: Parameters, longest: Structure, samples: Samples) -> Prior:
    """Keep the sill from 0 with few points, and expect it to be larger than a survey shows."""
    prior, lag = prior_for(parameters, len(samples), False), parameters.scales.extent / 2
    unit = Model.of(longest.replace(sill=1.0))
    shown = float(unit.semivariance(lag * np.eye(samples.coords.shape[1])).mean())
    sills = [name == "sill" and not part.white for part, name in parameters.slots]
    return replace(prior, centre=prior.centre - np.log(shown) * np.array(sills))
