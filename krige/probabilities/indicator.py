"""Indicator kriging (Journel 1983): ordinary kriging of each event's indicator, 0 or 1.

    P(event at x) ≈ Σ wᵢ·I(event at xᵢ)

Weights can be negative and models differ between events, so raw results can leave [0, 1] or be out
of order. `events` corrects them. An indicator ignores how far a value is from its threshold, and
above the largest value the probability is 0. A rare event has too few points to fit a model, and
takes that of another.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, evenly
from ..estimation.blocks import served_mean
from ..estimation.estimator import Sites
from ..estimation.solver import Solver, solver_of_columns
from ..estimation.surface import Evaluated, problems_of
from ..feedback import SILENT, CancelOnlyFeedback, Feedback, WarnOnceFeedback
from ..fitting.automatic import Fixed
from ..fitting.choice import settle_model
from ..kriging.covariance import Covariance
from ..kriging.samples import Frame, Prediction, Samples, Targets
from ..models.formula import structure
from ..models.model import Model
from ..neighbourhoods.search import Search
from .events import Events, Thresholds

# An event with fewer points than this on one side borrows another's model.
_MIN_TO_FIT = 12
# Each model needs its own kriging of the whole map, so further events share these models.
MAX_MODELS = 5


def indicator_models(
    samples: Samples,
    frame: Frame,
    events: Events,
    spec: Sequence[Model | Fixed],
    feedback: Feedback,
    maximum: int = MAX_MODELS,
) -> list[Model]:
    """Return a model for each column of the samples' values.

    `spec` has one entry per column, or one for all, which is fitted to at most `maximum` columns.
    """
    count = samples.values.shape[1]
    rarer = np.minimum(samples.values.sum(axis=0), (1 - samples.values).sum(axis=0))
    sources = np.arange(count) if len(spec) > 1 else _model_sources(rarer, events, maximum)
    fitted, own = {}, np.unique(sources).tolist()
    for done, column in enumerate(own):
        model = spec[column if len(spec) > 1 else 0]
        if not np.ptp(samples.values[:, column]) and not getattr(model, "complete", False):
            # All indicators are equal, so every model gives the same probability.
            model = Model.of(structure("nugget", sill=1.0))
        one = samples.replace(values=samples.values[:, column])
        fitted[column] = settle_model(
            model, one, frame, 0, WarnOnceFeedback(CancelOnlyFeedback(feedback))
        )
        feedback.progress((done + 1) / len(own))
    return [fitted[column] for column in sources.tolist()]


def _model_sources(rarer: FloatArray, events: Events, maximum: int) -> IntArray:
    """Return for each event the one whose model it uses. `rarer` counts its rarer outcome."""
    best, columns = rarer.argmax(), np.arange(len(rarer))
    fittable = np.flatnonzero(rarer >= _MIN_TO_FIT)
    if maximum == 1 or not len(fittable):
        return np.full(len(rarer), best)
    if isinstance(events, Thresholds):
        fittable = fittable[
            evenly(len(fittable), maximum)
            + (len(fittable) > maximum) * len(fittable) // (2 * maximum)
        ]
        return fittable[np.abs(columns[:, None] - fittable).argmin(axis=1)]
    # Two classes mirror each other.
    fittable = fittable[
        np.argsort(-rarer[fittable], kind="stable")[: maximum if len(rarer) > 2 else 1]
    ]
    return np.where(np.isin(columns, fittable), columns, fittable[-1])


@dataclass(frozen=True)
class IndicatorSurface:
    """The events' probabilities. Events with the same model share their weights."""

    events: Events
    predictors: tuple[Solver, ...]
    order: IntArray  # from the predictors' columns, side by side, to the events

    @classmethod
    def of(
        cls,
        samples: Samples,
        frame: Frame,
        events: Events,
        models: Sequence[Model],
        search: Search,
        feedback: Feedback = SILENT,
    ) -> IndicatorSurface:
        """Set up kriging of the samples' indicator columns, given a model for each."""
        groups = np.unique([str(model) for model in models], return_inverse=True)[1]

        def predictor(columns: IntArray) -> Solver:
            covariance = Covariance(models[columns[0]], frame.tolerance)
            indicators = samples.replace(values=samples.values[:, columns])
            return solver_of_columns(indicators, covariance, frame, search, feedback)

        columns = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        return cls(events, tuple(map(predictor, columns)), np.argsort(np.concatenate(columns)))

    @property
    def bands(self) -> tuple[str, ...]:
        return self.events.bands

    def probabilities(self, sites: Sites, feedback: Feedback, quick: bool = False) -> Prediction:
        """Return the corrected probabilities as the estimate, with a column for each event."""
        targets = Targets(sites.coords, np.broadcast_to(1.0, (len(sites), 1)), sites.run_length)
        return self._joined([p.estimate(targets, feedback, quick) for p in self.predictors])

    def by_event(self, parts: list[Prediction]) -> list[Prediction]:
        """Turn each predictor's prediction into each event's, with its corrected probability."""
        probabilities = self._joined(parts).estimate
        sources = [part for part in parts for _ in range(part.estimate.shape[1])]
        return [
            dataclasses.replace(sources[column], estimate=probabilities[:, event])
            for event, column in enumerate(self.order)
        ]

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        kriged = self.probabilities(sites, feedback, quick)
        return self.events.shown(kriged.estimate), problems_of(kriged)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """The mean probability over an area is the share of it where the event is expected."""
        shares = served_mean(self.probabilities(nodes, feedback).estimate, weights)
        none = np.zeros(1)
        return self.events.shown(shares), problems_of(Prediction(none, shares[:, 0], none))

    def _joined(self, parts: list[Prediction]) -> Prediction:
        kriged = np.hstack([part.estimate for part in parts])[:, self.order]
        regularised = max(part.regularised for part in parts)
        return Prediction(
            self.events.corrected(kriged), parts[0].variance, parts[0].lagrange, regularised
        )
