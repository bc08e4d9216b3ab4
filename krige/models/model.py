"""A variogram model: a sum of terms, each one structure or a product of structures.

    C(h) = Σ sillₜ·Π ρₜₛ(|h·Mₜₛ|)        γ(h) = nugget + error + C(0) − C(h), for h ≠ 0

The matrix M holds a structure's ranges and its geometric anisotropy. The azimuth is that of the
longest range, in degrees clockwise from north, and the ratio is the shortest range over the
longest. A model is the same everywhere: it cannot describe a variance or an anisotropy that
changes across the map.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Callable, Optional

import numpy as np

from ..arrays import FloatArray
from ..errors import ModelError
from .families import ERROR, FAMILIES, NUGGET, Family

Values = Mapping[str, Optional[float]]


def axis_of(name: str) -> int:
    """Return the axis, from 0, whose range the named value sets; 0 for any other value."""
    if name in ("vertical_range", "vertical_ratio"):
        return 2
    return int(name[5:]) - 1 if re.fullmatch(r"range[1-9]\d?", name) else 0


@dataclass(frozen=True)
class Structure:
    """One family with its values. A value of None is still to be fitted."""

    name: str
    values: Values

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def white(self) -> bool:
        """Whether this is a nugget or a measurement error."""
        return self.family in (NUGGET, ERROR)

    @property
    def amplitude(self) -> float:
        """The sill or scale; 1 for the later factors of a product, which have none."""
        return self.value(self.family.amplitude)

    @property
    def shape(self) -> float:
        """The shape parameter, such as the Matérn smoothness; NaN if the family has none."""
        return self.value(self.family.shape.name) if self.family.shape else math.nan

    @property
    def anisotropy(self) -> list[str]:
        """The names of the values that make this differ by direction."""
        return [name for name in self.values if name in ("azimuth", "ratio") or axis_of(name)]

    @property
    def order(self) -> int:
        """The degree of polynomial drift that this needs; −1 where there is a sill."""
        if self.family.bounded:
            return -1
        if self.name == "spline":
            return 1
        return math.ceil((self.values.get("exponent") or 1) / 2) - 1

    def value(self, name: str, default: float = 1.0) -> float:
        """Return a value, or `default` if there is no such name. Raise if it is not fitted."""
        value = self.values.get(name, default)
        if value is None:
            raise ModelError(
                f"The {name} of '{self.name}' has no value: give it, or fit the model."
            )
        return value

    def metric(self, dimensions: int) -> FloatArray:
        """Return the matrix M for which |lag @ M| is the distance in ranges."""
        metric = np.eye(dimensions)
        if "ratio" in self.values:
            azimuth, ratio = math.radians(self.value("azimuth")), self.value("ratio")
            east, north = math.sin(azimuth), math.cos(azimuth)
            metric[:2, :2] = [[east, north / ratio], [north, -east / ratio]]
        metric /= self.value("range")
        for name in self.values:
            if axis := axis_of(name):
                metric[axis, axis] = 1 / self.value(name)
        return metric

    def correlation(self, h: FloatArray) -> FloatArray:
        """Return the family's function at h ranges. May overwrite h."""
        return self.family.function(h, self.shape)

    def stretched(self, factor: float) -> Structure:
        """Return this structure with all its ranges multiplied."""
        return self.replace(**{n: self.value(n) * factor for n in self.values if "range" in n})

    def replace(self, **values: float | None) -> Structure:
        """Return the structure with some values changed or added. They are not checked."""
        return Structure(self.name, {**self.values, **values})

    def __str__(self) -> str:
        given = {name: value for name, value in self.values.items() if value is not None}
        if self.white:
            return f"{self.name}({_number(given['sill'])})" if given else self.name
        parts = [f"{name}={_number(value)}" for name, value in given.items()]
        if "ratio" in self.values and not {"azimuth", "ratio"} & given.keys():
            parts += ["azimuth", "ratio"]
        parts += [
            name
            for name in self.values
            if name not in given and (axis_of(name) or name == "ranges")
        ]
        return f"{self.name}({', '.join(parts)})" if parts else self.name


Term = tuple[Structure, ...]


