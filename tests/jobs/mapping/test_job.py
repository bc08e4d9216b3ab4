import datetime
import html
import re
import sys

import numpy as np
import pytest
from osgeo import ogr
from scipy.ndimage import map_coordinates
from shapely import wkt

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
from krige.errors import CancelledError, InputError, OutputError
from krige.gis.library import GDAL_VERSION
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.mapping.job import JOB
from support import MEUSE, ROOT, Log, exponential, gaussian_field, meuse, scattered

CORNER = np.array([500_000, 5_000_000])
PLAIN = ROOT / "resources" / "floodplain.geojson"


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def survey(folder, crs="EPSG:32633", count=60, **fields):
    xy = scattered(count) + CORNER
    values = {"v": 20 + gaussian_field(xy, exponential(1, 700, 0.02)), **fields}
    return write_points(folder / "p.gpkg", reproject(xy, "EPSG:32633", crs), crs, **values)


def test_it_gives_ordinary_krigings_map_with_its_error_contours_and_report(tmp_path):
    log, out = Log(), tmp_path / "new" / "maps"
    given = {"input": MEUSE, "mask": PLAIN}
    fields = ("nothing", "zinc", "organic")
    result = run(
        JOB, log, **given, fields=fields, unit=";mg/kg;%", resolution=40, output_folder=out
    )
    assert (result.output, result.failed) == (str(out / "zinc.tif"), 1)
    assert sorted(path.name for path in out.glob("*.*")) == [
        "organic.tif",
        "report.html",
        "zinc.tif",
    ]
    assert "'nothing' was not mapped. 'meuse.geojson' has no field 'nothing'" in log.text

    same = {"transform": "automatic", "minimum": 0, "cell_size": 40}
    run(ORDINARY, **given, field="zinc", **same, output=tmp_path / "z.tif")
    made = read_raster(out / "zinc.tif")
    np.testing.assert_array_equal(made.bands, read_raster(tmp_path / "z.tif").bands)
    error = read_raster(out / "standard_errors" / "zinc.tif").bands[0]
    np.testing.assert_allclose(np.where(error < 0, np.nan, error**2), made.bands[1], rtol=1e-5)

    contours = read_layer(out / "contours" / "zinc.gpkg")
    assert {200, 500, 1000} <= set(contours["level"])
    for level, line in zip(contours["level"], contours["wkt"]):
        columns, rows = ((np.array(wkt.loads(line).coords) - made.centres[0]) / [40, -40]).T
        on_line = map_coordinates(made.bands[0], [rows, columns], order=1, mode="nearest")
        assert np.nanmedian(on_line) == pytest.approx(level, rel=1e-3)

    shown, folded = html.unescape((out / "report.html").read_text("utf-8")).split("<details>")
    zinc = meuse()[1]
    for words in ("zinc (mg/kg)", "organic (%)", "Not mapped", str(datetime.date.today())):
        assert words in shown
    assert [f"{v:,.0f}" for v in (zinc.min(), np.median(zinc), zinc.mean(), zinc.max())] == (
        re.findall(r">([\d,]+)<", shown.partition("<td>155 points")[2])[:4]
    )
    assert str(tmp_path) not in shown and str(tmp_path) in folded
    assert "MINIMUM" not in folded and "“Lowest possible value”" in folded


@pytest.mark.parametrize(
    ("crs", "expected", "cell"),
    [
        ("EPSG:4326", "32633", 50),
        ("EPSG:3857", "32633", 50),
        ("EPSG:3035", "3035", 50),
        pytest.param(
            "+proj=utm +zone=33 +datum=WGS84 +units=ft",
            None,
            50 / 0.3048,
            marks=pytest.mark.skipif(GDAL_VERSION < (3, 3), reason="its GeoPackages lose the feet"),
        ),
    ],
)
def test_cells_are_in_metres_whatever_the_crs(tmp_path, no_figures, crs, expected, cell):
    result = run(
        JOB, input=survey(tmp_path, crs), fields=("v",), resolution=50, output_folder=tmp_path
    )
    made = read_raster(result.output)
    assert (made.epsg, made.geotransform[1]) == (expected, pytest.approx(cell))
    assert 0.7e6 < np.isfinite(made.bands[0]).sum() * 50**2 < 1.4e6
    contours = ogr.Open(str(tmp_path / "contours" / "v.gpkg"))
    assert contours.GetLayer().GetSpatialRef().GetLinearUnits() == pytest.approx(50 / cell)


