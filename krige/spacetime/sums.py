"""Sums Σ αᵢ·C(x − xᵢ, t − tᵢ) over all records, term by term of a space-time model.

    S(h) or T(u) alone   the weights are added up by place or by time, and summed along that axis
    S(h)·T(u)            with the weights in a table A of places by times, this is S·A·T
    J(h, u)              the fast multipole method, in three dimensions

Sensors that move have too many places and times for a table, so their product is summed directly,
over the records that are close in time. So is J where those are few, or lie all over the globe.
Nuggets in space and in time are part of these sums. A nugget of single records is not.
"""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, chunks
from ..blas import matmul
from ..dual.matrix import AnySum, CovarianceMatrix
from ..dual.weights import NotSolvedError
from ..feedback import Feedback
from ..fitting.lags import distinct_rows
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.model import Model
from ..neighbourhoods.pyramid import nearest, search_tree
from ..neighbourhoods.search import isotropic
from ..summation.summation import Summation
from ..summation.sums import direct_sum
from .band import BandMatrix, TimeBand
from .covariance import TIME, RecordKernel, places
from .model import SpaceTimeModel
from .network import paced

# Up to this many distinct places or times, their covariance matrix is kept whole.
_DENSE_AXIS = 2000
# Sums along an axis are cheap, so they get this share of the error that is allowed.
_AXIS_TOLERANCE = 0.01
# A table with more cells than this for each record is slower than direct sums.
_CELLS_PER_RECORD = 100
# For its memory, a table of more cells than this must be at least a quarter full.
_LARGE_TABLE = 10_000_000
# A time with this many targets is worth a fast sum over the places.
_MANY_TARGETS = 1000
# A band is faster than the multipole method up to this many pairs for each record.
_NARROW_BAND = 600
# Each step of the solve would take over ten seconds for a band of more pairs than this.
_MAX_PAIRS = 400_000_000
# Elements of one temporary array.
_BLOCK = 1 << 21

_TOO_MANY_PLACES = (
    "so many records at different places and times cannot be summed fast enough under this FORM. "
    "Under the metric or the sum-metric one they can"
)
_TOO_WIDE_AN_AREA = (
    "so many records over so much of the globe cannot be summed fast enough under this FORM. Those "
    "of one region can"
)


