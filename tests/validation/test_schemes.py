"""Each scheme gives what predicting the held points from the kept ones does."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from estimator_support import estimator_with, observed
from krige.feedback import SILENT
from krige.neighbourhoods.search import Search
from krige.validation.schemes import ValidationScheme
from support import exponential, gaussian_field, scattered, textbook

MODEL = "error(0.1) + exponential(sill=1, range=600)"
POINTS = scattered(40)
VALUES = gaussian_field(POINTS, exponential(1, 600, 0.1))
DATA = observed(POINTS[:30], VALUES[:30])
SCHEMES = {
    "each point": ValidationScheme(DATA),
    "folds": ValidationScheme(DATA, folds=np.arange(30) % 4),
    "test set": ValidationScheme(DATA, test=observed(POINTS[30:], VALUES[30:])),
}


def plainly(name, predict):
    """Call `predict(points, values, targets)` for each target, with the points that it may see."""
    points, values, scheme = DATA.samples.coords, DATA.samples.values, SCHEMES[name]
    if name == "test set":
        return predict(points, values, scheme.test.samples.coords)
    folds = scheme.folds if name == "folds" else np.arange(30)
    found = [
        predict(points[folds != fold], values[folds != fold], target[None])
        for target, fold in zip(points, folds)
    ]
    return np.concatenate(found, axis=-1)


def kriging(points, values, targets):
    estimate, variance = textbook(points, values, targets, exponential(1, 600), noise=0.1)
    return np.array([estimate, variance + 0.1])


def inverse_distance(points, values, targets):
    distances = cdist(targets, points)
    weights = np.where(distances <= np.sort(distances)[:, 11:12], distances**-2, 0)
    return weights @ values / weights.sum(axis=1)


def nearest_neighbour(points, values, targets):
    return values[cdist(targets, points).argmin(axis=1)]


def thin_plate_spline(points, values, targets):
    def kernel(a, b):
        return special.xlogy(cdist(a, b) ** 2, cdist(a, b))

    def plane(places):
        return np.column_stack([np.ones(len(places)), places])

    return textbook(points / 1000, values, targets / 1000, kernel, plane)[0]


@pytest.mark.parametrize("name", list(SCHEMES))
def test_kriging(name):
    held = SCHEMES[name].kriging(estimator_with(MODEL, DATA), Search(), "automatic", SILENT)
    found = held.compared()
    np.testing.assert_allclose([found.estimate, found.variance], plainly(name, kriging))


@pytest.mark.parametrize("name", list(SCHEMES))
def test_the_simpler_interpolators(name):
    found = SCHEMES[name].rivals(SILENT)
    for rival, predict in [
        ("Inverse distance", inverse_distance),
        ("Nearest neighbour", nearest_neighbour),
        ("Thin-plate spline", thin_plate_spline),
    ]:
        np.testing.assert_allclose(found[rival].estimate, plainly(name, predict), atol=1e-6)
        assert set(found[rival].observed) == set(VALUES[30:] if name == "test set" else VALUES[:30])
