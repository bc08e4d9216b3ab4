import json

import numpy as np
import pytest
from osgeo import gdal

from gis_support import box, read_layer, read_raster, reproject, run, write_layer, write_raster
from hole_support import UTM, disc, terrain, without
from krige.cli import main
from krige.errors import CancelledError, InputError, ModelError, OutputError
from krige.jobs.holes.fill import JOB
from krige.models.formula import parse
from support import ROOT, Log

SHAPE = (60, 80)
TRUTH = np.round(terrain(SHAPE), 1).astype(np.float32).astype(float)
LAKE, PIT = disc(SHAPE, 30, 25, 6), disc(SHAPE, 15, 50, 1)
SEA = np.indices(SHAPE)[1] >= 74
HEIGHTS = without(TRUTH, LAKE | PIT | SEA)


def cells(left, right, top, bottom):
    """Return the polygon around these columns and rows."""
    return box(500_000 + 10 * left, 500_000 + 10 * right, 5e6 - 10 * bottom, 5e6 - 10 * top)


@pytest.mark.parametrize("method", ["automatic", "ordinary", "spline", "idw"])
def test_holes_are_filled_and_all_else_is_kept(fill, method):
    done = fill(HEIGHTS, method=method)
    estimate, variance = done.bands
    assert done.counts == (2, 1, (LAKE | PIT).sum())
    assert (done.names, done.type) == (["estimate", "variance"], "Float32")
    assert (done.geotransform, done.epsg) == (UTM, "32633")
    np.testing.assert_array_equal(without(estimate, LAKE | PIT), HEIGHTS)
    np.testing.assert_array_equal(without(variance, LAKE | PIT), HEIGHTS * 0)
    assert np.std((estimate - TRUTH)[LAKE]) < 0.7 * np.std(TRUTH[LAKE])
    assert variance[30, 25] > variance[30, 19] > 0
    assert "FILL_EDGES" in done.log.text


def test_edges_and_the_size_limit(fill):
    everything = fill(HEIGHTS, fill_edges=True)
    assert everything.counts == (3, 0, np.isnan(HEIGHTS).sum())
    assert np.isfinite(everything.bands).all()
    small = fill(HEIGHTS, max_hole_cells=5)
    assert small.counts == (1, 2, 5)
    assert np.isnan(small.bands[0][LAKE]).all()
    assert f"1 hole ({LAKE.sum()} cells) over MAX_HOLE_CELLS" in small.log.text


def test_a_mask_limits_the_fill_without_changing_it(fill, tmp_path):
    whole = fill(HEIGHTS).bands
    done = fill(HEIGHTS, mask=write_layer(tmp_path / "mask.gpkg", [cells(0, 25, 0, 60)]))
    assert done.counts == (1, 2, LAKE[:, :25].sum())
    np.testing.assert_array_equal(done.bands[..., :25], whole[..., :25])
    np.testing.assert_array_equal(done.bands[0][:, 25:], HEIGHTS[:, 25:])


def test_voids_in_another_crs_are_cut_and_filled_even_on_the_shore(fill, tmp_path):
    built = HEIGHTS.copy()
    built[45:50, 40:46] += 300
    built[5:8, 71:74] += 300
    shapes = []
    for left, right, top, bottom in ((40, 46, 45, 50), (71, 76, 5, 8)):
        corners = [(500_000 + 10 * c, 5e6 - 10 * r) for c, r in ((left, bottom), (right, top))]
        shapes.append(box(*reproject(corners, "EPSG:32633", "EPSG:4326").T.ravel()))
    done = fill(built, voids=write_layer(tmp_path / "voids.gpkg", shapes, "EPSG:4326"))
    assert done.counts[2] == (LAKE | PIT).sum() + 30 + 9
    assert np.abs(done.bands[0] - TRUTH)[~SEA].max() < 40
    assert np.isnan(done.bands[0][SEA]).all()
    assert "VOIDS cut out 39 cells" in done.log.text


@pytest.mark.parametrize("radius", [4, 55])
def test_a_flat_rim_gives_a_flat_fill(fill, radius):
    shape = (130, 130)
    heights = np.where(disc(shape, 65, 65, radius + 1.5), 321.5, terrain(shape))
    lake = disc(shape, 65, 65, radius)
    assert (fill(without(heights, lake)).bands[0][lake] == 321.5).all()


