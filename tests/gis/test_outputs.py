"""Outputs keep what they are given, destroy nothing, and are whole or absent."""

import csv
import html
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr

from gis_support import read_layer, read_raster, run, write_points, write_raster
from krige.errors import CancelledError, OutputError
from krige.gis.sources import VectorSource
from krige.gis.staging import staged
from krige.gis.vectors.features import Column, Features, read_features
from krige.gis.vectors.writing import DRIVERS, write_features
from krige.jobs.kriging.linear import ORDINARY
from support import MEUSE, ROOT, WINDOWS, Log, scattered

MODEL = "nugget(9000) + exponential(sill=160000, range=1200)"
WELLS = np.array([[179500.0, 331000], [181000, 333000]])


def krige(log=None, **values):
    defaults = {"input": MEUSE, "field": "zinc", "model": MODEL, "cell_size": 400}
    return run(ORDINARY, log, **{**defaults, **values})


def contents(folder):
    return {p.name: p.read_bytes() if p.is_file() else None for p in folder.iterdir()}


def make_symbolic_link(link, target):
    """Skip the test where Windows allows no such link. Wine reports success, but makes none."""
    if not WINDOWS:
        link.symlink_to(target)
        return
    with suppress(OSError):
        link.symlink_to(target, target_is_directory=(link.parent / target).is_dir())
    if not link.is_symlink():
        pytest.skip("wine makes no symbolic links, and Windows only for privileged users")


TYPED = """{"type": "FeatureCollection", "crs": {"type": "name", "properties": {"name":
"EPSG:28992"}}, "features": [{"type": "Feature", "geometry": {"type": "Point", "coordinates":
[179500, 331000]}, "properties": {"name": "Zoë's \\"well\\"", "fid": 7, "geom": "007", "ok": true,
"day": "2024-01-31", "at": "2024-01-31T10:20:30+05:30", "big": 9007199254740993, "r": 1.25e-20}},
{"type": "Feature", "geometry": {"type": "Point", "coordinates": [181000, 333000]}, "properties":
{"name": null, "fid": 7, "geom": "8", "ok": false, "day": null, "at": null, "big": -1, "r": null}}]}
"""
ATTRIBUTES = {
    "name": ("String", ['Zoë\'s "well"', None]),
    "fid": ("Integer", [7, 7]),
    "geom": ("String", ["007", "8"]),
    "ok": ("Boolean", [True, False]),
    "day": ("Date", ["2024/01/31", None]),
    "at": ("DateTime", ["2024/01/31 10:20:30+0530", None]),
    "big": ("Integer64", [9007199254740993, -1]),
    "r": ("Real", [1.25e-20, None]),
}


def attributes(path):
    dataset = ogr.Open(str(path))
    layer = dataset.GetLayer()
    return {
        field.name: (
            "Boolean" if field.GetSubType() == ogr.OFSTBoolean else field.GetTypeName(),
            [feature.GetField(index) for feature in layer],
        )
        for index, field in enumerate(layer.schema)
    }


@pytest.mark.parametrize("name", ["o.gpkg", "o.geojson", "O.SHP"])
def test_targets_keep_every_attribute(tmp_path, name):
    (tmp_path / "t.geojson").write_text(TYPED, "utf-8")
    krige(targets=tmp_path / "t.geojson", output_features=tmp_path / name)
    found, expected = attributes(tmp_path / name), dict(ATTRIBUTES)
    assert list(found) == [*expected, "estimate", "variance"]
    if name == "O.SHP":
        expected["at"] = "String", ["2024-01-31T10:20:30+05:30", None]
        expected["ok"] = found["ok"][0], [1, 0]  # an integer before GDAL 3.9
    assert {key: found[key] for key in expected} == expected


def test_a_table_of_targets_keeps_every_attribute(tmp_path):
    (tmp_path / "t.csv").write_text(
        "code;x;y;day;ok;depth;note\n007;179500;331000;31.01.2024;TRUE;1,5;<0,5\n"
        "8;181000;333000;;false;NA;2\n"
    )
    krige(targets=tmp_path / "t.csv", output_features=tmp_path / "o.gpkg")
    assert list(attributes(tmp_path / "o.gpkg").items())[:-2] == [
        ("code", ("String", ["007", "8"])),
        ("x", ("Integer64", [179500, 181000])),
        ("y", ("Integer64", [331000, 333000])),
        ("day", ("Date", ["2024/01/31", None])),
        ("ok", ("Boolean", [True, False])),
        ("depth", ("Real", [1.5, None])),
        ("note", ("String", ["<0,5", "2"])),
    ]


