"""Targets of any shape, bounds, probabilities, realisations and the globe, on arrays."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import krige
from support import exponential, gaussian_field, meuse, scattered, textbook

MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=400)", exponential(1, 400, 0.1)
POINTS, TARGETS = scattered(40), scattered(12, 1)
VALUES = gaussian_field(POINTS, COVARIANCE)
KRIGING = krige.fit(POINTS, VALUES, MODEL)


def test_a_meshgrid_is_kriged_in_its_shape():
    xx, yy = np.meshgrid(np.linspace(0, 900, 5), np.linspace(0, 800, 3))
    rows = np.column_stack([xx.ravel(), yy.ravel()])
    expected = np.reshape(textbook(POINTS, VALUES, rows, COVARIANCE), (2, 3, 5))
    sparse = np.meshgrid(xx[0], yy[:, 0], sparse=True)
    for targets in (np.stack([xx, yy], axis=-1), (xx, yy), [xx, yy], sparse):
        np.testing.assert_allclose(KRIGING.predict(targets), expected)


def test_one_target_gives_numbers_and_none_gives_nothing():
    estimate, variance = KRIGING.predict([500, 500])
    expected = textbook(POINTS, VALUES, np.array([[500.0, 500]]), COVARIANCE)
    assert (float(estimate), float(variance)) == pytest.approx(np.ravel(expected))
    assert np.ndim(estimate) == 0
    assert KRIGING.predict([]).estimate.shape == (0,)
    assert KRIGING.simulate(np.empty((0, 2)), realisations=3).shape == (3, 0)


def test_on_a_line_every_number_is_a_target():
    x, targets = POINTS[:, 0], TARGETS[:, 0]
    expected = textbook(x[:, None], VALUES, targets[:, None], COVARIANCE)[0]
    kriging = krige.fit(x, VALUES, MODEL)
    for given in (targets, targets[:, None]):
        np.testing.assert_allclose(kriging.predict(given).estimate, expected)
    np.testing.assert_allclose(kriging.predict(targets.reshape(3, 4))[0], expected.reshape(3, 4))


def test_covariates_have_the_targets_shape():
    def wave(places):
        return np.sin(places[..., 0] / 200)

    def drift(places):
        return np.column_stack([np.ones(len(places)), wave(places)])

    kriging = krige.fit(POINTS, VALUES, MODEL, kind="universal", covariates=wave(POINTS))
    expected = np.reshape(textbook(POINTS, VALUES, TARGETS, COVARIANCE, drift), (2, 3, 4))
    grid = TARGETS.reshape(3, 4, 2)
    for covariates in (wave(grid), wave(grid)[..., None]):
        np.testing.assert_allclose(kriging.predict(grid, covariates=covariates), expected)
    drawn = kriging.simulate(grid, covariates=wave(grid), realisations=600)
    assert np.abs((drawn.mean(axis=0) - expected[0]) / np.sqrt(expected[1])).max() < 0.15


def test_results_have_names_and_unpack_as_tuples():
    assert KRIGING.predict(TARGETS)._fields == ("estimate", "variance")
    assert KRIGING.leave_one_out().variance.shape == (40,)
    assert tuple(KRIGING.mean()) == (KRIGING.mean().mean, KRIGING.mean().variance)
    distance, _, pairs = found = krige.variogram(POINTS, VALUES, max_lag=2000, lags=1)
    assert (found.pairs, distance) == (pairs, pytest.approx(cdist(POINTS, POINTS).sum() / 40 / 39))
    assert repr(KRIGING) == (
        f"<Kriging: ordinary, 40 points in 2-D, transform 'none', model '{MODEL}'>"
    )


def test_a_pickled_kriging_predicts_the_same():
    points = scattered(700)
    kriging = krige.fit(points, np.sin(points[:, 0] / 99), MODEL, local_variance=True)
    copy = pickle.loads(pickle.dumps(kriging))
    np.testing.assert_array_equal(copy.predict(TARGETS), kriging.predict(TARGETS))


@pytest.mark.parametrize(("transform", "inverse"), [("none", np.asarray), ("log", np.exp)])
def test_bounds_and_probabilities_are_those_of_a_gaussian_error(transform, inverse):
    kriging = krige.fit(POINTS, inverse(VALUES), MODEL, transform=transform)
    estimate, variance = textbook(POINTS, VALUES, TARGETS, COVARIANCE)
    error, levels = stats.norm(estimate, np.sqrt(variance)), np.array([[-0.5], [0.7]])
    np.testing.assert_allclose(kriging.bounds(TARGETS, level=0.8), inverse(error.interval(0.8)))
    np.testing.assert_allclose(kriging.exceedance(TARGETS, inverse(levels[:, 0])), error.sf(levels))
    assert kriging.exceedance(TARGETS, 1).shape == (12,)


@pytest.mark.parametrize("transform", ["none", "boxcox", "normal_score"])
def test_probabilities_agree_with_realisations_where_many_values_are_zero(transform):
    rain = np.maximum(VALUES, 0)
    kriging = krige.fit(POINTS, rain, "exponential(range=400)", transform=transform, minimum=0)
    thresholds = np.array([-1, 0, 0.05, 0.8, 99])
    drawn = kriging.simulate(TARGETS, realisations=1000)
    assert drawn.min() == 0
    shares = (drawn > thresholds[:, None, None]).mean(axis=1)
    np.testing.assert_allclose(kriging.exceedance(TARGETS, thresholds), shares, atol=0.06)
    at_points = kriging.exceedance(POINTS, [0, np.sort(rain)[-3]])
    np.testing.assert_allclose(at_points, [rain > 0, rain > np.sort(rain)[-3]], atol=1e-6)


def test_limits_cut_off_every_result():
    with pytest.warns(UserWarning, match="beyond minimum or maximum"):
        kriging = krige.fit(POINTS, VALUES, MODEL, minimum=-0.2, maximum=0.3)
    expected = np.clip(textbook(POINTS, VALUES, TARGETS, COVARIANCE)[0], -0.2, 0.3)
    np.testing.assert_allclose(kriging.predict(TARGETS).estimate, expected)
    for result in (kriging.bounds(TARGETS), kriging.simulate(TARGETS)):
        assert (np.min(result), np.max(result)) == (-0.2, 0.3)
    assert kriging.exceedance(TARGETS, [-0.3, 0.3]).tolist() == [[1] * 12, [0] * 12]


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
def test_realisations_have_the_covariance_of_kriging_errors(dimensions):
    points, targets = scattered(25, 0, 600, dimensions), scattered(6, 1, 200, dimensions)
    values = gaussian_field(points, COVARIANCE)
    kriging = krige.fit(points, values, MODEL, kind="simple", mean=0)
    weights = np.linalg.solve(COVARIANCE(points, points), COVARIANCE(points, targets))
    expected = COVARIANCE(targets, targets) - COVARIANCE(targets, points) @ weights
    drawn, spread = kriging.simulate(targets, realisations=1000, seed=3), np.diag(expected) ** 0.5
    assert drawn.shape == (1000, 6)
    assert np.abs((drawn.mean(axis=0) - values @ weights) / spread).max() < 0.12
    assert np.abs((np.cov(drawn.T) - expected) / np.outer(spread, spread)).max() < 0.16
    np.testing.assert_allclose(kriging.simulate(points, realisations=2), [values] * 2, atol=1e-5)


def test_a_seed_repeats_its_realisations():
    def drawn(seed):
        return KRIGING.simulate(TARGETS.reshape(3, 4, 2), realisations=2, seed=seed)

    assert drawn(1).shape == (2, 3, 4)
    np.testing.assert_array_equal(drawn(1), drawn(1))
    np.testing.assert_array_equal(*(drawn(np.random.default_rng(1)) for _ in range(2)))
    assert (drawn(1) != drawn(2)).all()
    assert (drawn(None) != drawn(None)).all()


def geocentric(lonlat):
    lon, lat = np.radians(lonlat).T
    normal = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
    across, height = normal * np.cos(lat), normal * (1 - 0.00669437999014) * np.sin(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), height])


@pytest.mark.parametrize(
    ("corner", "size"), [((5, 60), (4, 2)), ((177, -20), (6, 5)), ((0, 80), (360, 10))]
)
def test_longitudes_and_latitudes_are_kriged_by_chords(corner, size):
    points, targets = (places / 1000 * size + corner for places in (POINTS, TARGETS))
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    kriging = krige.fit(points, VALUES, "exponential(sill=1, range=300000)", geographic=True)
    expected = textbook(geocentric(points), VALUES, geocentric(targets), exponential(1, 3e5))
    np.testing.assert_allclose(kriging.predict(targets), expected, atol=1e-7)
    found = krige.variogram(points, VALUES, max_lag=2e7, lags=1, geographic=True)
    chords = cdist(geocentric(points), geocentric(points))
    assert found.distance == pytest.approx(chords.sum() / 40 / 39)
    around = np.stack(np.meshgrid(*[np.linspace(-0.475, 0.475, 20)] * 2), axis=-1) * (0.2, 0.1)
    mean = kriging.predict(targets[0] + around).estimate.mean()
    assert kriging.predict(targets[0], block=(0.2, 0.1)).estimate == pytest.approx(mean, abs=2e-3)


def test_the_local_variance_follows_the_ground():
    points = scattered(500)
    values = gaussian_field(points, COVARIANCE) * np.where(points[:, 0] > 500, 5, 1)
    plain, local = (krige.fit(points, values, MODEL, local_variance=own) for own in (None, True))
    sides = np.stack(np.meshgrid([150, 850], np.linspace(100, 900, 30)), axis=-1)
    np.testing.assert_allclose(local.predict(sides).estimate, plain.predict(sides).estimate)
    calm, rough = (local.predict(sides).variance / plain.predict(sides).variance).mean(axis=0)
    assert 0.7 < calm < 2.5
    assert 15 < rough < 40


def test_the_mean_says_which_units_it_has():
    xy, zinc = meuse()
    kriging = krige.fit(
        xy, zinc, "nugget(0.05) + exponential(sill=0.6, range=900)", transform="log"
    )
    weights = np.linalg.solve(exponential(0.6, 900, 0.05)(xy, xy), np.ones(len(xy)))
    mean, variance = weights @ np.log(zinc) / weights.sum(), 1 / weights.sum()
    with pytest.warns(UserWarning, match="mean of the transformed values"):
        assert kriging.mean() == pytest.approx((mean, variance))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert kriging.mean(transformed=True) == pytest.approx((mean, variance))
        own = kriging.mean(transformed=False)
    assert own.mean == pytest.approx(np.exp(mean + 0.65 / 2))
    assert own.variance == pytest.approx(own.mean**2 * variance, rel=0.03)
