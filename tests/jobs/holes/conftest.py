import pytest
from osgeo import gdal

from gis_support import read_raster, run, write_raster
from hole_support import UTM
from krige.jobs.holes.fill import JOB
from support import Log


class ConcludingLog(Log):
    verdict = good = None

    def conclude(self, verdict, good):
        assert self.verdict is None, "A run has one verdict"
        self.verdict, self.good = verdict, good


@pytest.fixture
def fill(tmp_path):
    """Fill heights or a file, and return the result with the output's raster and the log."""

    def fill(dem, geotransform=UTM, crs="EPSG:32633", **options):
        if not isinstance(dem, str):
            dem = write_raster(tmp_path / "dem.tif", dem, geotransform, crs)
        result = run(JOB, log := ConcludingLog(), input=dem, output=tmp_path / "out.tif", **options)
        raster = read_raster(tmp_path / "out.tif")
        raster.counts = result.holes_filled, result.holes_skipped, result.cells_filled
        raster.type = gdal.GetDataTypeName(raster.dataset.GetRasterBand(1).DataType)
        raster.log, raster.dataset = log, None
        return raster

    return fill
