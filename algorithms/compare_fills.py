from typing import Any

from ..krige.jobs import compare_fills
from .base import KrigeAlgorithm
from .styles import pseudocolour

_BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")


def _differences(layer: Any) -> None:
    """Show band 1 in a ramp that is white at 0."""
    limit = max(map(abs, layer.dataProvider().cumulativeCut(1, 0.01, 0.99, sampleSize=0)))
    layer.setRenderer(pseudocolour(layer, 1, -limit, limit, _BLUE_TO_RED))


class CompareFills(KrigeAlgorithm):
    """Tells which way of filling holes is best on your terrain, and how wrong it will be.

    Holes shaped like the DEM's own are cut into its valid terrain, and filled by automatic
    kriging, ordinary kriging, a thin-plate spline, inverse distance and GDAL's "Fill nodata". The
    report gives each method's error by size of hole, how often its intervals held the truth, and
    hillshades. The raster has a band for each method: filled minus true.

    If another DEM knows the heights in the real holes, give it as the reference. Those holes are
    then filled and scored, and none are cut.
    """

    job = compare_fills.JOB
    title = "Compare hole fills"
    section = "rasters"
    keywords = "DEM, DTM, elevation, void, gap, nodata, accuracy, validation, RMSE, spline, IDW"
    styles = {"OUTPUT": _differences}