@pytest.mark.parametrize(
    "heights",
    [[[1, np.nan, 3]], [[np.nan, 7]], np.pad([[np.nan]], 1), [[5.0] + [np.nan] * 300]],
    ids=["row", "one cell", "constant", "long row"],
)
@pytest.mark.parametrize("method", ["automatic", "spline", "idw"])
def test_the_smallest_dems(fill, heights, method):
    estimate, variance = fill(np.array(heights), fill_edges=True, method=method).bands
    assert (np.nanmin(heights) <= estimate).all()
    assert (estimate <= np.nanmax(heights)).all()
    assert (variance >= 0).all()


def test_a_dem_without_holes_is_copied_exactly(fill, tmp_path):
    done = fill(TRUTH + 1e-7, output_holes=tmp_path / "h.gpkg", report=tmp_path / "r.html")
    assert (done.counts, done.type) == ((0, 0, 0), "Float64")
    np.testing.assert_array_equal(done.bands, [TRUTH + 1e-7, TRUTH * 0])
    assert "nothing to fill" in (tmp_path / "r.html").read_text("utf-8")


def test_the_verdict_needs_no_report(fill):
    done = fill(HEIGHTS)
    error = np.sqrt(done.bands[1][done.bands[1] > 0].mean())
    assert done.log.verdict.startswith(f"Filled {done.counts[2]:,} cells in {done.counts[0]} hole")
    assert f"a typical error of {error:.3g} height units" in done.log.verdict
    assert done.log.verdict in done.log.notes
    assert done.log.good


@pytest.mark.parametrize("marker", [-10000, 8888, -3.4e38, -1.7976931348623157e308])
def test_undeclared_nodata_is_named(fill, marker):
    marked = np.where(disc(SHAPE, 30, 32, 1), marker, without(TRUTH, LAKE))
    warned = fill(marked)
    (warning,) = warned.log.warnings
    assert not warned.log.good
    assert np.abs(warned.bands[0] - TRUTH)[np.isnan(marked)].max() < 50
    done = fill(marked, nodata=float(warning.split("set NODATA to ")[1][:-1]))
    assert not done.log.warnings
    assert np.abs(done.bands[0] - TRUTH).max() < 50


@pytest.mark.parametrize(
    "geotransform, crs",
    [
        ((0, 2, 0, 0, 0, 2), None),
        ((500_000, 8, 6, 5_000_000, 6, -8), "EPSG:32633"),
        ((500_000, 10, 0, 5_000_000, 0, -15), "EPSG:32633"),
        ((179.98, 0.001, 0, 50, 0, -0.001), "EPSG:4326"),
    ],
    ids=["south up", "rotated", "oblong", "degrees"],
)
def test_any_grid_is_kept(fill, geotransform, crs):
    done = fill(HEIGHTS, geotransform, crs)
    assert done.geotransform == geotransform
    assert np.std((done.bands[0] - TRUTH)[LAKE]) < 0.4 * np.std(TRUTH[LAKE])


def test_heights_at_points_stay_where_they_are(fill, tmp_path):
    plain = write_raster(tmp_path / "plain.tif", HEIGHTS, UTM)
    gdal.Translate(points := str(tmp_path / "points.tif"), plain, options="-mo AREA_OR_POINT=Point")
    done = fill(points)
    assert (done.geotransform, done.metadata["AREA_OR_POINT"]) == (UTM, "Point")


def test_voids_whose_edges_run_through_cell_centres(fill, tmp_path):
    step = 1 / 1200
    squares = [
        box(1 + n * step, 1 + (n + 3) * step, 43 - 40 * step, 43 - 37 * step)
        for n in range(3, 70, 7)
    ]
    voids = write_layer(tmp_path / "voids.gpkg", squares, "EPSG:4326")
    done = fill(TRUTH, (1 - step / 2, step, 0, 43 + step / 2, 0, -step), "EPSG:4326", voids=voids)
    assert done.counts == (10, 0, np.count_nonzero(done.bands[1]))
    assert np.abs(done.bands[0] - TRUTH).max() < 20


