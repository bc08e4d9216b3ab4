"""Lowers the fill of a shadow, because its ground lies below the sensor's line of sight.

That line is about the chord through the hole. With m the kriged height, c the chord's height and s
a standard deviation, the estimate is the mean of a normal distribution that is cut off at c:

    m − s·φ(u)/Φ(u)        u = (c − m)/s

s is larger than the kriging standard error. The ground is hidden because it is steeper than its
rim, and all of its cells must lie below the line at once.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx

from ..arrays import FloatArray, IntArray
from .chords import chords_through
from .evidence import mixed, rising
from .light import Light

_DEVIATION = 1.8  # s, in kriging standard errors: 2.4 gains more on average, but harms smooth hills
# A shadow's standard error has a part of the kriging one, and a part of the lowering.
_ERROR_OF_KRIGING = 1.45
_ERROR_OF_LOWERING = 0.95
# A single chord would draw the crest's roughness across the hole as streaks.
_FAN = np.radians([-16, -8, 0, 8, 16])
_ENOUGH_OF_FAN = 0.75  # a cell is wholly in shadow if this share of its chords say so
REACH = 180  # cells that a chord is followed each way
_LONG = (REACH, 140)  # the weight of a chord falls to 0 before it is too long to follow
# A chord starts to count as a shadow when its fall is a certain share of the light's. That share
# is higher where fewer of the holes are shadows, and is interpolated between these points.
_SHARES_OF_HOLES = (0.45, 0.8)
_LEAST_FALLS = (0.55, -0.1)
_FALL_RANGE = 0.4  # a chord counts fully if its share is higher by this much


def in_shadow(
    heights: FloatArray, cells: IntArray, kriged: FloatArray, allowed: FloatArray, light: Light
) -> FloatArray:
    """Return the estimate, the variance and the weight of the shadow at `cells`.

    These are flat indices, over REACH cells inside `heights`. `kriged` holds their plain estimate
    and variance, and `allowed` the weight that no other treatment has taken.
    """
    ceiling, shaded = _line_of_sight(heights, cells, light)
    estimate, variance = kriged
    room = np.where(shaded > 0, ceiling - estimate, 0)
    deviation = _DEVIATION * np.sqrt(variance)
    u = np.clip(room / np.maximum(deviation, 1e-150), -1e6, 25)
    # This is φ(u)/Φ(u), in a form that does not overflow.
    lowering = deviation * math.sqrt(2 / math.pi) / erfcx(-u / math.sqrt(2))
    wider = _ERROR_OF_KRIGING**2 * variance + (_ERROR_OF_LOWERING * lowering) ** 2
    shadow = np.array([estimate - lowering, wider])
    shaded = shaded * allowed
    return np.array(
        [
            mixed(kriged, shadow, light.weight * shaded)[0],
            mixed(kriged, shadow, light.doubt * shaded)[1],
            light.weight * shaded,
        ]
    )


def _line_of_sight(
    heights: FloatArray, cells: IntArray, light: Light
) -> tuple[FloatArray, FloatArray]:
    """Return the line's height at each cell, and how well the cell's chords fit the light."""
    least = np.interp(light.share, _SHARES_OF_HOLES, _LEAST_FALLS)
    sums, weights = np.zeros((2, len(cells)))
    for turn in _FAN:
        chords = chords_through(heights, cells, light.angle + turn, REACH)
        weight = rising(chords.fall / light.fall, least, least + _FALL_RANGE)
        weight = np.nan_to_num(weight * rising(chords.length, *_LONG))
        sums += weight * np.nan_to_num(chords.start_height - chords.fall * chords.behind)
        weights += weight
    return sums / np.maximum(weights, 1e-300), rising(weights / len(_FAN), 0, _ENOUGH_OF_FAN)
