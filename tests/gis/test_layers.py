"""Vector formats and geometries, the bulk reader, and what is said of a wrong CRS or a code."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest
from osgeo import gdal, ogr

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
from krige.errors import CancelledError, InputError
from krige.gis.crs import facts
from krige.gis.sources import Extent, VectorSource
from krige.gis.vectors import ogr_layer
from krige.gis.vectors.features import read_features
from krige.gis.vectors.points import Columns, read_points
from krige.gis.vectors.polygons import Mask
from krige.jobs.kriging.linear import ORDINARY
from support import MEUSE, ROOT, Log, meuse, scattered

RD = "EPSG:28992"


def read(path, log=None, crs=None, **columns):
    source = VectorSource.parse(str(path))
    source = VectorSource(source.path, source.layer, crs, subset=source.subset)
    return read_points(source, Columns(**{"numbers": ("v",), **columns}), log or Log())


@pytest.mark.parametrize("name", ["m.gpkg", "m.shp", "m.geojson", "m.gml", "m.sqlite", "m.zip"])
def test_every_format_gives_the_same_points(tmp_path, name):
    if name.endswith("gml") and int(gdal.VersionInfo()) < 3_040_000:
        pytest.skip("This GDAL loses the CRS of the GML that it writes.")
    path = str(tmp_path / name.replace("zip", "shp"))
    gdal.VectorTranslate(path, MEUSE)
    if name == "m.zip":
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    log = Log()
    points = read(tmp_path / name, log, numbers=("ZINC",))
    np.testing.assert_array_equal(points.xy, meuse()[0])
    np.testing.assert_array_equal(points.numbers["ZINC"], meuse()[1])
    assert (facts(points.crs).name, log.warnings) == (RD, [])


def test_geometries_of_every_kind(tmp_path):
    shapes = [
        "POINT (1 2)",
        None,
        "MULTIPOINT Z ((3 4 30), (5 6 50))",
        "POINT EMPTY",
        "POINT M (7 8 9)",
    ]
    shapes += ["LINESTRING (0 0, 1 1)", "POINT ZM (9 10 90 1)", "MULTIPOINT (11 12)"]
    shapes += ["GEOMETRYCOLLECTION (POINT (13 14))"]
    log = Log()
    points = read(write_layer(tmp_path / "a.gpkg", shapes, None, v=np.arange(9.0)), log, z=True)
    assert points.xy.ravel().tolist() == list(range(1, 15))
    assert points.numbers["v"].tolist() == points.rows.tolist() == [0, 2, 2, 4, 6, 7, 8]
    assert points.ids.tolist() == [1, 3, 3, 5, 7, 8, 9]
    np.testing.assert_array_equal(points.z, [np.nan, 30, 50, np.nan, 90, np.nan, np.nan])
    assert (
        "3 of 9 features of 'a.gpkg' have no point and were skipped (features 2, 4, 6)" in log.text
    )
    assert "also has 1 line" in log.text


@pytest.mark.parametrize(
    ("shapes", "columns", "words"),
    [
        ([box(0, 1, 0, 1)] * 2, {}, "2 polygons, but no points. Run 'Centroids'"),
        (["POINT M (1 2 3)"] * 2, {"z": True}, "have no Z"),
        ([None, "POINT EMPTY"], {}, "geometries of 'a.gpkg' are empty"),
        (["POINT (1 2)"] * 2, {"numbers": ("w",)}, "no field 'w'. Use one of: fid, v"),
    ],
)
def test_a_layer_that_will_not_do_is_named(tmp_path, shapes, columns, words):
    with pytest.raises(InputError, match=words):
        read(write_layer(tmp_path / "a.gpkg", shapes, v=[1.0, 2.0]), **columns)


def test_a_file_that_will_not_do_is_named(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        read(tmp_path / "none.gpkg")
    with pytest.raises(InputError, match="is a raster"):
        read(write_raster(tmp_path / "r.tif", np.ones((2, 2)), (0, 1, 0, 0, 0, -1)))


@pytest.mark.parametrize("cut", ["m.shp", "m.dbf", "m.gpkg", "m.geojson"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, cut):
    path = tmp_path / cut.replace("dbf", "shp")
    gdal.VectorTranslate(str(path), MEUSE)
    content = (tmp_path / cut).read_bytes()
    (tmp_path / cut).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match="Check the file"):
        read(path, numbers=("zinc",))


def test_one_of_several_layers_is_taken_only_if_it_alone_suits(tmp_path):
    path = write_layer(tmp_path / "all.gpkg", [box(0, 9, 0, 9)], None, v=[0.0])
    for name, fields in (("may", {"v": [1.0], "w": [5.0]}), ("june", {"v": [2.0]})):
        part = write_points(tmp_path / f"{name}.gpkg", [[1, 2]], None, **fields)
        gdal.VectorTranslate(path, part, accessMode="update")
    assert read(path, numbers=("w",)).numbers["w"].tolist() == [5]
    assert read(f"{path}|layername=june").numbers["v"].tolist() == [2]
    assert Mask(VectorSource(path), None, Log()).extent == Extent(0, 9, 0, 9)
    with pytest.raises(InputError, match=r"several layers: may, june.*\|layername=may"):
        read(path)
    with pytest.raises(InputError, match=r"no layer 'july'. Use one of: all, may, june"):
        read(f"{path}|layername=july")


def test_any_field_is_given_as_text(tmp_path):
    path = tmp_path / "a.geojson"
    path.write_text(
        '{"type": "Feature", "geometry": {"type": "Point", "coordinates": [5, 52]}, "properties": '
        '{"d": "2024-01-31", "dt": "2024-01-31T10:20:30.250-03:30", "u": "2024-01-31T10:20:30Z", '
        '"t": "10:20:30", "b": true, "i": 9007199254740993, "r": 3.0, "s": " 1,5", "n": null}}'
    )
    names = ("d", "dt", "u", "t", "b", "i", "r", "s", "n")
    points = read(path, numbers=("s", "b"), texts=names)
    assert [points.texts[name][0] for name in names] == [
        *("2024-01-31", "2024-01-31T10:20:30.250-03:30", "2024-01-31T10:20:30Z", "10:20:30"),
        *("true", "9007199254740993", "3", "1,5", ""),
    ]
    assert (points.numbers["s"][0], points.numbers["b"][0]) == (1.5, 1)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A layer of several batches, with gaps in its ids, NULLs and odd geometries late in it."""
    path = str(tmp_path_factory.mktemp("large") / "large.gpkg")
    write_points(path, [[1, 0]], None, skipped=["a"], v=[0.5], n=[1], t=["é1"])
    dataset = ogr.Open(path, 1)
    dataset.ExecuteSQL(
        "INSERT INTO large (fid, geom, skipped, v, n, t) WITH RECURSIVE c(i) AS (SELECT 2 UNION "
        "ALL SELECT i + 1 FROM c WHERE i < 36000) SELECT i, (SELECT geom FROM large), 'a', "
        "i / 2.0, i, 'é' || (i % 3) FROM c"
    )
    dataset.ExecuteSQL("DELETE FROM large WHERE fid IN (5, 33000)")
    dataset.ExecuteSQL("UPDATE large SET v = NULL, n = NULL, t = NULL WHERE fid IN (7, 34000)")
    dataset.ExecuteSQL("UPDATE large SET geom = NULL WHERE fid = 35000")
    layer = dataset.GetLayer()
    feature = layer.GetFeature(9)
    feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT (8 9)"))
    layer.SetFeature(feature)
    return path


