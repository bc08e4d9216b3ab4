from ..krige.jobs.kriging.weights import JOB
from .base import KrigeAlgorithm
from .styles import features


class KrigingWeights(KrigeAlgorithm):
    """Shows which points make the estimate at one place.

    Pick a place on the map. The result has each point's weight, with the estimate, its variance
    and the Lagrange multiplier. Use it to understand a surprising value, or to teach.

    For estimates at many places, use an interpolator with those places as the targets.
    """

    job = JOB
    title = "Kriging weights"
    section = "explore"
    page = "kriging"
    keywords = "weights, Lagrange multiplier, explain, teach, neighbours"
    styles = {"OUTPUT": features.weights}
