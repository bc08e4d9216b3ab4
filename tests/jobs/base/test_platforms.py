"""What Windows and macOS do differently, imitated where the tests run on another system."""

import errno
import json
import os
import sys
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from osgeo import gdal, ogr

from gis_support import read_layer, read_raster, run, write_raster
from krige import cli
from krige.errors import InputError
from krige.gis import output_checks, raster, staging
from krige.gis.sources import RasterSource, VectorSource
from krige.gis.tables import encodings
from krige.gis.vectors.features import read_features
from krige.jobs.base import shells
from krige.jobs.base.catalogue import job_for
from krige.jobs.kriging.linear import ORDINARY
from shell_support import split_for_windows
from support import MEUSE, WINDOWS, Log

GRID = ["grid", str(MEUSE), "--field=zinc", "--model=exponential(sill=1e5, range=900)"]
GRID += ["--cell-size=400"]


@pytest.fixture
def locked(monkeypatch):
    """Names of files that cannot be renamed or replaced, as on Windows while they are open."""
    names = set()

    def replace(source, target, plain=os.replace):
        if any(path.name in names and ".krige-" not in str(path) for path in (source, target)):
            raise PermissionError(errno.EACCES, "Access is denied")
        plain(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(staging, "_PAUSES", (0, 0))
    return names


def test_a_result_whose_file_is_locked_is_kept_beside_it(tmp_path, locked, capsys):
    earlier = ["o.tif", "o.tif.aux.xml", "o_2.tif", "o_3.tif.ovr", "t.shp", "t.shx", "t.dbf"]
    for name in [*earlier, "r.html"]:
        (tmp_path / name).write_text("earlier")
    locked.update(["o.tif", "t.dbf"])
    outputs = f"-o={tmp_path}/o.tif", f"--output-features={tmp_path}/t.shp"
    assert cli.main([*GRID, f"--targets={MEUSE}", *outputs, f"--report={tmp_path}/r.html"]) == 0
    printed = capsys.readouterr()
    results = json.loads(printed.out)
    names = [Path(results[key]).name for key in ("OUTPUT", "OUTPUT_FEATURES", "REPORT")]
    assert names == ["o_4.tif", "t_2.shp", "r.html"]
    assert "'o.tif' is open in QGIS" in printed.err
    assert f"'{tmp_path / 'o_4.tif'}'" in printed.err
    assert read_raster(results["OUTPUT"]).names == ["estimate", "variance"]
    assert len(read_layer(results["OUTPUT_FEATURES"])["estimate"]) == 155
    unchanged = [path.name for path in tmp_path.iterdir() if path.read_bytes() == b"earlier"]
    assert sorted(unchanged) == sorted(earlier)


def test_a_lock_of_a_moment_is_waited_for(tmp_path, locked, monkeypatch):
    output = str(tmp_path / "o.txt")
    Path(output).write_text("earlier")
    monkeypatch.setattr(staging, "_PAUSES", (0.01,))
    monkeypatch.setattr(staging.time, "sleep", lambda seconds: seconds and locked.clear())
    locked.add("o.txt")
    with staging.staged([output], []) as stage:
        Path(stage.path(output)).write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


@pytest.mark.skipif(not WINDOWS, reason="only Windows locks a file that is open")
def test_files_that_gdal_holds_open_are_kept_until_they_are_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_PAUSES", (0, 0))
    names = ["o.tif", "t.gpkg"]
    words = [*GRID, f"--targets={MEUSE}", f"-o={tmp_path}/o.tif"]
    words.append(f"--output-features={tmp_path}/t.gpkg")
    assert cli.main(words) == 0
    before = [(tmp_path / name).read_bytes() for name in names]
    datasets = [gdal.OpenEx(str(tmp_path / name)) for name in names]
    words.append("--model=nugget(1)")
    assert cli.main(words) == 0
    assert [(tmp_path / name).read_bytes() for name in names] == before
    datasets.clear()
    assert cli.main(words) == 0
    assert sorted(os.listdir(tmp_path)) == ["o.tif", "o_2.tif", "t.gpkg", "t_2.gpkg"]
    replaced, beside = (read_raster(tmp_path / name).bands for name in ("o.tif", "o_2.tif"))
    np.testing.assert_array_equal(replaced, beside)


def test_a_refused_raster_is_closed_while_the_error_is_still_held(tmp_path, monkeypatch):
    path, opened = write_raster(tmp_path / "dem.tif", np.ones((4, 4)), (0, 1, 0, 4, 0, -1)), []

    def watched(source, plain=raster.open_dataset):
        dataset = plain(source)
        opened.append(weakref.ref(dataset))
        return dataset

    monkeypatch.setattr(raster, "open_dataset", watched)
    with pytest.raises(InputError) as held:
        run(job_for("fill"), input=path, band=3, output=tmp_path / "o.tif")
    assert [reference() for reference in opened] == [None]
    os.unlink(path)
    held.match("no band 3")


def test_on_windows_a_name_with_a_colon_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(output_checks, "sys", SimpleNamespace(platform="win32"))
    assert cli.main([*GRID, f"-o={tmp_path}/map 10:30.tif"]) == 1
    assert "its name has a colon. Choose a name without" in capsys.readouterr().err
    assert not os.listdir(tmp_path)


@pytest.mark.skipif(not WINDOWS, reason="only Windows keeps names for devices in every folder")
def test_the_name_of_a_device_is_refused(tmp_path, capsys):
    assert cli.main([*GRID, f"-o={tmp_path}/o.tif", f"--report={tmp_path}/nul"]) == 1
    assert "Windows keeps the name 'nul' for a device" in capsys.readouterr().err
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("program", ["krige", "qgis_process-qgis.bat"])
def test_a_command_reaches_its_program_through_cmd(monkeypatch, program):
    monkeypatch.setattr(sys, "platform", "win32")
    words = [
        program,
        r"INPUT=C:\R & D\a.gpkg|subset=" + '"a<b" > 1',
        "MODEL=nugget(1) + power(scale=2)",
        "FIELD=clay %PATH% ^2",
        "OUTPUT=C:\\My maps\\",
        r"C:\plain\path.tif",
    ]
    line = shells.command_line(words)
    assert "'" not in line and line.endswith(r" C:\plain\path.tif")
    assert split_for_windows(line) == words


@pytest.mark.parametrize("package", ["qgis", "qgis-ltr"])
def test_a_report_on_windows_names_osgeo4ws_launcher(tmp_path, monkeypatch, package):
    monkeypatch.setenv("QGIS_PREFIX_PATH", f"C:/PROGRA~1/QGIS34~1.5/apps/{package}")
    monkeypatch.setattr(shells, "sys", type("sys", (), {"platform": "win32", "prefix": "C:/"}))
    outputs = {"output": tmp_path / "my map.tif", "report": tmp_path / "r.html"}
    run(ORDINARY, input=MEUSE, field="zinc", model="linear(scale=1)", cell_size=400, **outputs)
    text = (tmp_path / "r.html").read_text("utf-8")
    assert f"qgis_process-{package}.bat run krige:ordinarykriging" in text
    assert f"&quot;OUTPUT={outputs['output']}&quot;" in text


@pytest.mark.parametrize("place", ["bin/qgis_process", "qgis_process"])
def test_on_macos_the_program_is_in_the_application(tmp_path, monkeypatch, place):
    programs = tmp_path / "QGIS-LTR.app/Contents/MacOS"
    (programs / "bin").mkdir(parents=True)
    (programs / place).touch()
    macos = SimpleNamespace(platform="darwin", executable=str(programs / "QGIS"))
    monkeypatch.setattr(shells, "sys", macos)
    assert shells.qgis_process_program() == str(programs / place)


@pytest.mark.parametrize(
    ("page", "town"), [("cp1250", "Łódź"), ("cp1251", "Тверь"), ("gbk", "北京")]
)
@pytest.mark.parametrize("name", ["t.shp", "t.csv"])
def test_undeclared_text_is_in_the_systems_code_page(tmp_path, monkeypatch, page, town, name):
    monkeypatch.setattr(encodings.locale, "getencoding", lambda: page, raising=False)
    monkeypatch.setattr(encodings.locale, "getdefaultlocale", lambda: ("", page), raising=False)
    (tmp_path / "t.csv").write_text(f"x,y,town\n1,2,{town}\n", page)
    layer = ogr.GetDriverByName("ESRI Shapefile").CreateDataSource(str(tmp_path / "t.shp"))
    points = layer.CreateLayer("t", None, ogr.wkbPoint, ["ENCODING="])
    points.CreateField(ogr.FieldDefn("town", ogr.OFTString))
    feature = ogr.Feature(points.GetLayerDefn())
    feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT (1 2)"))
    feature["town"] = stand_in = "#" * len(town.encode(page))
    points.CreateFeature(feature)
    del feature, points, layer
    table = tmp_path / "t.dbf"
    table.write_bytes(table.read_bytes().replace(stand_in.encode(), town.encode(page)))
    features = read_features(VectorSource(str(tmp_path / name)), Log())
    assert list(features.columns[-1].values) == [town]


def test_results_reach_a_pipe_in_any_code_page(tmp_path, monkeypatch):
    with open(tmp_path / "out.json", "w", encoding="cp1252") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert cli.main([*GRID, f"-o={tmp_path}/地図.tif"]) == 0
    assert json.loads((tmp_path / "out.json").read_bytes())["OUTPUT"].endswith("地図.tif")


def test_a_rasters_open_options_are_passed_to_gdal(tmp_path):
    heights = np.add.outer(np.arange(40.0), np.arange(40.0))
    heights[20, 20] = np.nan
    path = write_raster(tmp_path / "dem.tif", heights, (0, 1, 0, 40, 0, -1))
    (tmp_path / "dem.tfw").write_text("2\n0\n0\n-2\n101\n499\n")
    source = f"{path}|option:GEOREF_SOURCES=WORLDFILE"
    assert str(RasterSource.parse(f"{source}|credential:KEY=secret")) == source
    assert cli.main(["fill", source, f"-o={tmp_path}/o.tif"]) == 0
    assert gdal.Open(str(tmp_path / "o.tif")).GetGeoTransform() == (100, 2, 0, 500, 0, -2)