def test_a_models_range_is_in_metres_whatever_the_cells_are_in(fill):
    options = {
        "method": "ordinary",
        "model": "spherical(sill=900, range=200, azimuth=30, ratio=0.5)",
    }
    expected = fill(HEIGHTS, (500_000, 5.58, 0, 6_650_000, 0, -11.1412), **options).bands
    degrees = fill(HEIGHTS, (15, 1e-4, 0, 60.003, 0, -1e-4), "EPSG:4326", **options).bands
    np.testing.assert_allclose(degrees, expected, rtol=1e-3)


def test_a_mosaic_of_scaled_integers_is_filled_across_its_seam(fill, tmp_path):
    stored = np.nan_to_num(np.round(HEIGHTS * 10), nan=-32768)
    parts = [str(tmp_path / name) for name in ("west.tif", "east.tif")]
    whole = write_raster(tmp_path / "whole.tif", stored, UTM, nodata=-32768)
    for path, window in zip(parts, ("0 0 25 60", "25 0 55 60")):
        gdal.Translate(path, whole, options=f"-ot Int16 -a_scale 0.1 -srcwin {window}")
    gdal.BuildVRT(mosaic := str(tmp_path / "mosaic.vrt"), parts)
    done = fill(mosaic)
    assert done.type == "Float64"
    np.testing.assert_allclose(done.bands[0], fill(HEIGHTS).bands[0], atol=0.01)
    with pytest.raises(OutputError, match="also an input"):
        run(JOB, input=mosaic, output=parts[0])


def test_the_layer_of_holes_and_the_report(fill, tmp_path):
    done = fill(HEIGHTS, output_holes=tmp_path / "holes.gpkg", report=tmp_path / "report.html")
    holes, variance = read_layer(tmp_path / "holes.gpkg"), done.bands[1]
    assert holes["status"].tolist() == ["edge", "filled", "filled"]
    assert holes["filled"].tolist() == [0, 5, LAKE.sum()]
    expected = [np.nan, variance[PIT].mean(), variance[LAKE].mean()]
    np.testing.assert_allclose(holes["std_error"] ** 2, expected, rtol=1e-6)
    assert holes["max_error"][2] ** 2 == pytest.approx(variance[LAKE].max())
    assert parse(holes["model"][2]).complete
    assert f"Filled {done.counts[2]} cells in 2 holes" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    "heights, options, error, words",
    [
        (HEIGHTS * np.nan, {}, InputError, "no valid cell"),
        (HEIGHTS, {"band": 3}, InputError, "no band 3"),
        (HEIGHTS, {"model": "linear(1)"}, ModelError, "METHOD"),
        (HEIGHTS, {"model": "bogus", "method": "ordinary"}, ModelError, "unknown family"),
    ],
)
def test_bad_input_leaves_nothing(fill, tmp_path, heights, options, error, words):
    with pytest.raises(error, match=words):
        fill(heights, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["dem.tif"]


def test_cancelling_stops_within_a_tile_and_leaves_nothing(tmp_path):
    class Impatient(Log):
        def cancelled(self):
            self.asked = getattr(self, "asked", 0) + 1
            return self.asked > 30

    holes = np.pad(np.random.default_rng(0).random((298, 298)) < 0.4, 1)
    dem = write_raster(tmp_path / "dem.tif", without(terrain(holes.shape), holes), UTM)
    with pytest.raises(CancelledError):
        run(JOB, log := Impatient(), input=dem, output=tmp_path / "out.tif")
    assert max(log.fractions) < 0.2
    assert [path.name for path in tmp_path.iterdir()] == ["dem.tif"]


def test_the_command_fills_the_example(tmp_path, capsys):
    example = str(ROOT / "resources" / "maunga_whau_holes.tif")
    assert main(["fill", example, "-o", str(tmp_path / "out.tif")]) == 0
    assert json.loads(capsys.readouterr().out)["HOLES_FILLED"] == 5
    estimate = read_raster(tmp_path / "out.tif").bands[0]
    # R's volcano runs from 94 to 195 m, and volcano[39, 31] is 178.
    assert 94 <= estimate.min() < estimate.max() < 197
    assert estimate[30, 38] == pytest.approx(178, abs=8)
