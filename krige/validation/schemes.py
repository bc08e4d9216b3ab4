"""Validates kriging models and simpler interpolators on the same points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import FloatArray, IntArray, chunks
from ..estimation.estimator import Estimator, Sites, build_estimator
from ..estimation.method import KrigingMethod, mean_of
from ..estimation.observations import Observations
from ..estimation.transforms import Transform
from ..feedback import SILENT, CancelOnlyFeedback, Feedback
from ..kriging.samples import Prediction, Samples
from ..models.formula import parse
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import Search
from ..parallel import interruptible, threaded_map
from .folds import by_folds
from .leave_out import HeldOut, left_out
from .scores import Comparison

INVERSE_DISTANCE_POINTS = 12


@dataclass(frozen=True)
class ValidationScheme:
    """Predicts a `test` set, or else each of the `folds` from the rest, or else each point."""

    observations: Observations
    folds: IntArray | None = None
    test: Observations | None = None
    threads: int | None = None

    @property
    def scored(self) -> Observations:
        """The observations that the predictions are compared with."""
        return self.observations if self.test is None else self.test

    def kriging(
        self, estimator: Estimator, search: Search, trend_fit: str, feedback: Feedback
    ) -> HeldOut:
        """Predict with an estimator of all the observations. Its model stays in every fold."""
        observations = self.observations
        search = replace(search, barriers=estimator.mesh)
        quiet = CancelOnlyFeedback(feedback)

        def predict(kept: IntArray, held: IntArray) -> Prediction:
            partial = build_estimator(
                observations.take(kept), estimator.mean, estimator.model, search, quiet, trend_fit
            )
            return self._predicted(partial, observations.take(held), feedback)

        if self.test is not None:
            kriged = self._predicted(estimator, self.test, feedback)
            return HeldOut.of(estimator, self.test, kriged, fitted_to=False)
        if self.folds is not None:
            return HeldOut.of(estimator, observations, by_folds(self.folds, predict, feedback))
        every = np.arange(len(observations))
        return left_out(estimator, observations, every, feedback, self.threads)

    def rivals(self, feedback: Feedback) -> dict[str, Comparison]:
        """Score inverse distance, a thin-plate spline and the nearest neighbour."""
        plain = self.observations.samples
        exact = self.observations.replace(samples=Samples.of(plain.coords, plain.values))
        mean = mean_of(exact, KrigingMethod(1), Transform(), SILENT)
        patches = Search("patches")
        spline = build_estimator(exact, mean, parse("spline(scale=1)"), patches, feedback)
        scheme = ValidationScheme(exact, self.folds, self.test, self.threads)
        estimates = {
            "Inverse distance": self._inverse_distance(INVERSE_DISTANCE_POINTS, feedback),
            "Thin-plate spline": scheme.kriging(
                spline, patches, "automatic", feedback
            ).kriged.estimate,
            "Nearest neighbour": self._inverse_distance(1, feedback),
        }
        observed = self.scored.samples.values
        return {name: Comparison.without_variance(observed, e) for name, e in estimates.items()}

    def _predicted(
        self, estimator: Estimator, held: Observations, feedback: Feedback
    ) -> Prediction:
        sites = Sites(held.samples.coords, held.covariates)

        def predict(part: slice, cancel_only: Feedback) -> Prediction:
            return estimator.kriged(sites.take(part), cancel_only)

        parts = threaded_map(predict, chunks(len(sites), 5000), self.threads, feedback)
        return Prediction.joined(list(parts))

    def _inverse_distance(self, count: int, feedback: Feedback) -> FloatArray:
        """Weigh the `count` nearest points by their inverse squared distance."""
        samples = self.observations.samples

        def predict(kept: IntArray, targets: FloatArray, skip: int = 0) -> Prediction:
            tree = interruptible(lambda: search_tree(samples.coords[kept]), feedback)
            values, estimate = samples.values[kept], np.empty(len(targets))
            for part in chunks(len(targets), 50_000):
                feedback.check()
                distances, index = nearest(tree, targets[part], count + skip)
                distances, index = distances[:, skip:], index[:, skip:]
                weights = np.maximum(distances, self.observations.frame.tolerance) ** -2
                estimate[part] = (weights * values[index]).sum(axis=1) / weights.sum(axis=1)
            return Prediction(estimate, estimate * np.nan, estimate * np.nan)

        every = np.arange(len(samples))
        if self.test is not None:
            return predict(every, self.test.samples.coords).estimate
        if self.folds is None:
            return predict(every, samples.coords, skip=1).estimate
        return by_folds(
            self.folds, lambda kept, held: predict(kept, samples.coords[held]), SILENT
        ).estimate
