"""The events whose probabilities are kriged: exceeding a threshold, or belonging to a class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Union

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray

# Each event is a band of the map, and a column in every solve.
MAX_EVENTS = 64


def shortest(value: float) -> str:
    """Write a threshold or a class's code in the fewest digits that tell it from any other."""
    return repr(float(value) + 0.0).removesuffix(".0")


@dataclass(frozen=True)
class Thresholds:
    """The events that a value is above each of `levels`, which are in ascending order."""

    levels: tuple[float, ...]

    @classmethod
    def named(cls, names: Sequence[str]) -> Thresholds | None:
        """Return the thresholds that have exactly these `names`; None if there are no such."""
        try:
            levels = np.unique([float(name.removeprefix("above ")) for name in names])
        except ValueError:
            return None
        thresholds = cls(tuple(levels[np.isfinite(levels)].tolist()))
        return (
            thresholds
            if 0 < len(names) <= MAX_EVENTS and thresholds.names == tuple(names)
            else None
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"above {shortest(level)}" for level in self.levels)

    @property
    def bands(self) -> tuple[str, ...]:
        return tuple(f"p_above_{shortest(level)}" for level in self.levels)

    def indicators(self, values: FloatArray, errors: FloatArray | None = None) -> FloatArray:
        """Return a column for each threshold: 0 or 1, or a probability if a value has an error."""
        excess = values[:, None] - np.array(self.levels)
        if errors is None:
            return (excess > 0).astype(float)
        errors = errors[:, None]
        return np.where(errors > 0, special.ndtr(excess / np.where(errors, errors, 1)), excess > 0)

    def straddled(self, bounds: FloatArray) -> BoolArray:
        """Tell which thresholds lie inside each censored value's interval, such as 10 in <100."""
        levels = np.array(self.levels)
        return (bounds[:, :1] < levels) & (levels < bounds[:, 1:])

    def chances(self, likely: FloatArray) -> FloatArray:
        """Return a column for each threshold: the share of each row's values that lie above it."""
        return np.column_stack([(likely > level).mean(axis=1) for level in self.levels])

    def corrected(self, kriged: FloatArray) -> FloatArray:
        """Clip to [0, 1], and restore the order by averaging an upward and a downward pass."""
        clipped = np.clip(kriged, 0, 1)
        downwards = np.maximum.accumulate(clipped[:, ::-1], axis=1)[:, ::-1]
        return (np.minimum.accumulate(clipped, axis=1) + downwards) / 2

    def shown(self, probabilities: FloatArray) -> list[FloatArray]:
        """Return the bands."""
        return list(probabilities.T)


@dataclass(frozen=True)
class Classes:
    """The events that a value is each of `codes`, which are in ascending order."""

    codes: tuple[float, ...]
    names: tuple[str, ...]

    @classmethod
    def of(cls, codes: FloatArray) -> Classes:
        """Return classes that are named by their codes."""
        return cls(tuple(codes.tolist()), tuple(map(shortest, codes)))

    @property
    def legend(self) -> dict[float, str] | None:
        """The name of each code; None if the names are just the codes."""
        numbers = self.names == tuple(map(shortest, self.codes))
        return None if numbers else dict(zip(self.codes, self.names))

    @property
    def bands(self) -> tuple[str, ...]:
        return ("class", "probability", *(f"p_{name}" for name in self.names))

    def indicators(self, values: FloatArray, errors: FloatArray | None = None) -> FloatArray:
        """Return a column for each class: 1 where a value is its code, and else 0."""
        return (values[:, None] == np.array(self.codes)).astype(float)

    def corrected(self, kriged: FloatArray) -> FloatArray:
        """Bring kriged columns into [0, 1], and their sum to 1."""
        clipped = np.clip(kriged, 1e-300, 1)
        return clipped / clipped.sum(axis=1, keepdims=True)

    def shown(self, probabilities: FloatArray) -> list[FloatArray]:
        """Return the bands: the likeliest class, its probability, and each class's."""
        highest = probabilities.max(axis=1)
        likeliest = np.take(self.codes, probabilities.argmax(axis=1))
        return [np.where(np.isnan(highest), np.nan, likeliest), highest, *probabilities.T]


Events = Union[Thresholds, Classes]
