"""Edits of a model. Each returns a new one. Structures are indexed in the formula's order."""

from __future__ import annotations

import itertools
from typing import Callable

import numpy as np

from ...errors import ModelError
from ...models.families import FAMILIES
from ...models.formula import parse, structure
from ...models.model import Model, Structure


def rounded(value: float, digits: int = 4) -> float:
    """Round to a few significant digits, so that the formula stays readable."""
    return float(f"{value:.{digits}g}")


def checked(model: Model) -> Model:
    """Refuse a model that is not a valid formula, and put its values in the formula's order."""
    if not model.terms:
        raise ModelError("A model needs at least one structure. Add another first.")
    return parse(str(model))


def with_nugget(model: Model) -> Model:
    """Return the model with a nugget for the user to drag; 0 if it had none."""
    if any(s.name == "nugget" for s in model.structures()):
        return model
    return Model.of(structure("nugget", sill=0.0)) + model


def changed(model: Model, index: int, change: Callable[[Structure], Structure]) -> Model:
    """Return the model with `change` applied to one structure."""
    numbers = itertools.count()
    return model.map(lambda s: change(s) if next(numbers) == index else s)


def with_values(model: Model, index: int, **values: float | None) -> Model:
    """Set values of one structure. None leaves a value to be fitted."""
    return changed(model, index, lambda s: _with_values(s, values))


def _with_values(old: Structure, values: dict[str, float | None]) -> Structure:
    if "ratio" not in old.values and values.keys() & {"azimuth", "ratio"}:
        values = {"azimuth": 0.0, "ratio": 1.0, **values}
    return structure(old.name, **{**old.values, **values})


def rise(part: Structure, lag: float) -> float:
    """Return a spatial structure's own semivariance at a lag along its long axis."""
    azimuth = part.values.get("azimuth") or 0.0
    return float(Model.of(part).along(np.array([lag]), azimuth, 2)[0])


def with_family(model: Model, index: int, name: str) -> Model:
    """Change a structure's family. A new curve needs new values, so all are left to be fitted."""

    def change(old: Structure) -> Structure:
        if old.white:
            return structure(name, sill=old.amplitude)
        family = FAMILIES[name]
        values = {key: old.values[key] for key in ("azimuth", "ratio") if key in old.values}
        return structure(name, **values, **({family.shape.name: None} if family.shape else {}))

    new = changed(model, index, change)
    return new if list(model.structures())[index].white else opened(new)


def leading(model: Model, reach: float) -> Structure | None:
    """Return the structure that sets the direction: the largest, preferring anisotropic ones."""
    return max(
        (term[0] for term in model.spatial_terms),
        key=lambda s: (s.values.get("ratio", 1) != 1, "ratio" in s.values, rise(s, reach)),
        default=None,
    )


def direction(model: Model, reach: float) -> tuple[float, float]:
    """Return the leading structure's azimuth and ratio."""
    lead = leading(model, reach)
    return (lead.value("azimuth", 0.0) % 180, lead.value("ratio")) if lead else (0.0, 1.0)


def turned(model: Model, azimuth: float, ratio: float) -> Model:
    """Give every spatial structure this direction."""
    values: dict[str, float | None] = {"azimuth": azimuth, "ratio": ratio}
    return model.map(lambda s: s if s.white else _with_values(s, values))


def rotated(model: Model, degrees: float) -> Model:
    """Rotate the anisotropic structures together, or all structures if none is anisotropic."""
    if not any("ratio" in s.values for s in model.structures()):
        model = turned(model, 0.0, 1.0)

    def rotate(s: Structure) -> Structure:
        azimuth = round(s.value("azimuth", 0.0) + degrees, 1) % 180
        return s.replace(azimuth=rounded(azimuth)) if "ratio" in s.values else s

    return model.map(rotate)


def with_another(model: Model, variance: float, reach: float) -> Model:
    """Add a structure with a new range. Its sill is taken from the largest structure's."""
    parts = list(model.structures())
    ranges = [s.value("range") for s in parts if "range" in s.values]
    length = min([*ranges, 2 * reach]) / 4
    if length < reach / 20:
        length = max(3 * max(ranges), reach / 2)
    sills = {i: s.amplitude for i, s in enumerate(parts) if s.values.get("sill")}
    share = variance / 4
    if sills:
        largest = max(sills, key=lambda i: (not parts[i].white, sills[i]))
        share = min(sills[largest] / 4, share or np.inf)
        model = with_values(model, largest, sill=rounded(sills[largest] - share))
    new = structure("spherical", sill=rounded(share), range=rounded(length, 2))
    azimuth, ratio = direction(model, reach)
    return model + (Model.of(new) if ratio == 1 else turned(Model.of(new), azimuth, ratio))


def without(model: Model, index: int) -> Model:
    """Remove a structure, and with it the rest of a product that it is a factor of."""
    owners = [number for number, term in enumerate(model.terms) for _ in term]
    return Model(tuple(t for number, t in enumerate(model.terms) if number != owners[index]))


def opened(model: Model) -> Model:
    """Unset the sills, ranges and anisotropy, so they are fitted. Families and shapes stay."""

    def blank(old: Structure) -> Structure:
        dropped = ("azimuth", "ratio") if old.values.get("ratio") == 1 else ()
        shape = old.family.shape.name if old.family.shape else None
        values = {k: v if k == shape else None for k, v in old.values.items() if k not in dropped}
        return Structure(old.name, values)

    return model.map(blank)
