"""Data on which kriging systems usually break."""

import numpy as np
import pytest

import krige
from krige.errors import InputError
from support import exponential, gaussian_field, scattered, textbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POINTS, TARGETS = scattered(80), scattered(300, 1)
VALUES = gaussian_field(POINTS, exponential(1, 400, 0.05))
MODEL, COVARIANCE = "exponential(sill=1, range=400)", exponential(1, 400)


def assert_sane(found, values):
    """No estimate is further outside the data than they are wide, and no variance is wrong."""
    estimate, variance = found
    assert np.abs(estimate - (values.max() + values.min()) / 2).max() <= 1.5 * np.ptp(values)
    assert np.isfinite(variance).all() and (variance >= 0).all()


@pytest.mark.parametrize(
    "model",
    [
        None,
        MODEL,
        "gaussian(sill=1, range=400)",
        "cubic(sill=1, range=400)",
        "gaussian",
        "matern(smoothness=2.5)",
    ],
)
def test_points_a_millimetre_apart_that_differ(model):
    points, values = np.vstack([POINTS, POINTS[:5] + 0.001]), np.append(VALUES, VALUES[:5] + 1)
    assert_sane(krige.fit(points, values, model).predict(TARGETS), values)


@pytest.mark.parametrize("neighbourhood", ["automatic", "all", 32])
def test_a_gaussian_model_without_a_nugget_is_regularised_and_says_so(neighbourhood):
    points = scattered(400)
    values = gaussian_field(points, exponential(1, 400, 0.05))
    with pytest.warns(UserWarning, match=r"regularised with error\("):
        kriging = krige.fit(
            points, values, "gaussian(sill=1, range=600)", neighbourhood=neighbourhood
        )
    assert_sane(kriging.predict(TARGETS), values)


def test_smooth_data_keep_their_smooth_model():
    kriging = krige.fit(POINTS, np.sin(POINTS[:, 0] / 200), "gaussian(sill=1, range=700)")
    assert kriging.formula == "gaussian(sill=1, range=700)"
    np.testing.assert_allclose(kriging.predict(TARGETS)[0], np.sin(TARGETS[:, 0] / 200), atol=0.02)


@pytest.mark.parametrize("count", [40, 500])
@pytest.mark.parametrize("direction", [(1, 0), (0.6, 0.8)])
@pytest.mark.parametrize("kind", ["ordinary", "universal"])
def test_points_on_one_line(count, direction, kind):
    along = np.linspace(0, 1000, count)
    points, values = along[:, None] * direction, np.sin(along / 100)
    kriging = krige.fit(points, values, MODEL, kind=kind)
    assert_sane(kriging.predict(TARGETS), values)
    np.testing.assert_allclose(
        kriging.predict([np.multiply(direction, 333)])[0], np.sin(3.33), atol=0.01
    )


def test_fewer_neighbours_than_drift_terms_still_follow_the_trend():
    def bowl(xy):
        return (xy**2).sum(axis=1) / 1e5

    kriging = krige.fit(POINTS, bowl(POINTS), MODEL, kind="universal", trend=2, neighbourhood=3)
    estimate, variance = kriging.predict(TARGETS)
    np.testing.assert_allclose(estimate, bowl(TARGETS), atol=1e-6)
    assert np.isfinite(variance).all()


def test_few_neighbours_on_a_track_do_not_tilt_the_map():
    along = np.linspace(0, 1000, 200)
    wobble = np.random.default_rng(0).normal(0, 0.01, (3, 200))
    points = np.vstack([np.column_stack([along, y + w]) for y, w in zip((100, 500, 900), wobble)])
    values = gaussian_field(points, exponential(1, 400, 0.2))
    kriging = krige.fit(
        points, values, f"nugget(0.2) + {MODEL}", kind="universal", neighbourhood=12
    )
    assert_sane(kriging.predict(TARGETS), values)


@pytest.mark.parametrize("value", [0, 7.5, -1e12])
@pytest.mark.parametrize(
    "options", [{}, {"kind": "intrinsic"}, {"transform": "boxcox"}, {"transform": "normal_score"}]
)
def test_a_constant_field(value, options):
    with pytest.warns(UserWarning, match="constant"):
        kriging = krige.fit(POINTS, np.full(80, value), **options)
    estimate, variance = kriging.predict(TARGETS)
    np.testing.assert_allclose(estimate, value, rtol=1e-9, atol=1e-9)
    assert (variance >= 0).all() and variance.max() <= (1e-7 * max(abs(value), 1)) ** 2
    assert krige.fit(POINTS, VALUES, kriging.formula).formula == kriging.formula


@pytest.mark.parametrize("nonzero", [1, 4, 20])
def test_mostly_zeros(nonzero):
    values = np.where(np.arange(80) < nonzero, 5 + VALUES, 0)
    kriging = krige.fit(POINTS, values)
    assert_sane(kriging.predict(TARGETS), values)
    np.testing.assert_allclose(kriging.predict(POINTS)[0], values, atol=1e-8)
    assert np.median(kriging.predict(TARGETS)[1]) > 0.02 * values.var()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_one_two_or_three_points(count):
    points, values = POINTS[:count], VALUES[:count]
    expected = textbook(points, values, TARGETS, COVARIANCE)
    np.testing.assert_allclose(krige.fit(points, values, MODEL).predict(TARGETS), expected)
    if count < 3:
        with pytest.raises(InputError, match=r"at least 3 points.*complete model"):
            krige.fit(points, values)
    else:
        with pytest.warns(UserWarning, match="too few"):
            assert_sane(krige.fit(points, values).predict(TARGETS), values)


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_size_of_values_and_coordinates_changes_nothing(factor, offset):
    far = np.array([3e7, 6e6])
    estimate, variance = krige.fit(POINTS + far, VALUES * factor + offset).predict(TARGETS + far)
    expected = krige.fit(POINTS, VALUES).predict(TARGETS)
    np.testing.assert_allclose(
        [(estimate - offset) / factor, variance / factor**2], expected, atol=2e-3
    )


def test_all_points_are_refused_where_memory_would_run_out():
    with pytest.raises(InputError, match=r"all 500,000 points.*6,000 GB.*limit is 15,000"):
        krige.fit(scattered(500_000), np.arange(500_000), neighbourhood="all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: krige.fit(POINTS, VALUES[:5]), r"shape \(5,\), where \(80,\)"),
        (lambda: krige.fit([["a", "b"]], [1]), "must be real numbers"),
        (lambda: krige.fit(POINTS * np.nan, VALUES), "NaN"),
        (lambda: krige.fit(POINTS, VALUES * np.nan), "No point has a value"),
        (lambda: krige.fit(POINTS, VALUES, mean=1), "kind='simple'"),
        (lambda: krige.fit(POINTS, VALUES, neighbourhood=0), "number of nearest"),
        (lambda: krige.fit(POINTS, VALUES, MODEL).predict([[1, 2, 3]]), "targets have shape"),
    ],
)
def test_bad_arrays_are_named(call, words):
    with pytest.raises(krige.KrigeError, match=words):
        call()
