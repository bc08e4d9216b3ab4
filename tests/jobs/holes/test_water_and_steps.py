"""Holes that are water or shadows, and those that only look like them."""

import numpy as np
import pytest

from gis_support import read_layer, read_raster, run
from hole_support import basin, disc, discs, rms, terrain, without
from krige.errors import InputError
from krige.holes.cutting import cut, lobed
from krige.holes.inventory import label
from krige.holes.water import water_around
from krige.jobs.simulation.job import JOB as SIMULATE

ROWS, COLUMNS = np.indices((90, 90))


def held(done, truth, holes):
    return np.mean(np.abs(done.bands[0] - truth)[holes] <= 1.96 * np.sqrt(done.bands[1][holes]))


@pytest.mark.parametrize("radius", [8, 30, 60])
def test_a_lake_is_filled_level(fill, tmp_path, radius):
    truth, lake = basin((170, 170), 85, 85, radius)
    done = fill(without(truth, lake), output_holes=tmp_path / "holes.gpkg")
    assert np.ptp(done.bands[0][lake]) == 0
    # The rim itself lies 0.25 above the water.
    assert done.bands[0][85, 85] == pytest.approx(100, abs=0.1)
    assert held(done, truth, lake) == 1
    holes = read_layer(tmp_path / "holes.gpkg")
    assert (holes["status"][0], holes["surface"][0]) == ("filled", "water")
    assert (holes["treatment"][0], holes["weight"][0]) == ("water", 1)
    # The lake's middle is cell 85 of 10 m, give or take its lobes.
    assert f"filled level: {lake.sum():,} cells in 1 hole, at (5008" in done.log.text
    assert "1 hole was filled as water" in done.log.verdict


def test_a_hollow_in_a_sea_bed_is_kriged_unless_water_is_on(fill):
    truth = -10 - 8 * np.exp(-((ROWS - 45) ** 2 + (COLUMNS - 45) ** 2) / 400)
    hole = disc(truth.shape, 45, 45, 14)
    assert rms((fill(without(truth, hole)).bands[0] - truth)[hole]) < 0.2
    assert np.ptp(fill(without(truth, hole), water="on").bands[0][hole]) == 0


def test_water_can_be_switched_off(fill):
    truth, lake = basin((60, 60), 30, 30, 12)
    done = fill(without(truth, lake), water="off")
    assert done.bands[0][30, 30] < 99
    assert "water" not in done.log.text


def test_a_special_fill_needs_automatic_kriging(fill):
    with pytest.raises(InputError, match=r"STEPS is on.*Set METHOD to 0"):
        fill(without(ROWS, ROWS == 9), steps="on", method="spline")


def test_dry_lanes_between_hedges_are_no_water(fill):
    rows, columns = np.indices((120, 120))
    hedges = np.clip(np.abs(columns % 30 - 15) - 6.0, 0, 2) * terrain(rows.shape, length=2) / 200
    truth = 5 + rows / 100 + hedges + np.random.default_rng(0).normal(0, 0.01, rows.shape)
    # Most of these holes lie in a lane, and pass for a lake. So do the trial holes there.
    holes = (
        cut(
            truth, [lobed(4, np.random.default_rng(n)) for n in range(30)], np.random.default_rng(1)
        )
        > 0
    )
    done = fill(without(truth, holes), steps="off")
    assert "water" not in done.log.text
    rims = [own for own in range(1, 31) if water_around(*with_rings(truth, holes, own))]
    assert len(rims) >= 3


def with_rings(truth, holes, number):
    hole = np.pad(label(holes) == number, 10)
    return np.pad(without(truth, holes), 10, constant_values=np.nan), hole


def test_a_river_keeps_its_fall(fill):
    rows, columns = np.indices((80, 400))
    beyond = np.abs(rows - 40 - 12 * np.sin(columns / 40)) - 7
    truth = 100 - columns / 150 + 0.5 * np.maximum(beyond, 0)
    river = beyond <= 0
    estimate = fill(without(truth, river)).bands[0]
    assert np.abs(estimate - truth)[:, 8:-8].max() < 0.35


def test_a_simulated_lake_is_level_too(fill, tmp_path):
    truth, lake = basin((90, 90), 45, 45, 20)
    fill(without(truth, lake))
    run(SIMULATE, dem=tmp_path / "dem.tif", output=tmp_path / "all.tif", realisations=5)
    levels = read_raster(tmp_path / "all.tif").bands[:, lake]
    assert not np.ptp(levels, axis=1).any()
    assert 0 < np.ptp(levels) < 1


@pytest.mark.parametrize(
    "truth",
    [-((ROWS - 45) ** 2 + (COLUMNS - 45) ** 2) / 30, (COLUMNS - 45) ** 2 / 30 + ROWS / 10],
    ids=["summit", "valley floor"],
)
def test_slopes_are_carried_on_where_there_is_no_shore(fill, truth):
    hole = disc(truth.shape, 45, 45, 10)
    done = fill(without(truth + 0.123, hole))
    # A level fill would be 3.3 off in the middle.
    assert done.bands[0][45, 45] == pytest.approx(truth[45, 45] + 0.123, abs=0.8)
    assert "water" not in done.log.text


