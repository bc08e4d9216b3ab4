"""What QGIS shows is what is kriged, and what it cannot load is read from its path."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal

from gis_support import box, read_layer, read_raster, reproject, write_layer, write_points
from support import Log, exponential, scattered, textbook
from table_support import SAVED, VALUES, XY, write_workbook

RD = "EPSG:28992"
ORIGIN = np.array([180000, 331000])
PLACES, DATA = (ORIGIN + scattered(12)).round(), np.arange(12.0) ** 2
WELLS = ORIGIN + np.array([[100.0, 200], [700, 300], [400, 900]])
MODEL = "exponential(sill=9, range=900)"


def expected(places=PLACES, data=DATA, at=WELLS):
    return textbook(np.array(places), np.array(data), at, exponential(9, 900))[0]


@pytest.fixture
def core(processing):
    return importlib.import_module("qgis.core")


@pytest.fixture
def load(core):
    def load(source, provider="ogr"):
        layer = core.QgsVectorLayer(str(source), "my <b>layer</b>", provider)
        assert layer.isValid()
        return core.QgsProject.instance().addMapLayer(layer)

    return load


@pytest.fixture
def files(tmp_path):
    return {
        "INPUT": write_points(tmp_path / "points.gpkg", PLACES, RD, v=DATA, key=np.arange(12)),
        "TARGETS": write_points(tmp_path / "wells.gpkg", WELLS, RD, name=["a", "b", "c"]),
    }


@pytest.fixture
def krige(processing, core, files, tmp_path):
    """Run with some parameters changed, and return the kriged targets with the `log`."""

    def krige(**changed):
        feedback, output = core.QgsProcessingFeedback(), str(tmp_path / "out.gpkg")
        parameters = {**files, "FIELD": "v", "MODEL": MODEL, "OUTPUT_FEATURES": output, **changed}
        results = processing.run("krige:ordinarykriging", parameters, feedback=feedback)
        written = results["OUTPUT_FEATURES"] == output
        return {**(read_layer(output) if written else {}), **results, "log": feedback.textLog()}

    return krige


def selected(core, layer, ids):
    layer.selectByIds(ids)
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)


@pytest.mark.parametrize("many", [1, 100])
def test_a_selection_with_the_ids_that_qgis_shows(krige, core, load, tmp_path, monkeypatch, many):
    monkeypatch.setattr("krige_qgis.algorithms.sources._MANY_SELECTED", many)
    texts = [*map(str, DATA[:8]), "lost", "1", "2", "3"]
    layer = load(write_points(tmp_path / "t.gpkg", PLACES, RD, v=texts))
    found = krige(INPUT=selected(core, layer, [3, 4, 6, 9]))
    np.testing.assert_allclose(found["estimate"], expected(PLACES[[2, 3, 5]], DATA[[2, 3, 5]]))
    assert "'lost' (feature 9)" in found["log"] and "from 'my <b>layer</b>'" in found["log"]
    with pytest.raises(core.QgsProcessingException, match=r"no features. Check its selection"):
        krige(INPUT=selected(core, layer, []))


@pytest.mark.parametrize("subset", ['"v" > 10', "SELECT * FROM points WHERE v > 10"])
@pytest.mark.parametrize("loaded", [True, False])
def test_a_filter(krige, load, files, subset, loaded):
    layer = load(files["INPUT"]) if loaded else f"{files['INPUT']}|subset={subset}"
    if loaded:
        layer.setSubsetString(subset)
    np.testing.assert_allclose(krige(INPUT=layer)["estimate"], expected(PLACES[4:], DATA[4:]))


def test_a_feature_limit(krige, core, files):
    first = core.QgsProcessingFeatureSourceDefinition(files["INPUT"], featureLimit=5)
    np.testing.assert_allclose(krige(INPUT=first)["estimate"], expected(PLACES[:5], DATA[:5]))


@pytest.mark.parametrize(("selection", "rows"), [(False, [4, 5, 6]), (True, [5, 7, 9])])
def test_an_expression_with_a_limit_and_a_selection(plugin, load, files, selection, rows):
    layer = load(files["INPUT"])
    layer.selectByIds([2, 6, 8, 10])
    held = importlib.import_module("krige_qgis.algorithms.held_layers")
    snapshot = held.FeatureSnapshot(layer, selection, expression='"v" > 10', limit=3)
    key = layer.fields().indexOf("key")
    assert sorted(feature[key] for feature in snapshot.features([key], geometry=False)) == rows


def test_unsaved_edits(krige, core, load, files):
    layer = load(files["INPUT"])
    layer.startEditing()
    layer.deleteFeature(1)
    layer.changeAttributeValue(2, layer.fields().indexOf("v"), 50.0)
    for x in (180500, 180600):
        feature = core.QgsFeature(layer.fields())
        feature.setGeometry(core.QgsGeometry.fromWkt(f"POINT ({x} 331500)"))
        feature["v"], feature["fid"] = 7.0, "Autogenerate"
        layer.addFeature(feature)
    places = [*PLACES[1:], [180500, 331500], [180600, 331500]]
    np.testing.assert_allclose(
        krige(INPUT=layer)["estimate"], expected(places, [50, *DATA[2:], 7, 7])
    )
    layer.rollBack()


def test_joined_and_virtual_fields(krige, core, load, files, tmp_path):
    (tmp_path / "lab.csv").write_text("key,lead\n" + "".join(f"{n},{n % 5}\n" for n in range(12)))
    layer, join = load(files["INPUT"]), core.QgsVectorLayerJoinInfo()
    join.setJoinLayer(load(tmp_path / "lab.csv"))
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    join.setPrefix("lab_")
    layer.addJoin(join)
    field = core.QgsField(layer.fields().field("v"))
    field.setName("twice")
    layer.addExpressionField('2 * "v"', field)
    found = krige(INPUT=layer, FIELD="lab_lead")
    np.testing.assert_allclose(found["estimate"], expected(data=np.arange(12) % 5))
    np.testing.assert_allclose(krige(INPUT=layer, FIELD="twice")["estimate"], 2 * expected())
    with pytest.raises(core.QgsProcessingException, match="also an input"):
        krige(INPUT=layer, OUTPUT_FEATURES=str(tmp_path / "lab.csv"))


def test_memory_and_delimited_text_layers(krige, core, load, files, tmp_path):
    memory = load(files["INPUT"]).materialize(core.QgsFeatureRequest())
    np.testing.assert_allclose(krige(INPUT=memory)["estimate"], expected())
    rows = "".join(f"{x}!{y}!{v}\n" for (x, y), v in zip(PLACES, DATA))
    (tmp_path / "t.csv").write_text(f"a!b!v\n{rows}1!2!NA\n".replace("1!2!", "180000!331000!"))
    text = load(f"file://{tmp_path}/t.csv?delimiter=!&xField=a&yField=b&crs={RD}", "delimitedtext")
    found = krige(INPUT=text)
    np.testing.assert_allclose(found["estimate"], expected())
    assert f"'NA' (feature {max(text.allFeatureIds())})" in found["log"]
    with pytest.raises(core.QgsProcessingException, match="also an input"):
        krige(INPUT=text, OUTPUT_FEATURES=str(tmp_path / "t.csv"))


def test_a_loaded_layer_is_the_one_that_qgis_shows(krige, load, files, tmp_path):
    other = write_points(tmp_path / "other.gpkg", PLACES, RD, v=-DATA)
    gdal.VectorTranslate(files["INPUT"], other, accessMode="update")
    np.testing.assert_allclose(krige(INPUT=load(files["INPUT"]))["estimate"], expected())
    found = krige(INPUT=load(f"{files['INPUT']}|layername=other"))
    np.testing.assert_allclose(found["estimate"], -expected())


def test_a_crs_set_by_hand_on_points_targets_and_mask(krige, core, load, tmp_path):
    def relabelled(path, crs):
        layer = load(path)
        layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
        return layer

    lonlat = reproject(WELLS, RD, "EPSG:4326")
    mask = write_layer(tmp_path / "m.gpkg", [box(180000, 180500, 331000, 331200)], "EPSG:3857")
    found = krige(
        INPUT=relabelled(write_points(tmp_path / "p.gpkg", PLACES, "EPSG:4326", v=DATA), RD),
        TARGETS=relabelled(write_points(tmp_path / "w.gpkg", lonlat, RD), "EPSG:4326"),
        MASK=relabelled(mask, RD),
        CELL_SIZE=100,
        OUTPUT=str(tmp_path / "o.tif"),
    )
    np.testing.assert_allclose(found["estimate"], expected(), rtol=1e-4)
    raster = read_raster(found["OUTPUT"])
    assert (raster.epsg, raster.geotransform[0], raster.bands.shape) == ("28992", 180000, (2, 2, 5))


def test_selected_targets_and_a_selected_invalid_mask(krige, core, load, files, tmp_path):
    bow_tie = (
        "POLYGON ((180000 331000, 180400 331400, 180400 331000, 180000 331400, 180000 331000))"
    )
    mask = write_layer(tmp_path / "m.gpkg", [box(0, 9e4, 4e5, 5e5), bow_tie], RD)
    found = krige(
        TARGETS=selected(core, load(files["TARGETS"]), [1, 3]),
        MASK=selected(core, load(mask), [2]),
        CELL_SIZE=100,
        OUTPUT=str(tmp_path / "o.tif"),
    )
    assert list(found)[:4] == ["fid", "name", "estimate", "variance"]
    assert (found["fid"].tolist(), found["name"].tolist()) == ([1, 3], ["a", "c"])
    np.testing.assert_allclose(found["estimate"], expected()[[0, 2]])
    assert read_raster(found["OUTPUT"]).bands.shape == (2, 4, 4)
    assert "1 invalid polygon, repaired" in found["log"]


def test_a_memory_layer_of_targets_keeps_its_attributes(krige, core, load):
    from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

    fields = "fid:string&field=day:date&field=at:datetime&field=ok:boolean&field=n:integer"
    layer = load(f"Point?crs={RD}&field={fields}", "memory")
    day = QDate(2024, 1, 31)
    rows = [["b", day, QDateTime(day, QTime(10, 20, 30), Qt.TimeSpec.UTC), True, 3]]
    rows += [["b", core.NULL, core.NULL, False, core.NULL]]
    for row, (x, y) in zip(rows, WELLS):
        feature = core.QgsFeature()
        feature.setAttributes(row)
        feature.setGeometry(core.QgsGeometry.fromWkt(f"POINT ({x} {y})"))
        layer.dataProvider().addFeature(feature)
    result = krige(TARGETS=layer, OUTPUT_FEATURES="memory:")["OUTPUT_FEATURES"]
    kinds = [[(f.name(), f.type()) for f in each.fields()] for each in (layer, result)]
    assert kinds[1][:-2] == kinds[0]
    assert [feature.attributes()[:-2] for feature in result.getFeatures()] == rows


def test_qgis_may_add_a_layer_but_not_write_over_an_input(krige, core, files, tmp_path):
    sink = f"ogr:dbname='{files['INPUT']}' table=\"{{}}\" (geom)"
    with pytest.raises(core.QgsProcessingException, match="also an input"):
        krige(OUTPUT_FEATURES=sink.format("points"))
    added = krige(OUTPUT_FEATURES=sink.format("kriged"))["OUTPUT_FEATURES"]
    found = [feature["estimate"] for feature in core.QgsVectorLayer(added).getFeatures()]
    np.testing.assert_allclose(found, expected())
    assert read_layer(files["INPUT"])["v"].tolist() == DATA.tolist()
    gdal.VectorTranslate(str(tmp_path / "w.sqlite"), files["TARGETS"])
    with pytest.raises(core.QgsProcessingException, match="also an input"):
        krige(TARGETS=str(tmp_path / "w.sqlite"), OUTPUT_FEATURES=str(tmp_path / "w.sqlite"))


def test_formats_of_qgis_and_unknown_ones(krige, core, tmp_path):
    found = read_layer(krige(OUTPUT_FEATURES=str(tmp_path / "o.gml"))["OUTPUT_FEATURES"])
    np.testing.assert_allclose(found["estimate"], expected())
    with pytest.raises(core.QgsProcessingException, match=r"one of \.gpkg"):
        krige(OUTPUT_FEATURES=str(tmp_path / "o.docx"))


def test_no_temporary_file_outlives_the_run(krige, core, load, files):
    folder = Path(core.QgsProcessingUtils.tempFolder())
    before = set(folder.rglob("*"))
    krige(INPUT=selected(core, load(files["INPUT"]), [1, 2, 3]), OUTPUT_FEATURES="memory:")
    assert set(folder.rglob("*")) == before


@pytest.mark.parametrize(
    ("form", "name"),
    [("german", "t.csv"), ("unicode text", "t.txt"), ("utf-32", "t.tsv"), ("", "t.xlsx")],
)
def test_a_table_is_read_from_its_path(krige, tmp_path, form, name):
    if form:
        (tmp_path / name).write_bytes(SAVED[form])
    else:
        rows = [[*map(float, place), float(value)] for place, value in zip(XY, VALUES)]
        write_workbook(tmp_path / name, data=[["Survey"], [], ["x", "y", "Zinc"], *rows])
    found = krige(INPUT=str(tmp_path / name), FIELD="zinc", SOURCE_CRS=RD)
    np.testing.assert_allclose(found["estimate"], expected(XY, VALUES))


def test_tables_through_qgis_process(qgis_process, tmp_path):
    table, targets = tmp_path / "Maß (2).txt", tmp_path / "at.csv"
    table.write_bytes(SAVED["unicode text"])
    targets.write_text("Wells\n\nname;X;Y\n=a;181100,5;333500\n")
    parameters = {"FIELD": "zinc", "MODEL": MODEL, "TARGETS": targets}
    parameters["OUTPUT_FEATURES"] = tmp_path / "o.gpkg"
    done = qgis_process("krige:ordinarykriging", INPUT=table, **parameters)
    assert done.code == 0, done.text
    found = read_layer(tmp_path / "o.gpkg")
    place = np.array([[181100.5, 333500]])
    np.testing.assert_allclose(found["estimate"], expected(XY, VALUES, place))
    assert found["name"].tolist() == ["=a"]
    done = qgis_process("krige:ordinarykriging", INPUT=tmp_path / "none.csv", **parameters)
    assert done.code == 1 and "There is no file" in done.text and "Traceback" not in done.text


def test_names_stay_text_in_the_dialogs_log(processing, core, load, tmp_path):
    from qgis.gui import QgsProcessingAlgorithmDialogBase
    from qgis.PyQt.QtWidgets import QTextEdit

    class Dialog(QgsProcessingAlgorithmDialogBase):
        pass

    dialog, name = Dialog(), "<script>a</script> & 'b'"
    values = {name: ["<b>", *map(str, DATA[1:])]}
    layer = load(write_points(tmp_path / "p.gpkg", PLACES, RD, **values))
    parameters = {"INPUT": layer, "FIELD": name, "MODEL": MODEL, "CELL_SIZE": 200}
    parameters["OUTPUT"] = str(tmp_path / "o.tif")
    feedback = dialog.createFeedback()
    processing.run("krige:ordinarykriging", parameters, feedback=feedback)
    shown = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    assert f"Read 11 points of '{name}'" in shown and "'<b>' (feature 1)" in shown


@pytest.mark.parametrize("oddity", ["", "decimal commas", "no place", "a short line", "quotes"])
def test_a_large_text_layer_is_read_as_qgis_shows_it(plugin, core, tmp_path, oddity):
    sources, points = (
        importlib.import_module(f"krige_qgis.{name}")
        for name in ("algorithms.sources", "krige.gis.vectors.points")
    )
    lines = [f"{n}.5;{n * 7 % 1000};{n % 97 / 4 if n % 50 else ''};{n % 9}" for n in range(30_000)]
    odd = {"no place": ";3;4;5", "a short line": "1;2;3", "quotes": '"1.5";"2";"3";4'}
    lines[25_000] = odd.get(oddity, lines[25_000])
    text, mark = "\n".join(["x;y;v;n", *lines]), "," if oddity == "decimal commas" else "."
    (tmp_path / "a.csv").write_text(text.replace(".", mark))
    options = f"delimiter=;&xField=x&yField=y&decimalPoint={mark}"
    layer = core.QgsVectorLayer(f"{(tmp_path / 'a.csv').as_uri()}?{options}", "a", "delimitedtext")
    source = sources.held_source(layer, sources.FeatureSnapshot(layer), "")
    assert source.held.func is sources.DelimitedLayer
    found = points.read_points(source, points.Columns(("v", "n")), Log())

    shown = [
        (f.id(), *f.geometry().asPoint(), f["v"], f["n"])
        for f in layer.getFeatures()
        if f.hasGeometry()
    ]
    shown = [[np.nan if value in (None, core.NULL) else value for value in row] for row in shown]
    np.testing.assert_array_equal(
        np.column_stack([found.ids, found.xy, *found.numbers.values()]), shown
    )
