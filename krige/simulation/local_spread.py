"""Keeps the realisations' mean on the kriged map, and their spread at the local variance.

With Y a realisation and Ŷ the kriged estimate, both transformed, and s the local factor,

    Y′ = Ŷ + δ + √s·(Y − Ŷ)

A back-transform φ turns a wider spread into another mean, and so does cutting off at a limit. The
shift δ makes up for that: it brings the mean of φ(Y′), within the limits, back to the map. It is 0
without a transform or a limit. At a point Y equals Ŷ and δ is 0, so Y′ still passes through it.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..estimation.estimator import Estimator, Sites
from ..estimation.local_variance import LocalScale
from ..feedback import Feedback


@dataclass(frozen=True)
class LocalSpread:
    """The shift and the stretch of the realisations at some sites."""

    estimate: FloatArray  # Ŷ
    shift: FloatArray | float  # δ
    stretch: FloatArray  # √s

    @classmethod
    def at(
        cls,
        sites: Sites,
        estimator: Estimator,
        local: LocalScale | None,
        feedback: Feedback,
        quick: bool,
    ) -> LocalSpread | None:
        """Krige the sites, and look up their local factor. None if nothing is to be changed."""
        transform = estimator.mean.transform
        if local is None and not transform.moves_mean:
            return None
        # Realisations are values at points, even at the nodes of an area.
        sites = dataclasses.replace(sites, halves=None)
        kriged = estimator.kriged(sites, feedback, quick)
        factor = local.at(sites, feedback) if local else np.ones(len(sites))
        is_linear = transform.name == "none" and not transform.moves_mean
        shift = 0.0 if is_linear else transform.shift_to_map(kriged, factor)
        return cls(kriged.estimate, shift, np.sqrt(factor))

    def applied_to(self, scores: FloatArray) -> FloatArray:
        """Return Y′ for the scores Y of one or more realisations."""
        return self.estimate + self.shift + self.stretch * (scores - self.estimate)
