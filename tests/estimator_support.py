"""Builds the product's observations and estimators from arrays, with a model that is given."""

from krige.estimation.estimator import build_estimator
from krige.estimation.mean import Mean
from krige.estimation.observations import observe
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.kriging.samples import Frame
from krige.kriging.trend import build_trend
from krige.models.formula import parse
from krige.neighbourhoods.search import Search


def observed(points, values, noise=None):
    """Return observations. They are in another order than the points: see their `rows`."""
    return observe(points, values, Frame(2, oriented=True), SILENT, noise)


def estimator_with(formula, observations, degree=0, search=None, transform=None):
    """Return an estimator with a trend of this degree. With −1, the mean is known to be 0."""
    coords = observations.samples.coords
    trend = build_trend(coords, observations.covariates, degree, (), SILENT)
    mean = Mean(trend, transform or Transform())
    return build_estimator(observations, mean, parse(formula), search or Search())
