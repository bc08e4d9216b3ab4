"""How records are spread in space and time, and which of them a target is kriged from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, chunks, evenly
from ..feedback import Feedback
from ..fitting.lags import distinct_rows
from ..neighbourhoods.nearest import Nearest
from ..neighbourhoods.patches import Overlap, Patches
from ..neighbourhoods.plan import Neighbourhood, Plan
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import Search
from .covariance import TIME, places
from .model import SpaceTimeModel

# Up to this many records form one system.
ALL_RECORDS_IS_CHEAP = 400
PATCH_RECORDS = 128
# Patches of few records differ in how well they know a moment's level. A wide overlap hides that.
_OVERLAP = Overlap(margin=0.3, inner_share=0.7)
# A target at a station is kriged from this many of the nearest records,
_NEAREST = 48
# from this many of the station's own records,
_OWN = 16
# and from this many records of other stations at about the time of each of those.
_CONCURRENT = 6


@dataclass(frozen=True)
class Network:
    """The places that have records."""

    places: FloatArray
    station: IntArray  # each record's row in `places`
    spacing: float  # the usual distance to the nearest other place
    step: float  # the usual time between a station's records, or else between any
    extent: float
    duration: float

    @classmethod
    def of(cls, coords: FloatArray) -> Network:
        """Group records into stations by their coordinates."""
        distinct, station = distinct_rows(places(coords))
        times = coords[:, TIME]
        order = np.lexsort((times, station))
        steps = np.diff(times[order])[np.diff(station[order]) == 0]
        if 2 * len(distinct) > len(coords):
            steps = np.diff(np.unique(times))
        gaps = nearest(search_tree(distinct), distinct[evenly(len(distinct), 5000)], 2)[0][:, -1]
        spacing = float(np.median(gaps)) or 1.0
        step = float(np.median(steps)) if len(steps) else 1.0
        extent = float(np.linalg.norm(np.ptp(distinct, axis=0)))
        return cls(
            distinct, station, spacing, step, extent or spacing, float(np.ptp(times)) or step
        )

    @property
    def fixed(self) -> bool:
        """Whether these are stations, rather than places that are each visited once."""
        return 2 * len(self.places) <= len(self.station)

    def pace(self, model: SpaceTimeModel | None = None) -> float:
        """Return the distance that a unit of time counts as, in a search for neighbours.

        For stations, one step counts as one spacing. By the model alone, hourly records would
        crowd out all other stations, though the nearest few of them screen off the rest.
        """
        if self.fixed:
            return self.spacing / self.step
        return self.pace_of(model) if model else self.extent / self.duration

    def pace_of(self, model: SpaceTimeModel) -> float:
        """Return the distance over which the model's correlation falls as in a unit of time."""
        if "joint" in model.parts:
            return float(model.coupling or 1)
        if all(part.spatial_terms for part in model.parts.values()):
            space, time = (
                min(term[0].value("range") for term in model.parts[name].spatial_terms)
                for name in ("space", "time")
            )
            return min(space, self.extent) / min(time, self.duration)
        return self.extent / self.duration


def paced(dimensions: int, pace: float) -> FloatArray:
    """Return the projection that turns time into distance."""
    return np.diag(np.where(np.arange(dimensions) == TIME, pace, 1.0))


def nearest_records(
    coords: FloatArray, network: Network, model: SpaceTimeModel, search: Search
) -> tuple[Neighbourhood, float]:
    """Return the nearest records, and the distance that their search counts a unit of time as."""
    # A joint model has its own speed, which converts time into distance.
    pace = network.pace_of(model) if "joint" in model.parts else network.pace(model)
    projection = paced(coords.shape[1], pace)
    return Nearest(
        coords, search.max_points, search.min_points, search.radius, search.sectors, projection
    ), pace


def patches_of_records(
    coords: FloatArray, regional: bool, network: Network, pace: float
) -> Patches:
    """Return patches that count a unit of time as the distance `pace`."""
    projection = paced(coords.shape[1], pace)[:, : TIME + 1 if regional else None]
    if network.fixed:
        return Stations(coords, projection, network)
    return Patches(coords, projection, PATCH_RECORDS, _OVERLAP)


class Stations(Patches):
    """Blended patches between the stations, and a system of its own for a target at one.

    A station's offset from its neighbours changes little over time. So a gap is filled from
    its own records, however far off in time, each with the neighbours' records of that time.
    """

    def __init__(self, coords: FloatArray, projection: FloatArray, network: Network) -> None:
        super().__init__(coords, projection, PATCH_RECORDS, _OVERLAP)
        self._coords, self._places = coords, search_tree(network.places)
        self._tolerance = 1e-6 * network.spacing
        # Three searches find a station's own records, the nearest ones, and those of one time.
        pace = network.pace()
        balanced = max(2 * pace, projection[TIME, TIME])
        paces = (1e-6 * pace * network.step / network.duration, balanced, 20 * pace)
        self._metrics = [paced(coords.shape[1], pace) for pace in paces]
        self._trees = [search_tree(coords @ metric) for metric in self._metrics]

    def plan(
        self, targets: FloatArray, run_length: int, feedback: Feedback, at_samples: bool = False
    ) -> Plan:
        distances = nearest(self._places, places(targets), 1, self._tolerance)[0][:, 0]
        at, between = np.flatnonzero(distances < np.inf), np.flatnonzero(distances == np.inf)
        patches = super().plan(targets[between], run_length, feedback)
        if not len(at):
            return patches
        histories = [self._history(targets[at[part]], feedback) for part in chunks(len(at), 1000)]
        width = max(histories[0].shape[1], patches.members.shape[1])
        rows = [
            np.pad(m, ((0, 0), (0, width - m.shape[1])), constant_values=-1)
            for m in (patches.members, *histories)
        ]
        return Plan(
            np.vstack(rows),
            np.concatenate([patches.starts, patches.starts[-1] + 1 + np.arange(len(at))]),
            np.concatenate([between[patches.targets], at]),
            np.concatenate([patches.shares(), np.ones(len(at))]),
        )

    def near(
        self, targets: FloatArray, reach: float, feedback: Feedback
    ) -> tuple[IntArray, Stations]:
        """Keep every record: a station's own may lie at any time."""
        return np.arange(len(self._coords)), self

    def _history(self, targets: FloatArray, feedback: Feedback) -> IntArray:
        feedback.check()

        def near(level: int, coords: FloatArray, count: int) -> IntArray:
            found = nearest(self._trees[level], coords @ self._metrics[level], count)[1]
            return found.reshape(len(targets), -1)

        of_station = near(0, targets, _OWN)
        concurrent = near(2, self._coords[of_station.ravel()], _CONCURRENT)
        members = np.sort(np.hstack([near(1, targets, _NEAREST), concurrent]), axis=1)
        members[:, 1:][np.diff(members, axis=1) == 0] = -1
        return -np.sort(-members, axis=1)

    def __str__(self) -> str:
        return f"{super().__str__()}, and at a station its own record too"


def without_own_station(coords: FloatArray, network: Network, records: IntArray) -> Plan:
    """Plan to predict the records with these indices from other stations alone."""
    scaled = coords @ paced(coords.shape[1], 2 * network.pace())
    found = nearest(search_tree(scaled), scaled[records], 80)[1]
    found[network.station[found] == network.station[records, None]] = -1
    served = np.flatnonzero(found.max(axis=1) >= 0)
    return Plan(-np.sort(-found[served], axis=1), np.arange(len(served) + 1), served)
