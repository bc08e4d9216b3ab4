"""Indicator and disjunctive kriging, against gstat, closed forms and plain solves."""

import math

import numpy as np
import pytest
from numpy.polynomial import hermite_e
from scipy import special
from scipy.spatial.distance import cdist

from krige.cokriging.cross_variogram import cross_covariance, cross_variogram
from krige.errors import ModelError
from krige.estimation.estimator import Sites
from krige.feedback import SILENT
from krige.fitting.automatic import Fixed
from krige.kriging.covariance import Covariance
from krige.kriging.samples import Frame, Samples
from krige.models.formula import parse
from krige.neighbourhoods.declustering import declustering_weights
from krige.neighbourhoods.pyramid import spacings
from krige.neighbourhoods.search import Search
from krige.probabilities.disjunctive import disjunctive_surface, score_model
from krige.probabilities.events import Classes, Thresholds
from krige.probabilities.hermite import Anamorphosis
from krige.probabilities.indicator import IndicatorSurface, indicator_models
from krige.probabilities.reliability import Forecasts
from krige.validation.diagnosis import diagnose
from krige.variography.empirical import Binning
from support import exponential, fixture, gaussian_field, meuse, scattered, surveyed, textbook

FRAME = Frame(2, True, "", 1e-7)
RHO = exponential(0.9, 300, 0.1)
MODEL = parse("nugget(0.1) + exponential(sill=0.9, range=300)")
SIGMA = 0.7


def indicator_surface(xy, values, events, formulas, search=None):
    samples = Samples.of(xy, events.indicators(values))
    models = [parse(formula) for formula in formulas]
    return IndicatorSurface.of(samples, FRAME, events, models, search or Search())


def test_indicator_kriging_equals_gstats_brought_into_range():
    gstat = fixture("gstat_cokriging.csv")
    surface = indicator_surface(
        *meuse(), Thresholds((500.0,)), ["nugget(0.05) + spherical(sill=0.2, range=800)"]
    )
    found = surface.evaluate(Sites.at(np.column_stack([gstat["x"], gstat["y"]])), SILENT, False)[0]
    np.testing.assert_allclose(found[0], np.clip(gstat["indicator"], 0, 1), rtol=0, atol=1e-8)


def test_each_threshold_has_its_own_model_and_the_results_are_put_in_order():
    xy, zinc = meuse()
    levels, ranges = (300.0, 350.0, 400.0), (2000, 100, 2000)
    formulas = [f"exponential(sill=1, range={reach})" for reach in ranges]
    targets = xy[:100] + 45
    surface = indicator_surface(xy, zinc, Thresholds(levels), formulas)
    found = surface.probabilities(Sites.at(targets), SILENT).estimate
    raw = np.column_stack(
        [textbook(xy, zinc > t, targets, exponential(1, r))[0] for t, r in zip(levels, ranges)]
    )
    sound = (np.diff(raw) <= 0).all(axis=1) & (raw >= 0).all(axis=1) & (raw <= 1).all(axis=1)
    assert 0 < sound.sum() < 50
    np.testing.assert_allclose(found[sound], raw[sound], atol=1e-9)
    assert (np.diff(found) <= 0).all() and found.min() >= 0 and found.max() <= 1


def test_order_is_restored_by_the_mean_of_both_passes():
    corrected = Thresholds((1, 2, 3, 4)).corrected(np.array([[1.1, 0.4, 0.6, -0.1]]))
    np.testing.assert_allclose(corrected, [[1, 0.5, 0.5, 0]])


def test_thresholds_are_read_back_from_their_names_and_classes_are_not():
    assert Thresholds.named(["above -0.5", "above 300"]) == Thresholds((-0.5, 300.0))
    for names in ([], ["1", "2"], ["above ground"], ["above nan"], ["above 2", "above 1"]):
        assert Thresholds.named(names) is None


def test_an_uncertain_value_counts_as_its_chance():
    found = Thresholds((10.0,)).indicators(np.array([10.0, 12, 10, 12]), np.array([2.0, 2, 0, 0]))
    np.testing.assert_allclose(found.ravel(), [0.5, 0.841345, 0, 1], atol=1e-6)


def test_classes_sum_to_one_and_honour_the_data():
    xy = scattered(400)
    codes = 10.0 * np.digitize(gaussian_field(xy, RHO), [-0.5, 0.5])
    formulas = [f"nugget(0.02) + spherical(sill=0.2, range={reach})" for reach in (300, 80, 300)]
    surface = indicator_surface(xy, codes, Classes.of(np.unique(codes)), formulas)
    sites = Sites.at(np.vstack([xy, scattered(200, 1)]))
    likeliest, highest, *each = surface.evaluate(sites, SILENT, False)[0]
    np.testing.assert_array_equal(likeliest[:400], codes)
    np.testing.assert_allclose(np.sum(each, axis=0), 1)
    np.testing.assert_array_equal([highest, likeliest], [np.max(each, 0), 10 * np.argmax(each, 0)])
    assert np.min(each) >= 0


