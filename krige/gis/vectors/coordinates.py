"""Finds a table's coordinate columns, reads them, and settles their CRS."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...arrays import FloatArray, evenly
from ...errors import InputError
from ...feedback import Feedback
from ...remedies import advised, if_offered, if_unset
from ..crs import facts
from ..tables.angles import HEMISPHERES
from ..tables.names import (
    CoordinateColumns,
    folded,
    is_latitude,
    is_longitude,
    recognised_axes,
    rival_axes,
)
from .collectors import Numbers, Texts
from .plausibility import degrees_outside, on_earth
from .records import Layer

_MINUTES = re.compile(r"(?:.*[\W_]|lat|long?)?(?:m|min|minutes?|minuten|minutos|')[\W_\d]*")
_SECONDS = re.compile(r"(?:.*[\W_]|lat|long?)?(?:s|se[ckg]|seconds?|sekunden|segundos|\")[\W_\d]*")
_LETTERS = re.compile(r"(?:.*[\W_])?(?:n[/_]?s|e[/_]?w|hem\w*)\W*|(?:gps)?(?:lat|lon).*(?:ref|dir)")
_SOUTH_OR_WEST = re.compile(r"(?<![a-z'])(?:[sw]|south|west)\W*$")
# A name with one of these only explains its signs, as in "longitude (east +, west -)".
_BOTH_WAYS = re.compile(r"(?<![a-z])(?:[ne]|north|east|neg\w*)(?![a-z])|[+=]|\s-")


class Axis:
    """One coordinate column. It may be followed by `parts` columns: minutes, and seconds."""

    def __init__(self, layer: Layer, index: int, decimal: str, degrees: bool, parts: int) -> None:
        self.name = layer.names[index]
        self._degrees = degrees
        self._main = Numbers(layer, index, decimal, angles="degrees" if degrees else "plane")
        self.collectors = [
            self._main,
            *(Numbers(layer, index + n + 1, decimal) for n in range(parts)),
        ]

    @property
    def hemispheres(self) -> set[str]:
        """The hemispheres that its cells name, with '' for an angle without one."""
        return self._main.hemispheres

    def result(self, feedback: Feedback) -> FloatArray:
        """Return the coordinates, with any minutes and seconds added and with their sign."""
        values = self._main.result(feedback)
        name = folded(self.name)
        if "O" in self.hemispheres:
            raise InputError(
                f"In '{self.name}', O could be east (Ost) or west (Oeste, Ouest). Replace it by E "
                "or W."
            )
        if self.collectors[1:] and not (values % 1 > 0).any():
            for power, part in enumerate(self.collectors[1:], 1):
                values = (
                    values + np.copysign(np.nan_to_num(part.result(feedback)), values) / 60**power
                )
            feedback.info(f"'{self.name}' has its minutes in the next column.")
        one_way = _SOUTH_OR_WEST.search(name) and not _BOTH_WAYS.search(name)
        if self._degrees and one_way and not (values < 0).any():
            feedback.warn(
                f"'{self.name}' counts to the south or the west, so its signs were turned."
            )
            values = -values
        return values


class TableCoordinates:
    """The places of a table's rows. `x` and `y` name their columns, if the user gave them."""

    def __init__(self, layer: Layer, x: str | None, y: str | None, decimal: str) -> None:
        self._layer = layer
        self._named = bool(x and y)
        self._columns = _columns(layer, x, y)
        names = [folded(name) for name in layer.names]
        indices = self._columns.x, self._columns.y
        degrees = self._columns.degrees
        parts = min(_parts_after(names, index) for index in indices) if degrees else 0
        self._axes = [Axis(layer, index, decimal, degrees, parts) for index in indices]
        self._letters = [
            Texts(layer, index)
            for index, name in enumerate(names)
            if degrees and index not in indices and _LETTERS.fullmatch(name)
        ]
        self.collectors: list[Any] = [
            *self._axes[0].collectors,
            *self._axes[1].collectors,
            *self._letters,
        ]

    def result(self, feedback: Feedback) -> tuple[FloatArray, str | None]:
        """Return x and y, NaN where there are none, and their CRS. The log says what they are."""
        axes, crs, name = self._axes, self._layer.crs, self._layer.name
        xy = np.column_stack([axis.result(feedback) for axis in axes])
        some = xy[evenly(len(xy), 500)]
        some = some[np.isfinite(some).all(axis=1)]
        if axes[0].hemispheres & set("NS") or axes[1].hemispheres & set("EW"):
            axes, xy, some = axes[::-1], xy[:, ::-1], some[:, ::-1]
        elif self._layer.is_point_list and not self._named and self._north_first(some):
            axes, xy = axes[::-1], xy[:, ::-1]
        self._apply_letters(xy, feedback)
        x, y = (axis.name for axis in axes)
        where = f"in {facts(crs).name}" if crs else "with no CRS"
        if not crs and (self._columns.degrees or all(axis.hemispheres for axis in axes)):
            if _could_be_degrees(some):
                crs, where = "EPSG:4326", "taken to be WGS 84 (EPSG:4326)"
            else:
                feedback.warn(
                    advised(
                        f"'{x}' and '{y}' hold numbers that cannot be degrees, so they were taken "
                        "as a local grid with no CRS.",
                        if_unset("SOURCE_CRS", "give SOURCE_CRS"),
                        when="If they have one",
                    )
                )
        feedback.info(f"The coordinates of '{name}' are its columns '{x}' and '{y}', {where}.")
        if is_latitude(x) and is_longitude(y):
            feedback.warn(f"X_FIELD is '{x}' and Y_FIELD is '{y}': they are probably swapped.")
        return xy, crs

    def _apply_letters(self, xy: FloatArray, feedback: Feedback) -> None:
        """Take the signs from any column that holds only E and W, or only N and S."""
        for column in self._letters:
            texts, which = np.unique(np.char.upper(column.result(feedback)), return_inverse=True)
            letters = np.array([HEMISPHERES.get(text, text) for text in texts.tolist()])
            for values, positive, negative in zip(xy.T, "EN", "WS"):
                if negative in letters and set(letters) <= {positive, negative, ""}:
                    np.copysign(values, -1, out=values, where=(letters == negative)[which])
                    feedback.info(f"'{self._layer.names[column.index]}' gives the hemisphere.")

    def _north_first(self, some: FloatArray) -> bool:
        """Tell from the CRS whether a list of points has north first. Refuse it if in doubt."""
        crs = self._layer.crs
        if crs and len(some):
            east_first, north_first = (degrees_outside(xy, crs) for xy in (some, some[:, ::-1]))
            if min(east_first, north_first) == 0 and max(east_first, north_first) > 0.5:
                return north_first == 0
        by_fields = if_offered(
            "X_FIELD",
            "For north first (PNEZ), set X_FIELD to field_3 and Y_FIELD to field_2. For east first "
            "(PENZ), set them the other way round. The height is field_4.",
        )
        raise InputError(
            f"'{self._layer.name}' looks like a list of surveyed points: a number, two coordinates "
            "and a height. It does not say whether north or east comes first. "
            f"{by_fields or 'Add a header that names x and y.'}"
        )


