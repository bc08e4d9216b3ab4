"""The handles of a model on its plot, and how dragging them changes the model.

Structures are stacked on the nugget, shortest first. Each has a handle at its range and the
top of its sill. One that levels off beyond the plot, or never, has a handle on its curve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.model import Model
from .editing import rise, rounded, with_values

# The short range cannot be dragged below this share of the long one.
MIN_RATIO = 0.02
# The position of a curve's handle, as a fraction of the plot's width. It can move both ways.
_ON_CURVE = 0.85


@dataclass(frozen=True)
class Handle:
    """A point on the plot that the user can drag to change one structure."""

    kind: str  # nugget, corner, curve, or across (the short range)
    index: int  # of its structure
    lag: float
    semivariance: float
    base: float  # the semivariance of the structures below it


def handles(model: Model, widest: float, highest: float) -> list[Handle]:
    """Return the handles of a model with a nugget, on a plot that ends at these values."""
    parts = list(model.structures())
    alone = [len(term) == 1 for term in model.terms for _ in term]
    nugget = next(i for i, part in enumerate(parts) if part.name == "nugget")
    base = model.nugget + model.error
    found = [Handle("nugget", nugget, 0.0, base, base - parts[nugget].amplitude)]
    spatial = [i for i, part in enumerate(parts) if alone[i] and not part.white]
    for index in sorted(spatial, key=lambda i: parts[i].value("range", math.inf)):
        part = parts[index]
        kind = "corner"
        lag = part.value("range", math.inf)
        top = base + part.amplitude
        if lag > widest or top > highest:
            kind, lag = "curve", _ON_CURVE * widest
            top = base + rise(part, lag)
        found.append(Handle(kind, index, lag, top, base))
        if part.value("ratio") < 1:
            found.append(Handle("across", index, lag * part.value("ratio"), top, base))
        base = top
    return found


def dragged(
    model: Model, all_handles: list[Handle], handle: Handle, lag: float, semivariance: float
) -> Model:
    """Return the model with one of its handles moved. The corners above it stay where they are."""
    parts = list(model.structures())
    part, height = parts[handle.index], max(semivariance - handle.base, 0.0)
    if handle.kind == "across":
        ratio = part.value("ratio") * lag / handle.lag
        return with_values(model, handle.index, ratio=rounded(min(max(ratio, MIN_RATIO), 1), 2))
    if handle.kind == "curve":
        return with_values(model, handle.index, **_stretched(model, handle, lag, height))
    values = {} if lag == handle.lag or part.white else {"range": rounded(lag)}
    above = [h for h in all_handles[all_handles.index(handle) + 1 :] if h.kind != "across"]
    if semivariance != handle.semivariance:
        values["sill"] = rounded(height)
        if above and above[0].kind == "corner":
            left = max(above[0].semivariance - handle.base - values["sill"], 0.0)
            model = with_values(model, above[0].index, sill=rounded(left))
    return with_values(model, handle.index, **values)


def _stretched(model: Model, handle: Handle, lag: float, height: float) -> dict[str, float]:
    """Return the parameters that move a curve's handle to this lag and height."""
    part = list(model.structures())[handle.index]
    values = {}
    if part.family.bounded:
        values["range"] = rounded(part.value("range") * lag / handle.lag)
    amplitude = part.family.amplitude
    unit = part.replace(**values, **{amplitude: 1.0})
    return {**values, amplitude: rounded(height / max(rise(unit, lag), 1e-12))}
