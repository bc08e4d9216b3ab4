from ..krige.jobs.kriging.linear import ORDINARY
from .base import INTERPOLATION, KrigeAlgorithm
from .styles import MAP


class OrdinaryKriging(KrigeAlgorithm):
    """Makes a map from points, and says for every cell how sure it is.

    Choose the points and the field: the variogram model, the grid and the neighbourhood are
    chosen for you, and the log says how far the map can be trusted. Band 1 is the
    estimate. Band 2 is its variance, whose square root is the standard error.

    For a finished map with no choices, use "Make a map". Use universal kriging where the values
    follow a trend or a raster such as elevation, and indicator kriging for classes or for the risk
    of exceeding a limit. For skewed values, such as concentrations, try the automatic transform.
    """

    job = ORDINARY
    title = "Ordinary kriging"
    section = "start"
    page = "kriging"
    keywords = f"{INTERPOLATION}, variance, standard error, block, 3-D, depth, lognormal, IDW, TIN"
    styles = MAP
