"""Lets a surface of several predictors predict points from beyond their buffers."""

from __future__ import annotations

import dataclasses
from typing import TypeVar

from ..arrays import IntArray
from ..estimation.estimator import Sites
from ..estimation.observations import Observations
from ..kriging.predictor import Predictor
from ..neighbourhoods.buffers import matched_buffers
from .disjunctive import DisjunctiveSurface
from .indicator import IndicatorSurface

_Surface = TypeVar("_Surface", IndicatorSurface, DisjunctiveSurface)


def across_gaps(
    surface: _Surface, observations: Observations, cells: Sites | None
) -> tuple[_Surface, Sites, IntArray] | None:
    """Return a surface for some points alone, their sites and their indices.

    None says that the cells lie no further from the data than the points do from each other.
    """
    coords = observations.samples.coords
    buffers = cells and matched_buffers(coords, observations.frame, cells.coords)
    if not buffers:
        return None
    predictors = tuple(
        Predictor(p.samples, p.covariance, buffers.neighbourhood) for p in surface.predictors
    )
    return (
        dataclasses.replace(surface, predictors=predictors),
        Sites.at(coords[buffers.held]),
        buffers.held,
    )
