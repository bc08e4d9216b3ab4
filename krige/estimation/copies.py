"""Finds rows that were copied with rounded coordinates.

Such a pair looks like two measurements that agree perfectly. The model then loses its nugget, and
each point that is left out is predicted by its own copy.
"""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, IntArray, chunks, evenly
from ..feedback import Feedback, counted
from ..neighbourhoods.pyramid import nearest, search_tree
from ..parallel import interruptible
from .observations import Observations

# A point and its nearest are a close pair within this share of the distance to its third nearest.
_CLOSE = 0.2


def without_copies(observations: Observations, feedback: Feedback) -> Observations:
    """Drop one of each close pair with the same value, if most close pairs are like that."""
    coords, values = observations.samples.coords, observations.samples.values
    frame = observations.frame
    # Copies are neighbours in Z order too, so most data need no search.
    if frame.vertical or frame.axes > 3 or np.count_nonzero(values[1:] == values[:-1]) < 3:
        return observations
    tree = interruptible(lambda: search_tree(coords), feedback)

    def pairs(index: IntArray) -> tuple[BoolArray, BoolArray, IntArray]:
        """Return which points are in a close pair, which of those are copies, and their nearest."""
        distances, around = nearest(tree, coords[index], 4)
        close = distances[:, 1] < _CLOSE * distances[:, -1]
        equal = values[around] == values[index, None]
        # Zeros and codes are equal further apart too.
        return close, close & equal[:, 1] & ~equal[:, -1], around[:, 1]

    close, copied, _ = pairs(evenly(len(values), 2000))
    if copied.sum() <= max(close.sum() / 2, 4):
        return observations
    kept = np.ones(len(values), bool)
    for part in chunks(len(values), 100_000):
        feedback.check()
        index = np.arange(part.start, part.stop)
        _, copied, closest = pairs(index)
        kept[part] = ~(copied & (observations.rows[closest] < observations.rows[index]))
    feedback.warn(
        f"Skipped as copies: {counted(int((~kept).sum()), 'point')} with exactly the value of a "
        "point right beside them. Rows that were saved twice with rounded coordinates look so."
    )
    return observations.take(kept)
