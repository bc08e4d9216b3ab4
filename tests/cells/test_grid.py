import numpy as np
import pytest

from krige.cells.grid import Grid, Window
from krige.cells.ground import Ground, Kernel, cell_side
from krige.models.formula import parse

# A turned grid: a column's step is (4, 3), and a row's is (6, −8).
GRID = Grid((100, 4, 6, 200, 3, -8), width=7, height=5, crs=None)
WINDOW = Window(column=2, row=1, width=3, height=2)


def test_positions_count_from_the_outer_corner():
    assert GRID.cell_size == (5, 10)
    assert GRID.position(2, 1).tolist() == [114, 198]
    assert GRID.locate(np.array([114, 198])) == pytest.approx((2, 1))
    assert GRID.centres(WINDOW)[0, :2].tolist() == [[119, 195.5], [123, 198.5]]


def test_derived_grids_keep_their_place():
    centres = GRID.centres(GRID.whole)
    cropped, coarse = GRID.cropped(WINDOW), GRID.coarsened(3)
    np.testing.assert_array_equal(cropped.centres(cropped.whole), centres[1:3, 2:5])
    assert GRID.shifted(0.5, 0).geotransform == (102, 4, 6, 201.5, 3, -8)
    assert (coarse.width, coarse.height) == (3, 2)
    np.testing.assert_array_equal(coarse.centres(coarse.whole)[:, :2], centres[1::3, 1::3])


@pytest.mark.parametrize(("size", "count"), [(2, 12), (5, 2), (7, 1)])
def test_tiles_cover_each_cell_once(size, count):
    covered, tiles = np.zeros((9, 9)), list(GRID.tiles(size))
    for tile in tiles:
        covered[tile.slices] += 1
    assert (covered[:5, :7] == 1).all() and covered.sum() == 35
    assert len(tiles) == GRID.tile_count(size) == count


def test_windows():
    assert Window.between(top=1, left=2, bottom=2, right=4) == WINDOW
    assert WINDOW.part(np.s_[1:2, 1:3]) == Window(column=3, row=2, width=2, height=1)
    assert GRID.clipped(WINDOW) == WINDOW
    large = WINDOW.grown(3)
    assert large == Window(column=-1, row=-2, width=9, height=8)
    assert GRID.clipped(large) == GRID.whole
    np.testing.assert_array_equal(GRID.holds(large), np.pad(np.ones((5, 7)), [(2, 1), (1, 1)]))


def test_a_cell_has_its_zones_shape_and_beyond_the_raster_the_nearest_zones():
    zones = np.array([[[[0, -30], [width, 0]]] for width in (10, 20)])
    ground = Ground(zones, height=100, width=40)
    cells = np.array([[-5, 0], [49, 39], [50, 0], [120, 70]])
    assert ground.at(cells)[:, 1, 0].tolist() == [10, 10, 20, 20]
    assert cell_side(ground.middle) == pytest.approx(600**0.5)


def test_a_kernel_measures_lags_on_the_ground():
    model = parse("nugget(1) + exponential(sill=2, range=90)")
    kernel = Kernel(model, cell=np.array([[0, -30], [10, 0]]))
    found = kernel(np.array([[0, 0], [1, 0], [0, 3], [1, 4]]))
    np.testing.assert_allclose(found, [3, 2 / np.e, 2 / np.e, 2 * np.exp(-50 / 30)])
