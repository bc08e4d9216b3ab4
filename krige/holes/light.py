"""Finds the direction from which a DEM's holes were cast as shadows, if there is one.

A sensor that looks from the side misses the ground behind a crest, as far as its line of sight
meets the ground again. So the chords through such holes all fall away from the sensor, more than
the valid ground at their ends does. That ground serves as a trial: through a hole at a random
place, a chord falls less than it just as often.

Holes that merely lie on the steepest slopes of one aspect pass that test too, and hide nothing.
They differ in that no chord of a shadow can be steeper than the line of sight, and the long ones
follow it closely.
"""

from __future__ import annotations

import math
from typing import Callable, NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from .chords import Chords
from .evidence import rising

_COARSE_ANGLES = np.radians(np.arange(0, 180, 22.5))
_FINE_TURNS = np.radians(np.arange(-30, 31, 3))
_FEWEST_CHORDS = 10  # fewer steep chords give no direction
_STEEP = 0.5  # as a share of the line of sight's fall
# Each pair gives the values from which, and up to which, one sign of shadows gains its weight.
_STANDARD_ERRORS = (3.0, 4.5)  # by which the holes' mean contrast exceeds 0
_ONE_SIDED = (0.55, 0.85)  # among the steep chords: the share that fall minus the share that rise
_BLUR = (1.0, 0.45)  # see `_blur`
# The chance of a shadow that the variance allows for, if only the direction is clear.
_DOUBT = 0.5


class Light(NamedTuple):
    """The sensor's line of sight, and how sure it is that holes are its shadows."""

    angle: float  # as in `chords_through`
    fall: float  # the height that the line loses in one cell
    share: float  # about the share of the holes that are shadows
    weight: float  # of shadows in the estimate, from 0 to 1
    doubt: float  # their weight in the variance, which is no smaller


def find_light(
    chords_at: Callable[[float], Chords], holes: IntArray, certain: bool = False
) -> Light | None:
    """Return the light, or None if there is no evidence of shadows.

    `chords_at` gives the chords through some cells at an angle, and `holes` numbers the hole of
    each cell. If shadows are `certain`, the likeliest light gets the full weight.
    """
    contrasts = [_contrast_by_hole(chords_at(angle), holes) for angle in _COARSE_ANGLES]
    if (
        not certain
        and max(abs(_significance(by_angle)) for by_angle in contrasts) <= _STANDARD_ERRORS[0]
    ):
        return None
    means = np.mean(contrasts, axis=1)
    rough = math.atan2(means @ np.sin(_COARSE_ANGLES), means @ np.cos(_COARSE_ANGLES))
    angle = min((rough + _FINE_TURNS).tolist(), key=lambda angle: _spread(chords_at(angle)))
    chords = chords_at(angle)
    falls, lengths = _steep(chords)
    if len(falls) < _FEWEST_CHORDS:
        return None
    fall = float(np.quantile(falls, 0.9))
    by_hole = _contrast_by_hole(chords, holes)
    share = float(by_hole.mean())
    if certain:
        return Light(angle, fall, share, weight=1.0, doubt=1.0)
    steep = chords.contrast * chords.fall > _STEEP * fall
    directed = rising(_significance(by_hole), *_STANDARD_ERRORS)
    directed *= rising(chords.contrast[steep].mean(), *_ONE_SIDED)
    if not directed:
        return None
    weight = float(directed * rising(_blur(falls, lengths), *_BLUR))
    return Light(angle, fall, share, weight, doubt=max(weight, float(_DOUBT * directed)))


def _contrast_by_hole(chords: Chords, holes: IntArray) -> FloatArray:
    known = np.isfinite(chords.fall + chords.fall_before + chords.fall_after)
    return np.bincount(holes, chords.contrast) / np.maximum(np.bincount(holes, known), 1)


def _significance(contrasts: FloatArray) -> float:
    """Return the sum of the contrasts, in standard errors of a sum with random signs."""
    return float(contrasts.sum() / max(math.sqrt(contrasts @ contrasts), 1e-9))


def _steep(chords: Chords) -> tuple[FloatArray, FloatArray]:
    """Return the falls and lengths of the chords that may be shadows."""
    chosen = (chords.contrast > 0) & (chords.fall > 0)
    if chosen.any():
        chosen &= chords.fall > _STEEP * np.quantile(chords.fall[chosen], 0.75)
    return chords.fall[chosen], chords.length[chosen]


def _spread(chords: Chords) -> float:
    """Return the steepest fall over the median one. It is lowest along the line of sight."""
    falls = _steep(chords)[0]
    if len(falls) < _FEWEST_CHORDS:
        return math.inf
    usual, steepest = np.quantile(falls, [0.5, 0.9])
    return float(steepest / usual)


def _blur(falls: FloatArray, lengths: FloatArray) -> float:
    """Measure how far the longer chords are from having one steepest fall.

    It is the number of cells by which the steepest end early, times the ratio of the falls'
    upper tail to their lower one. For shadows, the first is about a half and the second below 1.
    """
    long = lengths >= np.median(lengths)
    gentle, usual, steepest = np.quantile(falls[long], [0.1, 0.5, 0.9])
    early = (steepest / usual - 1) * np.median(lengths[long])
    return float(early * (steepest - usual) / max(usual - gentle, 1e-9 * usual))
