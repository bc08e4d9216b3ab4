"""Maximises the restricted likelihood by damped Newton steps.

    step = −(H + damping·I)⁻¹·gradient

H is the average information (Gilmour, Thompson and Cullis 1995). This takes five to ten steps
where scipy's quasi-Newton methods take forty, because sill and range lie along a narrow ridge. The
maximum is local: only the best start is refined, and the likelihood can have several maxima,
notably for the spherical family. After _MAX_STEPS the search stops without a warning.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import FloatArray
from ..feedback import Feedback
from ..models.model import Model, Structure
from .likelihood import Evaluation
from .parameters import Parameters

_MAX_STEPS = 60
_LONGEST_STEP = 2.0


class Objective(Protocol):
    """A likelihood, as the search needs it."""

    known_noise: bool
    step: float  # along each axis, for derivatives by differences

    def __call__(self, model: Any) -> Evaluation:
        """Evaluate the likelihood of a model."""

    def derivatives(
        self, at: Evaluation, nudged: Sequence[Any], step: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the gradient and the information, given models a `step` along each axis."""


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the vector. `strength` is one over the variance, or 0 for none."""

    centre: FloatArray
    strength: FloatArray
    above: FloatArray | float = 0.0  # adds to the strength above the centre

    def pull(self, vector: FloatArray) -> FloatArray:
        """Return the prior's precision for each element, which depends on its side."""
        return self.strength + self.above * (vector > self.centre)

    def penalty(self, vector: FloatArray) -> float:
        """Return the negative log density, up to a constant."""
        return float(self.pull(vector) @ (vector - self.centre) ** 2) / 2


@dataclass(frozen=True)
class Fit:
    """A fitted model, and its negative log-likelihood with any prior's penalty."""

    parameters: Parameters
    model: Model
    value: float
    squared_error: float = math.nan  # of points that are left out, where those are known
    inflation: float = 1.0  # how much heavy tails exaggerate gains in log L

    @property
    def patterns(self) -> list[Structure]:
        """The template's structures beside the nugget, with their values still open."""
        return [term[0] for term in self.parameters.template.spatial_terms]

    @property
    def structures(self) -> list[Structure]:
        """The same structures, as they were fitted."""
        return [term[0] for term in self.model.spatial_terms]

    @property
    def rounded(self) -> Model:
        """The model with its fitted values rounded for printing."""
        return self.parameters.rounded(self.model)


def maximise(
    likelihood: Objective,
    parameters: Parameters,
    starts: Sequence[FloatArray],
    feedback: Feedback,
    prior: Prior | None = None,
    tolerance: float = 1e-5,
) -> Fit:
    """Optimise from the best start, until a step would gain under `tolerance` in log L."""
    size = len(parameters.names)
    prior = prior or Prior(np.zeros(size), np.zeros(size))
    vector = _best_start(likelihood, parameters, starts, prior, feedback)
    here = likelihood(parameters.model(vector))
    value, damping = here.value + prior.penalty(vector), 0.1
    for _ in range(_MAX_STEPS if size else 0):
        feedback.check()
        nudged = [parameters.model(vector + step) for step in likelihood.step * np.eye(size)]
        gradient, information = likelihood.derivatives(here, nudged, likelihood.step)
        gradient += prior.pull(vector) * (vector - prior.centre)
        information += np.diag(prior.pull(vector))
        pinned = np.where(gradient > 0, vector <= parameters.low, vector >= parameters.high)
        gradient[pinned], information[pinned], information[:, pinned] = 0, 0, 0
        for _ in range(8):
            step = _step(gradient, information, damping)
            if -gradient @ step < 2 * tolerance:
                return Fit(parameters, here.model, value)
            moved = np.clip(vector + step, parameters.low, parameters.high)
            there = likelihood(parameters.model(moved))
            gain = value - there.value - prior.penalty(moved)
            if gain > 0:
                break
            feedback.check()
            damping = 4 * max(damping, float(-gradient @ step / (step @ step)))
        else:
            break
        vector, here, value, damping = moved, there, value - gain, damping / 8
        if gain < tolerance:
            break
    return Fit(parameters, here.model, value)


def _step(gradient: FloatArray, information: FloatArray, damping: float) -> FloatArray:
    eigenvalues, directions = np.linalg.eigh(information)
    along = directions.T @ gradient
    # No direction may go further than the quadratic model can be trusted.
    curvature = np.maximum(np.abs(eigenvalues) + damping, np.abs(along) / _LONGEST_STEP + 1e-12)
    return -directions @ (along / curvature)


def _best_start(
    likelihood: Objective,
    parameters: Parameters,
    starts: Sequence[FloatArray],
    prior: Prior,
    feedback: Feedback,
) -> FloatArray:
    """Return the likeliest start, each at its best overall scale if that is open."""
    amplitudes = np.isin(parameters.names, ("sill", "scale"))
    scalable = parameters.scalable and not likelihood.known_noise

    def evaluated(vector: FloatArray) -> tuple[float, FloatArray]:
        feedback.check()
        at: Evaluation = likelihood(parameters.model(vector))
        if not scalable:
            return at.value + prior.penalty(vector), vector
        scaled = vector + amplitudes * math.log(at.best_scale)
        scaled = np.clip(scaled, parameters.low, parameters.high)
        return at.value_at_best_scale + prior.penalty(scaled), scaled

    return min(map(evaluated, starts), key=lambda result: result[0])[1]
