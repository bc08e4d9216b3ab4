from ..krige.jobs.holes.find import JOB
from .base import KrigeAlgorithm
from .styles import features


class FindHoles(KrigeAlgorithm):
    """Outlines the holes in a DEM, or in any other raster.

    Each hole becomes one feature, with its number of cells, its area in square metres (square map
    units where there is no CRS) and whether it touches the raster's edge. Cells that meet only at
    a corner belong to one hole.

    Select some of the polygons and give them to "Fill holes" as its boundary, to fill those alone.
    """

    job = JOB
    title = "Find holes"
    section = "rasters"
    page = "dem-holes"
    keywords = "DEM, DTM, elevation, void, gap, nodata, polygonize, outline"
    styles = {"OUTPUT": features.found_holes}
