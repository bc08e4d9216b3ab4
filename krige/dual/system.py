"""Prepares all that dual kriging needs apart from the values: the solver, and the patches."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Callable

import numpy as np

from ..arrays import FloatArray, IntArray
from ..feedback import Feedback
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples, Targets
from ..neighbourhoods.patches import Patches
from ..neighbourhoods.plan import Neighbourhood
from ..neighbourhoods.search import Search, isotropic
from ..parallel import interruptible
from .coincidence import Coincidence
from .groups import group_points
from .plane import Plane
from .two_level import preconditioner_for
from .variance import probes_among, variance_predictor
from .weights import DualWeights, NotSolvedError

# With this tolerance no target coincides with a point: a group's centroid is no measurement.
_NEVER = -1e-300


@dataclass(frozen=True)
class DualSystem:
    """All that dual kriging needs apart from the values."""

    solver: DualWeights
    plane: Plane
    local: Predictor  # of variances
    places: FloatArray  # the samples' coordinates that targets have too
    labels: IntArray | None  # each sample's group in `local`, if they were merged

    @classmethod
    def of(
        cls,
        samples: Samples,
        covariance: Covariance,
        frame: Frame,
        patches: Neighbourhood,
        needed: int,
        search: Search,
        feedback: Feedback,
    ) -> DualSystem:
        """The model needs the `needed` leading drift terms. May raise NotSolvedError."""
        samples = samples.replace(drift=samples.drift[:, :needed])
        places = covariance.places(samples.coords)
        plane, model = Plane.under(places, frame), covariance.model
        flat = samples.replace(coords=plane.flat(samples.coords))
        dimensions = covariance.places(flat.coords).shape[1]
        if dimensions > 3 or not isinstance(patches, Patches):
            raise NotSolvedError("the points span more than three dimensions")
        projection = isotropic(flat.coords[:, :dimensions], dimensions, model)
        groups = None
        if type(covariance) is Covariance:
            groups = interruptible(lambda: group_points(flat, covariance, projection), feedback)
        preconditioner = preconditioner_for(flat, covariance, projection, search.threads, feedback)

        for_variances = samples.replace(values=np.empty((len(samples), 0)))
        their_covariance = covariance
        if groups:
            for_variances = groups.merged.replace(coords=groups.means(samples.coords))
            their_covariance = dataclasses.replace(covariance, tolerance=_NEVER)
            patches = interruptible(partial(patches.of_points, for_variances.coords), feedback)
        probes = probes_among(places)
        plane.onto_the_ground(probes)
        targets = Targets(probes, _drift_at(probes, samples, places, covariance))
        local, variance = variance_predictor(
            for_variances, their_covariance, frame, patches, targets, feedback
        )
        errors = np.sqrt(np.maximum(variance, 1e-6 * preconditioner.low_variance))
        solver = DualWeights(flat, covariance, preconditioner, plane.flat(probes), errors, search)
        return cls(solver, plane, local, places, groups.labels if groups else None)

    @cached_property
    def coincidence(self) -> Coincidence:
        """Built only after the first solve, which is when memory is scarcest."""
        covariance = self.solver.covariance
        depth = len(covariance.target())
        return Coincidence(self.places, covariance.tolerance, depth, covariance.exact_axes)


# Prepares a system, from the arguments of `DualSystem.of`, for its own kind of covariance.
SystemFactory = Callable[[Samples, Any, Frame, Neighbourhood, int, Search, Feedback], DualSystem]


def _drift_at(
    probes: FloatArray, samples: Samples, places: FloatArray, covariance: Covariance
) -> FloatArray:
    """Return the drift that a model without a sill needs, a polynomial, by fitting it."""
    if not samples.drift.size:
        return np.empty((len(probes), 0))
    primary = np.flatnonzero(covariance.variables(samples.coords) == 0)
    primary = primary[:: max(1, len(primary) // 500)]
    centre, span = places[primary].mean(axis=0), np.ptp(places[primary], axis=0) + 1e-300

    def monomials(coords: FloatArray) -> FloatArray:
        linear = np.column_stack([np.ones(len(coords)), (coords - centre) / span])
        return (linear[:, :, None] * linear[:, None]).reshape(len(coords), -1)

    fit = np.linalg.lstsq(monomials(places[primary]), samples.drift[primary], rcond=1e-9)[0]
    return monomials(probes) @ fit