def test_a_rare_event_borrows_the_nearest_model():
    xy = scattered(100)
    values = gaussian_field(xy, RHO)
    events = Thresholds((*np.percentile(values, [30, 70, 97]), 99))
    samples = Samples.of(xy, events.indicators(values))
    models = indicator_models(samples, FRAME, events, [parse("nugget + exponential")], SILENT)
    assert models[0] != models[1] == models[2] == models[3]


def test_a_rare_event_among_close_points_gets_a_model():
    """The automatic model also tries thinned points, and the event is at none of those."""
    xy, events = surveyed("clusters")[::6], Thresholds((0.5,))
    happened = np.argsort(np.argsort(spacings(xy))) < 14
    samples = Samples.of(xy, events.indicators(happened * 1.0))
    (model,) = indicator_models(samples, FRAME, events, [Fixed()], SILENT)
    assert model.nugget + model.partial_sill == pytest.approx(happened.var(), rel=0.5)


def lognormal(count):
    """Return places, and scores that are exactly the normal's quantiles."""
    xy = scattered(count)
    ranks = np.argsort(np.argsort(gaussian_field(xy, RHO)))
    return xy, special.ndtri((ranks + 0.5) / count)


def disjunctive(xy, values, levels, search=None):
    samples = Samples.of(xy, values).replace(drift=np.empty((len(xy), 0)))
    anamorphosis = Anamorphosis.of(values, np.ones(len(xy)))
    covariance = Covariance(MODEL, 1e-7)
    return disjunctive_surface(
        samples, anamorphosis, Thresholds(levels), covariance, Frame(2), search or Search()
    )


@pytest.fixture(scope="module")
def field():
    xy, scores = lognormal(300)
    targets = scattered(200, 1)
    kriged = disjunctive(xy, np.exp(SIGMA * scores), (1.0, 2.0)).kriged(Sites.at(targets), SILENT)
    return xy, scores, targets, kriged


def simple_kriging(xy, values, targets, power=1):
    def covariance(a, b):
        return RHO(a, b) ** power

    return textbook(xy, values, targets, covariance, lambda places: np.empty((len(places), 0)))


def test_a_lognormal_field_has_its_closed_form(field):
    """exp(σY) = m·Σ σⁿ/n!·Heₙ(Y). What differs is the anamorphosis, which 300 values estimate."""
    xy, scores, targets, kriged = field
    mean = math.exp(SIGMA**2 / 2)
    estimate, variance = mean, 0
    for n in range(1, 16):
        polynomial = hermite_e.hermeval(scores, [0] * n + [1])
        part, error = simple_kriging(xy, polynomial, targets, n)
        estimate += mean * SIGMA**n / math.factorial(n) * part
        variance += mean**2 * SIGMA ** (2 * n) / math.factorial(n) * error
    assert np.sqrt(np.mean((kriged.estimate[:, 0] / estimate - 1) ** 2)) < 0.005
    # A sample's variance lacks the far tail's share.
    np.testing.assert_allclose(kriged.variance, variance, rtol=0.07)


def test_it_comes_close_to_the_lognormals_conditional_distribution(field):
    xy, scores, targets, kriged = field
    centre, variance = simple_kriging(xy, scores, targets)
    expectation = np.exp(SIGMA * centre + SIGMA**2 * variance / 2)
    # A sum of functions of one value each cannot be the expectation, which is their product.
    assert np.mean((kriged.estimate[:, 0] - expectation) ** 2) < 0.03 * kriged.variance.mean()
    for column, level in enumerate((1.0, 2.0), 1):
        chance = special.ndtr((centre - math.log(level) / SIGMA) / np.sqrt(variance))
        assert np.sqrt(np.mean((kriged.estimate[:, column] - chance) ** 2)) < 0.05


def test_grouping_the_high_orders_changes_probabilities_little(field):
    xy, scores, targets, kriged = field
    series = 0.5
    before, current = np.ones(300), scores
    for n in range(1, 40):
        # The indicator of Y > 0 has the coefficients g(0)·Hₙ₋₁(0)/√n.
        at_zero = hermite_e.hermeval(0, [0] * (n - 1) + [1]) / math.sqrt(math.factorial(n - 1))
        series += at_zero / math.sqrt(2 * math.pi * n) * simple_kriging(xy, current, targets, n)[0]
        before, current = current, (scores * current - math.sqrt(n) * before) / math.sqrt(n + 1)
    np.testing.assert_allclose(kriged.estimate[:, 1], np.clip(series, 0, 1), atol=0.01)


@pytest.mark.parametrize("search", [Search(), Search("nearest", 8)])
def test_disjunctive_kriging_honours_tied_data(search):
    xy, scores = lognormal(350)
    values = np.maximum(scores, 0).round(1)
    kriged = disjunctive(xy, values, (0.0, 1.0), search).kriged(Sites.at(xy), SILENT)
    expected = np.column_stack([values, values > 0, values > 1])
    np.testing.assert_allclose(kriged.estimate, expected, atol=1e-7)
    np.testing.assert_allclose(kriged.variance, 0, atol=1e-7)


