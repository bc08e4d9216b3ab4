import tracemalloc

import numpy as np
from scipy.spatial.distance import pdist

import krige
from krige.estimation.observations import observe
from krige.feedback import SILENT
from krige.kriging.samples import Frame
from krige.variography.empirical import Binning, default_cutoff, empirical_variograms, variogram_map
from support import fixture, meuse, scattered

XY = meuse()[0]
ZINC = meuse()[1]
GSTAT = fixture("gstat_meuse_variogram.csv")


def of_meuse(**settings):
    return empirical_variograms(XY, np.log(ZINC), Binning(default_cutoff(XY), **settings))


def test_the_default_variogram_equals_gstats():
    expected = GSTAT["distance"], GSTAT["matheron"], GSTAT["pairs"]
    np.testing.assert_allclose(krige.variogram(XY, np.log(ZINC)), expected, rtol=1e-10)


def test_cressie_covariance_and_directions_equal_gstats():
    overall, north_east = of_meuse(azimuths=(45,))
    np.testing.assert_allclose(of_meuse(robust=True)[0].semivariance, GSTAT["cressie"], rtol=1e-10)
    np.testing.assert_allclose(overall.covariance, GSTAT["covariance"], atol=1e-11)
    np.testing.assert_allclose(
        overall.correlation * np.log(ZINC).var(), GSTAT["covariance"], atol=1e-11
    )
    np.testing.assert_array_equal(north_east.pairs, GSTAT["north_east_pairs"])
    np.testing.assert_allclose(north_east.semivariance, GSTAT["north_east"], rtol=1e-10)


def test_a_pair_on_an_edge_belongs_to_the_class_below():
    distance, semivariance, pairs = krige.variogram(
        np.arange(5) * 0.1, [0, 1, 2, 3, 4], max_lag=0.3, lags=3
    )
    np.testing.assert_allclose(
        [distance, semivariance, pairs], [[0.1, 0.2, 0.3], [0.5, 2, 4.5], [4, 3, 2]]
    )


def test_streaming_misses_no_pair():
    points = scattered(1500)
    values = np.sin(points[:, 0] / 70)
    classes, squares = np.ceil(pdist(points) / 20), pdist(values[:, None]) ** 2
    _, semivariance, pairs = krige.variogram(points, values, max_lag=100, lags=5)
    assert pairs.tolist() == [np.sum(classes == c) for c in range(1, 6)]
    np.testing.assert_allclose(
        semivariance, [squares[classes == c].mean() / 2 for c in range(1, 6)]
    )


def test_sampling_keeps_short_lags_filled_in_little_memory():
    points = scattered(60_000)
    samples = observe(points, points[:, 0], Frame(2), SILENT).samples
    tracemalloc.start()
    result = empirical_variograms(samples.coords, samples.values, Binning(400, lags=40))[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60_000**2 / 8
    assert result.pairs.min() > 20_000
    # For z = x, γ is a quarter of the mean squared distance.
    np.testing.assert_allclose(
        result.semivariance, (result.lower**2 + result.upper**2) / 8, rtol=0.03
    )


def test_the_map_has_north_up_and_east_to_the_right():
    points = scattered(700)
    semivariances = variogram_map(points, points[:, 0] - points[:, 1], 300)
    middle = len(semivariances) // 2
    north_east, north_west = semivariances[middle - 5, [middle + 5, middle - 5]]
    assert north_east < 0.02 * north_west
