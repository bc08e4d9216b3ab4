from ..krige.jobs.downscaling.job import JOB
from .base import KrigeAlgorithm
from .styles import rasters


class Downscale(KrigeAlgorithm):
    """Makes a raster's cells finer, so that they average back to each coarse cell, and says for
    every fine cell how far off it may be.

    Use it in place of cubic or Lanczos resampling where a cell is the mean over its area, as in
    satellite images, coarsened DEMs and climate grids. With finer covariates, such as a
    panchromatic band or a DEM, it also takes their detail over: that sharpens and fuses images.
    The estimates of all bands come first, and then their variances.

    Nodata stays nodata: use "Fill holes" first to close it. For classes, such as land cover, use
    nearest-neighbour resampling. For values measured at points, use ordinary kriging.
    """

    job = JOB
    title = "Downscale a raster"
    section = "rasters"
    page = "downscaling"
    keywords = "area to point, resample, upsample, pansharpen, sharpen, fusion, resolution, ATPRK"
    styles = {"OUTPUT": rasters.image}
