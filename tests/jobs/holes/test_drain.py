import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from gis_support import read_layer
from hole_support import basin, disc, discs, rms, terrain, without
from krige.holes.drainage import flood_levels

ROWS, COLUMNS = np.indices((110, 110))
VALLEY = 12 * np.abs(COLUMNS - 55 - 6 * np.sin(ROWS / 7)) - 0.5 * ROWS + terrain(ROWS.shape) / 100


def flooded(heights):
    """Lower a sheet of water until nothing more runs off (Planchon and Darboux 2002)."""
    ground = np.nan_to_num(heights, nan=-np.inf)
    water = np.where(np.isnan(heights), -np.inf, np.inf)
    while True:
        lower = np.maximum(ground, ndimage.minimum_filter(water, 3, mode="constant", cval=-np.inf))
        if (lower == water).all():
            return np.where(np.isnan(heights), np.nan, water)
        water = lower


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([3, 1000]), st.sampled_from([0, 0.05]))
def test_flood_levels(seed, steps, missing):
    random = np.random.default_rng(seed)
    heights = without(random.integers(steps, size=(14, 17)), random.random((14, 17)) < missing)
    np.testing.assert_array_equal(flood_levels(heights), flooded(heights))


@pytest.mark.parametrize(
    "holes",
    [disc(ROWS.shape, 55, 55, 14), disc(ROWS.shape, 30, 52, 9) | disc(ROWS.shape, 60, 57, 12)],
    ids=["one", "two in a row"],
)
def test_a_dammed_valley_is_counted_and_drained(fill, tmp_path, holes):
    def depths(heights):
        return (flooded(heights) - heights)[~holes]

    plain = fill(without(VALLEY, holes), output_holes=tmp_path / "holes.gpkg")
    assert depths(plain.bands[0]).max() > 2 * depths(VALLEY).max()
    assert read_layer(tmp_path / "holes.gpkg")["pond_depth"].max() > 5

    done = fill(without(VALLEY, holes), drain=True)
    assert np.count_nonzero(depths(done.bands[0])) <= 1.1 * np.count_nonzero(depths(VALLEY))
    np.testing.assert_array_equal(done.bands[0][~holes], VALLEY[~holes])
    assert "DRAIN opened a way through" in done.log.text
    assert done.log.good


def test_a_ridge_and_a_lake_are_left_as_they_are(fill):
    for truth, hole in ((-VALLEY, disc(ROWS.shape, 55, 55, 14)), basin(ROWS.shape, 55, 55, 20)):
        plain, done = (fill(without(truth, hole), drain=drain) for drain in (False, True))
        np.testing.assert_array_equal(done.bands, plain.bands)
        assert "left a pond" not in done.log.text


def test_a_void_among_scattered_gaps_is_drained_too(fill):
    void, gaps = disc(ROWS.shape, 55, 55, 14), np.random.default_rng(0).random(ROWS.shape) < 0.3
    plain, done = (fill(without(VALLEY, void | gaps), drain=drain) for drain in (False, True))
    before, after = (
        (flooded(r.bands[0]) - r.bands[0])[35:70][~void[35:70]].max() for r in (plain, done)
    )
    assert after < 0.7 * before


def test_no_cut_goes_through_a_ridge(fill):
    truth = 100 * np.cos((COLUMNS - 55) / 9) - COLUMNS - ROWS / 50 + terrain(ROWS.shape) / 500
    truth[55, 26] -= 2
    # The pit lies on the rim, and beyond the ridge there is a lower valley.
    hole = (np.abs(ROWS - 55) < 5) & (COLUMNS > 26) & (COLUMNS < 85)
    plain, done = (fill(without(truth, hole), drain=drain) for drain in (False, True))
    assert (plain.bands[0] - done.bands[0] <= 3 * np.sqrt(plain.bands[1]) + 1e-6).all()
    assert "DRAIN left a pond at 1 hole" in done.log.warnings[0]
    assert "(500560, 4999445)" in done.log.warnings[0]
    assert not done.log.good
    assert "pond" not in plain.log.text


def test_among_many_real_sinks_drain_costs_little(fill):
    truth = terrain(ROWS.shape, length=2)
    holes = discs(truth.shape, 5, 22)
    plain, done = (fill(without(truth, holes), drain=drain) for drain in (False, True))
    assert (done.bands[0] != plain.bands[0]).any()
    assert rms(done.bands[0] - truth) < 1.05 * rms(plain.bands[0] - truth)