def test_far_from_the_data_it_gives_their_histogram():
    xy, scores = lognormal(100)
    values = np.exp(scores)
    kriged = disjunctive(xy, values, (2.0,)).kriged(Sites.at(np.array([[1e5, 0]])), SILENT, True)
    found = [*kriged.estimate[0], kriged.variance[0]]
    np.testing.assert_allclose(found, [values.mean(), np.mean(values > 2), values.var()], rtol=1e-5)


def test_an_areas_variance_is_that_of_its_mean():
    """Where z is its own score, the first order is all there is: simple block kriging."""
    xy, scores = lognormal(200)
    nodes, weights = 400 + scattered(30, 1, side=150), np.full(30, 1 / 30)
    estimate, variance, _ = disjunctive(xy, scores, (0.0,)).average(
        Sites.at(nodes), weights, SILENT
    )[0]
    c = RHO(xy, nodes) @ weights
    w = np.linalg.solve(RHO(xy, xy), c)
    within = weights @ exponential(0.9, 300)(nodes, nodes) @ weights
    np.testing.assert_allclose([estimate[0], variance[0]], [w @ scores, within - w @ c], atol=2e-3)


@pytest.mark.parametrize("wanted", [Fixed(), Fixed(nugget=0.2), parse("nugget + spherical")])
def test_the_scores_model_has_a_sill_of_one_and_follows_the_short_lags(wanted):
    xy = scattered(150)
    values = xy[:, 0] / 300 + gaussian_field(xy, exponential(0.3, 400, 0.05))
    scores = (values - values.mean()) / values.std()
    samples = Samples.of(xy, scores).replace(drift=np.empty((150, 0)))
    model = score_model(samples, FRAME, wanted, SILENT)
    assert model.nugget + model.partial_sill == pytest.approx(1, abs=1e-4)
    first, second = np.nonzero(np.triu(cdist(xy, xy) < 80, 1))
    if wanted == Fixed(nugget=0.2):
        assert model.nugget == 0.2
    else:
        seen = np.mean((scores[first] - scores[second]) ** 2) / 2
        assert model.semivariance(xy[first] - xy[second]).mean() == pytest.approx(seen, rel=0.25)


def test_a_model_without_a_sill_is_refused():
    with pytest.raises(ModelError, match="needs a model with a sill"):
        score_model(Samples.of(scattered(9), np.arange(9.0)), FRAME, parse("power"), SILENT)


def test_a_cluster_does_not_bend_the_histogram():
    xy = np.vstack([scattered(200), scattered(200, 1, side=60) + 900])
    assert np.average(xy[:, 0], weights=declustering_weights(xy)) == pytest.approx(500, abs=45)


def test_the_verdict_tells_honest_probabilities_from_bold_and_timid_ones():
    random = np.random.default_rng(0)
    true = random.random((3000, 1))
    happened, events = (random.random((3000, 1)) < true) * 1.0, Thresholds((0.0,))
    honest = Forecasts.of(events, true, happened)
    # For uniform probabilities the Brier score is 1/6, and three calls in four are right.
    assert (honest.rmse**2, honest.accuracy) == pytest.approx((1 / 6, 0.75), abs=0.015)
    for stated, words in (
        (true, "at their word"),
        (true.round(), "too bold"),
        (0.35 + 0.3 * true, "too cautious"),
    ):
        calibration = Forecasts.of(events, stated, happened).calibration()
        assert words in calibration.sentences[-1]
        assert bool(calibration.warning) == (words == "too bold")


def test_only_sharp_and_honest_probabilities_are_called_good():
    random, events = np.random.default_rng(0), Thresholds((0.0,))
    sharp = random.beta(0.2, 0.2, (3000, 1))
    happened = (random.random((3000, 1)) < sharp) * 1.0

    def is_good(stated):
        forecasts = Forecasts.of(events, stated, happened[: len(stated)])
        checks, calibration = forecasts.checks(), forecasts.calibration()
        return diagnose(checks, forecasts.happened, calibration=calibration).good

    assert is_good(sharp)
    assert not is_good(sharp.round())
    assert not is_good(np.full((3000, 1), 0.5))
    assert not is_good(sharp[:5])


def test_cross_variograms_and_covariances_equal_their_sums_over_pairs():
    xy, other = scattered(60), scattered(50, 1)
    a, b = np.random.default_rng(0).normal(size=(2, 60)) * [[1], [1e4]]
    near = (cdist(xy, xy) <= 100) & (cdist(xy, xy) > 0)
    products = np.subtract.outer(a, a) * np.subtract.outer(b, b)
    found = cross_variogram(xy, a, b, Binning(300, 3)).semivariance[0]
    assert found == pytest.approx(products[near].mean() / 2)
    products = np.outer(a - a.mean(), b[:50] - b[:50].mean())
    found = cross_covariance((xy, a), (other, b[:50]), Binning(300, 3))[2][0]
    assert found == pytest.approx(products[cdist(xy, other) < 100].mean())
