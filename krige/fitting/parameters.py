"""Maps a model's open values, those still to be fitted, to a vector for an optimiser."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, evenly
from ..kriging.samples import Samples
from ..models.model import Model, Structure, axis_of
from ..neighbourhoods.pyramid import nearest, search_tree

_MIN_RATIO = 0.05
_DIGITS = 5
# The maximum range, in extents of the data. Longer ranges give nearly the same variogram there.
LONGEST = 5


@dataclass(frozen=True)
class Scales:
    """The scales of the data, which set a fit's bounds and starting values."""

    variance: float  # around the least-squares trend
    spacing: float  # the usual distance to the nearest point
    extent: float  # the diagonal of the data's box
    spans: tuple[float, ...] = ()  # its sides

    @classmethod
    def of(cls, samples: Samples) -> Scales:
        """Measure the scales of samples that are ordered along a space-filling curve."""
        some = samples.take(evenly(len(samples), 20_000))
        # Consecutive samples lie close together, so runs of them keep the true spacing.
        starts = evenly(max(1, len(samples) // 200), 25) * 200
        runs = samples.coords[
            np.minimum(starts[:, None] + np.arange(200), len(samples) - 1).ravel()
        ]
        runs = np.unique(runs, axis=0)
        spacing = np.median(nearest(search_tree(runs), runs, 2)[0][:, -1])
        spans = np.ptp(samples.coords, axis=0)
        squares, extent = residuals(some) ** 2, float(np.linalg.norm(spans))
        variance = float(squares.mean())
        # A value with a large error may lie anywhere, and says little of the variance.
        for _ in range(5 if some.noise.any() and variance else 0):
            variance = float(np.average(squares, weights=(variance / (variance + some.noise)) ** 2))
        return cls(variance, float(spacing), extent, tuple(np.where(spans, spans, extent).tolist()))

    def span(self, structure: Structure, name: str) -> float:
        """Return the size of the data along the axis that a structure's range belongs to."""
        if axis_of(name) or "range2" in structure.values:
            return self.spans[axis_of(name)] * math.sqrt(len(self.spans))
        return self.extent


def residuals(samples: Samples) -> FloatArray:
    """Return the values less their ordinary least-squares trend."""
    if not samples.drift.shape[1]:
        return samples.values
    centred = samples.values - samples.values[0]
    return centred - samples.drift @ np.linalg.lstsq(samples.drift, centred, rcond=1e-10)[0]


class Parameters:
    """Converts between vectors and models that complete `template`.

    Positive values are stored as logarithms. An open azimuth and ratio are stored together as
    log(1/ratio)·(cos 2·azimuth, sin 2·azimuth), and the range as its geometric mean over the two
    axes. The model is then smooth in the vector even where it is isotropic.
    """

    def __init__(self, template: Model, scales: Scales) -> None:
        self.template, self.scales = template, scales
        slots = [(s, name) for s in template.structures() for name in _open(s)]
        self.slots, self.names = slots, [name for _, name in slots]
        bounds = np.array([self._bounds(s, name) for s, name in slots]).reshape(-1, 2)
        self.low, self.high = bounds.T

    def model(self, vector: FloatArray) -> Model:
        """Return the template with its open values taken from `vector`."""
        numbers = iter(vector.tolist())

        def complete(structure: Structure) -> Structure:
            free = {name: next(numbers) for name in _open(structure)}
            values = {name: math.exp(number) for name, number in free.items()}
            if "azimuth" in free and "ratio" in free:
                values["ratio"] = math.exp(-math.hypot(free["azimuth"], free["ratio"]))
                values["azimuth"] = (
                    math.degrees(math.atan2(free["ratio"], free["azimuth"])) / 2 % 180
                )
                if "range" in free:
                    values["range"] /= math.sqrt(values["ratio"])
            elif "azimuth" in free:
                values["azimuth"] = math.degrees(free["azimuth"]) % 180
            return structure.replace(**values)

        return self.template.map(complete)

    def vector(self, model: Model) -> FloatArray:
        """Return the vector nearest to a complete model with the template's structures."""
        numbers: list[float] = []
        for pattern, structure in zip(self.template.structures(), model.structures()):
            names = _open(pattern)
            free = {name: math.log(max(structure.value(name), 1e-300)) for name in names}
            azimuth = math.radians(structure.value("azimuth", 0.0))
            if "azimuth" in free and "ratio" in free:
                stretch = -free["ratio"]
                free.update(
                    azimuth=stretch * math.cos(2 * azimuth), ratio=stretch * math.sin(2 * azimuth)
                )
                if "range" in free:
                    free["range"] -= stretch / 2
            elif "azimuth" in free:
                free["azimuth"] = azimuth
            numbers += free.values()
        return np.clip(numbers, self.low, self.high)

    def rounded(self, model: Model) -> Model:
        """Round the fitted values, so that the printed formula is exactly the model in use."""
        patterns = self.template.structures()

        def tidy(structure: Structure) -> Structure:
            names = _open(next(patterns))
            digits = {name: 3 if name in ("azimuth", "ratio") else _DIGITS for name in names}
            return structure.replace(
                **{n: float(f"{structure.value(n):.{d}g}") for n, d in digits.items()}
            )

        return model.map(tidy)

    @property
    def scalable(self) -> bool:
        """Whether every variance is open, so that the whole model may be multiplied."""
        return sum(name in ("sill", "scale") for name in self.names) == len(self.template.terms)

    def starts(self, count: int) -> Iterator[FloatArray]:
        """Yield vectors to start from, with ranges from a few spacings to the data's extent."""
        shortest = min(3 * self.scales.spacing, self.scales.extent / 4)
        terms = len(self.template.spatial_terms)
        turns = (0.0, 60.0, 120.0) if "azimuth" in self.names else (0.0,)
        for reach in np.geomspace(shortest, self.scales.extent, 2 * count + 1)[1::2]:
            for azimuth in turns:
                ranges = iter(reach * 4 ** (np.arange(12.0) - (terms - 1) / 2))
                yield self.vector(self._guess(ranges, azimuth))

    def _guess(self, ranges: Iterator[float], azimuth: float) -> Model:
        share = self.scales.variance / max(1, len(self.template.spatial_terms))

        def guess(structure: Structure) -> Structure:
            reach, shape = 1.0 if structure.white else next(ranges), structure.family.shape
            values = {
                "sill": 0.15 * self.scales.variance if structure.white else 0.85 * share,
                "scale": share / reach ** _degree(structure),
                "azimuth": azimuth,
                "ratio": 0.7,
                **({shape.name: shape.start} if shape else {}),
            }
            for name in _open(structure):
                along = self.scales.span(structure, name) / self.scales.extent
                values.setdefault(name, along if name == "vertical_ratio" else along * reach)
            return structure.replace(**{name: values[name] for name in _open(structure)})

        return self.template.map(guess)

    def _bounds(self, structure: Structure, name: str) -> tuple[float, float]:
        scales, shape = self.scales, structure.family.shape
        if name in ("azimuth", "ratio") and {"azimuth", "ratio"} <= set(_open(structure)):
            return math.log(_MIN_RATIO), -math.log(_MIN_RATIO)
        if name == "azimuth":
            return -10, 10
        if name == "ratio":
            low, high = _MIN_RATIO, 1.0
        elif name == "sill":
            low, high = 1e-8 * scales.variance, 1e4 * scales.variance
        elif name == "scale":
            powers = [
                length**-d
                for length in (scales.extent, scales.spacing)
                for d in (0, _degree(structure), 2)
            ]
            low, high = 1e-8 * scales.variance * min(powers), 1e4 * scales.variance * max(powers)
        elif shape and name == shape.name:
            low, high = shape.searched
        elif name == "vertical_ratio":
            low, high = 1e-6, 1e3
        elif axis_of(name) or "range2" in structure.values:
            # An axis on which nothing depends needs a range far beyond its span.
            low, high = 1e-3 * scales.span(structure, name), 1e3 * scales.span(structure, name)
        else:
            low, high = scales.spacing / 2, LONGEST * scales.extent
        return math.log(low), math.log(high)


def _open(structure: Structure) -> list[str]:
    return [name for name, value in structure.values.items() if value is None]


def _degree(structure: Structure) -> float:
    """Return the power of the distance with which an unbounded structure grows."""
    return 2.0 if structure.name == "spline" else structure.values.get("exponent") or 1.0
