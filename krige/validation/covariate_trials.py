"""Chooses covariates by forward selection, judged at the distances of a map's cells.

Judged at single points alone, any smooth raster seems to help a clustered survey (Meyer et al.
2019, "Importance of spatial predictor variable selection in machine learning applications").
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray
from ..estimation.method import ORDINARY, KrigingMethod
from ..estimation.observations import Observations
from ..feedback import CancelOnlyFeedback, Feedback
from ..kriging.trend import Covariate
from .transform_trials import best_transform, trial_errors

TRIAL_POINTS = 500
_FEWEST_POINTS = 12
# Among n points, a coefficient of t standard errors lowers the errors by about (t² − 2) / 2n.
# Chance seldom gives t over 2.5, so a gain must be this over n.
_CHANCE = 2.2
# A smaller gain is not worth a raster's artefacts.
_LEAST_GAIN = 0.02


def select_covariates(
    observations: Observations,
    candidates: Sequence[Covariate],
    groups: Sequence[int],
    feedback: Feedback,
) -> dict[int, float]:
    """Return the columns of the covariates that help, with the share of the error each removes.

    Of the candidates in one of the `groups`, at most one is taken.
    """
    chosen: dict[int, float] = {}
    if len(observations) < _FEWEST_POINTS or not np.ptp(observations.samples.values):
        return chosen
    quiet, table = CancelOnlyFeedback(feedback), observations.covariates
    transform = best_transform(observations.replace(covariates=table[:, :0]), ORDINARY, quiet).name

    def errors(columns: list[int]) -> FloatArray:
        method = KrigingMethod(0, tuple(candidates[column] for column in columns))
        with_columns = observations.replace(covariates=table[:, columns])
        return trial_errors(transform, with_columns, method, quiet)

    best, needed = errors([]), max(_LEAST_GAIN, _CHANCE / len(observations))
    while left := [c for c in range(len(groups)) if groups[c] not in [groups[k] for k in chosen]]:
        trials = [errors([*chosen, column]) for column in left]
        ratios = np.nan_to_num(np.array(trials) / (best + 1e-300), nan=np.inf)
        # Where leaving out gaps rests on few errors, single points are the surer test; so both
        # must gain.
        gains = 1 - ratios.mean(axis=(1, 2))
        gains[1 - ratios.mean(axis=2).max(axis=1) < needed / 2] = 0
        if gains.max() < needed:
            break
        chosen[left[gains.argmax()]], best = float(gains.max()), trials[gains.argmax()]
    return chosen
