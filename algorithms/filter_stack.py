from ..krige.jobs.spacetime.stack_job import JOB
from .base import KrigeAlgorithm
from .styles import rasters


class FilterStack(KrigeAlgorithm):
    """Parts a stack of rasters into slow change, and the disturbance that is new at each date.

    In a series of radar interferograms, it parts the ground's motion from the atmosphere. Give one
    raster with a band for each date, or a raster for each. The result has an estimate for each
    date, and then a variance for each.

    It uses both space and time, so it does better than a moving average or a filter on each date.
    A sudden step, such as an earthquake, is smoothed: filter the dates before and after it apart.
    """

    job = JOB
    title = "Filter a stack in time"
    section = "rasters"
    page = "stacks"
    keywords = "InSAR, interferogram, atmosphere, time series, subsidence, denoise, factorial"
    styles = {"OUTPUT": rasters.estimates, "OUTPUT_DISTURBANCE": rasters.differences}
