"""What the automatic model assumes before it sees the data, and allows for not knowing after.

With few points, likelihood cannot tell a nugget from a structure, and a pure nugget makes a flat
map. So the model is the mode of a posterior, whose priors expect a small nugget and a range of a
good part of the survey. The priors on the variances are relative to the data's own, and fade as
the points grow in number, so that they cannot keep a nugget from 0.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .parameters import Parameters
from .reml import Prior

# Prior standard deviations, of logarithms: an anisotropy's ratio, and a range.
_RATIO_SPREAD = 0.5
_RANGE_SPREAD = 2.5
# Long ranges have nearly equal likelihoods, and give the same map. Shorter ones keep
# the model near the binned variogram, and the mean near the data.
_LONG_RANGE_SPREAD = 0.7
# The priors for few points have half their weight at this many.
_HALF_WEIGHT = 50
# Their standard deviations, of logarithms: a range, and a sill.
_FEW_RANGE_SPREAD = 0.7
_SILL_SPREAD = 1.0
# The nugget's share of the variance, and its spreads below and above that.
_NUGGET_SHARE = 0.1
_NUGGET_BELOW = 2.5
_NUGGET_ABOVE = 0.8
# Three parameters share the data's degrees of freedom, so each has about this share of them.
_FREEDOM_SHARE = 0.3
# The priors add this many.
_PRIOR_FREEDOM = 2.5


def prior_for(parameters: Parameters, count: int, shorten: bool) -> Prior:
    """Return the prior for a fit to `count` points. `shorten` also penalises long ranges."""
    scales, few = parameters.scales, 1 / (1 + (count / _HALF_WEIGHT) ** 2)
    centre, strength, above = np.zeros((3, len(parameters.names)))
    terms = parameters.template.spatial_terms
    for at, (pattern, name) in enumerate(parameters.slots):
        if name in ("azimuth", "ratio"):
            strength[at] = _RATIO_SPREAD**-2
        elif "range" in name:
            # An axis with a unit of its own may have no effect at all, and so any range.
            own_unit = "range2" in pattern.values
            centre[at] = math.log(scales.span(pattern, name) * (1 + few) / 4)
            strength[at] = _RANGE_SPREAD**-2 + few * _FEW_RANGE_SPREAD**-2 * (not own_unit)
            above[at] = _LONG_RANGE_SPREAD**-2 * (shorten and not own_unit)
            if not own_unit:
                above[at] -= few * _FEW_RANGE_SPREAD**-2 * (1 if shorten else 0.8)
        elif name == "sill" and pattern.white and terms:
            centre[at] = math.log(_NUGGET_SHARE * scales.variance)
            strength[at], above[at] = few * _NUGGET_BELOW**-2, few * _NUGGET_ABOVE**-2
        elif name == "sill" and terms:
            centre[at] = math.log(scales.variance / len(terms))
            strength[at], above[at] = few * _SILL_SPREAD**-2, -0.8 * few * _SILL_SPREAD**-2
    return Prior(centre, strength, above)


def widening(freedom: int) -> float:
    """Return the factor on a fitted model that allows for the error of its parameters.

    With an unknown variance, a prediction follows Student's t (Handcock and Stein 1993). The
    factor gives a normal 95% interval that width.
    """
    student = special.stdtrit(_FREEDOM_SHARE * freedom + _PRIOR_FREEDOM, 0.975)
    return float(student / special.ndtri(0.975)) ** 2
