import numpy as np

from gis_support import read_layer, read_raster, write_raster
from support import MEUSE, ROOT, meuse

ZINC = {"INPUT": MEUSE, "FIELD": "zinc", "CELL_SIZE": 200}
MODEL = "nugget(9000) + spherical(sill=30000, range=300) + spherical(sill=110000, range=1200)"


def test_simulate_through_qgis_process(qgis_process, tmp_path):
    outputs = {"OUTPUT": tmp_path / "z.tif", "OUTPUT_SUMMARY": tmp_path / "s.tif"}
    done = qgis_process(
        "krige:simulate", **ZINC, TRANSFORM=3, REALISATIONS=4, SEED=5, THRESHOLDS=500, **outputs
    )
    assert done.code == 0, done.text
    drawn, zinc = read_raster(done.results["OUTPUT"]), meuse()[1]
    assert (len(drawn.bands), drawn.metadata["KRIGE_SEED"]) == (4, "5")
    assert zinc.min() <= drawn.bands.min() < drawn.bands.max() <= zinc.max()
    summary = read_raster(done.results["OUTPUT_SUMMARY"])
    np.testing.assert_allclose(summary.bands[2], (drawn.bands > 500).mean(axis=0))


def test_simulate_a_dem_and_a_model_alone(processing, tmp_path):
    output = {"OUTPUT": str(tmp_path / "z.tif"), "REALISATIONS": 2}
    dem = str(ROOT / "resources" / "maunga_whau_holes.tif")
    first, second = read_raster(
        processing.run("krige:simulate", {"DEM": dem, **output})["OUTPUT"]
    ).bands
    assert np.isfinite(first).all()
    assert 0 < np.mean(first != second) < 0.3
    area = {"EXTENT": "500000,501000,0,500 [EPSG:32633]", "CELL_SIZE": 50, "MODEL": MODEL}
    drawn = read_raster(processing.run("krige:simulate", {**area, **output})["OUTPUT"])
    assert (drawn.bands.shape, drawn.epsg) == ((2, 10, 20), "32633")


def test_filter_takes_points_and_rasters(processing, tmp_path):
    def part(source, keep):
        more = {"MODEL": MODEL, "KEEP": keep, "OUTPUT": str(tmp_path / f"{keep}.tif")}
        return read_raster(processing.run("krige:filter", {**source, **more})["OUTPUT"]).bands[0]

    signal = part(ZINC, 0)
    np.testing.assert_allclose(part(ZINC, 1) + part(ZINC, 2), signal, atol=0.01)
    raster = {"INPUT": write_raster(tmp_path / "r.tif", signal[:8, :8], (5e5, 100, 0, 0, 0, -100))}
    np.testing.assert_allclose(part(raster, 0) + part(raster, 3), signal[:8, :8], atol=1e-6)


def test_sampling_design_through_qgis_process(qgis_process, tmp_path):
    done = qgis_process(
        "krige:samplingdesign", **ZINC, MODEL=MODEL, SAMPLES=6, OUTPUT=tmp_path / "new.gpkg"
    )
    assert done.code == 0, done.text
    found = read_layer(done.results["OUTPUT"])
    assert found["rank"].tolist() == [1, 2, 3, 4, 5, 6]
    assert found["std_error"][-1] == done.results["ERROR_AFTER"] < done.results["ERROR_BEFORE"]
