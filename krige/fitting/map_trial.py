"""Tries models on a map of the box around the points, so that no choice depends on an extent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, evenly
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples, Targets
from ..models.model import Model
from ..neighbourhoods.buffers import Buffers, matched_buffers, places_around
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
# To recognise tracks, each point is looked at with its nearest, this many in all.
_IN_LINE = 7
# They lie on a track if their spread across it is less than this share of their spread along it.
_THIN = 0.25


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

    def squared_error(self, model: Model) -> float:
        """Return the mean squared error of the points that are left out with their buffers."""
        if self.buffers is None:
            raise ValueError("The points are so even that there are no buffers.")
        held = self.samples.take(self.buffers.held)
        predictor = Predictor(self.samples, Covariance(model), self.buffers.neighbourhood)
        kriged = predictor.predict(Targets(held.coords, held.drift), self.feedback)
        weights = 1 / (held.noise + self._exact.var() + 1e-300)
        return float(np.average((kriged.estimate - held.values) ** 2, weights=weights))

    def overshoot(self, model: Model) -> float:
        """Return how far a smooth model takes the map beyond the values, over their range."""
        if all(term[0].family.rough for term in model.spatial_terms):
            return 0.0
        some = self.samples.take(evenly(len(self.samples), _MAPPED_POINTS))
        around = Search("all" if len(some) <= _DENSE_POINTS else "patches").build(
            some.coords, self.frame.axes, model
        )
        places = self.places[:_MAPPED_PLACES]
        targets = Targets(places, np.ones((len(places), some.drift.shape[1])))
        estimates = (
            Predictor.of(some, Covariance(model), around).predict(targets, self.feedback).estimate
        )
        low, high = self._exact.min(), self._exact.max()
        return float(max(low - estimates.min(), estimates.max() - high) / (high - low + 1e-300))

    @property
    def _exact(self) -> FloatArray:
        """The values, but for those with large errors."""
        noise = self.samples.noise
        return (
            self.samples.values[noise <= np.median(noise)] if noise.any() else self.samples.values
        )
