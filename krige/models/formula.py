"""Parses model formulas such as `nugget(0.05) + spherical(sill=0.59, range=897)`."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping

from ..errors import ModelError
from .families import FAMILIES, Family
from .model import Model, Structure, Term, axis_of

MAX_STRUCTURES = 12

_EXAMPLE = "nugget(0.05) + spherical(sill=0.59, range=897)"
_STRUCTURE = re.compile(r"\s*([a-z][a-z_ -]*)(?:\(([^()]*)\))?\s*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")
_FAMILY_ALIASES = {"rationalquadratic": "rational_quadratic", "holeeffect": "hole_effect"}
_VALUE_ALIASES = {"slope": "scale", "psill": "sill", "partial_sill": "sill", "range1": "range"}
_LIMITS = {
    "sill": (0.0, 1e100),
    "scale": (0.0, 1e100),
    "range": (1e-30, 1e30),
    "azimuth": (-360.0, 360.0),
    "ratio": (1e-4, 1.0),
}


def parse(formula: str) -> Model:
    """Return the model that a formula describes. Values left out are None."""
    # Pasted text may hold a typographic minus, or an accent as in Matérn.
    text = unicodedata.normalize("NFKD", formula).lower().replace("\u2212", "-")
    text = "".join(c for c in text if not unicodedata.combining(c))
    terms: list[list[Structure]] = []
    position, operator = 0, "+"
    for _ in range(MAX_STRUCTURES):
        match = _STRUCTURE.match(text, position)
        if not match:
            raise _unreadable(text, position)
        if operator == "+":
            terms.append([])
        terms[-1].append(_structure(match[1], match[2] or ""))
        if match.end() == len(text):
            return _checked(Model(tuple(_term(factors) for factors in terms)))
        operator, position = text[match.end()], match.end() + 1
        if operator not in "+*":
            raise _unreadable(text, match.end())
    raise ModelError(f"The formula has over {MAX_STRUCTURES} structures: two or three are usual.")


def structure(name: str, /, **given: float | None) -> Structure:
    """Return a checked structure of the family `name`, with None for each value left out."""
    family = FAMILIES[name]
    values: dict[str, float | None] = dict.fromkeys(_required(family))
    if not Structure(name, {}).white and given.keys() & {"azimuth", "ratio"}:
        values.update(azimuth=None, ratio=None)
    values.update(dict.fromkeys(_axis_names(family, given)))
    for key, value in given.items():
        if key not in values:
            raise ModelError(f"'{name}' has no '{key[:40]}'. It takes {', '.join(values)}.")
        if value is not None:
            _check_value(family, key, value)
        values[key] = value
    return Structure(name, values)


def _required(family: Family) -> list[str]:
    """Return the names of the values that every structure of this family has."""
    names = [family.amplitude]
    if family.bounded and not Structure(family.name, {}).white:
        names.append("range")
    return [*names, family.shape.name] if family.shape else names


def _axis_names(family: Family, given: Mapping[str, float | None]) -> list[str]:
    """Return the given names that set the ranges of further axes."""
    if not family.bounded:
        return [key for key in given if key == "vertical_ratio"]
    if "range" not in _required(family):
        return []
    names = [key for key in given if axis_of(key) and key != "vertical_ratio"]
    if "ranges" in given and given["ranges"] is None:
        names.append("ranges")
    numbered = any(name.startswith("range") for name in names)
    if numbered and given.keys() & {"azimuth", "ratio", "vertical_range"}:
        raise ModelError(
            f"'{family.name}' has both a range for each axis and an azimuth, ratio or vertical "
            "range. Keep one of the two."
        )
    return names


def _check_value(family: Family, key: str, value: float) -> None:
    low, high = _LIMITS.get(key, _LIMITS["range"])
    if family.shape and key == family.shape.name:
        low, high = family.shape.allowed
    if not (math.isfinite(value) and low <= value <= high):
        hint = " It is the short range over the long one." if key == "ratio" else ""
        raise ModelError(
            f"The {key} of '{family.name}' is {value:g}: give one from {low:g} to {high:g}.{hint}"
        )
    if family.name == "power" and key == "exponent" and value in (2, 4):
        raise ModelError(
            f"A power model's exponent cannot be {value:g}: use one below 2, such as 1.9."
        )


def _structure(word: str, arguments: str) -> Structure:
    name = re.sub(r"[ -]+", "_", word.strip())
    name = _FAMILY_ALIASES.get(name, name)
    if name not in FAMILIES:
        close = [family for family in FAMILIES if family.startswith(name)]
        close = close or difflib.get_close_matches(name, FAMILIES, 1)
        hint = f"Did you mean '{close[0]}'?" if close else f"Use one of {', '.join(FAMILIES)}."
        raise ModelError(f"The formula names an unknown family, '{name[:40]}'. {hint}")
    given: dict[str, float | None] = {}
    for argument in arguments.split(",") if arguments.strip() else ():
        key, value = _argument(name, argument.strip(), first=not given)
        if key in given:
            raise ModelError(f"The formula gives the {key} of '{name}' twice: remove one.")
        given[key] = value
    if name == "linear" and given.keys() & {"sill", "range"}:
        name = "bounded_linear"
    return structure(name, **given)


def _argument(name: str, argument: str, first: bool) -> tuple[str, float | None]:
    key, equals, number = (part.strip() for part in argument.partition("="))
    if not equals and first and _NUMBER.fullmatch(key):
        return FAMILIES[name].amplitude, float(key)
    if re.fullmatch(r"[a-z_]+\d{0,2}", key) and (not equals or _NUMBER.fullmatch(number)):
        return _VALUE_ALIASES.get(key, key), float(number) if equals else None
    raise ModelError(
        f"'{argument[:40]}' in '{name}' cannot be read. Write each value as name=number, "
        f"with a decimal point, as in {_EXAMPLE}."
    )


def _term(factors: list[Structure]) -> Term:
    """Gather a product's sills in its first factor: only their product has a meaning."""
    if len(factors) == 1:
        return (factors[0],)
    for factor in factors:
        if factor.white or not factor.family.bounded:
            raise ModelError(f"'{factor.name}' cannot be part of a product: add it with + instead.")
    sills = [sill for factor in factors if (sill := factor.values["sill"]) is not None]
    sill = math.prod(sills) if sills else None
    if sill is not None:
        _check_value(factors[0].family, "sill", sill)
    others = (
        Structure(factor.name, {k: v for k, v in factor.values.items() if k != "sill"})
        for factor in factors[1:]
    )
    return (factors[0].replace(sill=sill), *others)


def _checked(model: Model) -> Model:
    if all(term[0].values[term[0].family.amplitude] == 0 for term in model.terms):
        raise ModelError(
            "Every sill in the model is 0: give one above 0, or leave one out to fit it."
        )
    return model


def _unreadable(text: str, position: int) -> ModelError:
    rest = text[position:].strip()
    where = f"at '{rest[:30]}'" if rest else "at its end"
    return ModelError(f"The model formula cannot be read {where}. Write it like {_EXAMPLE}.")
