"""Limits the influence of a few gross outliers on the fitted model.

A value whose standardised leave-one-out error exceeds 6 robust standard deviations is moved toward
its neighbours until the error is 3. This affects only the fit.
Outliers that lie together can hide each other, and true extremes are clipped too.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..kriging.samples import Samples
from ..models.model import Model
from .likelihood import PointLikelihood

# An outlier's leave-one-out error is larger than this, in robust standard deviations.
_OUTLIER_LIMIT = 6.0
# It is moved until its error is this large.
_CLIPPED_TO = 3.0
# The most values that are clipped in one block.
_ROUNDS = 6


def clip_outliers(samples: Samples, likelihood: PointLikelihood, model: Model) -> Samples | None:
    """Return the samples with gross outliers clipped, or None if there are none.

    An outlier also gives its neighbours large errors, so each round clips only the worst value of
    each block.
    """
    values, changed = samples.values.copy(), False
    if np.mean(values == np.median(values)) > 0.5:
        return None  # if most values are equal, the others are the signal and not outliers
    for index, (system, _, _) in zip(likelihood.indices, likelihood(model).solved):
        deviation = 1 / np.sqrt(
            np.maximum(system.precision_diagonal(), 1e-9 / system.magnitude[:, None])
        )
        rows = np.arange(len(index))
        for _ in range(_ROUNDS):
            errors = system.solve(values[index][..., None])[..., 0] * deviation
            robust_scale = np.percentile(np.abs(errors), 90) / special.ndtri(0.95)
            worst = np.abs(errors).argmax(axis=1)
            outlying = np.abs(errors[rows, worst]) > _OUTLIER_LIMIT * robust_scale
            if not (robust_scale and outlying.any()):
                break
            at = rows[outlying], worst[outlying]
            values[index[at]] -= (
                errors[at] - np.sign(errors[at]) * _CLIPPED_TO * robust_scale
            ) * deviation[at]
            changed = True
    return samples.replace(values=values) if changed else None
