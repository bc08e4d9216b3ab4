"""The other kinds of linear kriging, blocks, and what explains them."""

import numpy as np
import pytest

from gis_support import (
    box,
    read_layer,
    read_raster,
    reproject,
    run,
    write_layer,
    write_points,
    write_raster,
)
from krige.errors import InputError
from krige.gis.sources import Extent, Place
from krige.jobs.kriging.linear import INTRINSIC, ORDINARY, SIMPLE, UNIVERSAL
from krige.jobs.kriging.mean import JOB as KRIGING_MEAN
from krige.jobs.kriging.weights import JOB as KRIGING_WEIGHTS
from support import MEUSE, Log, constant, exponential, gaussian_field, meuse, scattered, textbook

CORNER = np.array([500_000, 5_000_000])
XY = scattered(60) + CORNER
MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=400)", exponential(1, 400, 0.1)
VALUES = gaussian_field(XY, COVARIANCE) + 10
GRID = {"extent": Extent(500_000, 501_000, 5_000_000, 5_001_000), "cell_size": 50.0}


@pytest.fixture
def krige_map(tmp_path):
    points = write_points(tmp_path / "points.gpkg", XY, z=VALUES, sd=np.linspace(0, 1, 60))

    def make(module, log=None, **options):
        defaults = {"input": points, "field": "z", "model": MODEL, **GRID}
        run(module, log, output=tmp_path / "map.tif", **{**defaults, **options})
        raster = read_raster(tmp_path / "map.tif")
        return raster.bands.reshape(len(raster.bands), -1), raster.centres

    return make


def saddle(xy):
    """Bilinear, so that reading it from a raster loses nothing."""
    x, y = (xy - CORNER).T / 1000
    return 9 + x + 2 * x * y


def raster_of(path, function, cell=70):
    geotransform, side = (499_800, cell, 0, 5_001_200, 0, -cell), 1400 // cell
    centres = read_raster(write_raster(path, np.zeros((side, side)), geotransform)).centres
    return write_raster(path, function(centres).reshape(side, side), geotransform)


def no_drift(xy):
    return np.empty((len(xy), 0))


def test_a_known_mean_as_a_number_and_as_a_raster(krige_map, tmp_path):
    for mean, options in (
        (lambda xy: 8, {"mean": 8.0}),
        (saddle, {"mean_raster": raster_of(tmp_path / "m.tif", saddle)}),
    ):
        bands, centres = krige_map(SIMPLE, **options)
        estimate, variance = textbook(XY, VALUES - mean(XY), centres, COVARIANCE, no_drift)
        np.testing.assert_allclose(bands, [estimate + mean(centres), variance], rtol=1e-5)


def test_without_a_mean_the_kriged_one_is_taken(krige_map):
    log = Log()
    bands, centres = krige_map(SIMPLE, log)
    np.testing.assert_allclose(bands[0], textbook(XY, VALUES, centres, COVARIANCE)[0], rtol=1e-6)
    assert "No MEAN was given" in log.text


def test_continuous_and_categorical_covariates_with_their_coefficients(krige_map, tmp_path):
    def classes(xy):
        return np.digitize(xy[:, 0], [500_290, 500_780]) * 10.0

    def drift(xy):
        return np.column_stack([constant(xy), saddle(xy), classes(xy) == 0, classes(xy) == 20])

    covariates = {
        "covariates": [raster_of(tmp_path / "height.tif", saddle)],
        "categorical_covariates": [raster_of(tmp_path / "soil.tif", classes)],
    }
    log = Log()
    bands, centres = krige_map(UNIVERSAL, log, **covariates, report=tmp_path / "r.html")
    np.testing.assert_allclose(bands, textbook(XY, VALUES, centres, COVARIANCE, drift), rtol=1e-5)
    weighted = np.linalg.solve(COVARIANCE(XY, XY), drift(XY))
    uncertainty = np.linalg.inv(drift(XY).T @ weighted)
    for name, value, error in zip(
        ("intercept", "height.tif", "soil.tif = 0"),
        uncertainty @ weighted.T @ VALUES,
        np.diag(uncertainty) ** 0.5,
    ):
        assert f"{name} {value:.6g} ± {error:.3g}" in log.text
        report = (tmp_path / "r.html").read_text("utf-8")
        assert f'>{name}</td><td class="number">{value:.3g}<' in report


