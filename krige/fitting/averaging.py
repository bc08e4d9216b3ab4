"""An average of models, for data that show a pattern only weakly.

There the likeliest model is a matter of chance: noise on a sampling grid gets hot spots, and a real
pattern in a few points gets a flat map. So the range and the nugget's share are averaged over a
grid of both, by their posterior probability (Handcock and Stein 1993). The result is one formula.
"""

from __future__ import annotations

import numpy as np

from ..feedback import Feedback
from ..models.formula import structure
from ..models.model import Model, Structure
from .likelihood import PointLikelihood
from .parameters import Scales

# The nugget's shares of the variance, and their prior probabilities. The last is pure noise.
_NUGGET_SHARES = np.array([0.02, 0.1, 0.25, 0.45, 0.65, 0.85, 0.95, 1.0])
_PRIOR = np.array([0.17, 0.17, 0.17, 0.15, 0.09, 0.04, 0.01, 0.2])
# The ranges lie evenly in their logarithm, up to this many times the survey's extent.
_LONGEST_RANGE = 1.5
_RANGES = 5


def averaged_model(
    like: Structure, likelihood: PointLikelihood, scales: Scales, feedback: Feedback
) -> Model:
    """Return a nugget and a structure of this shape, or a pure nugget if that is more likely."""

    def model(reach: float, share: float, variance: float = scales.variance) -> Model:
        spatial = like.stretched(reach / like.value("range")).replace(sill=(1 - share) * variance)
        nugget = structure("nugget", sill=share * variance)
        return Model.of(nugget) if share == 1 else Model.of(nugget, spatial)

    def log_likelihood(reach: float, share: float) -> float:
        feedback.check()
        at = likelihood(model(reach, share))
        return -at.value if likelihood.known_noise else -at.value_at_best_scale

    # A range below twice the spacing cannot be told from a nugget.
    shortest = min(2 * scales.spacing, scales.extent / 6)
    ranges = np.geomspace(shortest, _LONGEST_RANGE * scales.extent, _RANGES).tolist()
    logs = np.full((_RANGES, len(_PRIOR)), log_likelihood(shortest, 1.0))
    for row, reach in zip(logs, ranges):
        row[:-1] = [log_likelihood(reach, share) for share in _NUGGET_SHARES[:-1].tolist()]
    posterior = np.exp(logs - logs.max()) * _PRIOR
    posterior /= posterior.sum()
    share, reach = 1.0, shortest
    if posterior[:, -1].sum() < 0.5:
        share = float(posterior.sum(axis=0) @ _NUGGET_SHARES)
        reach = float(np.exp(np.average(np.log(ranges), weights=posterior @ (1 - _NUGGET_SHARES))))
    factor = 1.0 if likelihood.known_noise else likelihood(model(reach, share)).best_scale
    return model(reach, share, factor * scales.variance)
