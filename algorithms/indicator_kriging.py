from ..krige.jobs.probabilities.indicator import JOB
from .base import KrigeAlgorithm
from .styles import MAP


class IndicatorKriging(KrigeAlgorithm):
    """Maps the probability of exceeding limits, or of each class of a field such as soil type.

    Choose the points and the field. With thresholds, each band is the probability of a value
    above one of them, from the lowest up. With classes, band 1 is the likeliest class, band 2 its
    probability, and then comes a band for each class. For a polygon among the targets, a
    probability is the expected share of its area.

    Among the advanced parameters are a trend and covariates, barriers such as a shore, and a depth.

    To fill clouds or other gaps in a classified raster, give that raster in place of points.

    It assumes nothing of the values' distribution, so outliers, zeros and detection limits do it
    no harm. With few points, or few above a threshold, disjunctive kriging is steadier, and gives
    an estimate too. For gaps in a DEM, use "Fill holes".
    """

    job = JOB
    title = "Indicator kriging"
    section = "interpolate"
    page = "probabilities"
    keywords = "probability, threshold, exceedance, risk, categorical, classes, clouds, gaps"
    styles = MAP
