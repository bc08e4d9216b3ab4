import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from gis_support import read_layer, read_raster, run, write_raster
from hole_support import UTM, disc, discs, rms, terrain, without
from krige.errors import InputError
from krige.jobs.holes import compare as compare_fills
from krige.jobs.holes import fill as fill_holes
from support import Log

TRUTH = terrain((110, 130))
HOLES = disc(TRUTH.shape, 40, 40, 6) | disc(TRUTH.shape, 80, 90, 1)


@pytest.fixture
def dem(tmp_path):
    return write_raster(tmp_path / "dem.tif", np.where(HOLES, -9999, TRUTH), UTM, nodata=-9999)


def test_a_reference_scores_the_dems_own_holes(tmp_path, dem):
    reference = write_raster(tmp_path / "true.tif", TRUTH[10:], (500_000, 10, 0, 4_999_900, 0, -10))
    outputs = {"output": tmp_path / "errors.tif", "output_table": tmp_path / "scores.gpkg"}
    result = run(compare_fills.JOB, input=dem, reference=reference, **outputs)
    errors = read_raster(outputs["output"])
    assert errors.names == ["automatic", "ordinary", "spline", "idw", "gdal"]

    run(fill_holes.JOB, input=dem, output=tmp_path / "filled.tif")
    estimate, variance = read_raster(tmp_path / "filled.tif").bands
    np.testing.assert_allclose(errors.bands[0], without(estimate - TRUTH, ~HOLES), atol=1e-5)
    copy = gdal.Translate("", dem, format="MEM")
    gdal.FillNodata(copy.GetRasterBand(1), None, 100, 0, ["TEMP_FILE_DRIVER=MEM"])
    theirs = np.frombuffer(copy.ReadRaster()).reshape(TRUTH.shape)
    np.testing.assert_allclose(errors.bands[4][HOLES], (theirs - TRUTH)[HOLES], atol=1e-3)

    table, wrong = read_layer(outputs["output_table"]), errors.bands[:, HOLES]
    assert table["cells"].tolist() == [118] * 5 + [5] * 5 + [113] * 5
    np.testing.assert_allclose(table["rmse"][:5], np.sqrt((wrong**2).mean(axis=1)), rtol=1e-5)
    np.testing.assert_allclose(table["bias"][:5], wrong.mean(axis=1), atol=1e-5)
    assert table["coverage"][0] == np.mean(np.abs(wrong[0]) < 1.96 * np.sqrt(variance[HOLES]))
    assert result.rmse == table["rmse"][:5].min()


def test_trial_holes_are_like_the_dems_own(tmp_path, dem):
    outputs = {"output": tmp_path / "errors.tif"}
    result = run(compare_fills.JOB, log := Log(), input=dem, **outputs)
    tried = np.isfinite(read_raster(outputs["output"]).bands[0])
    assert not (tried & HOLES).any()
    assert set(np.bincount(ndimage.label(tried)[0].ravel())[1:]) == {5, 113}
    assert result.best_method in ("automatic", "ordinary", "spline")
    assert "shaped like the DEM's own" in log.text


def test_a_complete_dem_gets_lobed_holes(tmp_path):
    dem = write_raster(tmp_path / "d.tif", TRUTH, UTM)
    result = run(compare_fills.JOB, log := Log(), input=dem, output=tmp_path / "errors.tif")
    assert "lobed outlines" in log.text
    errors = read_raster(tmp_path / "errors.tif")
    cut = np.isfinite(errors.bands[0])
    sizes = np.bincount(ndimage.label(cut, np.ones((3, 3)))[0].ravel())[1:]
    assert f"Cut {len(sizes)} trial holes" in log.text
    assert sizes.min() <= 4 and sizes.max() > 64 and cut.mean() <= 0.1

    holed = write_raster(tmp_path / "holed.tif", np.where(cut, -9999, TRUTH), UTM, nodata=-9999)
    run(fill_holes.JOB, input=holed, output=tmp_path / "filled.tif")
    missed = read_raster(tmp_path / "filled.tif").bands[0] - TRUTH
    np.testing.assert_allclose(errors.bands[0][cut], missed[cut], atol=1e-4)
    rmse = np.sqrt(np.mean(errors.bands[:, cut] ** 2, axis=1))
    assert result.best_method == errors.names[rmse.argmin()]


def test_what_cannot_be_compared_is_refused(tmp_path, dem):
    far = write_raster(tmp_path / "far.tif", TRUTH, (0, 10, 0, 0, 0, -10))
    with pytest.raises(InputError, match="no height in any of the DEM's holes"):
        run(compare_fills.JOB, input=dem, reference=far)
    with pytest.raises(InputError, match="no enclosed holes"):
        run(compare_fills.JOB, input=far, reference=dem)
    with pytest.raises(InputError, match="uneven terrain"):
        run(compare_fills.JOB, input=write_raster(tmp_path / "flat.tif", TRUTH * 0, UTM))


def test_trial_holes_lie_in_terrain_like_that_of_the_real_ones(fill, tmp_path):
    rough = np.arange(220) < 70
    truth = (terrain((160, 220), length=4) - 500) * np.where(rough, 1, 0.03)
    holes = discs(truth.shape, 3, 32) & (np.arange(220) < 60)
    # Ten holes are too few to measure their own errors by.
    real = fill(without(truth, holes)).bands[1][holes].mean() ** 0.5
    result = run(compare_fills.JOB, input=tmp_path / "dem.tif", output=tmp_path / "errors.tif")
    tried = np.isfinite(read_raster(tmp_path / "errors.tif").bands[0])
    assert tried[:, rough].sum() > 0.95 * tried.sum()
    assert result.rmse == pytest.approx(real, rel=0.25)


def test_a_sparse_raster_is_tried_on_single_cells(fill, tmp_path):
    truth = TRUTH[:64, :64]
    holes = np.random.default_rng(0).random(truth.shape) < 0.6
    real = rms((fill(without(truth, holes)).bands[0] - truth)[holes])
    result = run(compare_fills.JOB, input=tmp_path / "dem.tif")
    assert result.rmse == pytest.approx(real, rel=0.35)