@pytest.mark.parametrize("name", ["o.csv", "o.xlsx", "o.ods"])
def test_attributes_and_places_survive_in_a_table(tmp_path, name):
    (tmp_path / "t.geojson").write_text(TYPED, "utf-8")
    log, features = Log(), read_features(VectorSource(str(tmp_path / "t.geojson")))
    write_features(str(tmp_path / name), features, log)
    assert ("rounds 'r'" in log.text) == (name == "o.ods")
    found = {c.name: c.values for c in read_features(VectorSource(str(tmp_path / name))).columns}
    assert found == {
        **{key: values for key, (_, values) in ATTRIBUTES.items()},
        "day": ["2024-01-31", None],
        "at": ["2024-01-31T10:20:30+05:30", None],
        "big": ["9007199254740993", "-1"],
        "r": [0 if name == "o.ods" else 1.25e-20, None],
        "x": [179500, 181000],
        "y": [331000, 333000],
    }


@pytest.mark.parametrize("extension", DRIVERS)
def test_a_layer_without_features_is_written_with_its_fields(tmp_path, extension):
    empty = Features.points(np.empty((0, 2)), "EPSG:28992").with_columns({"v": np.empty(0)})
    write_features(str(tmp_path / f"o{extension}"), empty)
    assert (tmp_path / f"o{extension}").stat().st_size > 0
    if extension in (".gpkg", ".shp"):
        assert attributes(tmp_path / f"o{extension}") == {"v": ("Real", [])}


def test_a_geopackages_ids_stay_its_ids(tmp_path):
    path = write_points(tmp_path / "t.gpkg", scattered(5), None, n=np.arange(5))
    write_features(str(tmp_path / "o.gpkg"), read_features(VectorSource(path, subset="n % 2 = 1")))
    dataset = ogr.Open(str(tmp_path / "o.gpkg"))
    layer = dataset.GetLayer()
    assert (layer.GetFIDColumn(), [(f.GetFID(), f["n"]) for f in layer]) == (
        "fid",
        [(2, 1), (4, 3)],
    )


def test_a_shapefile_says_what_it_cannot_keep(tmp_path):
    added = {"standard_error": [1.0, 2], "standard_error_2": [3.0, 4], "t": ["é" * 200, ""]}
    log = Log()
    write_features(str(tmp_path / "o.shp"), Features.points(WELLS, None).with_columns(added), log)
    found = read_layer(tmp_path / "o.shp")
    assert (found["standard_e"].tolist(), found["standard_"].tolist()) == ([1, 2], [3, 4])
    assert "'standard_error': it is 'standard_e'" in log.text and "cuts 1 text" in log.text


TEXTS = ["=1+1", "@SUM(A1)", "-2+3", "of:=1+1", "-5", "<script>alert(1)</script>", "a'; --\"b"]


def test_text_is_not_run_as_a_formula_in_a_csv(tmp_path):
    log, columns = Log(), (Column.of("=name", TEXTS), Column.of("n", -np.ones(7)))
    write_features(str(tmp_path / "o.csv"), Features(columns), log)
    with open(tmp_path / "o.csv", newline="") as file:
        texts, numbers = zip(*csv.reader(file))
    assert texts == ("'=name", "'=1+1", "'@SUM(A1)", "'-2+3", *TEXTS[3:])
    assert set(numbers[1:]) == {"-1"}
    assert "before 4 texts" in log.text


@pytest.mark.parametrize("extension", [".gpkg", ".geojson", ".xlsx", ".ods"])
def test_text_stays_text(tmp_path, extension):
    stem = "it's an o" if WINDOWS else 'it\'s a "o"'  # Windows allows no " in a name
    path, name = str(tmp_path / f"{stem}{extension}"), "=a\"; <b>'"
    write_features(path, Features((Column.of(name, TEXTS), Column.of("n", np.arange(7)))))
    expected = [f"'{t}" if (t[:3], extension) == ("of:", ".ods") else t for t in TEXTS]
    assert read_layer(path)[name].tolist() == expected
    if extension in (".xlsx", ".ods"):
        with zipfile.ZipFile(path) as book:
            text = b"".join(map(book.read, book.namelist()))
        assert b"<f>" not in text and b"table:formula" not in text and b"<script" not in text


