from ..krige.jobs.holes.compare import JOB
from .base import KrigeAlgorithm
from .styles import rasters


class CompareFills(KrigeAlgorithm):
    """Tells which way of filling holes is best on your terrain, and how wrong it will be.

    Holes shaped like the DEM's own are cut into its valid terrain, and filled by automatic
    kriging, ordinary kriging, a thin-plate spline, inverse distance and GDAL's "Fill nodata". The
    report gives each method's error by size of hole, how often its intervals held the truth, and
    hillshades. The raster has a band for each method: filled minus true.

    If another DEM knows the heights in the real holes, give it as the reference. Those holes are
    then filled and scored, and none are cut.
    """

    job = JOB
    title = "Compare hole fills"
    section = "rasters"
    page = "dem-holes"
    keywords = "DEM, DTM, elevation, void, gap, nodata, accuracy, validation, RMSE, spline, IDW"
    styles = {"OUTPUT": rasters.differences}
