"""Pooled groups are found by what they explain, and columns that only correlate are not."""

import numpy as np
import pytest

from krige.estimation.pooling import NeighbourPairs
from support import exponential, gaussian_field, scattered

XY = scattered(240)
FIELD = gaussian_field(XY, exponential(1, 600))
NOISE = np.random.default_rng(1).normal(size=240)
ROUND = np.arange(240) % 4
STATIONS = np.repeat(XY[:60], 4, axis=0)
AT_STATIONS = np.repeat(FIELD[:60], 4)
LINE = np.arange(240) // 30
LINES = np.column_stack([np.arange(240) % 30 * 33.0, LINE * 140])
ON_LINES = np.sin(LINES[:, 0] / 300) + np.cos(LINES[:, 1] / 250)


def pooling(xy, values, labels):
    return NeighbourPairs(xy, values).pooling("column", labels * 1.0, numbers=True)


@pytest.mark.parametrize(
    ("xy", "values", "groups", "at_stations"),
    [
        (STATIONS, AT_STATIONS, ROUND, True),
        (XY, FIELD, ROUND, False),
        (LINES, ON_LINES, LINE % 2, False),
    ],
    ids=["stations", "scattered", "flights"],
)
def test_the_offsets_of_pooled_groups_are_found(xy, values, groups, at_stations):
    found = pooling(xy, values + 2 * groups + 0.1 * NOISE, groups)
    assert np.diff(list(found.offsets.values())) == pytest.approx(2, abs=0.2)
    assert found.at_stations == at_stations
    assert pooling(xy, values + 0.1 * NOISE, groups) is None


INNOCENT = {
    "a second metal": (XY, FIELD + NOISE, np.round(2 * (FIELD + NOISE) + 0.3 * NOISE[::-1])),
    "ids": (XY, FIELD, np.arange(240)),
    "station numbers": (STATIONS, AT_STATIONS + 0.1 * NOISE, np.arange(240) // 4),
    "line numbers": (LINES @ [[0.8, 0.6], [-0.6, 0.8]], ON_LINES, LINE),
    "zones": (XY, FIELD + 5 * (XY.sum(axis=1) > 900), XY.sum(axis=1) > 900),
    "soil patches": (XY, NOISE + 5 * (FIELD > 0), FIELD > 0),
    "a flag for high values": (XY, NOISE, NOISE > 0.3),
    "a harmless drift": (STATIONS, AT_STATIONS + 0.005 * ROUND, ROUND),
}


@pytest.mark.parametrize("case", INNOCENT)
def test_other_columns_are_no_pooling(case):
    assert pooling(*INNOCENT[case]) is None
