"""The automatic model takes what the data support, and nothing else."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import krige
from krige.estimation.method import KrigingMethod, fit_estimator
from krige.estimation.observations import observe
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.fitting.automatic import Fixed
from krige.kriging.samples import Frame
from krige.models.formula import parse
from krige.neighbourhoods.search import Search
from krige.validation.checks import check
from krige.validation.diagnosis import USUAL_WORDING, diagnose, with_advice
from krige.validation.fitted import FittedEstimator
from support import exponential, gaussian_field, scattered, textbook

POINTS = scattered(200)
PLAIN = gaussian_field(POINTS, exponential(1, 300, 0.1))


def automatic(values, points=POINTS, fixed=None):
    observations = observe(points, values, Frame(2, True), SILENT)
    estimator = fit_estimator(
        observations, KrigingMethod(), fixed or Fixed(), Transform(), Search(), SILENT
    )
    fitted = FittedEstimator(estimator, observations)
    (checks,) = check(fitted, SILENT)

    def names(some):
        return [f"feature {row}" for row in observations.rows[some]]

    diagnosis = diagnose(checks, observations.samples.values)
    diagnosis = with_advice(diagnosis, fitted.variables[0], checks, names, USUAL_WORDING, SILENT)
    return estimator.model, " ".join(diagnosis.verdict + diagnosis.advice)


def test_plain_data_get_a_plain_model_whatever_their_order():
    model, words = automatic(PLAIN)
    assert [s.name for s in model.structures()] == ["nugget", "exponential"]
    assert not model.anisotropic
    assert automatic(PLAIN[::-1], POINTS[::-1])[0] == model
    assert not any(word in words for word in ("outlier", "trend", "skew", "no spatial structure"))


def test_it_predicts_nearly_as_well_as_the_true_model():
    points, truth = scattered(700, 3), exponential(1, 300, 0.1)
    values = gaussian_field(points, truth, 3)
    estimate, variance = krige.fit(points[:200], values[:200]).predict(points[200:])
    best = textbook(points[:200], values[:200], points[200:], truth)[0]
    errors = estimate - values[200:]
    assert np.mean(errors**2) < 1.05 * np.mean((best - values[200:]) ** 2)
    assert 0.9 < np.mean(np.abs(errors) < 1.96 * np.sqrt(variance)) < 0.98


def test_anisotropy():
    (structure,) = automatic(gaussian_field(POINTS * [0.2, 1], exponential(1, 200)))[
        0
    ].spatial_terms[0]
    assert structure.value("azimuth") == pytest.approx(90, abs=10)
    assert structure.value("ratio") < 0.4


def test_smoothness():
    values = gaussian_field(POINTS, lambda a, b: np.exp(-((cdist(a, b) / 200) ** 2)))
    assert automatic(values)[0].spatial_terms[0][0].values["smoothness"] == 2.5


def test_a_second_structure():
    points = (scattered(60)[:, None] + scattered(300, 1, side=25).reshape(60, 5, 2)).reshape(-1, 2)
    values = gaussian_field(points, exponential(1, 25)) + gaussian_field(
        points, exponential(3, 900), 1
    )
    short, long = sorted(
        term[0].value("range") for term in automatic(values, points)[0].spatial_terms
    )
    assert short < 80 and long > 250


def test_what_is_fixed_stays():
    model = automatic(PLAIN, fixed=Fixed(nugget=0.3, range=123.0))[0]
    assert (model.nugget, model.spatial_terms[0][0].value("range")) == (0.3, 123)


def test_noise_is_called_noise():
    values = np.random.default_rng(0).normal(size=200)
    model, words = automatic(values)
    assert not model.spatial_terms
    # A fitted model is widened for the error of its parameters. For 200 points that is Student's t
    # with 62 degrees of freedom, so the factor is (1.999 / 1.960)² = 1.04.
    assert model.nugget == pytest.approx(1.04 * values.var(ddof=1), rel=0.02)
    assert "no spatial structure" in words


def test_a_wild_value_is_named_and_does_not_decide_the_model():
    spoilt = np.where(np.arange(200) == 17, 9999, PLAIN)
    (model, words), clean = automatic(spoilt), automatic(PLAIN)[0]
    assert "feature 17 is 9999" in words
    assert "skew" not in words
    lags = np.array([[30.0, 0], [150, 0]])
    (near, far), (clean_near, clean_far) = model.semivariance(lags), clean.semivariance(lags)
    assert near / far == pytest.approx(clean_near / clean_far, abs=0.15)


def test_trend_and_skew_call_for_other_tools():
    assert "a TREND of 1" in automatic(PLAIN + POINTS[:, 0] / 100)[1]
    assert "logarithm" in automatic(np.exp(1.2 * PLAIN))[1]
    assert "Indicator kriging" in automatic(np.maximum(PLAIN - np.percentile(PLAIN, 75), 0))[1]


@pytest.mark.filterwarnings("ignore:Without a nugget")
def test_each_axis_gets_its_own_range():
    unit = np.random.default_rng(0).random((380, 4))
    values = np.sin(5 * unit[:, 0]) + unit[:, 1] ** 2 + 0.2 * unit[:, 2]
    sides = np.array([1e-3, 1, 50, 1e4])
    for model in (None, "gaussian(ranges)"):
        kriging = krige.fit(unit[:80] * sides, values[:80], model)
        ranges = parse(kriging.formula).spatial_terms[0][0].values
        relative = [ranges[name] for name in ("range", "range2", "range3", "range4")] / sides
        assert relative[0] < relative[1] < relative[3]
        assert np.std(kriging.predict(unit[80:] * sides)[0] - values[80:]) < 0.02 * values.std()