def break_stream(monkeypatch, after):
    stream = ogr_layer.OgrLayer._stream

    def failing(*arguments):
        for number, batch in enumerate(stream(*arguments)):
            if number == after:
                raise ImportError("numpy.core.multiarray failed to import")
            yield batch

    monkeypatch.setattr(ogr_layer.OgrLayer, "_stream", failing)


@pytest.mark.parametrize("way", ["stream", "old GDAL", "broken midway", "filtered", "shapefile"])
def test_every_way_of_reading_gives_the_same_points(large, tmp_path, monkeypatch, way):
    ids = np.setdiff1d(np.arange(1, 36001), [5, 33000, 35000])
    if way == "old GDAL":
        monkeypatch.setattr(ogr_layer, "_HAS_STREAM", False)
    elif way == "broken midway":
        break_stream(monkeypatch, after=1)
    if way == "filtered":
        large, ids = f"{large}|subset=skipped = 'a' AND fid % 2 = 1", ids[ids % 2 == 1]
    elif way == "shapefile":
        options = {"layerCreationOptions": ["ENCODING=UTF-8"]}
        gdal.VectorTranslate(str(tmp_path / "l.shp"), large, **options)
        large = f"{tmp_path / 'l.shp'}|subset=skipped = 'a'"
    log = Log()
    points = read(large, log, numbers=("v", "n"), texts=("t", "n"))
    assert (log.fractions[0] > 0.4) == ogr_layer._HAS_STREAM  # only the stream has large batches
    null = np.isin(ids, [7, 34000])
    assert points.ids.tolist() == (points.rows if way == "shapefile" else ids).tolist()
    np.testing.assert_array_equal(points.xy, np.where((ids == 9)[:, None], [8, 9], [1, 0]))
    np.testing.assert_array_equal(points.numbers["v"], np.where(null, np.nan, ids / 2))
    np.testing.assert_array_equal(points.numbers["n"], np.where(null, np.nan, ids))
    assert points.texts["n"].tolist() == np.where(null, "", ids.astype(str)).tolist()
    assert points.texts["t"].tolist() == np.where(null, "", [f"é{i % 3}" for i in ids]).tolist()


