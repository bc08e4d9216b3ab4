"""Guesses which of a layer's fields the user will want."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsFeatureRequest

from ..krige.gis.tables.dates import is_time_name, iso_readings
from ..krige.gis.tables.names import recognised_axes
from ..krige.gis.vectors.naming import is_identifier
from .compat import NO_GEOMETRY

# So many features tell whether a field of text holds dates.
_SAMPLE = 20


def value_fields(layer: Any) -> list[str]:
    """Return a layer's numeric fields, without those that number or place its features.

    Those that are named as times come last.
    """
    axes = {index for pair in recognised_axes(layer.fields().names()) for index in (pair.x, pair.y)}
    names = [
        field.name()
        for index, field in enumerate(layer.fields())
        if field.isNumeric() and index not in axes and not is_identifier(field.name())
    ]
    return sorted(names, key=is_time_name)


def time_fields(layer: Any) -> list[str]:
    """Return the fields that hold times: first by their type, then their text, then their name."""
    sample = list(layer.getFeatures(QgsFeatureRequest().setFlags(NO_GEOMETRY).setLimit(_SAMPLE)))

    def holds_dates(name: str) -> bool:
        cells = (feature[name] for feature in sample)
        return bool(iso_readings(cell.strip() for cell in cells if isinstance(cell, str)))

    names = layer.fields().names()
    typed = [field.name() for field in layer.fields() if field.isDateOrTime()]
    return list(dict.fromkeys([*typed, *filter(holds_dates, names), *filter(is_time_name, names)]))
