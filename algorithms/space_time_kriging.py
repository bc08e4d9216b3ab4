from ..krige.jobs.spacetime.job import JOB
from .base import KrigeAlgorithm
from .styles import MAP, rasters


class SpaceTimeKriging(KrigeAlgorithm):
    """Makes maps for any times from stations' records, fills the gaps in those records, and says
    for each estimate how sure it is.

    The points need one row for each place and time. Choose the field, the time field and the
    times to map: the model is chosen for you. Each time gets two bands, the estimate and its
    variance, with the time in their names. To fill gaps, give the stations as targets: with a
    time field of the same name, or without one to get a row for each of the times.

    It pays most at stations, and at times with few records. For one time with many stations,
    ordinary kriging makes nearly the same map. A table with a column for each time must be
    turned into rows first.
    """

    job = JOB
    title = "Space-time kriging"
    section = "interpolate"
    page = "space-time"
    keywords = "spatio-temporal, time series, date, stations, monitoring, gap filling, krigeST"
    styles = {**MAP, "OUTPUT_REALISATIONS": rasters.estimates}
