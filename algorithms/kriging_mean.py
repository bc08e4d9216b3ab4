from ..krige.jobs.kriging.mean import JOB
from .base import KrigeAlgorithm
from .styles import features


class KrigingMean(KrigeAlgorithm):
    """Estimates the mean from clustered points, with its standard error.

    The plain mean counts a cluster many times, and its usual standard error is too small where
    neighbours are alike. This weighs each point by what it adds, and writes the weights.

    For the mean of one field or catchment, use ordinary kriging with its polygon as the
    targets.
    """

    job = JOB
    title = "Kriging of the mean"
    section = "explore"
    page = "kriging"
    keywords = "mean, average, standard error, declustering, weights"
    styles = {"OUTPUT": features.weights}
