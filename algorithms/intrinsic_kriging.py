from ..krige.jobs.kriging.linear import INTRINSIC
from .base import KrigeAlgorithm
from .styles import MAP


class IntrinsicKriging(KrigeAlgorithm):
    """Makes a map of a smooth surface that never levels off.

    For terrain, water tables and geological horizons. It filters out local trends in place of
    fitting one, and chooses the order and a power, spline or polynomial model by itself. With
    the formula spline(scale=1) it is the thin-plate spline.

    Use ordinary kriging for values that vary around a mean, and wherever the map reaches far
    beyond the points: there, orders 1 and 2 carry a slope on without end.
    """

    job = INTRINSIC
    title = "Intrinsic kriging"
    section = "interpolate"
    page = "kriging"
    keywords = "IRF-k, generalised covariance, thin-plate spline, terrain"
    styles = MAP
