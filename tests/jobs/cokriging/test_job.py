import json

import numpy as np
import pytest
from scipy.linalg import block_diag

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
from krige.errors import CancelledError, KrigeError
from krige.gis.sources import Extent
from krige.jobs.cokriging.job import JOB
from support import Log, exponential, gaussian_field, scattered

ORIGIN = np.array([500_000.0, 5_000_000])
XY = scattered(120) + ORIGIN
RHO, SILL = exponential(1, 400), np.array([[1, 18], [18, 400]])
MODEL = "exponential(sill=[1; 18, 400], range=400)"
Z = gaussian_field(XY, RHO)
CHEAP = 18 * Z + 76**0.5 * gaussian_field(XY, RHO, 1) + 100
NOISE = np.random.default_rng(5).normal(size=120)
SPARSE = np.where(np.arange(120) < 40, Z, np.nan)


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    path = tmp_path_factory.mktemp("cokriging") / "points.gpkg"
    fields = {"z": SPARSE, "full": Z, "cheap": CHEAP, "noise": NOISE, "flat": np.ones(120)}
    return write_points(path, XY, positive=np.exp(SPARSE), **fields)


def cokrige(points, log=None, **options):
    return run(
        JOB, log, **{"input": points, "field": "z", "secondary_fields": ("cheap",), **options}
    )


def plain(targets):
    """Return the estimates and variances of ordinary cokriging."""
    places, F = (XY[:40], XY), block_diag(np.ones((40, 1)), np.ones((120, 1)))
    C = np.block([[SILL[i, j] * RHO(places[i], places[j]) for j in (0, 1)] for i in (0, 1)])
    f = np.outer([1, 0], np.ones(len(targets)))
    right = np.vstack([RHO(XY[:40], targets), 18 * RHO(XY, targets), f])
    solution = np.linalg.solve(np.block([[C, F], [F.T, np.zeros((2, 2))]]), right)
    return np.r_[Z[:40], CHEAP] @ solution[:160], 1 - (solution * right).sum(axis=0)


def test_a_map_for_a_given_model(points, tmp_path):
    result = cokrige(points, model=MODEL, cell_size=50, output=tmp_path / "z.tif")
    raster = read_raster(tmp_path / "z.tif")
    assert raster.names == ["estimate", "variance"]
    assert raster.metadata["KRIGE_MODEL"] == result.formula == MODEL
    np.testing.assert_allclose(raster.bands.reshape(2, -1), plain(raster.centres), atol=1e-4)


def test_a_secondary_layer_in_another_crs_at_points_and_polygons(points, tmp_path):
    lonlat = reproject(XY, "EPSG:32633", "EPSG:4326")
    other = write_points(tmp_path / "other.gpkg", lonlat, "EPSG:4326", cheap=CHEAP)
    wkts = ["POINT (500400 5000300)", box(500_300, 500_500, 5_000_200, 5_000_400)]
    targets = write_layer(tmp_path / "targets.gpkg", wkts)
    cokrige(
        points, secondary=other, model=MODEL, targets=targets, output_features=tmp_path / "o.gpkg"
    )
    found, steps = read_layer(tmp_path / "o.gpkg"), np.linspace(-97.5, 97.5, 40)
    centre = ORIGIN + np.array([[400, 300]])
    nodes = centre + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    np.testing.assert_allclose(
        [found["estimate"][:1], found["variance"][:1]], plain(centre), atol=1e-7
    )
    assert found["estimate"][1] == pytest.approx(plain(nodes)[0].mean(), abs=1e-3)
    assert found["variance"][1] < found["variance"][0] / 2


def test_a_fitted_model_comes_back_as_a_formula_and_as_a_file(points, tmp_path):
    log, options = Log(), {"field": "positive", "cell_size": 100}
    saved, report = tmp_path / "model.json", tmp_path / "report.html"
    outputs = {"output": tmp_path / "a.tif", "output_model": saved, "report": report}
    first = cokrige(points, log, transform="boxcox", **outputs, **options)
    cokrige(
        points,
        transform="boxcox",
        model=first.formula,
        local_variance="on",
        output=tmp_path / "b.tif",
        **options,
    )
    cokrige(points, model_file=saved, output=tmp_path / "c.tif", **options)
    a, b, c = (read_raster(tmp_path / f"{name}.tif").bands for name in "abc")
    np.testing.assert_array_equal([a, a], [b, c])
    variables = json.loads(saved.read_text("utf-8"))["variables"]
    assert [v["name"] for v in variables] == ["positive", "cheap"]
    assert "Cross-semivariance of positive × cheap" in report.read_text("utf-8")
    assert log.fractions == sorted(log.fractions)
    with pytest.raises(KrigeError, match="model's order"):
        cokrige(
            points,
            field="cheap",
            secondary_fields=("positive",),
            model_file=saved,
            output=tmp_path / "d.tif",
        )


