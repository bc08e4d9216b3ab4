"""The automatic neighbourhood against a plain solve of all points."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import krige
from support import (
    assert_as_from_all_points,
    constant,
    exponential,
    gaussian_field,
    scattered,
    surveyed,
    textbook,
)

MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=300)", exponential(1, 300, 0.1)
TARGETS = scattered(600, 3)


@pytest.fixture(scope="module", params=["even", "clusters", "tracks", "gap"])
def survey(request):
    points = surveyed(request.param)
    values = gaussian_field(points, COVARIANCE)
    return points, values, krige.fit(points, values, MODEL)


def gaussian(a, b):
    return np.exp(-3 * (cdist(a, b) / 400) ** 2)


def plane(places):
    return np.column_stack([np.ones(len(places)), places / 1000])


def test_estimate_and_variance(survey):
    points, values, kriging = survey
    assert_as_from_all_points(
        kriging.predict(TARGETS), textbook(points, values, TARGETS, COVARIANCE)
    )


def test_exact_at_the_data(survey):
    points, values, kriging = survey
    np.testing.assert_allclose(kriging.predict(points), [values, 0 * values], atol=1e-9)


def test_no_seams(survey):
    """Along a fine line, a seam shows as a second difference; the moving window has many."""
    points, values, kriging = survey
    line = np.linspace([-100, 31], [1100, 913], 30_000)
    nearest = krige.fit(points, values, MODEL, neighbourhood=32).predict(line)[0]
    assert np.abs(np.diff(kriging.predict(line), 2)).max() < 1e-3
    assert np.abs(np.diff(nearest, 2)).max() > 1e-2


def test_the_weights(survey):
    points, _, kriging = survey
    expected = textbook(points, np.eye(len(points)), TARGETS[:1], COVARIANCE)[0][:, 0]
    np.testing.assert_allclose(kriging.weights(TARGETS[0]), expected, atol=1e-4)


def test_leaving_out(survey):
    points, values, kriging = survey
    exact = krige.fit(points, values, MODEL, neighbourhood="all").leave_one_out()
    estimate, variance = kriging.leave_one_out()
    assert np.sqrt(np.mean((estimate - exact[0]) ** 2 / exact[1])) < 0.02
    np.testing.assert_allclose(np.sqrt(variance / exact[1]), 1.04, atol=0.06)


def test_a_value_depends_on_no_other_target_and_not_on_the_order(survey):
    points, values, _ = survey
    kriging = krige.fit(points, values, MODEL)
    targets = np.vstack([TARGETS, [[-1e5, 3e4], [1e12, 0]]])
    together = np.array(kriging.predict(targets))
    assert np.isfinite(together).all()
    np.testing.assert_allclose(kriging.predict(targets[::50]), together[:, ::50], atol=1e-11)
    reordered = krige.fit(points[::-1], values[::-1], MODEL)
    np.testing.assert_array_equal(reordered.predict(targets), together)


@pytest.mark.parametrize("white", ["error", "nugget"])
def test_a_smooth_field_under_heavy_noise(white):
    points, noise = scattered(2000), np.random.default_rng(1).normal(size=2000)
    values = gaussian_field(points, gaussian) + noise
    kriging = krige.fit(points, values, f"{white}(1) + gaussian(sill=1, range=400)")
    targets = np.vstack([TARGETS, points[:50]]) if white == "error" else TARGETS
    estimate, variance = textbook(points, values, targets, gaussian, noise=1)
    assert_as_from_all_points(kriging.predict(targets), (estimate, variance + (white == "nugget")))
    exact = krige.fit(points, values, kriging.formula, neighbourhood="all").leave_one_out()
    assert_as_from_all_points(kriging.leave_one_out(), exact)
    if white == "nugget":
        np.testing.assert_allclose(kriging.predict(points), [values, 0 * values], atol=1e-9)


def test_a_trend_with_a_covariate_and_measurement_errors():
    points, targets = surveyed("gap"), np.vstack([TARGETS, [[2500, 500]]])

    def covariate(places):
        return np.sin(places[:, 0] / 37) * np.cos(places[:, 1] / 53)

    errors = np.random.default_rng(0).uniform(0, 1, len(points))
    values = gaussian_field(points, COVARIANCE) + 3 * covariate(points) + points @ [0.004, -0.002]
    kriging = krige.fit(
        points,
        values,
        MODEL,
        kind="universal",
        trend=1,
        covariates=covariate(points),
        errors=errors,
    )
    exact = textbook(
        points,
        values,
        targets,
        COVARIANCE,
        lambda p: np.column_stack([plane(p), covariate(p)]),
        errors**2,
    )
    assert_as_from_all_points(kriging.predict(targets, covariates=covariate(targets)), exact)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {"kind": "simple", "mean": 4.0}),
        (MODEL, {"transform": "log"}),
        (MODEL, {"transform": "normal_score", "kind": "universal"}),
        ("nugget(0.01) + power(scale=0.0001, exponent=1)", {"transform": "log"}),
        ("error(0.05) + spline(scale=0.0001)", {"kind": "intrinsic", "trend": 1}),
        (
            "nugget(0.05) + spherical(sill=1, range=90) + "
            "exponential(sill=2, range=900, azimuth=30, ratio=0.2)",
            {},
        ),
        ("nugget(0.1) + hole_effect(sill=1, range=60)", {}),
        ("nugget(1)", {}),
    ],
)
def test_other_kinds_and_models_equal_the_dense_solve(model, options):
    points = surveyed("tracks")
    values = np.exp(0.6 * gaussian_field(points, COVARIANCE))
    found, exact = (
        krige.fit(points, values, model, neighbourhood=kind, **options).predict(TARGETS)
        for kind in ("automatic", "all")
    )
    assert_as_from_all_points(found, exact)


@pytest.mark.parametrize(
    "points",
    [
        scattered(800, dimensions=1),
        scattered(1500, dimensions=3),
        scattered(600, dimensions=1) * [1, 0],
        np.indices((30, 30)).reshape(2, -1).T * 32.0,
        np.vstack([scattered(700, side=0.01), scattered(20, 1)]),
    ],
    ids=["line", "volume", "transect", "lattice", "one tight cluster"],
)
def test_awkward_layouts(points):
    values = gaussian_field(points, COVARIANCE)
    targets = scattered(300, 7, dimensions=points.shape[1])
    found = krige.fit(points, values, MODEL).predict(targets)
    assert_as_from_all_points(found, textbook(points, values, targets, COVARIANCE, constant))


@pytest.mark.parametrize("factor", [0, 1e-20, 1e20])
def test_values_of_any_size(factor):
    points = surveyed("even")
    values, square = gaussian_field(points, COVARIANCE), (factor or 1) ** 2
    model = f"nugget({0.1 * square}) + exponential(sill={square}, range=300)"
    estimate, variance = textbook(points, factor * values, TARGETS, COVARIANCE)
    found = krige.fit(points, factor * values, model).predict(TARGETS)
    assert_as_from_all_points(found, (estimate, square * variance))


@pytest.mark.parametrize("layout", ["even", "tracks"])
def test_points_that_are_dense_for_their_noise(monkeypatch, layout):
    monkeypatch.setattr("krige.dual.two_level._GROUPED_POINTS", 0)
    points, covariance = surveyed(layout), exponential(1, 3000, 1.0)
    values = gaussian_field(points, covariance)
    kriging = krige.fit(points, values, "nugget(1) + exponential(sill=1, range=3000)")
    assert len(kriging._estimator.predictor.system.solver.preconditioner.totals) < len(points) / 2
    assert_as_from_all_points(
        kriging.predict(TARGETS), textbook(points, values, TARGETS, covariance)
    )


def test_a_singular_system_is_solved_directly_or_else_falls_back_with_a_warning(monkeypatch):
    points, model = scattered(600), "gaussian(sill=1, range=400)"
    values, truth = (np.sin(p[:, 0] / 300) * np.cos(p[:, 1] / 200) for p in (points, TARGETS))
    np.testing.assert_allclose(
        krige.fit(points, values, model).predict(TARGETS)[0], truth, atol=1e-3
    )
    monkeypatch.setattr("krige.dual.weights.MAX_DIRECT", 500)
    with pytest.warns(UserWarning, match="only approximate those from all points.*nugget"):
        kriging = krige.fit(points, values, model)
    np.testing.assert_allclose(kriging.predict(TARGETS)[0], truth, atol=1e-2)


@pytest.mark.parametrize("layout", ["even", "clusters", "gap"])
def test_the_savings_for_very_many_points_lose_nothing(monkeypatch, layout):
    for limit in (
        "dual.weights._FLOAT32_POINTS",
        "dual.preconditioner._ROUNDED_POINTS",
        "summation.tree._MANY_POINTS",
        "estimation.solver._CONSTRAINED_MEAN_POINTS",
    ):
        monkeypatch.setattr(f"krige.{limit}", 0)
    points = surveyed(layout)
    values = gaussian_field(points, COVARIANCE)
    kriging = krige.fit(points, values, MODEL)
    assert_as_from_all_points(
        kriging.predict(TARGETS), textbook(points, values, TARGETS, COVARIANCE)
    )
    np.testing.assert_allclose(kriging.predict(points)[0], values, atol=1e-9)
