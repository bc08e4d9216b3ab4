from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..krige.jobs.flows.job import JOB
from .base import KrigeAlgorithm
from .styles import Style, arrows, features, rasters


class VectorKriging(KrigeAlgorithm):
    """Makes a map of wind, currents or ground motion from vectors at points.

    Give the east and north components, or the speed and the direction. Say whether directions
    tell where the flow goes to or, as is usual for wind, where it comes from. The result loads as
    arrows on a map of the speed, and has a variance for each of its four quantities.

    Real flows obey laws, which tell much about the gaps between the points. The automatic choice
    tries them, and uses one only if it predicts better. Never krige a direction by itself: the
    mean of 350° and 10° is not 180°.
    """

    job = JOB
    title = "Vector kriging"
    section = "interpolate"
    page = "vectors"
    keywords = (
        "wind, current, flow, velocity, direction, GPS, displacement, arrows, divergence, curl"
    )

    def styles_for(self, request: Any) -> Mapping[str, Style]:
        true_north = request.vectors.north == "true"
        style = partial(arrows.flow, sign=request.vectors.sign, true_north=true_north)
        return {
            "OUTPUT": rasters.vectors,
            "OUTPUT_FEATURES": style,
            "OUTPUT_ARROWS": style,
            "OUTPUT_OUTLIERS": features.doubted,
        }
