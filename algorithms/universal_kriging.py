from ..krige.jobs.kriging.linear import UNIVERSAL
from .base import KrigeAlgorithm
from .styles import MAP


class UniversalKriging(KrigeAlgorithm):
    """Makes a map from points that follow a trend or other rasters.

    Give rasters that the value depends on, such as elevation or the distance to a river, or a
    polynomial trend. The map then follows them between the points. This is also kriging with
    external drift, and regression kriging. The report shows which terms matter.

    Use ordinary kriging if you have no such raster: a polynomial rarely helps among the points.
    Use cokriging where the other variable is known only at points.
    """

    job = UNIVERSAL
    title = "Universal kriging"
    section = "interpolate"
    page = "kriging"
    keywords = "trend, external drift, regression kriging, covariates, KED"
    styles = MAP