@pytest.mark.parametrize(
    ("field", "secondary", "words", "absent"),
    [
        ("z", "cheap", "The secondaries helped", "did not help"),
        ("z", "noise", "did not help", "places of their own"),
        ("full", "cheap", "would help at places of their own", "The secondaries helped"),
    ],
)
def test_the_verdict_says_whether_the_secondaries_helped(
    points, tmp_path, field, secondary, words, absent
):
    log = Log()
    options = {"field": field, "secondary_fields": (secondary,), "family": "exponential"}
    cokrige(points, log, cell_size=500, output=tmp_path / "z.tif", **options)
    assert words in log.text and absent not in log.text


def test_a_raster_brings_in_detail_that_the_points_miss(tmp_path):
    steps = np.arange(30) * 30 + 15.0
    cells = np.stack(np.meshgrid(steps, steps[::-1]), -1).reshape(-1, 2) + ORIGIN
    detail = gaussian_field(cells, exponential(1, 150))
    truth = 5 - 2 * detail + 0.4 * gaussian_field(cells, RHO, 1)
    some = np.random.default_rng(0).choice(900, 60, replace=False)
    detail[np.setdiff1d(np.arange(900), some)[0]] = np.nan
    grid = (ORIGIN[0], 30, 0, ORIGIN[1] + 900, 0, -30)
    raster, log = write_raster(tmp_path / "y.tif", detail.reshape(30, 30), grid), Log()
    points = write_points(tmp_path / "z.gpkg", cells[some], z=truth[some])
    options = {"secondary_fields": (), "secondary_rasters": [raster], "template": raster}
    cokrige(points, log, output=tmp_path / "z.tif", **options)
    estimate, variance = read_raster(tmp_path / "z.tif").bands.reshape(2, -1)
    np.testing.assert_array_equal(np.isnan(estimate), np.isnan(detail))
    np.testing.assert_allclose(estimate[some], truth[some], atol=1e-4)
    assert np.nanmean((estimate - truth) ** 2) < 0.05 * truth.var()
    assert 0.5 < np.nanmean((estimate - truth) ** 2) / np.nanmean(variance) < 2
    assert "The secondaries helped" in log.text


def test_known_means_and_covariates_rule_far_from_the_points(points, tmp_path):
    far = {
        "extent": Extent(510_000, 510_100, 5_000_000, 5_000_100),
        "cell_size": 100,
        "model": MODEL,
    }
    cokrige(points, means="7, 100", output=tmp_path / "simple.tif", **far)
    np.testing.assert_allclose(
        read_raster(tmp_path / "simple.tif").bands.ravel(), [7, 1], rtol=1e-6
    )
    grid = (499_000, 100, 0, 5_002_000, 0, -100)
    east = write_raster(tmp_path / "east.tif", np.tile(np.arange(120.0), (30, 1)), grid)
    sloping = write_points(tmp_path / "s.gpkg", XY, z=0 * SPARSE + XY[:, 0] / 100, cheap=-XY[:, 0])
    cokrige(sloping, covariates=[east], output=tmp_path / "universal.tif", **far)
    assert read_raster(tmp_path / "universal.tif").bands[0, 0, 0] == pytest.approx(5100.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"secondary_fields": ()}, "SECONDARY_FIELDS is missing"),
        ({"secondary_fields": ("z",)}, "given twice"),
        ({"secondary_fields": ("chep",)}, "no field 'chep'"),
        ({"secondary_fields": ("flat",)}, "'flat' is constant"),
        (
            {"secondary_fields": ("cheap", "noise"), "model": MODEL},
            "for 2 variables, and there are 3",
        ),
        ({"means": "1"}, "one for each of z, cheap"),
        ({"means": "1, 2", "trend": 1}, "conflicts"),
        ({"model": MODEL, "family": "spherical"}, "conflict"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(points, tmp_path, options, words):
    with pytest.raises(KrigeError, match=words):
        cokrige(points, output=tmp_path / "z.tif", **options)
    assert not list(tmp_path.iterdir())


def test_cancelling_stops_the_fit(points, tmp_path):
    log = Log(cancel_at=0.11)
    with pytest.raises(CancelledError):
        cokrige(points, log, output=tmp_path / "z.tif")
    assert max(log.fractions) < 0.25 and not list(tmp_path.iterdir())
