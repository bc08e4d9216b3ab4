"""Indicator kriging (Journel 1983): kriging of each event's indicator, 0 or 1.

    P(event at x) ≈ Σ wᵢ·I(event at xᵢ)

It is ordinary kriging, or universal kriging in which each indicator has its own coefficients.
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
from ..estimation.mean import constant_mean
from ..estimation.method import fit_model
from ..estimation.solver import Solver, solver_of_columns
from ..estimation.surface import Evaluated, problems_of
from ..estimation.transforms import Transform
from ..feedback import SILENT, CancelOnlyFeedback, Feedback, WarnOnceFeedback
from ..fitting.automatic import Fixed
from ..kriging.covariance import Covariance
from ..kriging.samples import Frame, Prediction, Samples, Targets
from ..kriging.trend import Trend
from ..models.formula import structure
from ..models.model import Model
from ..neighbourhoods.search import Search
from .events import Events, Thresholds
from .local import LocalFactors, rescaled

# An event with fewer points than this on one side borrows another's model.
_MIN_TO_FIT = 12
# Each model needs its own kriging of the whole map, so further events share these models.
MAX_MODELS = 5
_CONSTANT = constant_mean(Transform()).trend


def indicator_models(
    samples: Samples,
    frame: Frame,
    events: Events,
    spec: Sequence[Model | Fixed],
    feedback: Feedback,
    *,
    maximum: int = MAX_MODELS,
    trend: Trend = _CONSTANT,
    search: Search | None = None,
) -> list[Model]:
    """Return a model for each column of the samples' values, whose drift is that of `trend`.

    `spec` has one entry per column, or one for all, which is fitted to at most `maximum` columns.
    The models are fitted around the barriers of `search`, if it has any.
    """
    search = search or Search()
    indicators = samples.values
    sources: IntArray
    if len(spec) > 1:
        sources = np.arange(len(spec))
    else:
        rarer = np.minimum(indicators.sum(axis=0), (1 - indicators).sum(axis=0))
        sources = _model_sources(rarer, events, maximum)
    # The fit's warnings speak of measured values. But barriers may replace a model that the user
    # gave, which must be said.
    replaces = search.barriers is not None and isinstance(spec[0], Model)
    warnings = WarnOnceFeedback(feedback, 0, 0) if replaces else CancelOnlyFeedback(feedback)
    fitted, columns = {}, np.unique(sources).tolist()
    for done, column in enumerate(columns, 1):
        model = spec[column if len(spec) > 1 else 0]
        if not np.ptp(indicators[:, column]) and not getattr(model, "complete", False):
            # All indicators are equal, so every model gives the same probability.
            model = Model.of(structure("nugget", sill=1.0))
        one = samples.replace(values=indicators[:, column])
        fitted[column] = fit_model(model, one, frame, trend.degree, search, warnings)
        feedback.progress(done / len(columns))
    return [fitted[column] for column in sources.tolist()]


def _model_sources(rarer: FloatArray, events: Events, maximum: int) -> IntArray:
    """Return for each event the one whose model it uses. `rarer` counts its rarer outcome."""
    columns = np.arange(len(rarer))
    fittable = np.flatnonzero(rarer >= _MIN_TO_FIT)
    if maximum == 1 or not len(fittable):
        return np.full(len(rarer), rarer.argmax())
    if isinstance(events, Thresholds):
        if len(fittable) > maximum:
            # The middle threshold of each of `maximum` equal runs.
            half_run = len(fittable) // (2 * maximum)
            fittable = fittable[evenly(len(fittable), maximum) + half_run]
        return fittable[np.abs(columns[:, None] - fittable).argmin(axis=1)]
    # Two classes mirror each other, so one model serves both.
    count = maximum if len(rarer) > 2 else 1
    commonest = fittable[np.argsort(-rarer[fittable], kind="stable")[:count]]
    return np.where(np.isin(columns, commonest), columns, commonest[-1])


@dataclass(frozen=True)
class IndicatorSurface:
    """The events' probabilities. Events with the same model share their weights."""

    events: Events
    predictors: tuple[Solver, ...]
    order: IntArray  # from the predictors' columns, side by side, to the events
    trend: Trend
    local: LocalFactors | None = None  # with a column for each event

    @classmethod
    def of(
        cls,
        samples: Samples,
        frame: Frame,
        events: Events,
        models: Sequence[Model],
        search: Search,
        feedback: Feedback = SILENT,
        trend: Trend = _CONSTANT,
    ) -> IndicatorSurface:
        """Set up kriging of the samples' indicator columns, given a model for each.

        The samples' drift must be that of `trend`.
        """
        groups = np.unique([str(model) for model in models], return_inverse=True)[1]

        def predictor(columns: IntArray) -> Solver:
            covariance = Covariance(models[columns[0]], frame.tolerance)
            indicators = samples.replace(values=samples.values[:, columns])
            return solver_of_columns(indicators, covariance, frame, search, feedback, trend=trend)

        columns = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
        order = np.argsort(np.concatenate(columns))
        return cls(events, tuple(map(predictor, columns)), order, trend)

    @property
    def bands(self) -> tuple[str, ...]:
        return self.events.bands

    def targets(self, sites: Sites) -> Targets:
        """Return the sites with their drift."""
        return Targets(
            sites.coords, self.trend.matrix(sites.coords, sites.covariates), sites.run_length
        )

    def probabilities(self, sites: Sites, feedback: Feedback, quick: bool = False) -> Prediction:
        """Return the corrected probabilities as the estimate, with a column for each event."""
        targets = self.targets(sites)
        kriged = self._joined([p.estimate(targets, feedback, quick) for p in self.predictors])
        if not self.local:
            return kriged
        changed = rescaled(kriged.estimate, self.local.at(sites, feedback))
        return dataclasses.replace(kriged, estimate=self.events.corrected(changed))

    def by_event(self, parts: list[Prediction]) -> list[Prediction]:
        """Turn each predictor's prediction into each event's, with its corrected probability."""
        probabilities = self._joined(parts).estimate
        sources = [part for part in parts for _ in range(part.estimate.shape[1])]
        return [
            dataclasses.replace(sources[column], estimate=probabilities[:, event])
            for event, column in enumerate(self.order)
        ]

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points or at the centres of cells."""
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
        estimate = self.events.corrected(kriged)
        return dataclasses.replace(parts[0], estimate=estimate, regularised=regularised)