def test_selected_ids_are_picked_out_of_a_large_layer(large):
    source = VectorSource(large, selected=(35999, 9, 5, 7))
    points = read_points(source, Columns(("v",), ("t",)), Log())
    assert (points.ids.tolist(), points.texts["t"].tolist()) == ([7, 9, 35999], ["", "é0", "é2"])
    np.testing.assert_array_equal(points.numbers["v"], [np.nan, 4.5, 17999.5])
    assert points.xy.tolist() == [[1, 0], [8, 9], [1, 0]]


def test_a_large_layer_is_held_whole_with_its_nulls(large):
    features = read_features(VectorSource(large))
    row = features.ids.index(34000)
    assert [c.values[row] for c in features.columns] == [34000, "a", None, None, None]
    assert [c.values[row + 1] for c in features.columns] == [34001, "a", 17000.5, 34001, "é2"]
    assert features.geometries[features.ids.index(35000)] is None
    assert ogr.CreateGeometryFromWkb(features.geometries[7]).GetPoint_2D() == (8, 9)


def test_a_large_layer_reports_progress_and_can_be_cancelled(large):
    log = Log(cancel_at=0.01)
    with pytest.raises(CancelledError):
        read(large, log)
    assert len(log.fractions) == 1 and log.fractions[0] < 1


