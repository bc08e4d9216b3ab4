from ..krige.jobs.probabilities.disjunctive import JOB
from .base import KrigeAlgorithm
from .styles import MAP


class DisjunctiveKriging(KrigeAlgorithm):
    """Maps a skewed variable, such as a contaminant, and the probability that it exceeds limits.

    Choose the points, the field and the thresholds. Band 1 is the estimate and band 2 its
    variance. Then comes a band for each threshold, from the lowest up. For a polygon among the
    targets, a probability is the share of its area that is expected above the threshold.

    One model serves all thresholds, and each value counts in full, not only as above or below.
    So it suits small data sets and rare exceedances. It takes the values to have one distribution
    all over the area, and their normal scores to be jointly Gaussian in pairs. Use indicator
    kriging for classes, for many zeros or values under a detection limit, and where high values
    lie in other patterns than low ones.

    Among the advanced parameters are a trend and covariates, barriers such as a shore, and a depth.
    With a trend, covariates or barriers, multi-Gaussian kriging makes the same bands instead.
    """

    job = JOB
    title = "Disjunctive kriging"
    section = "interpolate"
    page = "probabilities"
    keywords = "probability, threshold, exceedance, risk, Hermite, anamorphosis, nonlinear, skewed"
    styles = MAP
