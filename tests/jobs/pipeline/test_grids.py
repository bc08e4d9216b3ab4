"""Ordinary kriging from files to files."""

from pathlib import Path

import numpy as np
import pytest

import krige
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
from krige.errors import CancelledError, InputError, ModelError
from krige.gis.sources import Extent
from krige.jobs.kriging.linear import ORDINARY
from krige.kriging.predictor import Predictor
from support import MEUSE, Log, exponential, gaussian_field, meuse, scattered, textbook

CORNER = np.array([500_000, 5_000_000])
XY = scattered(50) * [1, 0.6] + CORNER
MODEL, COVARIANCE = "nugget(0.1) + exponential(sill=1, range=400)", exponential(1, 400, 0.1)
VALUES = gaussian_field(XY, COVARIANCE) + 10


@pytest.fixture
def krige_map(tmp_path):
    points = write_points(tmp_path / "points.gpkg", XY, z=VALUES)

    def make(log=None, **options):
        options = {
            "input": points,
            "field": "z",
            "model": MODEL,
            "output": tmp_path / "map.tif",
            **options,
        }
        run(ORDINARY, log, **options)
        return read_raster(options["output"]) if options["output"] else None

    return make


def assert_kriged(raster, centres=None):
    expected = textbook(XY, VALUES, raster.centres if centres is None else centres, COVARIANCE)
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, rtol=1e-5)


def test_the_default_grid_is_round_and_covers_the_points(krige_map):
    raster = krige_map()
    west, cell, _, north, _, down = raster.geotransform
    _, height, width = raster.bands.shape
    assert (cell, down, west % 2, north % 2, raster.epsg) == (2, -2, 0, 0, "32633")
    assert 0 <= XY[:, 0].min() - west < 2 and 0 < west + 2 * width - XY[:, 0].max() <= 2
    assert 0 <= north - XY[:, 1].max() < 2 and 0 < XY[:, 1].min() - north + 2 * height <= 2
    assert raster.dataset.GetMetadata("IMAGE_STRUCTURE")["COMPRESSION"] == "DEFLATE"
    assert raster.dataset.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert_kriged(raster)


def test_cells_of_a_non_square_grid_sit_where_the_geotransform_says(krige_map):
    raster = krige_map(extent=Extent(499_900, 501_100, 5_000_200, 5_000_245), cell_size=4.0)
    assert raster.geotransform == (499_900, 4, 0, 5_000_245, 0, -4)
    assert raster.bands.shape == (2, 12, 300)
    assert_kriged(raster)


def test_a_template_in_another_crs_is_copied_exactly(krige_map, tmp_path):
    geotransform = (15.0, 3e-4, 5e-5, 45.16, 2e-5, -2e-4)
    template = write_raster(
        tmp_path / "template.tif", np.zeros((30, 45)), geotransform, "EPSG:4326"
    )
    raster = krige_map(template=template)
    assert (raster.geotransform, raster.epsg, raster.bands.shape) == (
        geotransform,
        "4326",
        (2, 30, 45),
    )
    assert_kriged(raster, reproject(raster.centres, "EPSG:4326", "EPSG:32633"))


def test_a_target_crs_with_an_extent_in_a_third(krige_map):
    extent = Extent(15.0, 15.01, 45.154, 45.158, "EPSG:4326")
    raster = krige_map(target_crs="EPSG:3857", extent=extent, cell_size=25.0)
    corner = reproject([[15.0, 45.158]], "EPSG:4326", "EPSG:3857")[0]
    np.testing.assert_allclose(raster.geotransform[::3], corner)
    assert_kriged(raster, reproject(raster.centres, "EPSG:3857", "EPSG:32633"))


def test_a_mask_in_another_crs_sets_the_extent_and_leaves_nodata(krige_map, tmp_path):
    ring = reproject(
        CORNER + np.array([[101, 101], [803, 101], [101, 452], [101, 101]]),
        "EPSG:32633",
        "EPSG:4326",
    )
    wkt = f"POLYGON (({', '.join(f'{x} {y}' for x, y in ring)}))"
    raster = krige_map(mask=write_layer(tmp_path / "mask.gpkg", [wkt], "EPSG:4326"), cell_size=10.0)
    assert (raster.geotransform[::3], raster.bands.shape) == ((500_100, 5_000_460), (2, 36, 71))
    x, y = (raster.centres - CORNER - 101).T
    expected = np.where(x / 2 + y < 351, textbook(XY, VALUES, raster.centres, COVARIANCE), np.nan)
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, rtol=1e-5)