class _Axis:
    """The records' distinct places, or their distinct times, under that part of the model."""

    def __init__(self, coords: FloatArray, covariance: Covariance) -> None:
        self.points, self.index = distinct_rows(coords)
        self.covariance = covariance
        self._tree = search_tree(self.points)
        self._dense: Any = None
        self._fast: CovarianceMatrix | None = None

    def __len__(self) -> int:
        return len(self.points)

    def prepare(self, tolerance: float, threads: int | None, feedback: Feedback) -> None:
        """Set up the products with the covariance matrix, to within a tolerance."""
        samples = Samples.of(self.points, np.zeros(len(self)))
        if len(self) <= _DENSE_AXIS:
            self._dense = self.covariance.among(samples.take(np.arange(len(self))[None]))[0]
        else:
            self._fast = CovarianceMatrix(samples, self.covariance, tolerance, threads, feedback)

    def without_products(self) -> _Axis:
        """Return a copy that is small to send, and still gives the sums at targets."""
        if self._fast:
            self._fast.forget()
        light = copy.copy(self)
        light._dense = None
        return light

    def totals(self, weights: FloatArray) -> FloatArray:
        """Add up the records' weights by their point on this axis."""
        count = len(self.index)
        layout = np.ones(count), self.index, np.arange(count + 1)
        totals: FloatArray = sparse.csc(layout, (len(self), count)) @ weights
        return totals

    def times(self, weights: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the covariance matrix times weights of shape (points, columns)."""
        if self._fast:
            return self._fast.times(weights, feedback)[0]
        return matmul(self._dense, weights)

    def find(self, coords: FloatArray) -> IntArray:
        """Return the point that each target coincides with, or else −1."""
        reach = 2 * self.covariance.tolerance + 1e-100
        index = nearest(self._tree, coords, 1, reach)[1][:, 0]
        return np.where(index < len(self), index, -1)

    def at(self, weights: FloatArray, coords: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the sums for weights at the points, with shape (columns, targets)."""
        if self._fast and len(coords) >= _MANY_TARGETS:
            total = self._fast.field(weights, feedback).at(coords, feedback)
        else:
            total = direct_sum(self.covariance, self.points, weights, coords, feedback)
        if nugget := self.covariance.model.nugget:
            point = self.find(coords)
            total[:, point >= 0] += nugget * weights[point[point >= 0]].T
        return total


@dataclass(frozen=True)
class _Terms:
    """The factors in  alone·(S + T) + product·S·T,  and the axes that it is summed along."""

    space: _Axis
    time: _Axis
    alone: bool
    product: float
    tabled: bool  # whether the product is summed at the records by a table

    def at_records(self, weights: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the sums at the records, without a product that is not `tabled`."""
        space, time = self.space, self.time
        total = np.zeros(weights.shape)
        if self.alone:
            for axis in (space, time):
                total += axis.times(axis.totals(weights), feedback)[axis.index]
        if not self.tabled:
            return total
        for some in chunks(weights.shape[1], _BLOCK // (len(space) * len(time))):
            feedback.check()
            table = np.zeros((len(time), len(space), some.stop - some.start))
            np.add.at(table, (time.index, space.index), weights[:, some])
            table = time.times(table.reshape(len(time), -1), feedback)
            table = table.reshape(len(time), len(space), -1).swapaxes(0, 1)
            table = space.times(table.reshape(len(space), -1), feedback)
            table = table.reshape(len(space), len(time), -1)
            total[:, some] += self.product * table[space.index, time.index]
        return total

    def at(self, weights: FloatArray, coords: FloatArray, feedback: Feedback) -> FloatArray:
        """Return the sums at targets, with shape (columns, targets)."""
        space, time = self.space, self.time
        moments, moment = np.unique(coords[:, TIME], return_inverse=True)
        total = np.zeros((weights.shape[1], len(coords)))
        if self.alone:
            total += time.at(time.totals(weights), moments[:, None], feedback)[:, moment]
        if not self.product:
            if self.alone:
                total += space.at(space.totals(weights), places(coords), feedback)
            return total
        # A map's cells share one time. Summed over the times, each place has one weight for them.
        targets = np.split(np.argsort(moment, kind="stable"), np.cumsum(np.bincount(moment))[:-1])
        cells = (space.index, time.index)
        tables = [sparse.coo((column, cells), (len(space), len(time))) for column in weights.T]
        for some in chunks(len(moments), _BLOCK // (len(time) + len(space) * len(tables))):
            in_time = time.covariance.between(time.points[None], moments[None, some, None])[0]
            factors = self.product * in_time + self.alone
            by_moment = np.array([table @ factors for table in tables]).T
            for of_places, chosen in zip(by_moment, targets[some]):
                total[:, chosen] += space.at(of_places, places(coords[chosen]), feedback)
        return total


@dataclass(frozen=True)
class _BandSum:
    """A joint part's sum, taken over the records that are close in time."""

    band: TimeBand
    weights: FloatArray

    def at(self, coords: FloatArray, feedback: Feedback, quick: bool = False) -> FloatArray:
        return self.band.at(self.weights, coords, feedback)

    def within(self, low: FloatArray, high: FloatArray) -> _BandSum:
        return self


@dataclass(frozen=True)
class RecordSum:
    """The sum of all terms, for some columns of weights. Threads may share it."""

    terms: _Terms
    weights: FloatArray  # (records, columns)
    joint: AnySum | None
    at_records: FloatArray  # (records, columns)
    cells: IntArray  # the records' cells in the table of places by times, in ascending order
    order: IntArray  # the record in each of those

    def at(self, coords: FloatArray, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return the sums, with shape (columns, targets)."""
        if not len(coords):
            return np.zeros((self.weights.shape[1], 0))
        total = self.terms.at(self.weights, coords, feedback)
        if self.joint:
            total += self.joint.at(coords, feedback, quick)
        # At a record, only the very sum that the solve has used restores the value exactly.
        place = self.terms.space.find(places(coords))
        at = np.flatnonzero(place >= 0)
        moment = self.terms.time.find(coords[at, TIME, None])
        cells = place[at].astype(np.int64) * len(self.terms.time) + moment
        rank = np.minimum(np.searchsorted(self.cells, cells), len(self.cells) - 1)
        recorded = (moment >= 0) & (self.cells[rank] == cells)
        total[:, at[recorded]] = self.at_records[self.order[rank[recorded]]].T
        return total

    def within(self, low: FloatArray, high: FloatArray) -> RecordSum:
        """Return the part that gives the same sums in a box. It needs all the weights."""
        space, time = self.terms.space.without_products(), self.terms.time.without_products()
        return dataclasses.replace(
            self,
            terms=dataclasses.replace(self.terms, space=space, time=time),
            joint=self.joint.within(low, high) if self.joint else None,
        )


class RecordSummation:
    """Sums over one set of records, for any weights, as a Summation does over points."""

    def __init__(
        self,
        coords: FloatArray,
        kernel: RecordKernel,
        tolerance: float,
        threads: int | None,
        feedback: Feedback,
    ) -> None:
        """`tolerance` is the error allowed in a covariance. With 0, all is summed directly."""
        model, nothing = kernel.model, Model(())
        space = _Axis(
            places(coords), Covariance(model.parts.get("space", nothing), kernel.tolerance)
        )
        time = _Axis(coords[:, TIME, None], Covariance(model.parts.get("time", nothing)))
        product = 0.0 if "joint" in model.parts else float(model.coupling or 0)
        tabled = bool(product) and _suits_a_table(len(space) * len(time), len(coords))
        self._terms = _Terms(space, time, model.additive, product, tabled)
        self._multipole: Summation | None = None
        self._band: TimeBand | None = None
        if remainder := None if tabled else _remainder(kernel):
            band = TimeBand.of(coords, remainder, tolerance)
            pairs = band.pairs()
            wide = pairs > _NARROW_BAND * len(coords)
            if wide and tolerance and not product and coords.shape[1] == 3:
                self._multipole = _multipole(coords, remainder, tolerance, threads, feedback)
            elif pairs <= _MAX_PAIRS:
                self._band = band
            else:
                raise NotSolvedError(_TOO_MANY_PLACES if product else _TOO_WIDE_AN_AREA)
        self._band_matrix = BandMatrix(self._band, tolerance, threads) if self._band else None
        if model.form != "metric":
            for axis, other in ((space, time), (time, space)):
                factor = model.additive + product * float(other.covariance.at(other.points))
                axis.prepare(_AXIS_TOLERANCE * tolerance / (factor or 1), threads, feedback)
        cells = space.index.astype(np.int64) * len(time) + time.index
        self._order = np.argsort(cells)
        self._cells = cells[self._order]

    def of(self, weights: FloatArray, feedback: Feedback, quick: bool = False) -> RecordSum:
        """Return the sum for weights of shape (records, columns). `quick` allows float32."""
        weights = weights.copy()
        at_records = self._terms.at_records(weights, feedback)
        joint: AnySum | None = None
        if self._multipole:
            joint = total = self._multipole.of(weights, feedback, quick)
            at_records += self._multipole.at_points(total, feedback, quick)
        if self._band_matrix:
            at_records += self._band_matrix.times(weights, feedback)
        if self._band and not self._terms.product:
            joint = _BandSum(self._band, weights)
        return RecordSum(self._terms, weights, joint, at_records, self._cells, self._order)

    def at_points(self, total: RecordSum, feedback: Feedback, quick: bool = False) -> FloatArray:
        """Return a sum at the records, with shape (records, columns)."""
        return total.at_records

    def forget(self) -> None:
        """Free what was kept for further sums at the records."""
        for keeper in (self._multipole, self._band_matrix):
            if keeper:
                keeper.forget()


def _suits_a_table(cells: int, records: int) -> bool:
    return cells <= min(_CELLS_PER_RECORD * records, max(_LARGE_TABLE, 4 * records))


def _remainder(kernel: RecordKernel) -> RecordKernel | None:
    """Return the kernel of a model's product or of its joint part; None if that is empty."""
    model = kernel.model
    if "joint" not in model.parts:
        return dataclasses.replace(kernel, model=dataclasses.replace(model, form="separable"))
    joint = model.parts["joint"]
    metric = SpaceTimeModel((), "metric", {"joint": joint}, model.coupling)
    return dataclasses.replace(kernel, model=metric) if joint.terms else None


def _multipole(
    coords: FloatArray,
    joint: RecordKernel,
    tolerance: float,
    threads: int | None,
    feedback: Feedback,
) -> Summation:
    """Return the fast sums of a joint part, in a frame in which that is about isotropic."""
    by_speed = paced(3, float(joint.model.coupling or 1))
    projection = by_speed @ isotropic(coords @ by_speed, 3, joint.model.parts["joint"])
    return Summation(coords, joint, projection, tolerance, threads, feedback)
