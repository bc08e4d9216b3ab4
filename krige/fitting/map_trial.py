"""Tries models on a map of the box around the points, so that no choice depends on an extent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, evenly
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.gaps import predict_held
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers, matched_buffers, places_around
from ..neighbourhoods.declustering import SIGNIFICANT_BIAS, standardised_mean
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import Search, isotropic
from ..parallel import interruptible
from .parameters import residuals

# A trial map has this many places.
_MAPPED_PLACES = 150
# It is kriged from an even sample of at most this many points,
_MAPPED_POINTS = 20_000
# in one system if there are no more than this.
_DENSE_POINTS = 1000
# On a track, this many neighbours lie in a strip
_IN_LINE = 7
# whose width is under this share of its length.
_THIN = 0.25
# A real peak may pass the measured values by this share of their range. More counts as an error.
_PEAK = 0.1
# Most cells lie in the gaps, so the error of single points has only this weight in the score.
_AT_POINTS = 0.2
# Each standard error of bias beyond chance raises the score by this share.
_BIAS_PENALTY = 0.15


@dataclass(frozen=True)
class HeldBackScore:
    """How well a model predicts held-back points."""

    value: float  # a mean squared error, so lower is better
    is_biased: bool


@dataclass(frozen=True)
class MapTrial:
    """Residuals from the trend, with the places of a map and the buffers that match it."""

    samples: Samples
    frame: Frame
    places: FloatArray
    buffers: Buffers | None  # None where leaving out single points is fair
    feedback: Feedback

    @classmethod
    def of(cls, samples: Samples, frame: Frame, model: Model, feedback: Feedback) -> MapTrial:
        """Prepare the trial. Distances are measured in the model's anisotropy."""
        coords = samples.coords
        places, projection = places_around(coords, frame), isotropic(coords, frame.axes, model)
        buffers = interruptible(
            lambda: matched_buffers(coords, frame, places, projection), feedback
        )
        if frame.vertical:
            places = np.insert(places, 2, np.median(coords[:, 2]), axis=1)
        flat = samples.replace(values=residuals(samples), drift=samples.drift[:, :1])
        return cls(flat, frame, places, buffers, feedback)

    @property
    def on_tracks(self) -> bool:
        """Whether most points lie in line with their neighbours, and most cells far from them."""
        if self.buffers is None or self.frame.vertical or self.frame.axes < 2:
            return False
        coords = self.samples.coords
        tree = interruptible(lambda: search_tree(coords), self.feedback)
        distances, index = nearest(tree, coords[evenly(len(coords), 500)], _IN_LINE)
        lags = coords[index] - coords[index].mean(axis=1, keepdims=True)
        spreads = np.linalg.eigvalsh(np.einsum("pni,pnj->pij", lags, lags))
        thin = np.median(spreads[:, -2] / spreads[:, -1]) < _THIN**2
        return bool(thin and self.buffers.distance > 2 * np.median(distances[:, 1]))

    def score(self, model: Model, at_points: float) -> HeldBackScore:
        """Return a model's held-back score.

        `at_points` is the mean squared error of points left out singly. It keeps a flat map from
        winning where the gaps are too wide to predict across.
        """
        in_gaps, bias = at_points, 0.0
        if self.buffers:
            in_gaps, bias = self._across_gaps(model, self.buffers)
        value = at_points**_AT_POINTS * (in_gaps + self._overshoot(model)) ** (1 - _AT_POINTS)
        # A bias is small beside the errors of single points, but it goes wholly into a total.
        excess = max(abs(bias) - SIGNIFICANT_BIAS, 0)
        return HeldBackScore(float(value * (1 + _BIAS_PENALTY * excess)), is_biased=excess > 0)

    def _across_gaps(self, model: Model, buffers: Buffers) -> tuple[float, float]:
        """Return the mean squared error, and the mean error in standard errors."""
        held = self.samples.take(buffers.held)
        kriged = predict_held(self.samples, Covariance(model), buffers, self.feedback)
        errors = kriged.estimate - held.values
        weights = 1 / (held.noise + self._exact.var() + 1e-300)
        bias = standardised_mean(errors, weights, buffers.held)
        return float(np.average(errors**2, weights=weights)), bias

    def _overshoot(self, model: Model) -> float:
        """Return the mean square by which a smooth model takes the map beyond the values.

        No point can show that error, as it lies beside the tracks or beyond the survey.
        """
        if all(term[0].family.rough for term in model.spatial_terms):
            return 0.0
        some = self.samples.take(evenly(len(self.samples), _MAPPED_POINTS))
        search = Search("all" if len(some) <= _DENSE_POINTS else "patches")
        around = search.build(some.coords, self.frame.axes, model)
        places = self.places[:_MAPPED_PLACES]
        targets = Targets(places, np.ones((len(places), some.drift.shape[1])))
        kriged = Predictor.of(some, Covariance(model), around).predict(targets, self.feedback)
        low, high = self._exact.min(), self._exact.max()
        beyond = np.abs(kriged.estimate - np.clip(kriged.estimate, low, high))
        return float(np.mean(np.maximum(beyond - _PEAK * (high - low), 0) ** 2))

    @property
    def _exact(self) -> FloatArray:
        """The values, but for those with large errors."""
        noise = self.samples.noise
        return (
            self.samples.values[noise <= np.median(noise)] if noise.any() else self.samples.values
        )
