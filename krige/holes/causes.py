"""Why a DEM's holes are there, as far as that changes how they are filled."""

from __future__ import annotations

from dataclasses import dataclass

from .evidence import Evidence
from .light import Light

# The special fills, in the order in which their weights are stored.
TREATMENTS = ("water", "step", "shadow")
WATER = TREATMENTS.index("water")
STEP = TREATMENTS.index("step")
SHADOW = TREATMENTS.index("shadow")
SWITCHES = ("automatic", "on", "off")


@dataclass(frozen=True)
class Switches:
    """What the user says of each special fill: one of SWITCHES."""

    water: str = "automatic"
    steps: str = "automatic"
    shadows: str = "automatic"


@dataclass(frozen=True)
class Causes:
    """The evidence for each special fill on one DEM. A fill with None is not used."""

    water: Evidence | None = None
    steps: Evidence | None = None
    light: Light | None = None