def test_names_stay_text_in_the_report(tmp_path):
    name = "<script>alert('zinc')</script>"
    stem = "&lt;img src=x" if WINDOWS else "<img src=x>"  # Windows allows no < in a name
    path = tmp_path / f"{stem}.gpkg"
    os.rename(write_points(tmp_path / "p.gpkg", scattered(12), None, **{name: np.arange(12)}), path)
    krige(input=path, field=name, output=tmp_path / "o.tif", report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;script&gt;alert(" in page and "<script>alert" not in page
    assert "<img src=x" not in page
    assert html.escape(stem) in page


@pytest.mark.parametrize("way", ["name", "detour", "symbolic link", "hard link", "linked folder"])
def test_an_input_is_never_overwritten(tmp_path, way):
    targets = write_points(tmp_path / "t.gpkg", WELLS, "EPSG:28992")
    os.link(targets, tmp_path / "hard.gpkg")
    if way == "symbolic link":
        make_symbolic_link(tmp_path / "soft.gpkg", targets)
    if way == "linked folder":
        make_symbolic_link(tmp_path / "here", tmp_path)
    output = {
        "name": "t.gpkg",
        "detour": f"../{tmp_path.name}/t.gpkg",
        "symbolic link": "soft.gpkg",
        "hard link": "hard.gpkg",
        "linked folder": "here/t.gpkg",
    }[way]
    before = contents(tmp_path)
    with pytest.raises(OutputError, match="also an input"):
        krige(targets=targets, output_features=tmp_path / output)
    assert contents(tmp_path) == before


def test_the_parts_of_an_input_are_never_overwritten(tmp_path):
    tile = write_raster(tmp_path / "tile.tif", np.ones((4, 4)), (179e3, 500, 0, 333e3, 0, -500))
    gdal.BuildVRT(str(tmp_path / "all.vrt"), [tile]).FlushCache()
    gdal.VectorTranslate(str(tmp_path / "m.shp"), MEUSE)
    before = contents(tmp_path)
    for values in (
        {"template": tmp_path / "all.vrt", "output": tile},
        {"input": tmp_path / "m.shp", "output": tmp_path / "o.tif", "report": tmp_path / "m.dbf"},
        {"targets": tmp_path / "m.dbf", "output_features": tmp_path / "m.shp"},
    ):
        with pytest.raises(OutputError, match="also an input"):
            krige(**values)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ({"output": "none/o.tif"}, "there is no folder"),
        ({"output": "old.tif/o.tif"}, "there is no folder"),
        ({"output": "folder"}, "is a folder"),
        ({"output": "o.png"}, "End it with .tif"),
        ({"output": "o"}, "End it with .tif"),
        ({"output": "o" * 300 + ".tif"}, "shorter path" if WINDOWS else "shorter name"),
        ({"output": "old.tif", "report": "old.tif"}, "another output"),
        ({"output": "old.tif", "output_features": "o.kmz"}, r"one of \.gpkg, \.shp"),
        ({"output_features": "two.gpkg"}, r"several layers \(a, b\)"),
    ],
)
def test_a_bad_place_is_refused_before_any_work(tmp_path, outputs, words):
    (tmp_path / "folder").mkdir()
    (tmp_path / "old.tif").write_text("earlier")
    gdal.VectorTranslate(str(tmp_path / "two.gpkg"), MEUSE, layerName="a")
    gdal.VectorTranslate(str(tmp_path / "two.gpkg"), MEUSE, layerName="b", accessMode="update")
    before, log = contents(tmp_path), Log()
    with pytest.raises(OutputError, match=words):
        krige(log, targets=MEUSE, **{key: tmp_path / name for key, name in outputs.items()})
    assert (contents(tmp_path), log.text) == (before, "")


def python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, **options)


READ_ONLY = """
import os, sys
from krige.errors import OutputError
from krige.gis.staging import staged
os.chdir(sys.argv[1])
if sys.platform != "win32" and os.getuid() == 0:  # root may write anywhere
    os.setuid(65534)
for name in ("closed/o.tif", "open/locked.tif"):
    try:
        with staged([name], []):
            print("accepted")
    except OutputError as error:
        print(error)
"""


@pytest.fixture(scope="module")
def refusals():
    """What a user is told about a read-only folder, and about a read-only file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part, mode in ((folder, 0o755), (folder / "open", 0o777), (folder / "closed", 0o555)):
            part.mkdir(exist_ok=True)
            part.chmod(mode)
        (folder / "open/locked.tif").touch(0o444)
        closed, locked = python(READ_ONLY, folder).stdout.splitlines()
    return {"folder": closed, "file": locked}


@pytest.mark.skipif(WINDOWS, reason="on Windows, a folder's mode does not prevent writing in it")
def test_a_read_only_folder_is_refused(refusals):
    assert "Permission denied. Choose a folder that you may write to" in refusals["folder"]


def test_a_read_only_file_is_refused(refusals):
    assert "is read-only" in refusals["file"]


FULL_DISK = """
import resource, sys
from krige.cli import main
folder, *names = sys.argv[2:]
words = ["grid", sys.argv[1], "--field=zinc", "--model=exponential(sill=1e5, range=900)", "-q"]
# Writing beyond this limit fails as on a full disk.
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
for name in names:
    layer = [f"--targets={sys.argv[1]}", f"--output-features={folder}/{name}"]
    print(main(words + (["-o", f"{folder}/{name}", "--cell-size=50"] if "tif" in name else layer)))
