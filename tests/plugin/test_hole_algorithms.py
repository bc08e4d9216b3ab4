import numpy as np

from gis_support import read_raster, write_raster
from hole_support import UTM, disc, terrain
from support import ROOT

EXAMPLE = str(ROOT / "resources" / "maunga_whau_holes.tif")


def test_fillholes_through_qgis_process(qgis_process, tmp_path):
    done = qgis_process("krige:fillholes", INPUT=EXAMPLE, OUTPUT=tmp_path / "filled.tif")
    assert done.code == 0, done.text
    given, (estimate, variance) = (
        read_raster(EXAMPLE).bands[0],
        read_raster(done.results["OUTPUT"]).bands,
    )
    holes = given == -9999
    counts = [done.results[name] for name in ("HOLES_FILLED", "HOLES_SKIPPED", "CELLS_FILLED")]
    assert counts == [5, 0, holes.sum()]
    np.testing.assert_array_equal(estimate[~holes], given[~holes])
    np.testing.assert_array_equal(variance > 0, holes)


def test_a_layers_own_nodata_and_found_holes_as_the_mask(processing, tmp_path):
    from qgis.core import (
        QgsProcessingFeatureSourceDefinition,
        QgsProject,
        QgsRasterLayer,
        QgsRasterRange,
    )

    first, second = disc((40, 40), 10, 10, 2), disc((40, 40), 30, 30, 3)
    heights = np.where(first | second, -5, terrain((40, 40)))
    layer = QgsRasterLayer(write_raster(tmp_path / "dem.tif", heights, (5e5, 1, 0, 5e6, 0, -1)))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-5, -5)])
    holes = processing.run("krige:findholes", {"INPUT": layer, "OUTPUT": "memory:"})["OUTPUT"]
    assert [feature["cells"] for feature in holes.getFeatures()] == [first.sum(), second.sum()]

    QgsProject.instance().addMapLayer(holes).selectByExpression("id = 2")
    selected = QgsProcessingFeatureSourceDefinition(holes.id(), selectedFeaturesOnly=True)
    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_HOLES"), "TEMPORARY_OUTPUT")
    done = processing.run(
        "krige:fillholes", {"INPUT": layer, "MASK": selected, "METHOD": 2, **outputs}
    )
    assert (done["HOLES_FILLED"], done["CELLS_FILLED"]) == (1, second.sum())
    assert [feature["status"] for feature in done["OUTPUT_HOLES"].getFeatures()] == [
        "masked",
        "filled",
    ]


def test_comparefills_through_processing(processing):
    outputs = dict.fromkeys(("OUTPUT", "OUTPUT_TABLE"), "TEMPORARY_OUTPUT")
    done = processing.run("krige:comparefills", {"INPUT": EXAMPLE, **outputs})
    overall = [row for row in done["OUTPUT_TABLE"].getFeatures() if row["size"] == "all"]
    assert len(overall) == 5
    assert done["BEST_METHOD"] == min(overall, key=lambda row: row["rmse"])["method"]


def test_the_vertical_crs_and_an_ascii_grid_through_qgis_process(qgis_process, tmp_path):
    heights = np.where(disc((40, 40), 20, 20, 3), -9999, terrain((40, 40)))
    dem = write_raster(tmp_path / "dem.tif", heights, UTM, "EPSG:25832+7837", -9999)
    outputs = {"OUTPUT": tmp_path / "out.tif", "OUTPUT_ESTIMATE": tmp_path / "out.asc"}
    done = qgis_process("krige:fillholes", INPUT=dem, DRAIN=True, **outputs)
    assert done.code == 0, done.text
    both, alone = map(read_raster, outputs.values())
    assert both.dataset.GetSpatialRef().GetAuthorityCode("VERT_CS") == "7837"
    np.testing.assert_allclose(alone.bands, both.bands[:1], rtol=1e-6)
