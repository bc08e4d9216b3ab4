"""Fits the model of the points from the means of areas, by restricted likelihood.

The means say little about variation within an area. So the rougher family stays unless a smoother
one is clearly likelier, which keeps the variance on the safe side.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray, diagonals
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.matrices import MatrixLikelihood, few_blocks
from ..fitting.parameters import Parameters, Scales
from ..fitting.priors import prior_for, widening
from ..fitting.reml import Fit, maximise
from ..kriging.samples import Samples
from ..models.formula import structure
from ..models.model import Model
from .supports import Area, Supports

_EXACT_AREAS, _BLOCK, _BLOCKS, _NODES = 130, 36, 7, 8
_SMOOTHER, _GAIN, _ANISOTROPY = (1.0, 1.5, 2.5, 5.0), 1.5, 5.0


def fit_to_areas(
    spec: Model | Fixed, samples: Samples, areas: Sequence[Area], oriented: bool, feedback: Feedback
) -> Model:
    """`samples` lie at the areas' centroids, in the order of a space-filling curve."""
    blocks = few_blocks(len(samples), _EXACT_AREAS, _BLOCK, _BLOCKS)
    count = 4 * _NODES if len(samples) <= _EXACT_AREAS / 4 else _NODES
    supports = {
        index.shape: [Supports.of([areas[i] for i in row], count, feedback) for row in index]
        for index in blocks
    }

    def among(model: Model, stack: Samples) -> FloatArray:
        matrix = np.array([own.among(model, feedback) for own in supports[stack.values.shape]])
        diagonals(matrix)[...] += model.error + stack.noise
        return matrix

    likelihood = MatrixLikelihood([samples.take(index) for index in blocks], among)
    scales = Scales.of(samples)

    def fit(template: Model, starts: Sequence[Model] = ()) -> Fit:
        parameters = Parameters(template, scales)
        vectors = [*map(parameters.vector, starts)] or [*parameters.starts(3)]
        return maximise(
            likelihood,
            parameters,
            vectors,
            feedback,
            prior_for(parameters, len(samples), True),
            0.05,
        )

    if isinstance(spec, Model):
        # Means show no nugget, so an open one is 0.
        known = spec.map(
            lambda s: s.replace(sill=s.values["sill"] or 0.0) if s.name == "nugget" else s
        )
        return known if known.complete else fit(known).rounded
    best = fit(Model.of(structure("exponential")))
    for smoothness in _SMOOTHER:
        (own,) = best.model.structures()
        starts = [
            Model.of(own.replace(range=own.value("range") * f, sill=own.amplitude * f))
            for f in (0.4, 0.8)
        ]
        other = fit(Model.of(structure("matern", smoothness=smoothness)), starts)
        if best.value - other.value < _GAIN:
            break
        best = other
    if oriented and len(samples) >= _BLOCK:
        other = fit(
            best.parameters.template.map(lambda s: s.replace(azimuth=None, ratio=None)),
            [best.model],
        )
        best = other if best.value - other.value > _ANISOTROPY else best
    return best.parameters.rounded(best.model.scaled(widening(len(samples) - 1)))