def test_cells_do_not_depend_on_threads_and_hardly_on_extent_and_cell_size(tmp_path):
    xy = scattered(900) + CORNER
    points = write_points(tmp_path / "many.gpkg", xy, z=gaussian_field(xy, COVARIANCE))

    def bands(threads, west, cell):
        extent = Extent(500_000 + west, 500_900, 5_000_300, 5_000_390)
        options = {"extent": extent, "cell_size": cell, "threads": threads}
        run(ORDINARY, input=points, field="z", model=MODEL, output=tmp_path / "map.tif", **options)
        return read_raster(tmp_path / "map.tif").bands

    whole = bands(1, 0, 3.0)
    np.testing.assert_array_equal(bands(2, 0, 3.0), whole)
    np.testing.assert_allclose(bands(2, 333, 3.0), whole[:, :, 111:], atol=1e-3)
    np.testing.assert_allclose(bands(2, 0, 9.0), whole[:, 1::3, 1::3], atol=1e-3)


@pytest.mark.parametrize(
    ("model", "share"),
    [
        (MODEL, 0.3),
        ("spherical(sill=1, range=120)", 0.5),
        ("nugget(1) + exponential(sill=1, range=2)", 0.3),
    ],
)
def test_a_fine_grid_takes_a_shortcut_that_hardly_shows(tmp_path, monkeypatch, model, share):
    xy = np.round(scattered(400)) + CORNER + 0.5
    values, asked = gaussian_field(xy, COVARIANCE), []
    predict = Predictor.predict
    monkeypatch.setattr(
        Predictor, "predict", lambda p, t, *rest: asked.append(len(t)) or predict(p, t, *rest)
    )
    grid = {"extent": Extent(500_301, 500_551, 5_000_402, 5_000_602), "cell_size": 1.0}
    run(
        ORDINARY,
        input=write_points(tmp_path / "p.gpkg", xy, z=values),
        field="z",
        model=model,
        output=tmp_path / "m.tif",
        **grid,
    )
    # The last two are the lattice's nodes, and the cells near points.
    assert 4000 < sum(asked[-2:]) < share * 250 * 200
    raster = read_raster(tmp_path / "m.tif")
    estimate, variance = krige.fit(xy, values, model).predict(raster.centres)
    assert (np.abs(raster.bands[0].ravel() - estimate) < 0.01 * np.sqrt(variance) + 1e-5).all()
    np.testing.assert_allclose(raster.bands[1].ravel(), variance, rtol=0.01, atol=1e-6)


def test_cells_that_hold_a_point_at_their_centre_honour_it(tmp_path):
    rows, columns = np.divmod(np.random.default_rng(0).permutation(2500)[:600], 50)
    xy, values = (
        np.column_stack([10 + 0.001 * (columns + 0.5), 50 - 0.001 * (rows + 0.5)]),
        np.sin(rows * columns),
    )
    points = write_points(tmp_path / "cells.gpkg", xy, "EPSG:4326", z=values)
    grid = {"extent": Extent(10, 10.05, 49.95, 50), "cell_size": 0.001}
    run(ORDINARY, input=points, field="z", model=MODEL, output=tmp_path / "map.tif", **grid)
    np.testing.assert_allclose(
        read_raster(tmp_path / "map.tif").bands[:, rows, columns], [values, 0 * values], atol=1e-5
    )


def test_targets_in_another_crs_keep_their_order_and_fields(krige_map, tmp_path):
    xy = scattered(7, 1) + CORNER
    wkts = [f"POINT ({x!r} {y!r})" for x, y in reproject(xy, "EPSG:32633", "EPSG:4326").tolist()]
    targets = write_layer(tmp_path / "t.gpkg", [*wkts, None], "EPSG:4326", estimate=np.arange(8))
    log = Log()
    krige_map(log, targets=targets, output=None, output_features=tmp_path / "out.gpkg")
    found = read_layer(tmp_path / "out.gpkg")
    assert found["estimate"].tolist() == list(range(8))
    expected = np.column_stack([textbook(XY, VALUES, xy, COVARIANCE), [np.nan] * 2])
    np.testing.assert_allclose([found["estimate_2"], found["variance"]], expected, rtol=1e-8)
    assert "1 of 8 targets have no geometry" in log.text


