from ..krige.jobs.kriging.linear import SIMPLE
from .base import KrigeAlgorithm
from .styles import MAP


class SimpleKriging(KrigeAlgorithm):
    """Makes a map from points whose mean is known.

    Give the mean as a number, or as a raster such as a climatology. The points correct it where
    they are, and far from them the map returns to it. Band 1 is the estimate, and band 2 its
    variance.

    Use ordinary kriging if you do not know the mean. Use universal kriging if a raster only
    resembles the values, as elevation resembles temperature.
    """

    job = SIMPLE
    title = "Simple kriging"
    section = "interpolate"
    page = "kriging"
    keywords = "known mean, climatology, anomaly, residual, background"
    styles = MAP