"""


@pytest.mark.skipif(WINDOWS, reason="Windows cannot limit the size of a process's files")
def test_a_full_disk_is_named_and_earlier_outputs_stay(tmp_path):
    names = [f"o{extension}" for extension in (".tif", *DRIVERS)]
    for name in names:
        (tmp_path / name).write_text("earlier")
    done = python(FULL_DISK, MEUSE, tmp_path, *names)
    assert done.stdout.split() == ["1"] * len(names), done.stderr
    assert done.stderr.count("disk has room") == len(names), done.stderr
    assert contents(tmp_path) == dict.fromkeys(names, b"earlier")


def test_cancelling_leaves_the_earlier_output(tmp_path):
    (tmp_path / "o.tif").write_text("earlier")
    with pytest.raises(CancelledError):
        krige(Log(cancel_at=0.5), output=tmp_path / "o.tif", cell_size=50)
    assert contents(tmp_path) == {"o.tif": b"earlier"}


KILLED = """
import os, sys
from krige.gis.staging import staged
with staged([sys.argv[1]], []) as stage:
    open(stage.path(sys.argv[1]), "w").write("half")
    os.kill(os.getpid(), 9)
"""


def test_the_next_run_clears_up_after_a_killed_one_but_not_a_living_one(tmp_path):
    output, other = tmp_path / "o.tif", str(tmp_path / "other.txt")
    output.write_text("earlier")
    with staged([other], []) as living:
        Path(living.path(other)).write_text("whole")
        assert python(KILLED, output).returncode == (9 if WINDOWS else -signal.SIGKILL)
        assert output.read_text() == "earlier" and len(contents(tmp_path)) == 3
        krige(output=output)
    assert sorted(contents(tmp_path)) == ["o.tif", "other.txt"]
    assert Path(other).read_text() == "whole"


def test_all_outputs_are_put_back_if_one_cannot_take_its_place(tmp_path):
    before = {"a.tif": b"earlier", "a.tif.aux.xml": b"statistics"}
    for name, content in before.items():
        (tmp_path / name).write_bytes(content)
    outputs = [str(tmp_path / name) for name in ("a.tif", "b.tif", "c.tif")]
    with pytest.raises(OutputError, match="is a folder"), staged(outputs, []) as stage:
        for output in outputs:
            Path(stage.path(output)).write_text("new")
        (tmp_path / "c.tif").mkdir()
    assert contents(tmp_path) == {**before, "c.tif": None}


def test_no_stale_file_describes_a_new_output(tmp_path):
    stale = ["o.tif.aux.xml", "o.tif.ovr", "o.tif.msk", "o.qix", "o.prj", "o.sbn"]
    for name in ["o.tif", "o.shp", "o.qml", *stale]:
        (tmp_path / name).write_text("earlier")
    (tmp_path / "o.tif").chmod(0o640)
    points = write_points(tmp_path / "p.gpkg", scattered(9), None, zinc=np.arange(9.0))
    outputs = {"output": tmp_path / "o.tif", "output_features": tmp_path / "o.shp"}
    krige(input=points, targets=points, **outputs)
    kept = {"p.gpkg", "o.qml", "o.tif", "o.shp", "o.shx", "o.dbf", "o.cpg"}
    assert set(contents(tmp_path)) == kept
    if not WINDOWS:  # it has no modes for the group and for others
        assert (tmp_path / "o.tif").stat().st_mode & 0o777 == 0o640


def test_a_link_keeps_pointing_at_the_new_output(tmp_path):
    (tmp_path / "real.tif").write_text("earlier")
    make_symbolic_link(tmp_path / "link.tif", "real.tif")
    krige(output=tmp_path / "link.tif")
    assert (tmp_path / "link.tif").is_symlink()
    assert read_raster(tmp_path / "real.tif").names == ["estimate", "variance"]


def test_spaces_and_accents_in_paths_even_in_an_ascii_locale(tmp_path):
    folder = tmp_path / "Données (copie 2) 地図"
    folder.mkdir()
    shutil.copy(MEUSE, folder / "é è.geojson")
    words = ["grid", folder / "é è.geojson", "--field=zinc", f"--model={MODEL}", "--cell-size=400"]
    words += ["-o", folder / "ü ß.tif", "--targets", MEUSE, "--output-features", folder / "ñ.gpkg"]
    variables = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = python("import sys, krige.cli; sys.exit(krige.cli.main())", *words, env=variables)
    assert done.returncode == 0, done.stderr
    assert set(contents(folder)) == {"é è.geojson", "ü ß.tif", "ñ.gpkg"}
    found = read_layer(folder / "ñ.gpkg")
    np.testing.assert_allclose(found["estimate"], found["zinc"], rtol=1e-6)
