from ..krige.jobs.filtering.job import JOB
from .base import KrigeAlgorithm
from .styles import MAP


class Filter(KrigeAlgorithm):
    """Takes points or a raster apart into noise, a short structure and a long one, and keeps one.

    The variogram tells how much of the variation is noise, so there is no window size to guess.
    Use it to clean a noisy DEM, image or yield map, to find local anomalies on a regional
    background (the short structure), or to map that background (the long one). The three parts add
    up to the whole. Band 1 is the estimate, and band 2 its variance.

    Short and long are the structures of the model. Give a scale to part them at a wavelength of
    your own. A raster keeps its grid, and its nodata stays nodata.

    For a plain map of points use ordinary kriging, and for the gaps in a raster "Fill holes".
    Noise here is independent from cell to cell: stripes and spikes need other tools.
    """

    job = JOB
    title = "Filter (factorial kriging)"
    section = "rasters"
    page = "filtering"
    keywords = (
        "factorial, denoise, noise, smooth, low pass, high pass, anomaly, regional, residual, "
        "background, wiener, decompose"
    )
    styles = MAP
