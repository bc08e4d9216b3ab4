"""What Processing does differently on Windows, or in later versions of QGIS."""

import errno
import importlib
import os
import re

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtWidgets import QDialog, QWidget

from gis_support import read_layer, read_raster, write_raster
from support import MEUSE

ZINC = {"INPUT": str(MEUSE), "FIELD": "zinc", "MODEL": "linear(scale=1)", "CELL_SIZE": 400}
from_3_32 = pytest.mark.skipif(
    not hasattr(QgsProcessingContext, "maximumThreads"), reason="needs QGIS 3.32"
)


def module(name):
    return importlib.import_module(f"krige_qgis.{name}")


def test_the_result_is_loaded_in_place_of_a_locked_file(processing, tmp_path, monkeypatch):
    def replace(source, target, plain=os.replace):
        if tmp_path / "o.tif" in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied")
        plain(source, target)

    (tmp_path / "o.tif").write_text("earlier")
    monkeypatch.setattr(os, "replace", replace)
    context = QgsProcessingContext()
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "o.tif"), QgsProject.instance())
    results = processing.run("krige:ordinarykriging", {**ZINC, "OUTPUT": output}, context=context)
    assert [results["OUTPUT"]] == list(context.layersToLoadOnCompletion())
    assert results["OUTPUT"] == str(tmp_path / "o_2.tif")
    assert context.layerToLoadOnCompletionDetails(results["OUTPUT"]).postProcessor()
    assert (tmp_path / "o.tif").read_text() == "earlier"


def test_a_layer_that_qgis_cannot_write_is_kept(processing, tmp_path):
    place = f"ogr:dbname='{tmp_path}/none/o.gpkg' table=\"t\" (geom)"
    parameters = {**ZINC, "TARGETS": str(MEUSE), "OUTPUT_FEATURES": place}
    with pytest.raises(QgsProcessingException, match="could not be written there") as caught:
        processing.run("krige:ordinarykriging", parameters)
    kept = read_layer(re.search("is kept in '(.*?)'", str(caught.value))[1])
    np.testing.assert_allclose(kept["estimate"], kept["zinc"], rtol=1e-6)


def test_a_raster_layer_keeps_its_open_options(processing, tmp_path):
    heights = np.add.outer(np.arange(40.0), np.arange(40.0))
    heights[20, 20] = np.nan
    path = write_raster(tmp_path / "dem.tif", heights, (0, 1, 0, 40, 0, -1))
    (tmp_path / "dem.tfw").write_text("2\n0\n0\n-2\n101\n499\n")
    layer = QgsRasterLayer(f"{path}|option:GEOREF_SOURCES=WORLDFILE")
    processing.run("krige:fillholes", {"INPUT": layer, "OUTPUT": str(tmp_path / "o.tif")})
    assert read_raster(tmp_path / "o.tif").geotransform == (100, 2, 0, 500, 0, -2)


@from_3_32
def test_a_context_sets_the_threads_and_the_temporary_folder(processing, tmp_path, monkeypatch):
    requests, job = [], module("krige.jobs.base.job").Job
    run = job.run
    monkeypatch.setattr(job, "run", lambda *given: requests.append(given[1]) or run(*given))
    context = QgsProcessingContext()
    context.setMaximumThreads(1)
    context.setTemporaryFolder(str(tmp_path))
    parameters = {**ZINC, "TARGETS": str(MEUSE), "OUTPUT_FEATURES": "memory:"}
    processing.run("krige:ordinarykriging", parameters, context=context)
    assert requests[0].compute.threads == 1
    assert requests[0].outputs.output_features.startswith(str(tmp_path))


def test_qgis_4_is_offered_geotiff_first(plugin):
    provider = QgsApplication.processingRegistry().providerById("krige")
    formats = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert formats[0] == ("GTiff", "tif")
    assert ("AAIGrid", "asc") in formats
    assert provider.defaultRasterFileFormat() == "GTiff"


def test_a_dialog_inside_a_hidden_window_is_shown(plugin):
    window = QDialog()
    module("algorithms.compat").show_dialog(widget := QWidget(window))
    assert widget.isVisible()
    window.close()
