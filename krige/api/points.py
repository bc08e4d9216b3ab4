"""Turns arrays of points into observations: in their own coordinates, or on the globe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..estimation.observations import Observations, observe
from ..feedback import Feedback
from ..kriging.globe import Ellipsoid, spanning
from ..kriging.samples import Frame
from .arguments import numbers, table

_WGS84 = Ellipsoid()
# The square of a value must be finite.
_LARGEST_VALUE = 1e150


@dataclass(frozen=True)
class Coordinates:
    """The caller's coordinates, and how they become positions."""

    dimensions: int
    # For longitude and latitude: see Ellipsoid.centred_on.
    centre: tuple[FloatArray, FloatArray, float] | None = None

    @classmethod
    def of(cls, coords: FloatArray, geographic: bool) -> Coordinates:
        """Return those of the points. On the globe, positions count from their centre."""
        if not geographic:
            return cls(coords.shape[1])
        if coords.shape[1] != 2:
            raise InputError(
                f"The points have {coords.shape[1]} coordinates. With geographic=True, give two: "
                "longitude and latitude."
            )
        _check_degrees(coords, "points")
        return cls(2, _WGS84.centred_on(_WGS84.geocentric(np.radians(spanning(coords, 360)))))

    @property
    def frame(self) -> Frame:
        if self.centre:
            return _WGS84.frame(self.centre[2])
        return Frame(self.dimensions, oriented=self.dimensions > 1, unrelated=self.dimensions > 1)

    def positions(self, coords: FloatArray) -> FloatArray:
        """Return the places of rows of coordinates, between which distances are Euclidean."""
        if not self.centre:
            return coords
        _check_degrees(coords, "targets")
        return (_WGS84.geocentric(np.radians(coords)) - self.centre[0]) @ self.centre[1]

    def half_sides(self, coords: FloatArray, sides: FloatArray) -> FloatArray:
        """Return the steps from the centres of rectangles to the middles of two of their sides."""
        halves = sides[:, None] * np.eye(2, self.dimensions) / 2
        if not self.centre:
            return np.broadcast_to(halves, (len(coords), *halves.shape))
        ends = coords[:, None, None] + np.array([halves, -halves])
        ends[..., 1] = np.clip(ends[..., 1], -90, 90)
        placed = self.positions(ends.reshape(-1, 2)).reshape(-1, 2, 2, 3)
        return (placed[:, 0] - placed[:, 1]) / 2


@dataclass(frozen=True)
class GivenPoints:
    """The observations, and what is needed to answer in the caller's terms."""

    observations: Observations
    coordinates: Coordinates
    count: int  # of the rows that were given, with those that were skipped or merged

    def by_row(self, values: FloatArray, others: float) -> FloatArray:
        """Put results in the input's order. Of coincident points, the first gets the result."""
        result = np.full(self.count, float(others))
        result[self.observations.rows] = values
        return result


def read_points(
    points: object,
    values: object,
    geographic: bool,
    feedback: Feedback,
    errors: object = None,
    covariates: object = None,
) -> GivenPoints:
    """Skip the points without a value, and merge those that coincide."""
    coords, measured = table(points, "points"), numbers(values, "values", finite=False)
    count = len(coords)
    if measured.shape != (count,):
        remedy = "Give one value for each row of the points."
        if measured.shape == coords.shape[1:]:
            remedy = "If the points are (xs, ys), give np.column_stack([xs, ys])."
        raise InputError(
            f"The values have shape {measured.shape}, where {(count,)} is needed. {remedy}"
        )
    rows = np.flatnonzero(np.isfinite(measured))
    if not len(rows) or not coords.shape[1]:
        raise InputError("No point has a value. Give points of shape (n, d) and n numbers.")
    if np.abs(measured[rows]).max() > _LARGEST_VALUE:
        raise InputError(
            f"Some values are larger than {_LARGEST_VALUE:g}. If they mark missing ones, set them "
            "to NaN. Otherwise use a larger unit."
        )
    if len(rows) < count:
        feedback.warn(f"{count - len(rows):,} of {count:,} points have no value and were skipped.")
    noise = None
    if errors is not None:
        deviations = numbers(errors, "errors")
        deviations = deviations if deviations.ndim else np.full(count, deviations)
        if (numbers(deviations, "errors", (count,)) < 0).any():
            feedback.warn(
                "Some errors are negative. Their size was taken as the standard deviation."
            )
        noise = deviations[rows] ** 2
    coordinates = Coordinates.of(coords[rows], geographic)
    positions = coordinates.positions(coords[rows])
    observations = observe(positions, measured[rows], coordinates.frame, feedback, noise)
    observations = observations.replace(rows=rows[observations.rows])
    if covariates is not None:
        columns = table(covariates, "covariates")
        columns = numbers(columns, "covariates", (count, columns.shape[1]))
        observations = observations.replace(covariates=columns[observations.rows])
    return GivenPoints(observations, coordinates, count)


def _check_degrees(coords: FloatArray, name: str) -> None:
    if (np.abs(coords) > (720, 90)).any():
        raise InputError(
            f"Some {name} are not on the Earth. With geographic=True, give the longitude first and "
            "the latitude second, in degrees."
        )
