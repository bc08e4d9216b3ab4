"""The kriging system's covariances under a space-time model.

Each part of the model is evaluated on its own coordinates, and the results are combined by the
formulas in `model`. A joint part sees time multiplied by the model's speed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from .. import sparse
from ..arrays import FloatArray, chunks, diagonals
from ..fitting.lags import distinct_rows
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.model import Model
from .model import SpaceTimeModel

TIME = 2

_Between = Callable[[Covariance, FloatArray, FloatArray], FloatArray]


def places(coords: FloatArray) -> FloatArray:
    """Return coordinates without their time."""
    return coords[..., :TIME] if coords.shape[-1] == TIME + 1 else np.delete(coords, TIME, axis=-1)


@dataclass(frozen=True)
class SpaceTimeCovariance(Covariance):
    """A nugget in space is shared by a station's records, and one in time by those of a moment."""

    model: SpaceTimeModel

    sums_over_areas = False
    exact_axes = (TIME,)

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Leave out the nuggets that average away over an area. A nugget in time stays."""
        return self._combined(a, b, Covariance.continuous)

    def shared(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the covariances between records, less each one's own nugget and error."""
        return self._combined(a, b, Covariance.between)

    def among(self, samples: Samples, without: tuple[str, ...] = ()) -> FloatArray:
        """Return C, `without` the terms of these parts by themselves."""
        coords = samples.coords
        matrix = np.empty((*coords.shape[:2], coords.shape[1]))
        for rows in chunks(coords.shape[1], (1 << 20) // coords.shape[1]):
            matrix[:, rows] = self._combined(coords[:, rows], coords, _between_repeated, without)
        diagonals(matrix)[...] += self.white(samples)
        return matrix

    def between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self._with_nugget(self.shared(points, targets), points, targets)

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        c = self._combined(points, targets, Covariance.quickly_between)
        return self._with_nugget(c, points, targets)

    def at(self, targets: FloatArray) -> float:
        sills = {name: part.partial_sill + part.nugget for name, part in self.model.parts.items()}
        return float(self.model.combined(**sills, without=())) + self.model.nugget

    def kernels(self) -> list[tuple[Covariance, FloatArray]]:
        """Return one kernel, of all but the nuggets and the error of single records."""
        parts = dict(self.model.parts)
        if "joint" in parts:
            parts["joint"] = Model(parts["joint"].spatial_terms)
        model = SpaceTimeModel((), self.model.form, parts, self.model.coupling)
        return [(RecordKernel(model, self.tolerance), np.ones((1, 1)))]

    def white_matrix(self, samples: Samples) -> Any:
        return sparse.diagonal(self.white(samples) + self._joint_nugget)

    def at_samples(self, coords: FloatArray) -> tuple[float, float]:
        return self.model.nugget + self._joint_nugget, 1.0

    @property
    def _joint_nugget(self) -> float:
        return self.model.parts["joint"].nugget if "joint" in self.model.parts else 0.0

    def _combined(
        self, a: FloatArray, b: FloatArray, how: _Between, without: tuple[str, ...] = ()
    ) -> FloatArray:
        found = {}
        for name, part in self.model.parts.items():
            if name == "time":
                # The cells of a map all have one time.
                times = b[..., TIME, None]
                times = times[:, :1] if (times == times[:, :1]).all() else times
                exact = how if how is _between_repeated else Covariance.between
                c = exact(Covariance(part), a[..., TIME, None], times)
                found[name] = c.astype(np.float32) if how is Covariance.quickly_between else c
            elif name == "space":
                found[name] = how(Covariance(part, self.tolerance), places(a), places(b))
            else:
                scale = np.where(np.arange(a.shape[-1]) == TIME, self.model.coupling or 1, 1)
                found[name] = how(Covariance(part, self.tolerance), a * scale, b * scale)
        return self.model.combined(**found, without=without)

    def _with_nugget(self, c: FloatArray, points: FloatArray, targets: FloatArray) -> FloatArray:
        if self.model.nugget:
            # The nugget counts only where a target is a record, so one axis rules most out.
            near = np.abs(points[:, :, None, 0] - targets[:, None, :, 0]) <= self.tolerance
            if near.any():
                system, point, target = suspects = np.nonzero(near)
                gap = np.abs(points[system, point] - targets[system, target])
                same = (places(gap).max(axis=-1) <= self.tolerance) & (gap[:, TIME] == 0)
                c[suspects] += self.model.nugget * same
        return c


@dataclass(frozen=True)
class RecordKernel(SpaceTimeCovariance):
    """The covariance that is summed over all records. It keeps a nugget in space."""

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        return self.shared(a, b)


def _between_repeated(covariance: Covariance, a: FloatArray, b: FloatArray) -> FloatArray:
    """Return c, computing each pair of stations, or of times, only once for the whole stack."""
    every = np.concatenate([a, b], axis=1)
    distinct, index = distinct_rows(every.reshape(-1, a.shape[-1]))
    if 2 * len(distinct) ** 2 > a[..., 0].size * b.shape[1]:
        return covariance.between(a, b)
    rows, columns = np.split(index.reshape(every.shape[:2]), [a.shape[1]], axis=1)
    table = covariance.between(distinct[None], distinct[None])
    return table.take(rows[:, :, None] * len(distinct) + columns[:, None])