def test_a_covariate_in_another_crs_with_nodata(krige_map, tmp_path):
    geotransform = (14.99, 0.001, 0, 45.17, 0, -0.001)
    heights = np.tile(np.arange(30.0), (25, 1))
    heights[:, 20:] = -9999
    raster, log = write_raster(tmp_path / "c.tif", heights, geotransform, "EPSG:4326", -9999), Log()
    bands, centres = krige_map(UNIVERSAL, log, covariates=[raster])

    def column(xy):
        return (reproject(xy, "EPSG:32633", "EPSG:4326")[:, 0] - 14.99) / 0.001

    def drift(xy):
        return np.column_stack([constant(xy), np.minimum(column(xy) - 0.5, 19)])

    kept, covered = column(XY) < 20, column(centres) < 20
    expected = textbook(XY[kept], VALUES[kept], centres, COVARIANCE, drift)
    np.testing.assert_allclose(bands, np.where(covered, expected, np.nan), rtol=1e-5)
    assert f"{(~kept).sum()} of 60 points lie outside 'c.tif'" in log.text
    assert f"{(~covered).sum()} cells lack" in log.text


def test_the_distance_to_the_river_helps_on_meuse():
    import krige

    (xy, zinc), root = meuse(), np.sqrt(meuse("distance")[1])
    plain, helped = (
        np.std(krige.fit(xy, np.log(zinc), **options).leave_one_out()[0] - np.log(zinc))
        for options in ({}, {"kind": "universal", "covariates": root})
    )
    assert helped < plain


def test_intrinsic_kriging_with_its_defaults_follows_a_smooth_surface(krige_map, tmp_path):
    points = write_points(tmp_path / "smooth.gpkg", XY, z=np.sin(3 * saddle(XY)))
    bands, centres = krige_map(INTRINSIC, input=points, model=None)
    assert np.median(np.abs(bands[0] - np.sin(3 * saddle(centres)))) < 0.02


def test_measurement_errors_and_further_bands(krige_map):
    extras = {"extra_bands": ("upper", "standard_error", "lower"), "confidence": 80.0}
    bands, centres = krige_map(ORDINARY, error_field="sd", **extras)
    estimate, variance = textbook(XY, VALUES, centres, COVARIANCE, noise=np.linspace(0, 1, 60) ** 2)
    error = variance**0.5
    expected = [estimate, variance, error, estimate - 1.281552 * error, estimate + 1.281552 * error]
    np.testing.assert_allclose(bands, expected, rtol=1e-5)


def test_bounds_pass_through_a_transform(krige_map):
    bands, centres = krige_map(ORDINARY, transform="log", extra_bands=("lower",))
    estimate, variance = textbook(XY, np.log(VALUES), centres, COVARIANCE)
    np.testing.assert_allclose(bands[2], np.exp(estimate - 1.959964 * variance**0.5), rtol=1e-5)


def block_mean(points, values, nodes):
    """Ordinary kriging of the mean over many even nodes, to which the nugget adds nothing."""
    smooth, n = exponential(1, 400), len(points)
    matrix = np.block([[COVARIANCE(points, points), np.ones((n, 1))], [np.ones(n), 0]])
    right = np.append(smooth(points, nodes).mean(axis=1), 1)
    solution = np.linalg.solve(matrix, right)
    return solution[:n] @ values, smooth(nodes, nodes).mean() - solution @ right


def square(centre, side, count=30):
    steps = ((np.arange(count) + 0.5) / count - 0.5) * side
    return centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(("count", "cell"), [(60, 100.0), (700, 250.0)])
def test_cell_means(krige_map, tmp_path, count, cell):
    xy = scattered(count) + CORNER
    values = gaussian_field(xy, COVARIANCE)
    points = write_points(tmp_path / "p.gpkg", xy, z=values)
    bands, centres = krige_map(ORDINARY, input=points, block=True, cell_size=cell)
    for index in (0, 5, 14):
        estimate, variance = block_mean(xy, values, square(centres[index], cell, 50))
        assert bands[0, index] == pytest.approx(estimate, abs=0.05 * variance**0.5)
        assert bands[1, index] == pytest.approx(variance, rel=0.05)


