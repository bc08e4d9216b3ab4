import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gis_support import read_layer, reproject, run, write_points
from krige.jobs.validation.job import JOB
from support import Log, exponential, gaussian_field, scattered, textbook

XY = scattered(40) + np.array([500_000, 5_000_000])
MODEL, COVARIANCE = "error(0.1) + exponential(sill=1, range=600)", exponential(1, 600)
VALUES = gaussian_field(XY, exponential(1, 600, 0.1))


@pytest.fixture
def validate(tmp_path):
    def go(log=None, values=VALUES, **options):
        points = write_points(tmp_path / "p.gpkg", XY, z=values)
        outputs = {"output": tmp_path / "r.gpkg", "output_table": tmp_path / "s.gpkg"}
        result = run(JOB, log, input=points, field="z", model=MODEL, **outputs, **options)
        return result, *map(read_layer, outputs.values())

    return go


def held_out(folds):
    """Return estimates and variances of measurements, inverse distance, and the nearest value."""
    results = np.empty((4, len(XY)))
    for fold in np.unique(folds):
        held, kept = folds == fold, folds != fold
        estimate, variance = textbook(XY[kept], VALUES[kept], XY[held], COVARIANCE, noise=0.1)
        distances = cdist(XY[held], XY[kept])
        weights = distances**-2 * (distances <= np.sort(distances)[:, 11:12])
        nearest = VALUES[kept][distances.argmin(axis=1)]
        results[:, held] = (
            estimate,
            variance + 0.1,
            weights @ VALUES[kept] / weights.sum(axis=1),
            nearest,
        )
    return results


@pytest.mark.parametrize(
    ("options", "folds"),
    [
        ({}, np.arange(40)),
        ({"method": "k_fold", "folds": 40}, np.arange(40)),
        ({"method": "blocks", "block_size": 500.0}, (XY - XY.min(axis=0)) // 500 @ [1, 2]),
    ],
)
def test_scores_equal_those_of_kriging_again_and_again(validate, options, folds):
    result, residuals, table = validate(**options)
    estimate, variance, *rivals = held_out(folds)
    np.testing.assert_allclose(
        [residuals["residual"], residuals["variance"]], [VALUES - estimate, variance]
    )
    assert result.cv_bias == pytest.approx(np.mean(estimate - VALUES))
    errors = dict(zip(table["method"], table["rmse"]))
    found = [result.cv_rmse, errors["Inverse distance"], errors["Nearest neighbour"]]
    np.testing.assert_allclose(found, np.sqrt(np.mean(([estimate, *rivals] - VALUES) ** 2, axis=1)))


def test_a_test_layer_in_another_crs_and_several_models(validate, tmp_path):
    pytest.importorskip("scipy", "1.7", "the reference came with scipy 1.7")
    from scipy.interpolate import RBFInterpolator

    places, truth = XY[:15] + 40, VALUES[:15]
    test = write_points(
        tmp_path / "t.gpkg", reproject(places, "EPSG:32633", "EPSG:4326"), "EPSG:4326", v=truth
    )
    _, residuals, table = validate(
        test=test,
        test_field="v",
        other_models="nugget; gaussian + nugget",
        report=tmp_path / "r.html",
    )
    np.testing.assert_allclose(
        residuals["estimate"], textbook(XY, VALUES, places, COVARIANCE, noise=0.1)[0], atol=1e-8
    )
    errors = dict(zip(table["method"], table["mae"]))
    assert len(errors) == 6
    assert errors["Kriging 2"] == pytest.approx(np.abs(truth - VALUES.mean()).mean())
    assert errors["Thin-plate spline"] == pytest.approx(
        np.abs(RBFInterpolator(XY, VALUES)(places) - truth).mean()
    )
    assert "Thin-plate spline" in (tmp_path / "r.html").read_text("utf-8")


def test_an_outlier_is_marked_by_its_feature(validate):
    log = Log()
    residuals = validate(log, np.where(np.arange(40) == 6, 9, VALUES))[1]
    assert residuals["id"][residuals["outlier"].astype(bool)].tolist() == [7]
    assert "feature 7 is 9" in log.text