def _parts_after(names: list[str], index: int) -> int:
    """Count the columns of minutes and seconds that follow one of degrees."""
    minutes, seconds, *_ = [*names[index + 1 :], "", ""]
    if not _MINUTES.fullmatch(minutes):
        return 0
    return 2 if _SECONDS.fullmatch(seconds) else 1


def _could_be_degrees(xy: FloatArray) -> bool:
    """Tell whether coordinates fit the globe. Swapped axes count: they get another message."""
    if not len(xy):
        return True
    return (
        on_earth(xy, "EPSG:4326").mean() >= 0.8 or on_earth(xy[:, ::-1], "EPSG:4326").mean() > 0.98
    )


def _columns(layer: Layer, x_name: str | None, y_name: str | None) -> CoordinateColumns:
    names = layer.names
    pairs = recognised_axes(names)
    if layer.crs and not facts(layer.crs).geographic:
        pairs.reverse()
    x, y = (layer.index(name) if name else None for name in (x_name, y_name))
    if x is not None and y is not None:
        if x == y:
            raise InputError(f"X_FIELD and Y_FIELD are both '{names[x]}'. Choose two columns.")
        degrees = any(is_longitude(names[a]) and is_latitude(names[b]) for a, b in ((x, y), (y, x)))
        return CoordinateColumns(x, y, degrees)
    rivals = [pair for pair in rival_axes(names) if x in (None, pair.x) and y in (None, pair.y)]
    if len(rivals) > 1:
        listed = "; ".join(f"'{names[pair.x]}' and '{names[pair.y]}'" for pair in rivals[:4])
        remedy = if_offered("X_FIELD", "Choose one as X_FIELD and Y_FIELD") or "Keep only one"
        raise InputError(f"'{layer.name}' has several pairs of coordinates: {listed}. {remedy}.")
    for pair in (*rivals, *pairs, *layer.unnamed_axes):
        if x in (None, pair.x) and y in (None, pair.y):
            # After a column lat_d, lat_m holds minutes and not metres.
            before = all(
                n and folded(names[n - 1]) == folded(names[n])[:-1] + "d" for n in pair[:2]
            )
            return pair._replace(x=pair.x - 1, y=pair.y - 1) if before and pair.degrees else pair
    unknown = advised(
        f"The coordinate columns of '{layer.name}' are not known by their names, as x and y or lon "
        "and lat would be.",
        if_offered("X_FIELD", "give both X_FIELD and Y_FIELD") or "rename them",
    )
    raise InputError(f"{unknown} {layer.choices()}")
