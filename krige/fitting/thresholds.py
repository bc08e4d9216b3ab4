"""What each step of a search for a model must gain in log-likelihood, and why.

Chance alone gives a step with two more parameters a gain of about 1. A tool has a row of its own
only where its comment says why the usual one does not suit it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Threshold:
    """A step must gain more than  gain + per_parameter · added parameters."""

    gain: float = 0.0
    per_parameter: float = 0.0
    # The most by which the step may multiply the squared leave-one-out errors. This holds only for
    # fits that know those, which are the fits of points.
    error_ratio: float = math.inf

    def needed(self, added_parameters: int) -> float:
        """Return the gain that a step must exceed."""
        return self.gain + self.per_parameter * added_parameters


# A wrong anisotropy harms a map more than any other needless step.
ANISOTROPY = Threshold(gain=5.0)

# A wrong smoothness harms a map too. Likelihood favours a smooth family wherever most of the ground
# is smooth, even if the rough rest then has large errors. So a family must also predict no worse.
FAMILY = Threshold(gain=2.0, error_ratio=1.0)

# Polygons and flows change their smoothness one notch at a time, and each notch is compared with
# the one before. Such a small step gains less than a change of family does.
NEXT_SMOOTHNESS = Threshold(gain=1.5)

# A needless second structure does little harm. It costs 1 for its sill and its range together, and
# 1 for each value of its anisotropy.
SECOND_STRUCTURE = Threshold(gain=-1.0, per_parameter=1.0, error_ratio=1.02)

# Among models of which none is the usual one, each parameter costs 1, as in Akaike's criterion.
PARAMETERS = Threshold(per_parameter=1.0)

# Registration chooses from few control points, where a parameter that barely pays for itself made
# the warp worse.
PARAMETERS_OF_A_WARP = Threshold(per_parameter=1.5)

# A measurement error that a user's smooth model lacks. It overrules the user, so the gain must be
# far beyond chance.
MISSING_ERROR = Threshold(gain=15.0)

# A flow that mixes both laws. It gives up the law, which is what makes the map better, and has a
# second structure besides.
MIXTURE_OF_LAWS = Threshold(gain=4.0)

# A fit under barriers is slow, so an anisotropy is tried there only if it gains this without them.
ANISOTROPY_BEFORE_BARRIERS = Threshold(gain=3.0)

# Under barriers, a second structure doubles the unknowns and halves the nodes of the mesh. So it
# must gain this much, first without the barriers and then with them.
SECOND_STRUCTURE_UNDER_BARRIERS = Threshold(gain=5.0)

# The likelihoods of intrinsic models of different orders cannot be compared. A higher order must
# lower the squared leave-one-out errors by this many standard errors, or else by this share.
ORDER_STANDARD_ERRORS = 2.0
ORDER_ERROR_SHARE = 0.5
