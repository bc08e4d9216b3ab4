import re

import numpy as np
import pytest
from osgeo import gdal

import krige
from gis_support import read_layer, run, write_raster
from hole_support import UTM, disc, rms, terrain, without
from krige.errors import InputError, ModelError
from krige.jobs.holes.compare import JOB as COMPARE

TRUTH = terrain((200, 240))
LARGE = disc(TRUTH.shape, 100, 110, 35)
HEIGHTS = without(TRUTH, LARGE)
# Four times as coarse, and 70 m too far east and 30 m too far south.
SHIFTED = (500_070, 40, 0, 4_999_970, 0, -40)
COARSE = TRUTH.reshape(50, 4, 60, 4).mean(axis=(1, 3))
COARSE = COARSE + 30 + np.random.default_rng(0).normal(0, 2, COARSE.shape)


def error_of(done, holes=LARGE):
    return rms((done.bands[0] - TRUTH)[holes])


@pytest.fixture(scope="module")
def plain_error():
    return rms((krige.fill(HEIGHTS).estimate - TRUTH)[LARGE])


def shift_in(text):
    found = re.search(
        r"shift of (\S+) m to the east and (\S+) m to the south.*lies (\S+) higher", text
    )
    return [float(number) for number in found.groups()]


@pytest.mark.parametrize("radius", [35, 55])
def test_a_shifted_noisy_dem_with_a_void_halves_the_error(fill, tmp_path, radius):
    hole = disc(TRUTH.shape, 100, 110, radius)
    second = write_raster(
        tmp_path / "2.tif", without(COARSE, disc(COARSE.shape, 24, 26, 2)), SHIFTED
    )
    report = tmp_path / "report.html" if radius == 35 else None
    done = fill(without(TRUTH, hole), second_dem=second, report=report)
    assert error_of(done, hole) < 0.3 * error_of(fill(without(TRUTH, hole)), hole)
    assert shift_in(done.log.text) == pytest.approx([70, 30, 30], abs=2)
    if report:
        assert shift_in(report.read_text("utf-8")) == shift_in(done.log.text)
    assert (
        0.9
        < np.mean(np.abs(done.bands[0] - TRUTH)[hole] < 1.96 * done.bands[1][hole] ** 0.5)
        < 0.999
    )


def test_another_crs_and_another_unit(fill, tmp_path, plain_error):
    feet = write_raster(tmp_path / "feet.tif", COARSE / 0.3048, SHIFTED)
    options = "-t_srs EPSG:4326 -r cubic -dstnodata -9999"
    gdal.Warp(second := str(tmp_path / "degrees.tif"), feet, options=options)
    done = fill(HEIGHTS, second_dem=second)
    assert error_of(done) < 0.3 * plain_error
    assert "as if it had another unit" in done.log.text


def test_a_finer_dem_that_covers_half(fill, tmp_path):
    fine = np.kron(TRUTH[:, :110], np.ones((3, 3)))
    second = write_raster(tmp_path / "2.tif", fine, (500_000, 10 / 3, 0, 5_000_000, 0, -10 / 3))
    done, plain, west = fill(HEIGHTS, second_dem=second), fill(HEIGHTS), np.arange(240) < 104
    assert error_of(done, LARGE & west) < 0.5 * error_of(plain, LARGE & west)
    np.testing.assert_array_equal(done.bands[..., 112:], plain.bands[..., 112:])


def test_other_ground_does_no_harm(fill, tmp_path, plain_error):
    second = write_raster(tmp_path / "2.tif", terrain(COARSE.shape, seed=5, length=2), SHIFTED)
    done = fill(HEIGHTS, second_dem=second)
    assert error_of(done) < 1.02 * plain_error
    assert "hardly resembles" in done.log.text


@pytest.mark.parametrize(
    "geotransform, options, error, words",
    [
        ((600_000, *SHIFTED[1:]), {}, InputError, "Check its CRS"),
        (SHIFTED, {"method": "ordinary"}, ModelError, "METHOD"),
        (SHIFTED, {"all_bands": True}, InputError, "ALL_BANDS"),
    ],
)
def test_refusals_leave_nothing(fill, tmp_path, geotransform, options, error, words):
    second = write_raster(tmp_path / "2.tif", COARSE, geotransform)
    with pytest.raises(error, match=words):
        fill(HEIGHTS, second_dem=second, **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["2.tif", "dem.tif"]


def test_the_comparison_includes_it(tmp_path):
    files = {"input": HEIGHTS, "reference": TRUTH}
    files = {name: write_raster(tmp_path / f"{name}.tif", dem, UTM) for name, dem in files.items()}
    second, table = write_raster(tmp_path / "2.tif", COARSE, SHIFTED), tmp_path / "scores.gpkg"
    result = run(
        COMPARE, **files, second_dem=second, output_table=table, report=tmp_path / "r.html"
    )
    assert result.best_method == "second_dem"
    assert read_layer(table)["method"][:6].tolist()[-2:] == ["gdal", "second_dem"]
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 14


def test_its_undeclared_voids_are_no_heights(fill, tmp_path, plain_error):
    marked = np.where(disc(COARSE.shape, 24, 26, 2), 0, COARSE)
    done = fill(HEIGHTS, second_dem=write_raster(tmp_path / "2.tif", marked, SHIFTED))
    assert error_of(done) < 0.3 * plain_error
    assert "has 0 in 13 cells" in done.log.text


def test_it_shows_that_a_bowl_is_no_lake(fill, tmp_path):
    rows, columns = np.indices(TRUTH.shape)
    bowl = 0.02 * ((rows - 100) ** 2 + (columns - 110) ** 2) + TRUTH / 300
    done = fill(without(bowl, LARGE), second_dem=write_raster(tmp_path / "2.tif", bowl, UTM))
    assert done.bands[0][100, 110] == pytest.approx(bowl[100, 110], abs=0.5)
