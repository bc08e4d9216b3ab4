from ..krige.jobs.validation.job import JOB
from .base import KrigeAlgorithm
from .styles import features


class CrossValidate(KrigeAlgorithm):
    """Measures how well kriging predicts values that it has not seen.

    Points are held back one at a time, in random folds or in blocks, or come from a test layer.
    The report sets kriging beside other models that you name, and beside inverse distance, a
    spline and the nearest neighbour. The residuals show where the map is wrong.

    Every interpolator already logs its leave-one-out error. Use this tool to compare choices,
    to find outliers, or to test across gaps.
    """

    job = JOB
    title = "Cross-validate"
    section = "explore"
    page = "models"
    keywords = "validation, leave-one-out, k-fold, RMSE, accuracy, residuals, outliers, IDW"
    styles = {"OUTPUT": features.residuals}
