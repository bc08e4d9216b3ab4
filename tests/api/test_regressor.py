"""The checks with scikit-learn itself run in `scripts/test-stack pypi`, which installs it."""

import numpy as np
import pytest

import krige
from support import exponential, gaussian_field, scattered, textbook

MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=400)", exponential(1, 400, 0.1)
POINTS = scattered(60)
VALUES = gaussian_field(POINTS, COVARIANCE)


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