@dataclass(frozen=True)
class Model:
    """A variogram model. `str(model)` is its formula."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, *structures: Structure) -> Model:
        """Return the sum of the structures."""
        return cls(tuple((structure,) for structure in structures))

    def __str__(self) -> str:
        return " + ".join(" * ".join(map(str, term)) for term in self.terms)

    def __add__(self, other: Model) -> Model:
        return Model(self.terms + other.terms)

    def structures(self) -> Iterator[Structure]:
        """Yield every structure of every term, in the order of the formula."""
        for term in self.terms:
            yield from term

    def map(self, change: Callable[[Structure], Structure]) -> Model:
        """Return the model with each structure changed."""
        return Model(tuple(tuple(change(s) for s in term) for term in self.terms))

    @property
    def spatial_terms(self) -> tuple[Term, ...]:
        """The terms other than the nugget and the error."""
        return tuple(term for term in self.terms if not term[0].white)

    @property
    def complete(self) -> bool:
        """Whether nothing is left to fit."""
        return all(None not in s.values.values() for s in self.structures())

    @property
    def nugget(self) -> float:
        return sum(s.amplitude for s in self.structures() if s.family is NUGGET)

    @property
    def error(self) -> float:
        return sum(s.amplitude for s in self.structures() if s.family is ERROR)

    @property
    def partial_sill(self) -> float:
        """The covariance as the lag goes to 0; unbounded structures add nothing to it."""
        return sum(t[0].amplitude for t in self.spatial_terms if t[0].family.bounded)

    @property
    def order(self) -> int:
        """The degree of polynomial drift that the model needs; −1 where it has a sill."""
        return max(structure.order for structure in self.structures())

    @property
    def anisotropic(self) -> bool:
        return any(s.values.get("ratio", 1) != 1 for s in self.structures())

    def for_dimensions(self, dimensions: int) -> Model:
        """Return the model with `ranges` spelt out as an open range for each axis."""

        def spelt_out(structure: Structure) -> Structure:
            if "ranges" not in structure.values:
                return structure
            axes = [f"range{axis}" for axis in range(2, dimensions + 1)]
            given = {name: value for name, value in structure.values.items() if name != "ranges"}
            # The given values come first in the formula, and a given range keeps its value.
            open_axes = {name: None for name in axes if name not in given}
            return Structure(structure.name, {**given, **open_axes})

        return self.map(spelt_out)

    def scaled(self, factor: float) -> Model:
        """Return the model with its variances multiplied by `factor`."""

        def scale(structure: Structure) -> Structure:
            name = structure.family.amplitude
            value = structure.values.get(name)
            return structure if value is None else structure.replace(**{name: value * factor})

        return self.map(scale)

    def covariance(self, lags: FloatArray) -> FloatArray:
        """Return the covariance, without nugget and error, at lags of shape (..., d)."""
        total = np.zeros(lags.shape[:-1])
        for term in self.spatial_terms:
            product: FloatArray | float = term[0].amplitude
            for structure in term:
                scaled = lags @ structure.metric(lags.shape[-1])
                h = np.sqrt(np.einsum("...i,...i->...", scaled, scaled))
                product = product * structure.correlation(np.atleast_1d(h))
            total = total + product
        return total

    def semivariance(self, lags: FloatArray) -> FloatArray:
        """Return γ between two distinct measurements, at lags of shape (..., d)."""
        return self.nugget + self.error + self.partial_sill - self.covariance(lags)

    def along(self, distances: FloatArray, azimuth: float | None, dimensions: int) -> FloatArray:
        """Return γ toward an azimuth, or its mean over all directions on the map."""
        every = np.arange(0, 180, 7.5) if self.anisotropic else [0.0]
        angles = np.radians(every if azimuth is None else [azimuth])
        directions = np.zeros((len(angles), max(dimensions, 2)))
        directions[:, 0], directions[:, 1] = np.sin(angles), np.cos(angles)
        return self.semivariance(distances[:, None, None] * directions).mean(axis=1)

    def check(self, dimensions: int, drift_degree: int) -> None:
        """Refuse a model that is not valid in this many dimensions, or with this drift."""
        for structure in self.structures():
            limit = structure.family.max_dimensions
            if dimensions > limit:
                raise ModelError(
                    f"The family '{structure.name}' is valid in at most {limit:g} "
                    f"dimension{'s' if limit > 1 else ''}, and these data have {dimensions} "
                    "(distances on the ellipsoid count as 3). Use 'exponential' or 'matern', "
                    "which are valid in any."
                )
            for name in structure.anisotropy:
                if (axis_of(name) or 1) >= dimensions:
                    raise ModelError(
                        f"The points have no axis for the model's {name}: leave it out."
                    )
            if structure.order > drift_degree:
                remedy = (
                    f"intrinsic kriging of order {structure.order}, or a power exponent below 2"
                    if structure.order
                    else "ordinary kriging, or a family with a sill"
                )
                raise ModelError(f"'{structure}' does not suit this kind of kriging. Use {remedy}.")


def _number(value: float) -> str:
    """Write a value in the fewest digits that read back as the same number."""
    text = repr(float(value))
    return text[:-2] if text.endswith(".0") else text