def test_cell_means_with_a_transform_average_the_points_estimates(krige_map):
    fine = krige_map(ORDINARY, transform="log", cell_size=10.0)[0].reshape(2, 10, 10, 10, 10)
    coarse = krige_map(ORDINARY, transform="log", block=True, cell_size=100.0)[0]
    np.testing.assert_allclose(coarse[0], fine[0].mean(axis=(1, 3)).ravel(), rtol=5e-3)
    assert (coarse[1] < 0.8 * fine[1].mean(axis=(1, 3)).ravel()).all()


@pytest.mark.parametrize("count", [60, 700])
def test_the_mean_of_a_polygon_with_a_hole(krige_map, tmp_path, count):
    xy = scattered(count) + CORNER
    values = gaussian_field(xy, COVARIANCE)
    outer, inner = (
        box(500_200, 500_800, 5_000_200, 5_000_800),
        box(500_400, 500_600, 5_000_400, 5_000_600),
    )
    fields = write_layer(tmp_path / "f.gpkg", [f"{outer[:-1]}, {inner[9:]}"], name=["ring"])
    points = write_points(tmp_path / "p.gpkg", xy, z=values)
    krige_map(ORDINARY, input=points, targets=fields, output_features=tmp_path / "o.gpkg")
    nodes = square(CORNER + 500, 600, 51)
    estimate, variance = block_mean(
        xy, values, nodes[np.abs(nodes - CORNER - 500).max(axis=1) > 100]
    )
    found = read_layer(tmp_path / "o.gpkg")
    assert found["estimate"][0] == pytest.approx(estimate, abs=0.1 * variance**0.5)
    assert found["variance"][0] == pytest.approx(variance, rel=0.08)


@pytest.fixture
def seven(tmp_path):
    """Isaaks and Srivastava's example."""
    xy = np.array([[61, 63, 64, 68, 71, 73, 75], [139, 140, 129, 128, 140, 141, 128]]).T
    points = write_points(
        tmp_path / "seven.gpkg", xy, None, z=[477.0, 696, 227, 646, 606, 791, 783]
    )
    return {
        "input": points,
        "field": "z",
        "model": "exponential(sill=10, range=9.99)",
        "output": tmp_path / "w.gpkg",
    }


def test_the_weights_at_a_place(seven, tmp_path):
    result = run(KRIGING_WEIGHTS, **seven, point=Place(65, 137), report=tmp_path / "r.html")
    found = [
        result.estimate,
        result.variance,
        result.lagrange_multiplier,
        *read_layer(seven["output"])["weight"],
    ]
    expected = [592.7587, 8.9603, -0.9076, 0.1729, 0.3177, 0.1287, 0.0864, 0.1511, 0.0573, 0.0859]
    np.testing.assert_allclose(found, expected, atol=6e-5)
    assert run(
        KRIGING_WEIGHTS, **seven, point=Place(65, 137), mean=600.0
    ).variance == pytest.approx(8.5823, abs=6e-5)
    with pytest.raises(InputError, match="mix simple and universal"):
        run(KRIGING_WEIGHTS, **seven, point=Place(65, 137), mean=600.0, trend=1)


def test_the_mean_and_its_weights(seven, tmp_path):
    result = run(KRIGING_MEAN, **seven, report=tmp_path / "r.html")
    found = read_layer(seven["output"])
    np.testing.assert_allclose(
        [result.mean, result.variance, result.plain_mean], [605.0536, 2.1790, 603.7143], atol=6e-5
    )
    assert found["weight"] @ found["value"] == pytest.approx(result.mean)
    assert found["id"].tolist() == list(range(1, 8))


def test_a_mean_that_the_data_cannot_fix_has_a_wide_error():
    log = Log()
    result = run(KRIGING_MEAN, log, input=MEUSE, field="zinc")
    assert "do not level off" in log.text
    assert abs(result.mean - meuse()[1].mean()) < 2 * result.standard_error
    assert result.standard_error > meuse()[1].std() / 2
