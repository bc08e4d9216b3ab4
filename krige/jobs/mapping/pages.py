"""One report for the maps of all fields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...feedback import counted
from ...report.page import Page
from ..base.labels import relabelling
from ..pipeline.estimators import ValidatedEstimator
from ..pipeline.pages import origin_of
from .options import MakeMap, MapFiles


@dataclass(frozen=True)
class FieldMap:
    """What became of a field. One that failed has no files, and the reason as its verdict."""

    field: str
    label: str  # with its unit
    verdict: str
    good: bool = False
    files: MapFiles | None = None
    origin: str = ""
    rmse: float = math.nan
    section: Page | None = None

    @classmethod
    def of(cls, validated: ValidatedEstimator, files: MapFiles, section: Page) -> FieldMap:
        data, diagnosis = validated.point_data, validated.diagnosis
        details = files, origin_of(data), validated.checks.map.rmse, section
        return cls(data.variable, data.label, diagnosis.verdict[0], diagnosis.good, *details)


def maps_page(request: MakeMap, maps: Sequence[FieldMap]) -> Page:
    """Return a page with an overview if there are several fields, and a part for each map."""
    if len(maps) == 1:
        page = Page(f"Map of {maps[0].label}", maps[0].origin)
    else:
        page = Page(f"Maps of {request.input.name}", counted(len(maps), "field"))
        reworded = relabelling(request)
        rows = [
            (own.label, own.rmse, "Not mapped. " * (own.files is None) + reworded(own.verdict))
            for own in maps
        ]
        page.table(["Field", "Expected error", "Verdict"], rows)
        page.paragraph(
            "The expected error is how far a cell is likely to be off (RMSE), in the field's unit. "
            "It comes from leaving points out, and predicting them from the others."
        )
    for own in maps:
        if own.section:
            if len(maps) > 1:
                page.chapter(own.label, own.origin)
            page.extend(own.section)
    return page
