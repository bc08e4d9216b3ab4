"""The automatic neighbourhood in space and time, against a plain solve of all records."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krige.estimation.blocks import area_mean
from krige.estimation.estimator import Sites
from krige.estimation.mean import Mean
from krige.estimation.observations import Observations
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.kriging.samples import Frame, Samples
from krige.kriging.trend import build_trend
from krige.neighbourhoods.search import Search
from krige.simulation.realisations import Simulation
from krige.spacetime.estimation import space_time_estimator
from krige.spacetime.model import parse_space_time
from krige.spacetime.network import Network
from krige.spacetime.waves import SpaceTimeWaves
from support import Log, constant, exponential, gaussian_field, scattered, textbook

SPACE = "space=nugget(0.5) + exponential(sill=3, range=600)"
TIME = "time=nugget(0.3) + exponential(sill=2, range=6)"
JOINT = "joint=nugget(0.2) + exponential(sill=4, range=900), speed=130"
MODELS = {
    "separable": f"separable({SPACE}, {TIME}, sill=0.7) + nugget(0.3)",
    "product_sum": f"product_sum({SPACE}, {TIME}, k=0.25) + nugget(0.3)",
    "metric": f"metric({JOINT}) + nugget(0.3)",
    "sum_metric": f"sum_metric({SPACE}, {TIME}, {JOINT}) + nugget(0.3)",
}
FLAT = Frame(3, oriented=True, tolerance=1e-6, vertical=True)


def covariance_of(form):
    def covariance(a, b):
        space = exponential(3, 600, 0.5)(np.delete(a, 2, axis=1), np.delete(b, 2, axis=1))
        time = exponential(2, 6, 0.3)(a[:, 2:3], b[:, 2:3])
        speed = np.array([1, 1, 130, 1])[: a.shape[1]]
        joint = exponential(4, 900, 0.2)(a * speed, b * speed)
        forms = {
            "separable": 0.7 * space * time,
            "product_sum": space + time + 0.25 * space * time,
            "metric": joint,
            "sum_metric": space + time + joint,
        }
        return forms[form] + 0.3 * (cdist(a, b) == 0)

    return covariance


def stations():
    """Twenty stations over thirty days. Each misses some whole weeks."""
    working = np.random.default_rng(1).random((20, 5))[:, np.arange(30) // 7] > 0.2
    station, day = np.nonzero(working)
    return np.column_stack([scattered(20)[station], day])


def sensors():
    """Five sensors that wander for thirty days, each with a clock of its own."""
    random = np.random.default_rng(2)
    tracks = scattered(5)[:, None] + np.cumsum(random.normal(0, 40, (5, 90, 2)), axis=1)
    times = (np.arange(90) + random.random((5, 90))) / 3
    return np.column_stack([tracks.reshape(-1, 2), times.ravel()])


def targets_among(coords):
    """A map at a recorded time, places of records at other times, and anywhere, even later."""
    cells = np.column_stack([scattered(40, 1), np.full(40, coords[100, 2])])
    revisited = coords[::20] + np.array([0, 0, 0.5])
    return np.vstack([cells, revisited, scattered(40, 2, dimensions=3) * [1, 1, 0.04]])


def estimator_of(coords, values, form, degree=0, frame=FLAT, log=SILENT):
    none = np.empty((len(coords), 0))
    observations = Observations(Samples.of(coords, values), frame, none, np.arange(len(coords)))
    mean = Mean(build_trend(coords, none, degree, (), SILENT), Transform())
    model, network = parse_space_time(MODELS[form]), Network.of(coords)
    return space_time_estimator(observations, mean, model, network, Search(), log)[0]


def linear(coords):
    return np.column_stack([np.ones(len(coords)), coords])


def assert_as_from_all_records(estimator, targets, exact, limit=0.03):
    kriged = estimator.kriged(Sites.at(targets))
    assert np.abs((kriged.estimate - exact[0]) / np.sqrt(exact[1])).max() < limit
    ratios = np.sqrt(kriged.variance / exact[1])
    # Patches know a moment's level less well than all records do, most of all under moving sensors.
    assert 0.99 < ratios.min() <= ratios.max() < 1.15 and ratios.mean() < 1.05


@pytest.mark.parametrize("form", MODELS)
@pytest.mark.parametrize(("layout", "degree"), [(stations, 0), (stations, 1), (sensors, 1)])
def test_each_form_is_kriged_from_all_records(form, layout, degree):
    coords, covariance, log = layout(), covariance_of(form), Log()
    values = gaussian_field(coords, covariance) + degree * coords @ [0.004, 0, 0.3]
    estimator, targets = estimator_of(coords, values, form, degree, log=log), targets_among(coords)
    assert "with variances from" in estimator.predictor.neighbourhood and not log.warnings
    exact = textbook(coords, values, targets, covariance, linear if degree else constant)
    assert_as_from_all_records(estimator, targets, exact)
    np.testing.assert_allclose(estimator.kriged(Sites.at(coords)).estimate, values, atol=1e-8)


@pytest.mark.parametrize("form", ["product_sum", "sum_metric"])
def test_the_sums_for_large_networks_lose_nothing(monkeypatch, form):
    for name in ("sums._DENSE_AXIS", "sums._NARROW_BAND", "sums._MANY_TARGETS"):
        monkeypatch.setattr(f"krige.spacetime.{name}", 10)
    monkeypatch.setattr("krige.spacetime.preconditioner._MAX_SHARED", 25)
    monkeypatch.setattr("krige.dual.weights.MAX_DIRECT", 0)
    coords, covariance = stations(), covariance_of(form)
    values, targets = gaussian_field(coords, covariance), targets_among(coords)
    estimator = estimator_of(coords, values, form)
    assert_as_from_all_records(estimator, targets, textbook(coords, values, targets, covariance))
    np.testing.assert_allclose(estimator.kriged(Sites.at(coords)).estimate, values, atol=1e-8)


@pytest.mark.parametrize(("radius", "regional"), [(1700, True), (750, False)])
def test_stations_on_a_continent_and_on_the_globe(radius, regional):
    def on_sphere(coords):
        east, north = (coords[:, :2] - 500).T
        return np.column_stack([east, north, coords[:, 2], np.sqrt(radius**2 - east**2 - north**2)])

    coords, targets = on_sphere(stations()), on_sphere(targets_among(stations()))
    covariance = covariance_of("sum_metric")
    values = gaussian_field(coords, covariance)
    frame = Frame(3 if regional else 4, regional, tolerance=1e-6, vertical=True)
    estimator = estimator_of(coords, values, "sum_metric", frame=frame)
    assert_as_from_all_records(estimator, targets, textbook(coords, values, targets, covariance))


def test_a_moment_after_a_record_is_no_record():
    coords, covariance = stations(), covariance_of("product_sum")
    values, targets = gaussian_field(coords, covariance), coords[:20] + np.array([0, 0, 1e-7])
    estimator = estimator_of(coords, values, "product_sum")
    assert_as_from_all_records(estimator, targets, textbook(coords, values, targets, covariance))


def test_an_area_has_the_mean_of_all_records():
    coords, covariance = stations(), covariance_of("product_sum")
    values = gaussian_field(coords, covariance)
    nodes = np.column_stack([300 + scattered(100, 3, side=400), np.full(100, 9.0)])
    weights = np.full(100, 0.01)
    found = area_mean(estimator_of(coords, values, "product_sum"), Sites.at(nodes), weights, SILENT)

    def of_area(a, b):
        if a is coords and b is coords:
            return covariance(a, b)
        if a is coords:
            return covariance(a, nodes) @ weights[:, None]
        # The nuggets of places and of records average out, and that of the moment does not.
        return np.array([[weights @ covariance(nodes, nodes + np.array([1e-9, 0, 0])) @ weights]])

    estimate, variance = textbook(coords, values, nodes[:1], of_area)
    assert abs(found.estimate - estimate) < 0.02 * np.sqrt(variance)
    np.testing.assert_allclose(found.variance, variance, rtol=0.05)


def test_realisations_pass_through_the_records_and_vary_as_kriging_says():
    coords, covariance = stations(), covariance_of("product_sum")
    values, targets = gaussian_field(coords, covariance), targets_among(coords)[::8]
    estimator = estimator_of(coords, values, "product_sum", degree=1)
    waves = SpaceTimeWaves(estimator.model, 3, 50.0, 0.25)
    drawn = Simulation(estimator.model, estimator, 50.0, (1,), waves=waves).draw(range(200), SILENT)
    draws = np.array(drawn.evaluate(Sites.at(np.vstack([coords[:1], targets])), SILENT, False)[0])
    np.testing.assert_allclose(draws[:, 0], values[0], atol=1e-4)
    estimate, variance = textbook(coords, values, targets, covariance, linear)
    errors = (draws[:, 1:] - estimate) / np.sqrt(variance)
    assert np.abs(errors.mean(axis=0)).max() < 0.25 and abs(errors.std() - 1) < 0.08


def test_too_many_moving_sensors_fall_back_with_a_warning(monkeypatch):
    monkeypatch.setattr("krige.spacetime.sums._MAX_PAIRS", 1000)
    coords, covariance, log = sensors(), covariance_of("product_sum"), Log()
    values, targets = gaussian_field(coords, covariance), targets_among(coords)
    estimator = estimator_of(coords, values, "product_sum", log=log)
    assert "only approximate those from all points" in log.text and "sum-metric" in log.text
    estimate, variance = textbook(coords, values, targets, covariance)
    misses = (estimator.kriged(Sites.at(targets)).estimate - estimate) / np.sqrt(variance)
    assert np.sqrt(np.mean(misses**2)) < 0.3
