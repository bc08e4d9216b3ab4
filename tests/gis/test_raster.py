from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from osgeo import gdal

from gis_support import write_raster
from krige.cells.grid import Window
from krige.errors import InputError
from krige.gis.raster import open_raster
from krige.gis.sources import RasterSource

VALUES = np.arange(20.0).reshape(4, 5)
NORTH_UP = (0, 1, 0, 0, 0, -1)


def stored(tmp_path, values, switches="", nodata=None):
    plain = write_raster(tmp_path / "plain.tif", values, NORTH_UP, nodata=nodata)
    gdal.Translate(path := str(tmp_path / "stored.tif"), plain, options=switches)
    return path


def read(path, band=1, nodata=None, **details):
    with open_raster(RasterSource(str(path), **details), band, nodata) as raster:
        return raster.read(raster.grid.whole)


def missing(*values):
    return np.where(np.isin(VALUES, values), np.nan, VALUES)


@pytest.mark.parametrize(
    "kind", ["Byte", "Int16", "UInt16", "Int32", "UInt32", "Float32", "Float64"]
)
def test_every_type_with_its_nodata(tmp_path, kind):
    np.testing.assert_array_equal(read(stored(tmp_path, VALUES, f"-ot {kind}", 7)), missing(7))


@pytest.mark.parametrize(
    "marker, declared", [(-9999.9, -9999.9), (-3.4028234e38, -3.4e38), (np.nan, 1e9), (np.inf, 1e9)]
)
def test_float32_markers(tmp_path, marker, declared):
    path = stored(tmp_path, VALUES, "-ot Float32")
    # Written as it is: GDAL 3.13 would convert an infinity to the largest float.
    gdal.Open(path, gdal.GA_Update).WriteRaster(3, 0, 1, 1, np.float32(marker).tobytes())
    np.testing.assert_array_equal(read(path, nodata=declared), missing(3))


@pytest.mark.parametrize(
    "switches",
    ["-b 1 -mask 2 -ot Byte", "-colorinterp gray,alpha -ot Float32", "-co ALPHA=YES -ot Byte"],
)
def test_masks_and_alpha_count_beside_nodata(tmp_path, switches):
    path = stored(tmp_path, [VALUES, 255 * (VALUES != 4)], f"{switches} -a_nodata 9")
    np.testing.assert_array_equal(read(path), missing(4, 9))


@pytest.mark.parametrize("nodata", [6, 103])
def test_scale_and_offset(tmp_path, nodata):
    path = stored(tmp_path, VALUES, "-ot Int16 -a_scale 0.5 -a_offset 100", nodata=2)
    np.testing.assert_array_equal(read(path, nodata=nodata), missing(2, 6) / 2 + 100)


def test_what_qgis_assigns(tmp_path):
    path = stored(tmp_path, VALUES, nodata=0)
    ranges = ((1, 3, 4), (1, 18, np.nan), (2, 7, 7))
    values = read(path, missing=ranges, ignores_nodata=(1,))
    np.testing.assert_array_equal(values, missing(3, 4, 18, 19))
    with open_raster(RasterSource(path, "EPSG:2193")) as raster:
        assert "New Zealand" in raster.grid.crs


def test_windows_beyond_the_edge_from_many_threads(tmp_path):
    padded = np.pad(VALUES, 9, constant_values=np.nan)
    corners = [(column, row) for column in range(-5, 8) for row in range(-5, 7)]
    with (
        open_raster(RasterSource(stored(tmp_path, VALUES))) as raster,
        ThreadPoolExecutor(4) as pool,
    ):
        results = list(pool.map(lambda corner: raster.read(Window(*corner, 3, 2)), corners))
    expected = [padded[row + 9 : row + 11, column + 9 : column + 12] for column, row in corners]
    np.testing.assert_array_equal(results, expected)


def test_errors_name_the_cause(tmp_path):
    path = stored(tmp_path, np.random.default_rng(0).random((200, 200)))
    with pytest.raises(InputError, match="1 band, so there is no band 2"):
        read(path, 2)
    with pytest.raises(InputError, match="no file"):
        read(tmp_path / "absent.tif")
    (tmp_path / "short.tif").write_bytes((tmp_path / "stored.tif").read_bytes()[:100_000])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "short.tif")
    (tmp_path / "text.tif").write_text("no raster")
    with pytest.raises(InputError, match="cannot be opened as a raster"):
        read(tmp_path / "text.tif")
    with pytest.raises(InputError, match="complex"):
        read(stored(tmp_path, VALUES, "-ot CFloat32"))
