"""Holes that a sensor could not see from one side, and holes that only resemble them."""

import re

import numpy as np
import pytest
from scipy import ndimage

import krige
from gis_support import read_layer
from hole_support import filled_in_tiles, rms, terrain, without

TRUTH = terrain((110, 110), length=5)
INNER = np.pad(np.ones((102, 102), bool), 4)


def hidden(heights, down, across):
    """Return the 6% of cells that are hidden best from light that travels this way."""
    steepest = np.max(
        [(np.roll(heights, (n * down, n * across), (0, 1)) - heights) / n for n in range(1, 25)], 0
    )
    return INNER & (steepest > np.quantile(steepest, 0.94))


@pytest.mark.parametrize("way, azimuth", [((0, 1), 270), ((-1, -1), 135)])
def test_shadows_are_kept_below_the_line_of_sight(fill, tmp_path, way, azimuth):
    holes = hidden(TRUTH, *way)
    outputs = {"output_holes": tmp_path / "holes.gpkg"}
    done, plain = fill(without(TRUTH, holes), **outputs), fill(without(TRUTH, holes), shadows="off")
    errors, plain_errors = ((own.bands[0] - TRUTH)[holes] for own in (done, plain))
    assert rms(errors) < 0.8 * rms(plain_errors)
    assert np.mean(np.abs(errors) < 1.96 * np.sqrt(done.bands[1][holes])) > 0.9
    assert int(re.search(r"from azimuth (\d+)", done.log.text)[1]) == pytest.approx(azimuth, abs=10)
    assert np.mean(read_layer(tmp_path / "holes.gpkg")["treatment"] == "shadow") > 0.8
    assert "shadow" not in plain.log.text


@pytest.mark.parametrize("kind", ["on a hillside", "on steep ground"])
def test_other_holes_are_no_shadows_unless_the_user_says_so(fill, kind):
    truth, holes = TRUTH - 20 * np.arange(110), hidden(terrain(TRUTH.shape, seed=1, length=5), 0, 1)
    if kind == "on steep ground":
        slopes = np.hypot(*np.gradient(ndimage.gaussian_filter(TRUTH, 1)))
        truth, holes = TRUTH, INNER & (slopes > np.quantile(slopes, 0.92))
    automatic, on = (fill(without(truth, holes), shadows=own) for own in ("automatic", "on"))
    assert "shadow" not in automatic.log.text
    assert rms(automatic.bands[0] - truth) < 0.9 * rms(on.bands[0] - truth)


def test_the_light_does_not_depend_on_the_tiles():
    heights = without(TRUTH, hidden(TRUTH, 1, 0))
    whole, tiled = (filled_in_tiles(heights, size) for size in (512, 64))
    np.testing.assert_array_equal(tiled, whole)
    assert np.nanmean(whole[0] - krige.fill(heights, shadows="off").estimate) < -0.05
