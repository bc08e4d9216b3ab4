"""Prepares dual kriging from all records: the solve, and the patches that give the variance."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..arrays import FloatArray, evenly
from ..dual.plane import Plane
from ..dual.system import DualSystem
from ..dual.variance import probes_among
from ..dual.weights import DualWeights
from ..feedback import Feedback
from ..kriging.predictor import Predictor
from ..kriging.samples import Frame, Samples, Targets
from ..neighbourhoods.plan import Neighbourhood
from ..neighbourhoods.search import Search
from ..parallel import interruptible
from .covariance import TIME, SpaceTimeCovariance, places
from .network import Network, patches_of_records
from .preconditioner import preconditioner_of_records
from .sums import RecordSummation

# The paces that are tried differ by at least this factor, and are at most this many.
_PACE_STEP = 2.5
_MAX_PACES = 4


def best_patches(
    samples: Samples,
    covariance: SpaceTimeCovariance,
    frame: Frame,
    network: Network,
    feedback: Feedback,
) -> tuple[Neighbourhood, float]:
    """Return patches, and the distance that they count a unit of time as.

    Paces from the network's to the model's are tried. No patches have a lower variance than all
    records, so those with the lowest are the closest to them.
    """
    slow, fast = sorted([network.pace(covariance.model), network.pace_of(covariance.model)])
    count = min(1 + int(np.log(fast / slow) / np.log(_PACE_STEP)), _MAX_PACES)
    paces = np.geomspace(fast, slow, count).tolist()
    without_mean = samples.replace(drift=samples.drift[:, :0])
    probes = _probes(samples.coords, frame)
    targets = Targets(probes, np.empty((len(probes), 0)))

    def patches_at(pace: float) -> tuple[Neighbourhood, float]:
        coords, regional = samples.coords, frame.oriented
        patches = interruptible(
            lambda: patches_of_records(coords, regional, network, pace), feedback
        )
        return patches, pace

    def mean_variance(candidate: tuple[Neighbourhood, float]) -> float:
        predictor = Predictor(without_mean, covariance, candidate[0])
        return float(predictor.predict(targets, feedback).variance.mean())

    return min(map(patches_at, paces), key=mean_variance) if count > 1 else patches_at(fast)


def system_of_records(
    samples: Samples,
    covariance: SpaceTimeCovariance,
    frame: Frame,
    patches: Neighbourhood,
    needed: int,
    search: Search,
    feedback: Feedback,
) -> DualSystem:
    """Prepare the solve of all records, as `DualSystem.of` does that of points."""
    samples = samples.replace(values=np.empty((len(samples), 0)), drift=samples.drift[:, :needed])
    plane = _plane(samples.coords, frame)
    flat = samples.replace(coords=plane.flat(samples.coords))
    network = interruptible(lambda: Network.of(flat.coords), feedback)
    pace = network.pace_of(covariance.model)
    preconditioner = preconditioner_of_records(flat, covariance, pace, search.threads, feedback)
    local = Predictor(samples, covariance, patches)
    probes = _probes(samples.coords, frame)
    # Every part of the model has a sill, so the only term that can be needed is a constant.
    variance = local.predict(Targets(probes, np.ones((len(probes), needed))), feedback).variance
    errors = np.sqrt(np.maximum(variance, 1e-6 * preconditioner.low_variance))
    # An area holds only the records of about one time, so its mean needs no stricter solve.
    search = dataclasses.replace(search, areas=False)
    solver = DualWeights(
        flat, covariance, preconditioner, plane.flat(probes), errors, search, RecordSummation
    )
    return DualSystem(solver, plane, local, samples.coords, labels=None)


def _plane(coords: FloatArray, frame: Frame) -> Plane:
    """Return the plane that a region's records are laid out on.

    Points get one only within 10° of their centre, as they can be summed in three dimensions. With
    time there would be four, so records get one up to 25°, where lengths are wrong by up to 2.4%.
    """
    if frame.oriented and not frame.radius and coords.shape[1] > frame.axes:
        # The ground is a sphere around the vertical axis:  |x|² = 2·centre·up + constant.
        ground = places(coords[evenly(len(coords), 5000)])
        design = np.column_stack([2 * ground[:, 2], np.ones(len(ground))])
        (centre, constant), _, rank, _ = np.linalg.lstsq(
            design, (ground**2).sum(axis=1), rcond=None
        )
        if rank == 2:
            radius = float(np.sqrt(constant + centre**2))
            return Plane(frame.axes, radius, top=centre + radius)
    return Plane.under(coords, frame)


def _probes(coords: FloatArray, frame: Frame) -> FloatArray:
    """Return places among the records. Half are at recorded times, as most maps are."""
    probes = probes_among(coords)
    _plane(coords, frame).onto_the_ground(probes)
    recorded = probes[::2, TIME]
    recorded[:] = np.random.default_rng(0).choice(coords[:, TIME], len(recorded))
    return probes