def building(angle, blur):
    """Return the height of a turned house, and how far each cell lies beyond its east wall."""
    across = (COLUMNS - 35) * np.cos(angle) + (ROWS - 45) * np.sin(angle)
    along = (ROWS - 45) * np.cos(angle) - (COLUMNS - 35) * np.sin(angle)
    inside = np.minimum(10 - np.abs(across), 14 - np.abs(along))
    return 12 * np.clip(inside / blur, 0, 1), np.where(np.abs(along) < 14, across - 10, -1)


@pytest.mark.parametrize(
    "angle, blur, slope", [(0, 0.01, 0), (0.5, 0.01, 0.3), (0, 2, 0), (0.5, 2, 0)]
)
def test_a_shadow_is_filled_from_the_ground(fill, angle, blur, slope):
    ground = terrain(ROWS.shape) / 200 + slope * ROWS
    house, beyond = building(angle, blur)
    shadow = (beyond >= 0) & (beyond < 9)
    done = fill(without(ground + house, shadow))
    assert np.abs(done.bands[0] - ground)[shadow].max() < 0.5
    assert held(done, ground, shadow) > 0.95
    assert "1 hole was filled from the foot of a step" in done.log.verdict


def test_where_trial_holes_mislead_the_fill_allows_for_both_sides(fill):
    ground = terrain(ROWS.shape) / 200 + 0.3 * ROWS
    house, beyond = building(0.5, 2)
    shadow = (beyond >= 0) & (beyond < 9)
    mixed, on, off = (
        fill(without(ground + house, shadow), steps=steps) for steps in ("automatic", "on", "off")
    )
    errors = [np.abs(done.bands[0] - ground)[shadow].max() for done in (on, mixed, off)]
    assert errors[0] < 0.5 < errors[1] < errors[2] / 2
    assert (mixed.bands[1][shadow] > on.bands[1][shadow]).mean() > 0.9
    assert held(mixed, ground, shadow) > 0.95
    assert "In 1 hole that is uncertain" in mixed.log.text


def test_a_smooth_escarpment_is_carried_through(fill):
    spur = 4 - np.hypot(np.maximum(ROWS - 45, 0), COLUMNS - 45)
    truth = 60 * np.tanh(spur / 2) + terrain(ROWS.shape) / 100
    holes = disc(truth.shape, 45, 45, 7) | disc(truth.shape, 15, 45, 7)
    automatic, on, off = (
        rms((fill(without(truth, holes), steps=steps).bands[0] - truth)[holes])
        for steps in ("automatic", "on", "off")
    )
    assert automatic < 1.01 * off < on / 1.2


def test_a_hole_that_bites_into_a_roof_keeps_the_roof(fill):
    ground, house = terrain(ROWS.shape) / 200, building(0, 0.01)[0]
    hole = disc(ground.shape, 45, 45, 7)
    done = fill(without(ground + house, hole))
    assert (done.bands[0] - ground)[hole].min() > -0.5
    assert (done.bands[0] - ground)[45, 39] > 9
    assert held(done, ground + house, hole) > 0.9


def canopy():
    crowns = np.maximum(terrain((90, 90), length=3) - 490, 0) / 8
    truth = crowns + np.abs(np.random.default_rng(0).normal(0, 0.02, crowns.shape))
    return truth, discs(truth.shape, 3, 11)


def test_heights_that_pile_up_near_zero_get_that_floor(fill):
    truth, holes = canopy()
    done = fill(without(truth, holes))
    assert done.bands[0].min() == 0
    assert "floor of 0" in done.log.text
    assert fill(without(truth, holes), minimum=-50).bands[0].min() < 0
    assert rms((done.bands[0] - truth)[holes]) < 0.5 * truth.std()


def test_limits_cut_off_the_fill_and_no_valid_cell(fill):
    truth, holes = canopy()
    done = fill(without(truth, holes), minimum=1, maximum=4, method="spline")
    assert (done.bands[0][holes].min(), done.bands[0][holes].max()) == (1, 4)
    np.testing.assert_array_equal(done.bands[0][~holes], truth[~holes])
    assert "limits cut off" in done.log.text


@pytest.mark.parametrize("inset", [1, 3])
def test_a_hole_in_a_flat_roof_is_no_dome(fill, inset):
    reach = np.maximum(np.abs(ROWS - 45), np.abs(COLUMNS - 45))
    truth = np.random.default_rng(0).normal(0, 0.03, reach.shape) + 12 * (reach < 20)
    assert np.abs(fill(without(truth, reach < 20 - inset)).bands[0] - truth).max() < 0.5
