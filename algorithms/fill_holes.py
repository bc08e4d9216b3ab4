from ..krige.jobs.holes.fill import JOB
from .base import KrigeAlgorithm
from .styles import features, rasters


class FillHoles(KrigeAlgorithm):
    """Fills the holes in a DEM so that they meet their rims in height and slope, and says for
    every filled cell how far off it may be.

    Choose the DEM: each hole is kriged with a model of its own surroundings. Valid cells keep their
    values. Where the DEM speaks for it, lakes are filled level, holes beside walls from the ground,
    and shadows below the line of sight. The sea and a collar stay empty unless you ask for them.
    Band 1 is the height. Band 2 is its variance, whose square root is the standard error.

    For large holes, give a second DEM of the same ground, even a coarse one. For flow and
    catchments, keep the streams flowing.

    To remove buildings, clouds or blunders, give their polygons as the areas to cut out. To learn
    how well each method does on your terrain, run "Compare hole fills".
    """

    job = JOB
    title = "Fill holes"
    section = "start"
    page = "dem-holes"
    keywords = (
        "DEM, DTM, elevation, void, gap, nodata, fill nodata, close gaps, inpaint, SRTM, lidar"
    )
    styles = {
        "OUTPUT": rasters.heights,
        "OUTPUT_ESTIMATE": rasters.heights,
        "OUTPUT_ERROR": rasters.one_error,
        "OUTPUT_HOLES": features.filled_holes,
    }
