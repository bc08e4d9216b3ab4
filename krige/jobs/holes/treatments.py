"""Says which holes were filled as water, at a step or as a shadow."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, FloatArray
from ...cells.grid import Grid
from ...feedback import counted
from ...holes import inventory
from ...holes.causes import TREATMENTS
from ...holes.scanning.filling import FilledTile, Filling
from .table import with_fills

PLAIN = "plain"
# A hole is named for a treatment that has this mean weight, or the weight of so many whole cells.
_NAMED_WEIGHT = 0.05
_NAMED_CELLS = 16
_SURE = 0.9  # with a lower mean weight, a treatment counts as mixed
_PLACES = 3  # holes whose places a message gives

_DONE = {
    "water": "Taken for water, and filled level",
    "step": "Taken to lie at the foot of a step, and filled from the ground",
    "shadow": "Taken for shadows, and kept below the line of sight",
}
_REMEDIES = {
    "water": "If they are sinkholes or craters, set WATER to off.",
    "step": "If they lie on the step or on top of it, set STEPS to off.",
    "shadow": "If they have another cause, set SHADOWS to off.",
}
SHORT_NAMES = {"water": "as water", "step": "from the foot of a step", "shadow": "as shadows"}


def treatment_of(holes: Array) -> tuple[Array, FloatArray]:
    """Return the name of each hole's main treatment, and its mean weight; NaN if it is PLAIN."""
    sums = np.array([holes[name] for name in TREATMENTS])
    largest = sums.max(axis=0)
    weight = largest / np.maximum(holes["filled"], 1)
    named = (weight >= _NAMED_WEIGHT) | (largest >= _NAMED_CELLS)
    names = np.where(named, np.array(TREATMENTS)[sums.argmax(axis=0)], PLAIN)
    return names, np.where(named, weight, np.nan)


def places_of(holes: Array, grid: Grid) -> list[str]:
    """Return the coordinates of each hole's middle, to about a cell."""
    columns = (holes["left"] + holes["right"] + 1) / 2
    rows = (holes["top"] + holes["bottom"] + 1) / 2
    decimals = max(-math.floor(math.log10(min(grid.cell_size))), 0)
    return [f"({x:.{decimals}f}, {y:.{decimals}f})" for x, y in grid.position(columns, rows)]


class TreatedHoles:
    """The holes of one band in which a special fill has any weight."""

    def __init__(self, filling: Filling) -> None:
        self._filling = filling
        self._parts = [np.zeros(0, inventory.HOLE)]

    def add(self, filled: FilledTile) -> None:
        """Note a tile's holes."""
        if filled.cells.any():
            holes = with_fills(filled.tile, filled.cells, filled.fills[0])
            # A hole that goes on in other tiles may be treated there.
            kept = np.isin(np.arange(1, len(holes) + 1), _on_border(filled.tile.labels))
            self._parts.append(holes[kept | (sum(holes[name] for name in TREATMENTS) > 0)])

    def named(self, treatment: str) -> Array:
        """Return the holes with this main treatment, those with most of it first."""
        parts = np.concatenate(self._parts)
        holes = inventory.merged(parts["first"], parts)
        holes = holes[treatment_of(holes)[0] == treatment]
        return holes[np.argsort(-holes[treatment], kind="stable")]

    def sentences(self) -> list[str]:
        """Return a few sentences for each treatment that was used, and for a doubt of shadows."""
        lines = []
        light = self._filling.causes.light
        for name in TREATMENTS:
            if len(holes := self.named(name)):
                lines.append(self._describe(name, holes))
        if light and light.doubt > light.weight:
            lines.append(
                f"The holes lie on slopes that face away from azimuth {self._azimuth():.0f}°, but "
                "it is not clear that they are shadows. The variance allows for that. If they "
                "are, set SHADOWS to on."
            )
        return lines

    def _describe(self, name: str, holes: Array) -> str:
        places = ", ".join(places_of(holes[:_PLACES], self._filling.scan.dem.grid))
        which = "the largest at" if len(holes) > _PLACES else "at"
        cells = counted(math.ceil(holes[name].sum()), "cell")
        words = [f"{_DONE[name]}: {cells} in {counted(len(holes), 'hole')}, {which} {places}."]
        if name == "shadow":
            words.append(f"The sensor seems to have looked from azimuth {self._azimuth():.0f}°.")
        if mixed := int(np.count_nonzero(treatment_of(holes)[1] < _SURE)):
            words.append(
                f"In {counted(mixed, 'hole')} that is uncertain or true of a part only, so the "
                "fill and its variance allow for plain terrain too."
            )
        return " ".join([*words, _REMEDIES[name]])

    def _azimuth(self) -> float:
        """Return the direction that the light comes from, clockwise from the grid's north."""
        light = self._filling.causes.light
        angle = light.angle if light else math.nan
        east, north = np.array([math.sin(angle), math.cos(angle)]) @ self._filling.ground.middle
        return float(round(math.degrees(math.atan2(-east, -north))) % 360)


def _on_border(labels: Array) -> Array:
    return np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
