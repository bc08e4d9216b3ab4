"""Censored values are exact for some thresholds, and only a chance for others."""

import numpy as np
import pytest
from scipy import stats

from gis_support import read_layer, run, write_points
from krige.jobs.probabilities.disjunctive import JOB as DISJUNCTIVE
from krige.jobs.probabilities.indicator import JOB as INDICATOR
from support import Log, exponential, gaussian_field, scattered

BOTH = pytest.mark.parametrize("job", [INDICATOR, DISJUNCTIVE], ids=["indicator", "disjunctive"])
XY = scattered(90)
VALUES = 20 + 4 * gaussian_field(XY, exponential(0.8, 300, 0.2))


def at_points(job, folder, xy, written, thresholds):
    points, log = write_points(folder / "p.gpkg", xy, v=list(map(str, written))), Log()
    options = {"thresholds": thresholds, "model": "exponential(sill=1, range=300)"}
    run(
        job,
        log,
        input=points,
        field="v",
        targets=points,
        **options,
        output_features=folder / "o.gpkg",
    )
    found = read_layer(folder / "o.gpkg")
    return [column for name, column in found.items() if name.startswith("p_above")], log.text


@BOTH
def test_a_raised_limit_tells_nothing_of_a_lower_threshold(tmp_path, job):
    raised = np.arange(90) % 3 == 0
    written = np.where(raised, "<100", VALUES.astype(str))
    (low, high), said = at_points(job, tmp_path, XY, written, "22, 100")
    assert low[raised].mean() == pytest.approx(np.mean(VALUES > 22), abs=0.08)
    assert np.mean((low[raised] > 0.01) & (low[raised] < 0.99)) > 0.8
    np.testing.assert_allclose(low[~raised], VALUES[~raised] > 22, atol=1e-6)
    np.testing.assert_allclose(high, 0, atol=1e-6)
    assert "30 censored values may lie on either side of 22." in said


@BOTH
def test_a_value_above_a_limit_exceeds_it_and_may_exceed_more(tmp_path, job):
    above = VALUES > 21
    written = np.where(above, ">21", VALUES.astype(str))
    (low, high), said = at_points(job, tmp_path, XY, written, "21, 24")
    np.testing.assert_allclose(low, above, atol=1e-6)
    expected = stats.norm.sf(24, 20, 4) / stats.norm.sf(21, 20, 4)
    assert high[above].mean() == pytest.approx(expected, abs=0.15)
    assert "0 or 1 everywhere" not in said


def test_a_measurement_decides_where_a_raised_limit_shares_its_place(tmp_path):
    xy, written = XY[[0, 0, 1, 2]], ["<100", "3", "<100", "30"]
    (found,), _ = at_points(INDICATOR, tmp_path, xy, written, "10")
    np.testing.assert_allclose(found, [0, 0, 0.5, 1], atol=1e-6)
