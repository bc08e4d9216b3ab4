"""What the next tool needs: one band, all bands, and the input's CRS, unit and tags."""

import numpy as np
import pytest
from osgeo import gdal

from gis_support import read_raster, run, write_raster
from hole_support import UTM, disc, terrain, without
from krige.errors import OutputError
from krige.gis.sources import RasterSource
from krige.jobs.downscaling.job import JOB as DOWNSCALE
from krige.jobs.filtering.job import JOB as FILTER
from krige.jobs.holes.fill import JOB as FILL
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.simulation.job import JOB as SIMULATE
from support import MEUSE

TRUTH = terrain((30, 36)).astype(np.float32)
HOLE, SEA = disc(TRUTH.shape, 15, 15, 3), np.arange(36) > 32
HEIGHTS = without(TRUTH, HOLE | SEA)


@pytest.fixture
def tagged(tmp_path):
    values = np.nan_to_num(HEIGHTS, nan=-32768)
    path = write_raster(tmp_path / "dem.tif", values, UTM, "EPSG:2263+6360", -32768)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.SetMetadata({"TIFFTAG_COPYRIGHT": "County", "FLIGHT": "7", "KRIGE_SEED": "old"})
    dataset.GetRasterBand(1).SetUnitType("ft")
    dataset.GetRasterBand(1).SetDescription("bare earth")
    return path


@pytest.mark.parametrize(
    "job, name, options",
    [
        (FILL, "input", {}),
        (FILTER, "input", {"model": "nugget(1) + linear(1)"}),
        (DOWNSCALE, "input", {"factor": 2, "model": "linear(1)"}),
        (SIMULATE, "dem", {"realisations": 2}),
    ],
)
def test_the_vertical_crs_the_unit_and_the_tags_are_kept(tmp_path, tagged, job, name, options):
    # QGIS hands over the horizontal CRS alone.
    run(job, **{name: RasterSource(tagged, "EPSG:2263")}, output=tmp_path / "out.tif", **options)
    done = read_raster(tmp_path / "out.tif")
    assert done.dataset.GetSpatialRef().GetAuthorityCode("VERT_CS") == "6360"
    units = [done.dataset.GetRasterBand(band).GetUnitType() for band in (1, 2)]
    assert units == ["ft", "ft" if job is SIMULATE else "ft^2"]
    assert (done.metadata["TIFFTAG_COPYRIGHT"], done.metadata["FLIGHT"]) == ("County", "7")
    assert done.metadata.get("KRIGE_SEED") != "old"


def test_another_crs_that_was_assigned_wins(tmp_path, tagged):
    run(FILL, input=RasterSource(tagged, "EPSG:32618"), output=tmp_path / "out.tif")
    assert read_raster(tmp_path / "out.tif").epsg == "32618"


@pytest.mark.parametrize("ending", ["tif", "asc", "sdat", "img"])
def test_the_estimate_and_the_error_alone(fill, tmp_path, tagged, ending):
    paths = {name: tmp_path / f"{name}.{ending}" for name in ("output_estimate", "output_error")}
    both, (estimate, error) = fill(tagged, **paths).bands, map(read_raster, paths.values())
    np.testing.assert_allclose(estimate.bands, np.nan_to_num(both[:1], nan=-32768), rtol=1e-6)
    np.testing.assert_allclose(error.bands, np.nan_to_num(both[1:] ** 0.5, nan=-9999), rtol=1e-6)
    assert estimate.dataset.GetRasterBand(1).GetNoDataValue() == -32768
    assert estimate.geotransform == pytest.approx(UTM)
    if ending == "tif":
        assert estimate.names == ["bare earth"]
        assert error.dataset.GetRasterBand(1).GetUnitType() == "ft"
    assert not list(tmp_path.glob(".krige*"))


def test_a_nodata_value_that_the_fill_takes_is_not_kept(tmp_path):
    slope = np.where(HOLE, 0, np.maximum(TRUTH - 400.0, 1))
    dem = write_raster(tmp_path / "dem.tif", slope, UTM, nodata=0)
    run(FILL, input=dem, output_estimate=tmp_path / "out.tif", minimum=-1, maximum=0)
    assert read_raster(tmp_path / "out.tif").dataset.GetRasterBand(1).GetNoDataValue() == -9999


def test_an_interpolator_writes_them_without_its_map(tmp_path):
    given = {"input": MEUSE, "field": "zinc", "model": "linear(100)", "cell_size": 200}
    run(ORDINARY, **given, output=tmp_path / "map.tif")
    run(ORDINARY, **given, output_error=tmp_path / "error.tif")
    variance, error = (read_raster(tmp_path / name).bands[-1] for name in ("map.tif", "error.tif"))
    np.testing.assert_allclose(error**2, variance, rtol=1e-6)


@pytest.mark.parametrize("name", ["out.png", "out.vrt", "out"])
def test_a_format_that_cannot_hold_heights_is_refused(fill, tmp_path, name):
    with pytest.raises(OutputError, match=r"End it with \.tif"):
        fill(HEIGHTS, output_estimate=tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["dem.tif"]


def test_other_bands_are_named_or_filled(fill):
    stack = np.array([TRUTH, HEIGHTS, 2 * HEIGHTS[::-1]])
    assert "not 2 other bands. Set ALL_BANDS" in fill(stack).log.text
    done = fill(stack, all_bands=True)
    assert done.names == [f"{kind} {n}" for kind in ("estimate", "variance") for n in (1, 2, 3)]
    assert done.counts == (2, 2, 2 * HOLE.sum())
    for band in range(3):
        np.testing.assert_array_equal(done.bands[band::3], fill(stack, band=band + 1).bands)


def test_classes_are_sent_to_indicator_kriging(fill):
    assert "indicator kriging" in fill(np.floor(HEIGHTS / 80)).log.text
    assert "indicator kriging" not in fill(np.floor(HEIGHTS)).log.text


@pytest.mark.parametrize(
    "geotransform, name",
    [((5e5, 26, 15, 5e6, 15, -26), "out.asc"), ((5e5, 30, 0, 5e6, 0, 30), "out.bil")],
    ids=["rotated", "south up"],
)
def test_a_format_that_would_move_the_map_is_refused(fill, tmp_path, geotransform, name):
    with pytest.raises(OutputError, match="north at the top"):
        fill(HEIGHTS, geotransform, output_estimate=tmp_path / name)
