"""The report of a registration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import FloatArray, evenly
from ...feedback import counted, number
from ...report.figures import BLUE, ORANGE, Picture, frame_map, picture
from ...report.page import Page
from .control_points import ControlPoints

_LISTED = 10  # the control points in the table of the largest errors


def registration_page(
    name: str, points: ControlPoints, shifts: FloatArray, errors: FloatArray, verdict: Sequence[str]
) -> Page:
    """Return the report: the control points' displacements and their leave-one-out errors."""
    page = Page(f"Registration of {name}", f"From {counted(len(points.xy), 'control point')}")
    page.verdict(*verdict)
    page.heading("The control points")
    pictures = [_arrows(points, shifts, BLUE, "How far each control point was moved.")]
    lengths = np.linalg.norm(errors, axis=1)
    checked = np.flatnonzero(np.isfinite(lengths))
    if len(checked):
        pictures.append(_arrows(points, errors, ORANGE, "How far the others miss it."))
    page.pictures(*pictures)
    if len(checked):
        page.heading("The largest errors, in map units")
        worst = checked[np.argsort(-lengths[checked])][:_LISTED]
        rows = [(points.ids[i], *points.pixels[i], *errors[i], lengths[i]) for i in worst]
        page.table(["Point", "Column", "Row", "In x", "In y", "Distance"], rows)
    return page


def _arrows(points: ControlPoints, vectors: FloatArray, colour: str, caption: str) -> Picture:
    some = evenly(len(vectors), 1500)
    xy, vectors = points.xy[some], np.nan_to_num(vectors[some])
    longest = float(np.linalg.norm(vectors, axis=1).max())
    drawn = np.ptp(xy, axis=0).max() / max(7, len(xy) ** 0.5)

    def draw(axes: Any) -> None:
        scale = longest / drawn or 1
        axes.quiver(*xy.T, *vectors.T, color=colour, angles="xy", scale_units="xy", scale=scale)
        axes.scatter(*xy.T, 8, "black")
        axes.margins(0.15)
        frame_map(axes, points.crs)

    return picture(draw, f"{caption} The longest arrow is {number(longest)} map units.", (5.2, 4.6))
