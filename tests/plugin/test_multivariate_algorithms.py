import numpy as np
import pytest

from gis_support import read_raster
from support import MEUSE, meuse

ZINC = {"INPUT": MEUSE, "FIELD": "zinc", "CELL_SIZE": 100}


def test_cokriging_through_qgis_process(qgis_process, tmp_path):
    secondaries = {"SECONDARY_FIELDS": ["lead", "elevation"], "FAMILY": 2, "RANGE": 1500}
    done = qgis_process("krige:cokriging", **ZINC, **secondaries, OUTPUT=tmp_path / "z.tif")
    assert done.code == 0, done.text
    raster = read_raster(done.results["OUTPUT"])
    assert raster.metadata["KRIGE_SECONDARIES"] == "lead, elevation"
    assert done.results["CV_RMSE"] < 0.65 * meuse()[1].std()


@pytest.mark.parametrize("algorithm", ["indicatorkriging", "disjunctivekriging"])
def test_probabilities_through_processing_run(processing, tmp_path, algorithm):
    options = {"THRESHOLDS": "200,500", "FAMILY": 2, "OUTPUT": str(tmp_path / "p.tif")}
    raster = read_raster(processing.run(f"krige:{algorithm}", {**ZINC, **options})["OUTPUT"])
    assert raster.names[-2:] == ["p_above_200", "p_above_500"]
    xy, zinc = meuse()
    cells = np.abs(raster.centres[:, None] - xy).sum(axis=-1).argmin(axis=0)
    assert np.mean((raster.bands[-1].ravel()[cells] > 0.5) == (zinc > 500)) > 0.9
