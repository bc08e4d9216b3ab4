import signal
import subprocess
import time

import numpy as np
import pytest

from gis_support import read_layer, read_raster, write_points
from support import MEUSE, exponential, meuse, textbook

MODEL = "nugget(9000) + exponential(sill=160000, range=1200)"
COVARIANCE = exponential(160000, 1200, nugget=9000)


def test_defaults_through_qgis_process(qgis_process, tmp_path):
    done = qgis_process(
        "krige:ordinarykriging", INPUT=MEUSE, FIELD="zinc", OUTPUT=tmp_path / "z.tif"
    )
    assert done.code == 0, done.text
    raster = read_raster(done.results["OUTPUT"])
    assert (raster.names, raster.epsg) == (["estimate", "variance"], "28992")
    assert raster.metadata["KRIGE_MODEL"] == done.results["FORMULA"]
    assert done.results["CV_RMSE"] < 0.65 * meuse()[1].std()
    assert 0.88 < done.results["CV_COVERAGE"] < 0.99
    assert np.isfinite(raster.bands).all()


def test_a_given_grid_through_qgis_process(qgis_process, tmp_path):
    done = qgis_process(
        "krige:ordinarykriging",
        INPUT=MEUSE,
        FIELD="zinc",
        MODEL=MODEL,
        EXTENT="178600,181400,329700,333700 [EPSG:28992]",
        CELL_SIZE=200,
        EXTRA_BANDS="0,2",
        OUTPUT=tmp_path / "z.tif",
    )
    raster = read_raster(done.results["OUTPUT"])
    assert raster.geotransform == (178600, 200, 0, 333700, 0, -200)
    assert raster.names == ["estimate", "variance", "standard_error", "upper"]
    expected = textbook(*meuse(), raster.centres, COVARIANCE)
    np.testing.assert_allclose(raster.bands[:2].reshape(2, -1), expected, rtol=2e-5)


def test_an_error_is_a_message_and_leaves_no_file(qgis_process, tmp_path):
    done = qgis_process(
        "krige:ordinarykriging", INPUT=MEUSE, FIELD="zink", OUTPUT=tmp_path / "z.tif"
    )
    assert done.code == 1
    assert "zink" in done.text and "zinc" in done.text
    assert "Traceback" not in done.text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("sink", ["TEMPORARY_OUTPUT", "memory:", "file"])
def test_targets_through_processing_run(processing, tmp_path, sink):
    xy = np.array([[179500.0, 331000], [181000, 333000], [180000, 330500]])
    targets = write_points(tmp_path / "wells.gpkg", xy, "EPSG:28992", name=["c", "a", "b"])
    parameters = {"INPUT": MEUSE, "FIELD": "zinc", "MODEL": MODEL, "TARGETS": targets}
    path = str(tmp_path / "out.gpkg")
    results = processing.run(
        "krige:ordinarykriging", {**parameters, "OUTPUT_FEATURES": path if sink == "file" else sink}
    )
    names = ("name", "estimate", "variance")
    if sink == "file":
        found = read_layer(results["OUTPUT_FEATURES"])
    else:
        assert tuple(results["OUTPUT_FEATURES"].fields().names()) == ("fid", *names)
        found = {n: [f[n] for f in results["OUTPUT_FEATURES"].getFeatures()] for n in names}
    assert list(found["name"]) == ["c", "a", "b"]
    expected = textbook(*meuse(), xy, COVARIANCE)
    np.testing.assert_allclose([found["estimate"], found["variance"]], expected, rtol=1e-9)
    assert "OUTPUT" not in results
    assert type(results["CV_RMSE"]) is float


def test_cancelling_leaves_no_file(processing, tmp_path):
    from qgis.core import QgsProcessingFeedback

    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 35 and feedback.cancel())
    parameters = {"INPUT": MEUSE, "FIELD": "zinc", "MODEL": MODEL, "CELL_SIZE": 3}
    output = {"OUTPUT": str(tmp_path / "z.tif")}
    processing.run("krige:ordinarykriging", {**parameters, **output}, feedback=feedback)
    assert 35 < feedback.progress() < 90
    assert "The run was cancelled. Nothing was written." in feedback.textLog()
    assert not list(tmp_path.iterdir())


def test_input_and_field_are_all_that_a_map_needs(processing, monkeypatch):
    monkeypatch.setattr("krige_qgis.krige.gis.layout.CELLS_ACROSS", 40)
    results = processing.run("krige:ordinarykriging", {"INPUT": MEUSE, "FIELD": "zinc"})
    assert read_raster(results["OUTPUT"]).names == ["estimate", "variance"]


def test_ctrl_c_stops_qgis_process_and_leaves_nothing(qgis_process, tmp_path):
    words = [f"INPUT={MEUSE}", "FIELD=zinc", "CELL_SIZE=0.2", f"OUTPUT={tmp_path / 'map.tif'}"]
    command = [qgis_process.program, "--json", "run", "krige:ordinarykriging", "--", *words]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=qgis_process.environment, **quiet) as running:
        while running.poll() is None and not list(tmp_path.rglob("*.tif")):
            time.sleep(0.1)
        assert running.poll() is None
        running.send_signal(signal.SIGINT)
        try:
            running.wait(40)
        finally:
            running.kill()
    assert not list(tmp_path.iterdir())
