"""Kriges points that are held back, each from the points beyond its buffer."""

from __future__ import annotations

from ..feedback import Feedback
from ..neighbourhoods.buffers import Buffers
from .covariance import Covariance
from .predictor import Predictor
from .samples import Prediction, Samples, Targets


def predict_held(
    samples: Samples,
    covariance: Covariance,
    buffers: Buffers,
    feedback: Feedback,
    targets: Targets | None = None,
) -> Prediction:
    """Return a prediction for each held sample. Several variables must give their `targets`."""
    if targets is None:
        targets = Targets(samples.coords[buffers.held], samples.drift[buffers.held])
    return Predictor(samples, covariance, buffers.neighbourhood).predict(targets, feedback)
