"""Gaps that reach the edge: those among the data are filled, and the sea and the collar are not."""

import numpy as np
import pytest
from scipy import ndimage

from gis_support import read_raster, run
from hole_support import disc, rms, terrain, without
from krige.cells.ground import Ground
from krige.feedback import SILENT
from krige.holes.quadrants import fill_scattered
from krige.jobs.simulation.job import JOB as SIMULATE
from support import textbook

TRUTH = terrain((150, 170))
ROWS, COLUMNS = np.indices(TRUTH.shape)
COLLAR = (COLUMNS < ROWS / 20) | (ROWS < 4 + COLUMNS / 30)
SEA = (140 + 8 * np.sin(ROWS / 5) < COLUMNS) | disc(TRUTH.shape, 100, 128, 11)


def gaps(share):
    return np.random.default_rng(0).random(TRUTH.shape) < share


@pytest.mark.parametrize("share", [0.3, 0.55, 0.94])
def test_gaps_between_returns_are_all_filled(fill, share):
    holes = gaps(share)
    done = fill(without(TRUTH, holes))
    errors = (done.bands[0] - TRUTH)[holes]
    assert done.counts[1:] == (0, holes.sum())
    nearest = TRUTH[tuple(ndimage.distance_transform_edt(holes, None, False, True))]
    assert rms(errors) < 0.55 * rms((nearest - TRUTH)[holes])
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * np.sqrt(done.bands[1][holes])) < 0.995


def test_a_scattered_cell_is_kriged_from_its_quadrants():
    heights, wanted = (
        np.pad(without(TRUTH, gaps(0.5)), 100, constant_values=np.nan),
        np.zeros((350, 370), bool),
    )
    heights[170, 180], wanted[170, 180] = np.nan, True
    ground = Ground(np.eye(2)[None, None], *TRUTH.shape)
    (found,) = fill_scattered(heights, wanted, np.array([-100, -100]), ground, SILENT)

    lags = np.argwhere(~np.isnan(heights)) - (170, 180)
    chosen, turned = [], lags
    for _ in range(4):
        own = np.flatnonzero((turned[:, 0] >= 0) & (turned[:, 1] > 0))
        chosen += own[np.lexsort((turned[own, 0], (turned[own] ** 2).sum(axis=1)))[:4]].tolist()
        turned = turned @ [[0, -1], [1, 0]]
    points = lags[chosen]

    def covariance(a, b):
        return found.kernel(a[:, None] - b) + 100 * a @ b.T

    expected = textbook(
        points * 1.0, heights[tuple(np.add(points, (170, 180)).T)], np.zeros((1, 2)), covariance
    )
    assert found.estimate == pytest.approx(expected[0], abs=1e-3)


@pytest.mark.parametrize("outside", [COLLAR, SEA, disc(TRUTH.shape, 0, 60, 5)])
def test_the_sea_a_collar_and_a_notch_stay_empty(fill, outside):
    done = fill(without(TRUTH, outside))
    assert done.counts[::2] == (0, 0)
    assert "FILL_EDGES" in done.log.text
    assert "nothing to fill" not in done.log.text


@pytest.mark.parametrize(
    ("holes", "fringe"),
    [(gaps(0.6), 3), ((ROWS + COLUMNS // 9) % 40 < 4, 4)],
    ids=["returns", "stripes"],
)
def test_gaps_that_join_the_sea_are_filled_without_it(fill, holes, fringe):
    outside = COLLAR | (COLUMNS > 145)
    done = fill(without(TRUTH, holes | outside))
    filled = np.isfinite(done.bands[0])
    assert not filled[outside].any()
    # One stripe, 4 cells thick, runs along the bottom edge, where it looks like a collar. Five of
    # its cells in the fourth row from that edge stay empty.
    assert filled[ndimage.binary_erosion(~outside, iterations=fringe)].all()
    assert f"{np.count_nonzero(~filled):,} cells outside the data" in done.log.text


def test_a_lake_at_the_edge_of_sparse_returns_is_all_that_stays_empty(fill):
    lake = disc(TRUTH.shape, 75, 0, 35)
    empty = np.isnan(fill(without(TRUTH, gaps(0.9) | lake)).bands[0])
    assert empty[ndimage.binary_erosion(lake, iterations=4)].all()
    assert not empty[~disc(TRUTH.shape, 75, 0, 45)].any()


def test_a_dropped_line_is_filled_to_both_edges(fill):
    assert np.isfinite(fill(without(TRUTH, ROWS == 70)).bands).all()


def test_simulated_gaps_are_as_rough_as_the_terrain(fill, tmp_path):
    fill(without(TRUTH, gaps(0.8)))
    run(SIMULATE, dem=tmp_path / "dem.tif", output=tmp_path / "all.tif", realisations=2)
    bends = [
        ndimage.laplace(h)[5:-5, 5:-5].std()
        for h in (read_raster(tmp_path / "all.tif").bands[0], TRUTH)
    ]
    assert bends[0] == pytest.approx(bends[1], rel=0.3)


def test_gaps_over_the_size_limit_name_that_limit(fill):
    assert "over MAX_HOLE_CELLS" in fill(without(TRUTH, gaps(0.6)), max_hole_cells=1000).log.text
