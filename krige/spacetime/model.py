"""Space-time models and their formulas, as in gstat (Gräler, Pebesma and Heuvelink 2016).

With S a covariance in space, T one in time and J one in both, at distance h and time lag u:

    separable     sill·S(h)·T(u)
    product_sum   S(h) + T(u) + k·S(h)·T(u)
    metric        J(√(h² + (speed·u)²))
    sum_metric    S(h) + T(u) + J(√(h² + (speed·u)²))

Every part needs a sill. All forms are symmetric in u, so none describes transport in one direction,
such as a plume that moves with the wind.
"""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..errors import ModelError
from ..models.formula import parse
from ..models.model import Model, Term


class Form(NamedTuple):
    """The names of a space-time form's parts, and of the parameter that couples them."""

    parts: tuple[str, ...]
    coupling: str


FORMS = {
    "separable": Form(("space", "time"), "sill"),
    "product_sum": Form(("space", "time"), "k"),
    "metric": Form(("joint",), "speed"),
    "sum_metric": Form(("space", "time", "joint"), "speed"),
}
_ALIASES = {"productsum": "product_sum", "summetric": "sum_metric", "stani": "speed"}
_EXAMPLE = "product_sum(space=nugget + exponential(range=50000), time=spherical, k=0.1) + nugget"


@dataclass(frozen=True)
class SpaceTimeModel(Model):
    """Its `terms` are the nugget and the error of single records, which are added to the form."""

    form: str = "separable"
    parts: Mapping[str, Model] = field(default_factory=dict)
    coupling: float | None = None

    def __str__(self) -> str:
        arguments = [f"{name}={part}" for name, part in self.parts.items()]
        if self.coupling is not None:
            arguments.append(f"{FORMS[self.form].coupling}={self.coupling!r}".removesuffix(".0"))
        white = f" + {Model(self.terms)}" if self.terms else ""
        return f"{self.form}({', '.join(arguments)}){white}"

    @property
    def complete(self) -> bool:
        pieces = (Model(self.terms), *self.parts.values())
        return self.coupling is not None and all(piece.complete for piece in pieces)

    @property
    def spatial_terms(self) -> tuple[Term, ...]:
        return tuple(term for part in self.parts.values() for term in part.spatial_terms)

    @property
    def order(self) -> int:
        return -1  # every part has a sill

    @property
    def anisotropic(self) -> bool:
        return any(part.anisotropic for part in self.parts.values())

    @property
    def additive(self) -> bool:
        """Whether the parts in space and in time are also terms by themselves."""
        return self.form in ("product_sum", "sum_metric")

    def combined(
        self, space: Any = 0, time: Any = 0, joint: Any = 0, without: tuple[str, ...] = ()
    ) -> Any:
        """Return the covariance, given those of the parts as numbers or as arrays.

        `without` names the parts whose terms by themselves are left out.
        """
        if self.form == "separable":
            return space * (self.coupling * time)
        if self.form == "metric":
            return joint
        time_alone = 0 if "time" in without else time
        if self.form == "product_sum":
            return space * (int("space" not in without) + self.coupling * time) + time_alone
        return (0 if "space" in without else space) + time_alone + joint

    def check(self, dimensions: int, drift_degree: int) -> None:
        counts = {"space": dimensions - 1, "time": 1, "joint": dimensions}
        for name, part in self.parts.items():
            part.check(counts[name], drift_degree)

    def with_pieces(self, pieces: Mapping[str, Model], coupling: float | None) -> SpaceTimeModel:
        """Return the model with other parts, and with the terms of the piece 'white'."""
        parts = {name: pieces[name] for name in self.parts}
        terms = pieces["white"].terms if self.terms else ()
        return dataclasses.replace(self, terms=terms, parts=parts, coupling=coupling)


def open_model(form: str, family: str) -> SpaceTimeModel:
    """Return a form with a nugget and one structure in each part, all still to be fitted."""
    parts = ", ".join(
        f"{name}={family}" if name == "joint" else f"{name}=nugget + {family}"
        for name in FORMS[form].parts
    )
    return parse_space_time(f"{form}({parts}) + nugget")


def parse_space_time(formula: str) -> SpaceTimeModel:
    """Return the model that a formula describes. Values and parts left out are to be fitted."""
    summands = [re.fullmatch(r"([\w -]+?)\s*(?:\((.*)\))?", s, re.S) for s in _split(formula, "+")]
    forms = [found for found in summands if found and _name(found[1]) in FORMS]
    if len(forms) != 1 or None in summands:
        raise ModelError(
            f"A space-time formula takes one of {', '.join(FORMS)}, with models in its brackets. "
            f"Write it like {_EXAMPLE}."
        )
    white = [found[0] for found in summands if found and found is not forms[0]]
    terms = parse(" + ".join(white)).terms if white else ()
    if not all(term[0].white for term in terms):
        raise ModelError(
            "Only 'nugget' and 'error' can be added to a space-time model. Put other structures "
            "inside its brackets."
        )
    name = _name(forms[0][1])
    form, given = FORMS[name], _arguments(name, forms[0][2] or "")
    parts = {part: _part(part, given.get(part, "nugget + exponential")) for part in form.parts}
    coupling = _coupling(form.coupling, given[form.coupling]) if form.coupling in given else None
    return SpaceTimeModel(terms, name, parts, coupling)


def _name(word: str) -> str:
    name = re.sub(r"[ -]+", "_", word.strip().lower())
    return _ALIASES.get(name, name)


def _split(text: str, separator: str) -> list[str]:
    """Cut at each separator that is outside all brackets."""
    pieces, depth, start = [], 0, 0
    for at, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == separator and not depth:
            pieces.append(text[start:at].strip())
            start = at + 1
    if depth:
        raise ModelError(f"The formula's brackets do not match. Write it like {_EXAMPLE}.")
    return [*pieces, text[start:].strip()]


def _arguments(name: str, text: str) -> dict[str, str]:
    allowed, given = (*FORMS[name].parts, FORMS[name].coupling), {}
    for argument in _split(text, ",") if text.strip() else ():
        key, _, value = argument.partition("=")
        if _name(key) not in allowed or _name(key) in given:
            raise ModelError(
                f"'{name}' takes {', '.join(allowed)}, each once, and cannot use "
                f"'{argument[:40]}'. Write it like {_EXAMPLE}."
            )
        given[_name(key)] = value.strip()
    return given


def _part(name: str, formula: str) -> Model:
    part = parse(formula)
    for structure in part.structures():
        if structure.name == "error":
            raise ModelError("An 'error' belongs to single records. Add it after the brackets.")
        if not structure.family.bounded:
            raise ModelError(
                f"'{structure.name}' has no sill, which a space-time model needs. Use a family "
                "such as 'exponential', with a long range."
            )
        if set(structure.anisotropy) - ({"azimuth", "ratio"} if name != "time" else set()):
            raise ModelError(f"The {name} model cannot take {structure.anisotropy[-1]}. Remove it.")
    return part


def _coupling(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 1e-100 <= value <= 1e100:
        raise ModelError(f"The model's {name} is '{text[:40]}': give a number above 0.")
    return value
