from ..krige.jobs.cokriging.job import JOB
from .base import KrigeAlgorithm
from .styles import MAP


class Cokriging(KrigeAlgorithm):
    """Makes a map of one variable with the help of others that are related to it.

    Choose the points and their field, then secondary fields, secondary rasters or both. To list
    the fields, pick their layer as the secondary points, even if it is the same layer. The
    secondaries may be measured at the same places, at some of them, or elsewhere. The model of
    how they vary together is fitted for you, and the log says whether they helped. Band 1 is the
    estimate. Band 2 is its variance, whose square root is the standard error.

    Use it where a cheap variable is sampled more densely than a costly one. Where all are
    measured at the same places only, ordinary kriging does about as well, and faster. For many
    rasters, or a raster of classes, use universal kriging.
    """

    job = JOB
    title = "Cokriging"
    section = "interpolate"
    page = "cokriging"
    keywords = "co-kriging, multivariate, secondary, collocated, cross-variogram, coregionalisation"
    styles = MAP
