"""Bad input to the array API: a ValueError with its remedy, in Python's own words."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

import krige
from support import ROOT, scattered

MODEL, POINTS = "exponential(sill=1, range=400)", scattered(30)
VALUES = np.sin(POINTS[:, 0] / 99)
KRIGING = krige.fit(POINTS, VALUES, MODEL)
WITH_COVARIATE = krige.fit(POINTS, VALUES, MODEL, kind="universal", covariates=POINTS[:, 1] ** 2)
REFUSED = {
    "np.stack([xs, ys], axis=-1)": lambda: KRIGING.predict((POINTS[:, 0], POINTS[:, 1])),
    "np.column_stack([xs, ys])": lambda: krige.fit(POINTS.T, VALUES),
    "last axis": lambda: KRIGING.predict([1, 2, 3]),
    "real numbers": lambda: KRIGING.predict([[1, 2], [3]]),
    "NaN": lambda: KRIGING.predict([[1, np.nan]]),
    "not negative": lambda: KRIGING.predict(POINTS, block=(-10, 10)),
    "Give them at the targets": lambda: WITH_COVARIATE.predict(POINTS),
    "had no covariates": lambda: KRIGING.predict(POINTS, covariates=VALUES),
    "Give one target": lambda: KRIGING.weights(POINTS),
    "above 0 and below 1": lambda: KRIGING.bounds(POINTS, level=95),
    "no threshold": lambda: KRIGING.exceedance(POINTS, []),
    "realisations is 0": lambda: KRIGING.simulate(POINTS, realisations=0),
    "seed is -1": lambda: KRIGING.simulate(POINTS, seed=-1),
    "transform='boxcox'": lambda: krige.fit(POINTS, VALUES, transform="log"),
    "complete model": lambda: krige.fit(POINTS[:2], VALUES[:2]),
    "neighbourhood='automatic'": lambda: krige.fit(
        scattered(15_001), np.ones(15_001), MODEL, neighbourhood="all"
    ),
    "Give a VariogramModel": lambda: krige.fit(POINTS, VALUES, 3),
    "VariogramModel.load": lambda: krige.fit(POINTS, VALUES, "zinc.json"),
    "set them to NaN": lambda: krige.fit(POINTS, np.append(VALUES[1:], -1.7e308)),
    "give one number": lambda: krige.fit(POINTS, VALUES, minimum=VALUES),
    "spherical": lambda: krige.fit(POINTS, VALUES, "sperical"),
    "must lie below": lambda: krige.fit(POINTS, VALUES, minimum=2, maximum=1),
    "longitude first": lambda: krige.fit(POINTS, VALUES, geographic=True),
    "larger max_lag": lambda: krige.variogram(POINTS, VALUES, max_lag=1e-3),
    "lags is 2.5": lambda: krige.variogram(POINTS, VALUES, lags=2.5),
    "Give one band": lambda: krige.fill(np.ones((2, 3, 4))),
    "no valid cell": lambda: krige.fill(np.ones((3, 4)), nodata=1),
    "cell_size is 0": lambda: krige.fill(np.ones((3, 4)), cell_size=0),
    "negative": lambda: krige.VariogramModel(MODEL)(-1),
    "fit the model": lambda: krige.VariogramModel("spherical")(1),
    "plugin or VariogramModel.save": lambda: krige.VariogramModel.load(
        ROOT / "resources" / "meuse.geojson"
    ),
}


@pytest.mark.parametrize("remedy", REFUSED)
def test_bad_input_is_a_value_error_that_names_no_parameter_of_the_plugin(remedy):
    with pytest.raises(ValueError, match=re.escape(remedy)) as raised:
        REFUSED[remedy]()
    assert isinstance(raised.value, krige.KrigeError)
    assert not re.search("[A-Z_]{4,}", str(raised.value))


WARNED = {
    "no value": lambda: krige.fit(POINTS, np.append(VALUES[1:], np.nan), MODEL),
    "merged": lambda: krige.KrigingRegressor(MODEL).fit(POINTS[[0, 0, 1, 2]], VALUES[:4]),
    "No mean was given": lambda: krige.fit(POINTS, VALUES, MODEL, kind="simple"),
    "right values": lambda: krige.fit(POINTS, VALUES * 0),
    "column_stack": lambda: KRIGING.predict(([1, 2], [3, 4])),
    "read as 2 rows": lambda: KRIGING.simulate([POINTS[:2, 0], POINTS[:2, 1]]),
    "too few points": lambda: krige.fit(POINTS[:5], VALUES[:5], MODEL, local_variance=True),
    "nodata=-9999.0": lambda: krige.fill(np.diag([-9999, 1, 2])),
}


@pytest.mark.parametrize("words", WARNED)
def test_warnings_point_at_the_caller(words):
    with pytest.warns(UserWarning, match=words) as caught:
        WARNED[words]()
    assert {warning.filename for warning in caught} == {__file__}
    assert caught[0].lineno == WARNED[words].__code__.co_firstlineno


def test_two_targets_in_rows_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for rows in ([[1, 2], [3, 4]], [(1, 2), (3, 4)], POINTS[:2]):
            assert KRIGING.predict(rows).estimate.shape == (2,)


def test_the_api_needs_only_numpy_and_scipy():
    code = """
import sys
sys.modules.update(dict.fromkeys(["osgeo", "shapely", "pyproj", "sklearn", "matplotlib"]))
import numpy as np, krige
dem = np.add.outer(np.arange(20.0), np.arange(20.0))
dem[9, 9] = np.nan
regressor = krige.KrigingRegressor("linear(scale=1)", geographic=True)
middle = regressor.fit([[179, 0], [-179, 0]], [1, 3]).predict([[180, 0]])[0]
print(f"{krige.fill(dem).estimate[9, 9]:.3f} {middle:.3f}")
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert done.stdout == "18.000 2.000\n", done.stderr
