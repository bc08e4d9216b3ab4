"""The search for a model that every tool uses.

It starts with the usual model, tries one step at a time, and keeps a step if that gains more than
its threshold. It is greedy, so it can miss a combination whose parts do not help alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Callable, NamedTuple

from ..feedback import Feedback
from .parameters import Parameters
from .reml import Fit, Objective, maximise
from .thresholds import PARAMETERS, Threshold

# A fit that is only compared with others ends when a step would gain less than this in log L.
TOLERANCE = 0.02


class SearchStep(NamedTuple):
    """A way to change the best model so far, and what that must gain."""

    rivals: Callable[[Fit], Iterable[Fit]]  # fits the changed models; none if it does not apply
    threshold: Threshold


def stepwise(start: Fit, steps: Iterable[SearchStep], until_refused: bool = False) -> list[Fit]:
    """Return the start, and the best fit after each step. The last is the result.

    With `until_refused`, the first step that is not kept ends the search.
    """
    stages = [start]
    for step in steps:
        best = stages[-1]
        stages.append(better(best, step.rivals(best), step.threshold))
        if until_refused and stages[-1] is best:
            break
    return stages


def better(best: Fit, rivals: Iterable[Fit], threshold: Threshold) -> Fit:
    """Take one step: return the likeliest rival that passes the threshold, or else `best`."""

    def passes(rival: Fit) -> bool:
        added = len(rival.parameters.names) - len(best.parameters.names)
        gain = (best.value - rival.value) / min(best.inflation, rival.inflation)
        predicts_worse = rival.squared_error > threshold.error_ratio * best.squared_error
        return gain > threshold.needed(added) and not predicts_worse

    def penalised(rival: Fit) -> float:
        return rival.value + threshold.per_parameter * len(rival.parameters.names)

    return min(filter(passes, rivals), key=penalised, default=best)


def best_of(fits: Sequence[Fit], threshold: Threshold = PARAMETERS) -> Fit:
    """Return the likeliest of some fits, after a penalty for each parameter."""
    return better(fits[0], fits[1:], threshold)


def likeliest(
    likelihood: Objective,
    candidates: Sequence[Parameters],
    feedback: Feedback,
    *rivals: Fit,
    threshold: Threshold = PARAMETERS,
) -> Fit:
    """Fit each candidate, and return the best of those and of the fitted `rivals`."""
    fits = list(rivals)
    for done, parameters in enumerate(candidates, 1):
        starts = list(parameters.starts(3))
        fits.append(maximise(likelihood, parameters, starts, feedback, tolerance=TOLERANCE))
        feedback.progress(done / len(candidates))
    return best_of(fits, threshold)
