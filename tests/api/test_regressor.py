"""The checks with scikit-learn itself run in `scripts/test-stack pypi`, which installs it."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import krige
from support import ROOT, exponential, gaussian_field, scattered, textbook

MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=400)", exponential(1, 400, 0.1)
POINTS = scattered(60)
VALUES = gaussian_field(POINTS, COVARIANCE)
WEIGHTS = np.random.default_rng(1).uniform(0, 3, 60)


@pytest.fixture
def routing():
    sklearn = pytest.importorskip("sklearn", "1.5")
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def weighted_r2(train, test, weights=WEIGHTS):
    estimate = textbook(POINTS[train], VALUES[train], POINTS[test], COVARIANCE)[0]
    values, shares = VALUES[test], weights[test] / weights[test].sum()
    return 1 - shares @ (values - estimate) ** 2 / (shares @ (values - shares @ values) ** 2)


def test_it_predicts_and_scores_as_kriging_does():
    regressor = krige.KrigingRegressor().set_params(model=MODEL)
    assert repr(regressor) == f"KrigingRegressor(model='{MODEL}')"
    with pytest.raises(ValueError, match="Call fit first"):
        regressor.predict(POINTS)
    regressor.fit(POINTS[:40], VALUES[:40])
    estimate, variance = textbook(POINTS[:40], VALUES[:40], POINTS[40:], COVARIANCE)
    found = regressor.predict(POINTS[40:], return_std=True)
    np.testing.assert_allclose(found, (estimate, np.sqrt(variance)))
    explained = 1 - np.mean((estimate - VALUES[40:]) ** 2) / VALUES[40:].var()
    assert regressor.score(POINTS[40:], VALUES[40:]) == pytest.approx(explained)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_the_checks_of_scikit_learn():
    checks = pytest.importorskip("sklearn.utils.estimator_checks")
    checks.check_estimator(krige.KrigingRegressor("nugget + exponential"))


def test_a_grid_search_finds_the_right_model():
    selection = pytest.importorskip("sklearn.model_selection")
    models = ["nugget(1)", krige.VariogramModel(MODEL), "exponential(sill=1, range=5)"]
    search = selection.GridSearchCV(krige.KrigingRegressor(), {"model": models})
    assert search.fit(POINTS, VALUES).best_params_["model"] == models[1]


def test_columns_must_keep_their_order():
    frame = pytest.importorskip("pandas").DataFrame(POINTS, columns=["x", "y"])
    with pytest.raises(ValueError, match="Give those of fit"):
        krige.KrigingRegressor(MODEL).fit(frame, VALUES).predict(frame[["y", "x"]])


def test_one_sample_has_no_score_and_two_have_one(recwarn):
    regressor = krige.KrigingRegressor(MODEL).fit(POINTS[:40], VALUES[:40])
    two = regressor.score(POINTS[40:42], VALUES[40:42, None])
    assert two == pytest.approx(weighted_r2(slice(40), slice(40, 42), np.ones(60)))
    assert not recwarn.list
    with pytest.warns(UserWarning, match="less than two samples"):
        assert math.isnan(regressor.score(POINTS[40:41], VALUES[40:41]))


def test_a_constant_scores_one_if_it_is_hit_and_otherwise_zero():
    regressor = krige.KrigingRegressor(MODEL).fit(POINTS[:40], VALUES[:40])
    twice = POINTS[[50, 50]]
    assert regressor.score(twice, regressor.predict(twice)) == 1
    assert regressor.score(POINTS[40:], np.full(20, 2.0)) == 0


def test_the_score_is_weighted_and_bad_weights_are_refused():
    regressor = krige.KrigingRegressor(MODEL).fit(POINTS[:40], VALUES[:40])
    score = regressor.score(POINTS[40:], VALUES[40:], WEIGHTS[40:])
    assert score == pytest.approx(weighted_r2(slice(40), slice(40, 60)))
    for weights, words in [(np.zeros(20), "add up to zero"), (WEIGHTS, r"\(20,\) is needed")]:
        with pytest.raises(ValueError, match=words):
            regressor.score(POINTS[40:], VALUES[40:], weights)


@pytest.mark.parametrize(
    ("values", "weights"),
    [
        ([0.3, -1, 2], None),
        ([[0.3], [-1], [2]], [1, 2, 3]),
        ([0.3, -1, 2], [1, -0.5, 3]),
        ([2, 2, 2], None),
        ([2, 2, 5], [1, 1, 0]),
        ([0.3, -1, 2], [0, 1, 0]),
    ],
)
def test_the_score_is_that_of_scikit_learn(values, weights):
    metrics = pytest.importorskip("sklearn.metrics")
    regressor = krige.KrigingRegressor(MODEL).fit(POINTS[3:], VALUES[3:])
    expected = metrics.r2_score(values, regressor.predict(POINTS[:3]), sample_weight=weights)
    assert regressor.score(POINTS[:3], values, weights) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_leave_one_out_search_warns_of_r2_and_works_with_the_advised_score():
    selection = pytest.importorskip("sklearn.model_selection")
    undefined = pytest.importorskip("sklearn.exceptions").UndefinedMetricWarning
    points = POINTS[:15] / 3
    values = gaussian_field(points, COVARIANCE)
    search = selection.GridSearchCV(
        krige.KrigingRegressor(), {"model": ["nugget(1)", MODEL]}, cv=selection.LeaveOneOut()
    )
    with pytest.warns(undefined, match="neg_mean_squared_error"):
        assert math.isnan(search.fit(points, values).best_score_)
    search.set_params(scoring="neg_mean_squared_error")
    assert search.fit(points, values).best_params_ == {"model": MODEL}


@pytest.mark.parametrize(
    ("request_", "name"), [(True, "sample_weight"), ("areas", "areas")], ids=["plain", "alias"]
)
def test_weights_are_routed_through_cross_validation_and_searches(routing, request_, name):
    from sklearn.model_selection import GridSearchCV, KFold, cross_validate

    regressor = krige.KrigingRegressor(MODEL).set_score_request(sample_weight=request_)
    # A call without arguments and a pickle both keep the request.
    regressor = pickle.loads(pickle.dumps(regressor.set_score_request()))
    expected = [weighted_r2(train, test) for train, test in KFold(3).split(POINTS)]
    found = cross_validate(regressor, POINTS, VALUES, cv=3, params={name: WEIGHTS})
    np.testing.assert_allclose(found["test_score"], expected)
    search = GridSearchCV(regressor, {"model": ["nugget(1)", MODEL]}, cv=3)
    search.fit(POINTS, VALUES, **{name: WEIGHTS})
    assert search.best_score_ == pytest.approx(np.mean(expected))


def test_a_pipeline_is_scored_without_weights_or_with_requested_ones(routing):
    from sklearn.exceptions import UnsetMetadataPassedError
    from sklearn.pipeline import make_pipeline

    pipeline = make_pipeline(krige.KrigingRegressor(MODEL)).fit(POINTS[:40], VALUES[:40])
    plain = weighted_r2(slice(40), slice(40, 60), np.ones(60))
    assert pipeline.score(POINTS[40:], VALUES[40:]) == pytest.approx(plain)
    with pytest.raises(UnsetMetadataPassedError, match="set_score_request"):
        pipeline.score(POINTS[40:], VALUES[40:], sample_weight=WEIGHTS[40:])
    pipeline[-1].set_score_request(sample_weight=True)
    weighted = pipeline.score(POINTS[40:], VALUES[40:], sample_weight=WEIGHTS[40:])
    assert weighted == pytest.approx(weighted_r2(slice(40), slice(40, 60)))


def test_a_pipeline_gives_standard_errors_under_routing(routing):
    from sklearn.pipeline import make_pipeline

    regressor = krige.KrigingRegressor(MODEL).set_predict_request(return_std=True)
    pipeline = make_pipeline(regressor).fit(POINTS[:40], VALUES[:40])
    estimate, variance = textbook(POINTS[:40], VALUES[:40], POINTS[40:], COVARIANCE)
    found = pipeline.predict(POINTS[40:], return_std=True)
    np.testing.assert_allclose(found, (estimate, np.sqrt(variance)))


def test_a_request_needs_routing_to_be_on():
    with pytest.raises(RuntimeError, match="enable_metadata_routing=True"):
        krige.KrigingRegressor().set_score_request(sample_weight=True)


def test_using_it_does_not_import_scikit_learn():
    pytest.importorskip("sklearn")
    script = (
        "import sys, krige\n"
        f"regressor = krige.KrigingRegressor('{MODEL}').fit([[0], [1], [5]], [1, 2, 4])\n"
        "regressor.score([[2]], [3])\n"
        "print('sklearn' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "False", done.stderr
