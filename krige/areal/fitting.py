"""Fits the model of the points from the means of areas, by restricted likelihood.

The means say little about variation within an area. So the rougher family stays unless a smoother
one is clearly likelier, which keeps the variance on the safe side.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import FloatArray, diagonals
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.matrices import MatrixLikelihood, few_blocks
from ..fitting.parameters import Parameters, Scales
from ..fitting.priors import prior_for, widening
from ..fitting.reml import Fit, maximise
from ..fitting.stepwise import SearchStep, better, stepwise
from ..fitting.thresholds import ANISOTROPY, NEXT_SMOOTHNESS
from ..kriging.samples import Samples
from ..models.formula import structure
from ..models.model import Model
from .supports import Area, Supports

# Up to this many areas, the likelihood is exact.
_EXACT_AREAS = 130
# More areas are fitted in at most this many blocks, of this size.
_BLOCKS = 7
_BLOCK = 36
# The nodes that stand for an area. A small set can afford four times as many.
_NODES = 8
# The Matérn smoothnesses that are tried, each as long as the one before was kept.
_SMOOTHER = (1.0, 1.5, 2.5, 5.0)


def fit_to_areas(
    spec: Model | Fixed, samples: Samples, areas: Sequence[Area], oriented: bool, feedback: Feedback
) -> Model:
    """Return the automatic model, or `spec` with its open values fitted.

    `samples` lie at the areas' centroids, in the order of a space-filling curve.
    """
    blocks = few_blocks(len(samples), _EXACT_AREAS, _BLOCK, _BLOCKS)
    count = 4 * _NODES if len(samples) <= _EXACT_AREAS / 4 else _NODES
    supports = {
        index.shape: [Supports.of([areas[i] for i in row], count, feedback) for row in index]
        for index in blocks
    }

    def among(model: Model, stack: Samples) -> FloatArray:
        matrix = np.array([block.among(model, feedback) for block in supports[stack.values.shape]])
        diagonals(matrix)[...] += model.error + stack.noise
        return matrix

    likelihood = MatrixLikelihood([samples.take(index) for index in blocks], among)
    scales = Scales.of(samples)

    def fit(template: Model, starts: Sequence[Model] = ()) -> Fit:
        parameters = Parameters(template, scales)
        vectors = [*map(parameters.vector, starts)] or [*parameters.starts(3)]
        prior = prior_for(parameters, len(samples), shorten=True)
        return maximise(likelihood, parameters, vectors, feedback, prior, tolerance=0.05)

    if isinstance(spec, Model):
        # Means show no nugget, so an open one is 0.
        known = spec.map(
            lambda s: s.replace(sill=s.values["sill"] or 0.0) if s.name == "nugget" else s
        )
        return known if known.complete else fit(known).rounded

    def smoother(smoothness: float, best: Fit) -> list[Fit]:
        (fitted,) = best.structures
        starts = [
            Model.of(fitted.replace(range=fitted.value("range") * f, sill=fitted.amplitude * f))
            for f in (0.4, 0.8)
        ]
        return [fit(Model.of(structure("matern", smoothness=smoothness)), starts)]

    usual = fit(Model.of(structure("exponential")))
    steps = [SearchStep(partial(smoother, smoothness), NEXT_SMOOTHNESS) for smoothness in _SMOOTHER]
    best = stepwise(usual, steps, until_refused=True)[-1]
    if oriented and len(samples) >= _BLOCK:
        turned = best.parameters.template.map(lambda s: s.replace(azimuth=None, ratio=None))
        best = better(best, [fit(turned, [best.model])], ANISOTROPY)
    return best.parameters.rounded(best.model.scaled(widening(len(samples) - 1)))
