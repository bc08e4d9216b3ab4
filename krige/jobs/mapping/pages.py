"""One report for the maps of all fields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...feedback import counted
from ...report.page import Page
from ..base.labels import relabelling
from ..pipeline.map_job import KrigedMap
from ..pipeline.pages import origin_of
from .options import MakeMap, MapFiles


@dataclass(frozen=True)
class FieldMap:
    """What became of a field. One that failed has no files, and the reason as its verdict."""

    field: str
    label: str  # with its unit
    verdict: str  # the headline, and in a few words what was doubted or cut off
    good: bool = False
    files: MapFiles | None = None
    origin: str = ""
    rmse: float = math.nan
    section: Page | None = None
    doubts: str = ""  # those few words alone
    has_outliers: bool = False  # whether the layer of doubted points was written

    @classmethod
    def of(cls, made: KrigedMap, files: MapFiles, section: Page) -> FieldMap:
        """Return that of a field that was mapped."""
        point_data = made.point_data
        return cls(
            point_data.variable,
            point_data.label,
            made.diagnosis.summary,
            good=made.diagnosis.good,
            files=files,
            origin=origin_of(point_data),
            rmse=made.checks.map.rmse,
            section=section,
            doubts=made.diagnosis.doubts,
            has_outliers=bool(made.doubts.points),
        )


def maps_page(request: MakeMap, maps: Sequence[FieldMap]) -> Page:
    """Return a page with an overview if there are several fields, and a part for each map."""
    if len(maps) == 1:
        page = Page(f"Map of {maps[0].label}", maps[0].origin)
    else:
        page = Page(f"Maps of {request.input.name}", counted(len(maps), "field"))
        reworded = relabelling(request)
        rows = [
            (made.label, made.rmse, ("" if made.files else "Not mapped. ") + reworded(made.verdict))
            for made in maps
        ]
        page.table(["Field", "Expected error", "Verdict"], rows)
        page.paragraph(
            "The expected error is how far a cell is likely to be off (RMSE), in the field's unit. "
            "It comes from leaving points out, and predicting them from the others."
        )
    for made in maps:
        if made.section:
            if len(maps) > 1:
                page.chapter(made.label, made.origin)
            page.extend(made.section)
    return page