def test_reading_and_writing_work_with_exceptions_on():
    # The switch holds for a whole process.
    names = "cut_short or every_kind or will_not_do or several_layers or attribute or workbook_with"
    files = [f"tests/gis/test_{name}.py" for name in ("layers", "outputs", "tables")]
    script = (
        "import sys, pytest; from osgeo import gdal, ogr, osr\n"
        "for module in (gdal, ogr, osr): module.UseExceptions()\n"
        "sys.exit(pytest.main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, "-q", "-p", "no:cacheprovider", "-k", names, *files]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


XY = meuse()[0][::10]
LONLAT = reproject(XY, RD, "EPSG:4326")
UTM = reproject(XY, RD, "EPSG:32631")


@pytest.mark.parametrize(
    ("xy", "crs", "words"),
    [
        (XY, "EPSG:4326", "not degrees.*probably metres.*SOURCE_CRS"),
        (np.array([[44, -94], [45, -93]]), "EPSG:4326", "x and y are probably swapped"),
    ],
)
def test_coordinates_that_cannot_be_in_their_crs_are_refused(tmp_path, xy, crs, words):
    path = write_points(tmp_path / "a.gpkg", xy, crs, v=xy[:, 0])
    with pytest.raises(InputError, match=words):
        read(path)
    with pytest.raises(InputError, match=words):
        read_features(VectorSource(path))


@pytest.mark.parametrize(
    ("xy", "crs", "words"),
    [
        (LONLAT, RD, "look like degrees"),
        (LONLAT, "EPSG:32631", "look like degrees"),
        (LONLAT, "EPSG:3857", "look like degrees"),
        (XY[:, ::-1], RD, "only if x and y are swapped"),
        (UTM[:, ::-1], "EPSG:32631", "only if x and y are swapped"),
        (LONLAT[:, ::-1], "EPSG:4258", "only if x and y are swapped"),
        (UTM, RD, "far outside the area"),
        (np.vstack([XY, [0, 0]]), RD, "1 point at 0, 0"),
        (np.mgrid[:3, :3].reshape(2, -1).T, None, None),
        (XY, RD, None),
        (UTM, "EPSG:32631", None),
        (reproject(XY, RD, "EPSG:32633"), "EPSG:32633", None),
        (np.array([[359.5, -90], [180, 0], [0, 90]]), "EPSG:4326", None),
        (np.array([[179, -17], [181, -18]]), "EPSG:4720", None),
        (LONLAT, None, "set SOURCE_CRS to EPSG:4326"),
        (np.array([[0.5, 3], [80, 2.5], [41, 66.2]]), None, None),
    ],
)
def test_an_unlikely_crs_is_named(tmp_path, xy, crs, words):
    log = Log()
    points = read(write_points(tmp_path / "a.gpkg", xy, crs, v=np.ones(len(xy))), log)
    np.testing.assert_array_equal(points.xy, xy)
    assert [words in warning for warning in log.warnings] == ([True] if words else [])


def test_source_crs_mends_a_wrong_crs(tmp_path):
    log = Log()
    path = write_points(tmp_path / "a.gpkg", XY, "EPSG:4326", v=np.arange(len(XY)))
    run(ORDINARY, log, input=path, field="v", source_crs=RD, output=tmp_path / "o.tif")
    assert read_raster(tmp_path / "o.tif").epsg == "28992"


def test_a_few_impossible_places_are_skipped(tmp_path):
    xy, log = np.vstack([LONLAT, [-9999, 52], [5, 99]]), Log()
    points = read(write_points(tmp_path / "a.gpkg", xy, "EPSG:4326", v=np.arange(18)), log)
    assert points.numbers["v"].tolist() == list(range(16))
    assert "2 of 18 points" in log.warnings[0] and "features 17, 18" in log.warnings[0]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([3, 8, 5, -9999, -9999], "2 values of -9999"),
        ([100, 1800, 500, -99], "1 value of -99"),
        ([19.8, 4.2, float(np.float32(9999.9))], "1 value of 9999.9"),
        ([1, 2, -3.4028235e38], "1 value of -3.402823e+38"),
        ([100, 999, 1800], None),
        ([-8000, -9999, -5000], None),
        ([20, 60, 99], None),
    ],
)
def test_codes_for_missing_values_are_suspected(tmp_path, values, code):
    log, xy = Log(), scattered(len(values))
    points = read(write_points(tmp_path / "a.gpkg", xy, None, v=np.array(values, float)), log)
    assert points.numbers["v"].tolist() == values
    assert [code in warning for warning in log.warnings] == ([True] if code else [])


def test_an_invalid_mask_is_repaired_and_keeps_both_halves(tmp_path):
    bow_tie = "POLYGON ((0 0, 100 100, 100 0, 0 100, 0 0))"
    mask, log = write_layer(tmp_path / "m.gpkg", [bow_tie, None], None), Log()
    points = write_points(tmp_path / "p.gpkg", scattered(9, side=100), None, v=np.arange(9.0))
    options = {"model": "exponential(sill=1, range=50)", "cell_size": 1}
    run(ORDINARY, log, input=points, field="v", mask=mask, output=tmp_path / "o.tif", **options)
    raster = read_raster(tmp_path / "o.tif")
    across, along = np.abs(raster.centres - 50).T
    clear = across != along
    assert (np.isfinite(raster.bands[0]).ravel() == (across > along))[clear].all()
    assert "1 invalid polygon, repaired" in log.text


def test_targets_and_a_mask_without_a_crs_are_in_that_of_the_points(tmp_path):
    mask = write_layer(tmp_path / "m.gpkg", [box(179000, 180000, 330000, 331000)], None)
    targets, log = write_points(tmp_path / "t.gpkg", meuse()[0][:2], None), Log()
    options = {"model": "exponential(sill=1, range=500)", "target_crs": "EPSG:32631"}
    options.update(output=tmp_path / "o.tif", output_features=tmp_path / "o.gpkg", cell_size=100)
    run(ORDINARY, log, input=MEUSE, field="zinc", mask=mask, targets=targets, **options)
    raster = read_raster(tmp_path / "o.tif")
    inside = (np.abs(reproject(raster.centres, "EPSG:32631", RD) - [179500, 330500]) < 500).all(1)
    assert inside.sum() > 90 and (np.isfinite(raster.bands[0]).ravel() == inside).all()
    np.testing.assert_allclose(read_layer(tmp_path / "o.gpkg")["estimate"], meuse()[1][:2])
    assert "'m.gpkg' has no CRS, and was taken to be in EPSG:28992" in log.text