def test_only_rasters_that_help_are_used(tmp_path, no_figures):
    random, place = np.random.default_rng(3), (499_000, 50, 0, 5_002_000, 0, -50)
    names = ("height", "noise", "soil", "half")
    height, noise = random.normal(size=(2, 60, 60))
    soil = np.kron(random.integers(1, 4, (20, 20)), np.ones((3, 3)))
    half = np.where(np.arange(60) < 30, height, np.nan)
    rasters = [
        write_raster(tmp_path / f"{name}.tif", values, place)
        for name, values in zip(names, (height, noise, soil, half))
    ]
    xy = scattered(120) + CORNER
    columns, rows = ((xy - [499_000, 5_002_000]) / [50, -50]).T
    values = gaussian_field(xy, exponential(1, 700, 0.05))
    values += map_coordinates(height, [rows - 0.5, columns - 0.5], order=1)
    values += 2 * (soil[rows.astype(int), columns.astype(int)] == 2)
    log, points = Log(), write_points(tmp_path / "p.gpkg", xy, v=values)
    options = {"covariates": rasters, "resolution": 50, "output_folder": tmp_path / "maps"}
    made = read_raster(run(JOB, log, input=points, fields=("v",), **options).output)
    assert set(re.findall(r"(\w+)\.tif", made.metadata["KRIGE_TREND"])) == {"height", "soil"}
    for words in (
        "'soil.tif' is used, as classes",
        "'noise.tif' is not used",
        "'half.tif' was not",
    ):
        assert words in log.text


def test_fields_get_files_of_their_own_whatever_their_names(tmp_path, no_figures):
    names = ["../up", "Zn (mg/kg)", "Zn (mg_kg)", "con", "<b>"]
    values = np.random.default_rng(0).normal(size=(5, 12))
    points, out = survey(tmp_path, count=12, **dict(zip(names, values))), tmp_path / "maps"
    run(JOB, input=points, fields=tuple(names), resolution=100, output_folder=out)
    found = {read_raster(path).metadata["KRIGE_VARIABLE"] for path in out.glob("*.tif")}
    assert found == set(names) and not list(tmp_path.glob("*.tif"))
    assert "<b>" not in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fields": ("a", "b")}, "has no field 'a'"),
        ({"fields": ()}, "FIELDS is missing"),
        ({"resolution": 1e-4}, "RESOLUTION is 0.0001 m"),
        ({"unit": "m;m"}, "2 units for 1 field"),
    ],
)
def test_a_run_that_fails_leaves_no_folder(tmp_path, options, words):
    given = {"input": survey(tmp_path), "fields": ("v",), "output_folder": tmp_path / "a" / "b"}
    with pytest.raises(InputError, match=words):
        run(JOB, **{**given, **options})
    assert [path.name for path in tmp_path.iterdir()] == ["p.gpkg"]


def test_nothing_is_lost_by_cancelling_or_by_a_field_named_as_an_input(tmp_path, no_figures):
    points = survey(tmp_path, w=np.arange(60.0))
    old = write_raster(tmp_path / "v.tif", np.zeros((2, 2)), (0, 1, 0, 0, 0, -1))
    options = {"input": points, "fields": ("v", "w"), "resolution": 50, "output_folder": tmp_path}
    with pytest.raises(CancelledError):
        run(JOB, Log(cancel_at=0.6), **options)
    with pytest.raises(OutputError, match="is also an input"):
        run(JOB, **options, covariates=[old])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.gpkg", "v.tif"]
    assert read_raster(old).bands.shape == (1, 2, 2)


def test_a_boundary_in_another_crs_is_filled(tmp_path, no_figures):
    outline = write_layer(tmp_path / "b.gpkg", [box(500_200, 500_800, 5_000_200, 5_000_600)])
    options = {"mask": outline, "resolution": 20, "output_folder": tmp_path}
    result = run(JOB, input=survey(tmp_path, "EPSG:4326"), fields=("v",), **options)
    assert np.isfinite(read_raster(result.output).bands[0]).sum() == 30 * 20
