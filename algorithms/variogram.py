from ..krige.jobs.variography.job import JOB
from .base import KrigeAlgorithm
from .styles import rasters


class Variogram(KrigeAlgorithm):
    """Shows how values differ with distance, and fits a model to that.

    It takes points or a raster. Open the report to see the variogram, its cloud, its map and
    the model. The formula and the saved model both go into any interpolator. The advanced
    parameters remove a trend and covariates first. With a depth, there is a horizontal and a
    vertical variogram.

    You need not run this before kriging: every interpolator fits a model by itself. To adjust a
    model by hand and see the map follow, open the variogram workbench.
    """

    job = JOB
    title = "Variogram"
    section = "explore"
    page = "models"
    keywords = "semivariogram, covariogram, correlogram, cloud, anisotropy, fit, model"
    styles = {"OUTPUT_MAP": rasters.estimates}
