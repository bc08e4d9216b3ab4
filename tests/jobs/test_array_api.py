"""The array API and the plugin give the same results, and read each other's model files."""

import numpy as np
import pytest

import krige
from gis_support import read_raster, run
from krige.jobs.base.catalogue import job_for
from support import MEUSE, ROOT, meuse

ZINC = {"input": MEUSE, "field": "zinc", "cell_size": 200.0}


def test_a_model_of_the_plugin_repeats_its_map_on_arrays(tmp_path):
    saved, output = tmp_path / "zinc.json", tmp_path / "map.tif"
    run(job_for("grid"), **ZINC, transform="boxcox", output=output, output_model=saved)
    raster, kriging = read_raster(output), krige.fit(*meuse(), krige.VariogramModel.load(saved))
    np.testing.assert_allclose(kriging.predict(raster.centres), raster.bands.reshape(2, -1), 1e-3)


def test_a_model_from_arrays_repeats_its_map_in_the_plugin(tmp_path):
    kriging = krige.fit(*meuse(), transform="log", local_variance=True, maximum=1900)
    kriging.model.save(tmp_path / "zinc.json")
    run(job_for("grid"), **ZINC, model_file=tmp_path / "zinc.json", output=tmp_path / "map.tif")
    raster = read_raster(tmp_path / "map.tif")
    np.testing.assert_allclose(kriging.predict(raster.centres), raster.bands.reshape(2, -1), 1e-3)


def test_an_array_is_filled_as_its_file_is(tmp_path):
    dem = ROOT / "resources" / "maunga_whau_holes.tif"
    run(job_for("fill"), input=dem, output=tmp_path / "filled.tif")
    expected = read_raster(tmp_path / "filled.tif").bands
    found = krige.fill(np.where(expected[1] > 0, np.nan, expected[0]), cell_size=10)
    assert np.array(found) == pytest.approx(expected, rel=1e-4)
