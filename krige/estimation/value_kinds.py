"""Recognises values that are no quantity, by how those of neighbours relate.

A mean of such values has no meaning: that of 350° and 10° is not 180°, and that of the soil
classes 1 and 3 is not class 2.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import FloatArray, IntArray
from ..neighbourhoods.pyramid import nearest, search_tree

# Fewer points than this do not show how neighbours relate.
FEWEST_POINTS = 15
# Each value is compared with those of this many neighbours.
_NEIGHBOURS = 3
# At most this share of quantities pass the test for angles by chance.
_FALSE_ALARMS = 0.02
# Steps across the seam are at most this many times as long as other steps.
_LONGER_STEPS = 2
# More distinct numbers than this are not taken for classes.
_MAX_CLASSES = 30
# Classes form patches: a point's neighbours agree with it by at least this kappa (Cohen 1960).
_PATCHY = 0.35
# Classes have no order: neighbours skip codes at least this share as much as any two points do.
_UNORDERED = 0.35


def neighbours_of(coords: FloatArray) -> IntArray:
    """Return a row of the nearest other points for each point."""
    return nearest(search_tree(coords), coords, _NEIGHBOURS + 1)[1][:, 1:]


def are_angles(values: FloatArray, neighbours: IntArray, named_so: bool) -> bool:
    """Tell whether values are directions, and some neighbours lie on both sides of their seam.

    The seam is where 360° meets 0°, or 180° meets -180°. `named_so` says that the field's name
    speaks of directions, which lowers the evidence that is needed.
    """
    in_radians = np.abs(values).max() <= 2 * np.pi and np.any(values % 1)
    turns = values / (2 * np.pi if in_radians else 360) + (0.5 if values.min() < 0 else 0)
    if turns.min() < 0 or turns.max() > 1:
        return False
    differences = np.abs(turns[:, None] - turns[neighbours])
    # Among a quantity's differences of over half its range, most are just over half. Those of
    # angles are mostly near a whole turn.
    wide, wrapped = differences > 1 / 2, differences >= 3 / 4
    if named_so:
        return bool(wrapped.sum() > wide.sum() / 2)
    # A quantity that is cut off at 0 or at 360 has many values on the seam itself.
    off_seam = turns % 1 > 0
    wide &= off_seam[:, None] & off_seam[neighbours]
    # One odd value is in many pairs, so the points on the rarer side of the seam are counted.
    sides = (turns < 1 / 2, turns >= 1 / 2)
    count = min(np.count_nonzero(wide.any(axis=1) & side) for side in sides)
    successes = count * wrapped[wide].mean() if count else 0
    if successes <= count / 2:
        return False
    # In uniform noise, a quarter of the wide differences are wrapped. This is a binomial test.
    if special.betainc(successes, count - successes + 1, 1 / 4) > _FALSE_ALARMS:
        return False
    # Angles run on through the seam in steps of the usual size, and hot spots do not. A long step
    # is likelier to cross any one angle, so the usual steps are weighted by their size.
    steps = differences[differences <= 1 / 2]
    return bool(np.mean(1 - differences[wide]) * steps.sum() <= _LONGER_STEPS * np.sum(steps**2))


def are_class_codes(values: FloatArray, neighbours: IntArray, named_so: bool) -> bool:
    """Tell whether values are a few whole numbers that form patches and follow in no order.

    Counts and scores pass through the numbers between when they change, or else form no patches.
    `named_so` says that the field's name speaks of classes, which then need not form patches.
    """
    codes, classes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    if not 2 < len(codes) <= _MAX_CLASSES or np.any(codes % 1) or codes[0] < 0:
        return False
    shares = sizes / len(values)
    steps = np.abs(classes[:, None] - classes[neighbours])
    if not steps.any():
        return named_so
    agreement = np.bincount(classes, (steps == 0).mean(axis=1)) / sizes
    kappa = np.median(((agreement - shares) / (1 - shares))[sizes >= min(3, sizes.max())])
    # Counts and shares of something rare form patches too, but are mostly 0.
    patchy = kappa >= _PATCHY and codes[sizes.argmax()] != 0
    all_steps = np.abs(np.subtract.outer(np.arange(len(codes)), np.arange(len(codes))))
    skipped_by_chance = np.average(
        all_steps - 1, weights=np.outer(shares, shares) * (all_steps > 0)
    )
    skipped = np.mean(steps[steps > 0] - 1)
    return bool((named_so or patchy) and skipped >= _UNORDERED * skipped_by_chance)