def test_coincident_and_empty_values_are_counted(krige_map, tmp_path):
    xy = np.vstack([XY, XY[:2], XY[:3] + 1])
    values = np.concatenate([VALUES, VALUES[:2] + 1, [np.nan] * 3])
    values[:2] -= 1
    log = Log()
    assert_kriged(
        krige_map(log, input=write_points(tmp_path / "more.gpkg", xy, z=values), cell_size=50.0)
    )
    assert "3 of 55 points have no value in 'z'" in log.text
    assert "4 coincident points were merged into their mean at 2 places" in log.text


def test_family_nugget_sill_and_range_make_the_model(krige_map):
    assert_kriged(
        krige_map(
            model=None,
            family="exponential",
            nugget=0.1,
            partial_sill=1.0,
            range=400.0,
            cell_size=50.0,
        )
    )


def test_the_printed_formula_and_the_saved_model_repeat_the_map(tmp_path):
    common = {"input": MEUSE, "field": "zinc", "cell_size": 100.0}
    first = run(
        ORDINARY,
        **common,
        transform="boxcox",
        output=tmp_path / "a.tif",
        output_model=tmp_path / "m.json",
    )
    run(
        ORDINARY,
        **common,
        transform="boxcox",
        model=first.formula,
        local_variance="on",
        output=tmp_path / "b.tif",
    )
    run(ORDINARY, **common, model_file=tmp_path / "m.json", output=tmp_path / "c.tif")
    a, b, c = (read_raster(tmp_path / f"{name}.tif").bands for name in "abc")
    np.testing.assert_array_equal([b, c], [a, a])
    assert meuse()[1].min() * 0.8 < a[0].min()
    with pytest.raises(ModelError, match="'boxcox', and not 'log'"):
        run(
            ORDINARY,
            **common,
            model_file=tmp_path / "m.json",
            transform="log",
            output=tmp_path / "d.tif",
        )


def test_cells_without_neighbours_are_nodata_and_counted(krige_map):
    log = Log()
    raster = krige_map(log, neighbourhood="nearest", radius=60.0, cell_size=20.0)
    far = np.linalg.norm(raster.centres[:, None] - XY, axis=2).min(axis=1) > 60
    np.testing.assert_array_equal(np.isnan(raster.bands[0]).ravel(), far)
    assert f"{far.sum():,} cells have fewer than MIN_POINTS" in log.text


@pytest.mark.parametrize(("what", "name"), [("extent", "extent"), ("mask", "boundary")])
def test_an_area_far_from_the_points_is_named(krige_map, tmp_path, what, name):
    edges, log = (500_000, 501_000, 800_000, 801_000), Log()
    area = (
        Extent(*edges) if what == "extent" else write_layer(tmp_path / "mask.gpkg", [box(*edges)])
    )
    krige_map(log, cell_size=100.0, **{what: area})
    assert f"The {name} lies 4,199 km from the nearest point" in log.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cell_size": 0.0005}, r"e\+12 cells, and the limit is 1e\+10.* 0.2 would give"),
        ({"cell_size": 1e-300}, "the limit is"),
        ({"cell_size": -1.0}, "CELL_SIZE is -1: give a number above 0"),
        ({"extent": Extent(5, 5, 0, 1)}, "has no area"),
        ({"family": "gaussian"}, "FAMILY and MODEL conflict"),
        ({"field": None}, "FIELD is missing"),
        ({"output": None}, "nothing to write"),
        ({"target_crs": "EPSG:99999999"}, "not a known CRS"),
        ({"neighbourhood": "nearest", "min_points": 40}, "MIN_POINTS is 40"),
    ],
)
def test_bad_settings_are_named_and_leave_no_file(krige_map, tmp_path, options, words):
    with pytest.raises((InputError, ModelError), match=words) as caught:
        krige_map(**options)
    assert len(str(caught.value)) < 400
    assert [path.name for path in tmp_path.iterdir()] == ["points.gpkg"]


def test_progress_rises_to_the_end_and_cancelling_keeps_the_earlier_map(krige_map, tmp_path):
    log = Log()
    krige_map(log, model=None, cell_size=3.0)
    assert log.fractions == sorted(log.fractions) and log.fractions[-1] == 1
    before = Path(tmp_path / "map.tif").read_bytes()
    for fraction in (0.05, 0.12, 0.5):
        with pytest.raises(CancelledError):
            krige_map(Log(cancel_at=fraction), model=None)
    assert Path(tmp_path / "map.tif").read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 2
