"""Finding holes across tiles, and filling them alike whatever the tiles are."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import ogr
from scipy import ndimage

from gis_support import read_layer, run, write_raster
from hole_support import basin, dem_of, disc, filled_in_tiles, terrain, without
from krige.cells.grid import Grid
from krige.feedback import SILENT
from krige.gis.ground import ground_of
from krige.holes.methods import FillMethod
from krige.holes.scanning.filling import Filling
from krige.holes.scanning.scan import HoleScan
from krige.jobs.holes.find import JOB
from krige.jobs.holes.table import HoleTable


@settings(max_examples=40)
@given(st.integers(0, 999), st.floats(0.02, 0.6), st.sampled_from([8, 16, 64]))
def test_holes_across_tiles_are_those_of_the_whole_raster(seed, share, tile_size):
    missing = np.random.default_rng(seed).random((33, 41)) < share
    labels, count = ndimage.label(missing, np.ones((3, 3)))
    at_edge = np.isin(np.arange(1, count + 1), [*labels[[0, -1]].flat, *labels[:, [0, -1]].flat])
    scan = HoleScan(dem_of(without(1.0, missing)), SILENT, tile_size)
    ledger = HoleTable(scan.dem, with_polygons=False)
    for window in scan.windows:
        ledger.add(scan.tile(window))
    assert ledger.holes()["cells"].tolist() == np.bincount(labels.ravel())[1:].tolist()
    assert scan.dem.at_edge(ledger.holes()).tolist() == at_edge.tolist()
    assert scan.holes == HoleScan(scan.dem, SILENT).holes
    assert sum(scan.holes.values()) == count


def test_values_depend_on_neither_tiles_nor_threads():
    shape = (230, 250)
    holes = disc(shape, 110, 120, 52) & ~disc(shape, 120, 130, 3)  # wide, with an island
    holes[20:24, 10:240] = holes[200:, 240:] = True  # a stripe, and a gap at the edge
    holes |= disc(shape, 127, 30, 9) | disc(shape, 127, 46, 5)  # neighbours on a tile border
    holes[190:215, 110:140] |= np.random.default_rng(0).random((25, 30)) < 0.15
    heights = without(terrain(shape), holes)
    whole = filled_in_tiles(heights, 512, fill_edges=True)
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(filled_in_tiles(heights, 128, 2, fill_edges=True), whole)


def test_nor_do_scattered_gaps_and_a_lake_among_them():
    shape = (200, 280)
    heights, lake = basin(shape, 100, 130, 55)
    heights = without(heights, lake | (np.random.default_rng(0).random(shape) < 0.6))
    whole = filled_in_tiles(heights, 512)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(filled_in_tiles(heights, 128, 2), whole, rtol=1e-9)


def test_a_wide_hole_has_no_step_or_ring():
    truth = terrain((260, 260), seed=2, length=20)
    holes = disc(truth.shape, 130, 130, 75)
    estimate, variance = filled_in_tiles(without(truth, holes), 512)
    depth, bend = ndimage.distance_transform_edt(holes), np.abs(ndimage.laplace(estimate))
    limits = [0, 2, 6, 12, 20, 28, 40, 80]
    rings = [bend[(depth > a) & (depth <= b)].mean() for a, b in zip(limits, limits[1:])]
    # The fill bends no more at its rim than the terrain does, and ever less inwards.
    assert rings[0] < bend[~holes].mean()
    assert all(inner < 1.1 * outer for outer, inner in zip(rings, rings[1:]))
    assert np.mean(np.abs(estimate - truth)[holes] < 1.96 * np.sqrt(variance[holes])) > 0.85


def test_a_task_holds_only_plain_values():
    scan = HoleScan(dem_of(without(terrain((150, 150)), disc((150, 150), 75, 75, 55))), SILENT)
    filling = Filling.of(scan, ground_of(scan.dem.grid), (FillMethod(),), SILENT)
    tile = scan.tile(scan.windows[0])

    def kinds(value):
        if dataclasses.is_dataclass(value):
            value = vars(value)
        if isinstance(value, (dict, tuple)):
            items = value.values() if isinstance(value, dict) else value
            return set().union(*map(kinds, items))
        return {type(value)}

    task = filling.task(tile, scan.cells_to_fill(tile))
    assert task.long_holes[1].outline
    assert kinds(task) <= {np.ndarray, int, float, str, bool, type(None)}


def test_findholes_outlines_each_hole(tmp_path):
    holes = np.zeros((40, 600), bool)
    holes[0, :3] = holes[10:20, 505:520] = holes[30, 511] = holes[31, 512] = True
    holes[14, 511:513] = False
    dem = write_raster(
        tmp_path / "dem.tif", without(1.0, holes), (1000, 2, 0, 500, 0, -3), "EPSG:2994"
    )
    result = run(JOB, input=dem, output=tmp_path / "holes.gpkg")
    assert (result.holes, result.holes_at_edge, result.cells_missing) == (3, 1, 153)
    layer = read_layer(tmp_path / "holes.gpkg")
    assert layer["cells"].tolist() == [3, 148, 2]
    assert layer["edge"].tolist() == [True, False, False]
    np.testing.assert_allclose(layer["area"], layer["cells"] * 6 * 0.3048**2, rtol=0.005)
    shapes = [ogr.CreateGeometryFromWkt(wkt) for wkt in layer["wkt"]]
    assert [(s.IsValid(), s.Area(), s.GetGeometryCount()) for s in shapes] == [
        (True, 18, 1),
        (True, 888, 1),
        (True, 12, 2),
    ]
    assert shapes[1].GetEnvelope() == (2010, 2040, 440, 470)


@pytest.mark.parametrize(
    "crs, geotransform, east, north",
    [
        # At 60° north, a degree is 55.800 km along the parallel and 111.412 km along the meridian.
        ("EPSG:4326", (10, 0.001, 0, 60.005, 0, -0.001), 55.800, -111.412),
        ("EPSG:3857", (0, 100, 0, 8399738, 0, 100), 50.126, 50.042),
        (None, (0, 2, 0, 0, 0, 3), 2, 3),
    ],
)
def test_cells_are_measured_on_the_ground(crs, geotransform, east, north):
    cell = ground_of(Grid(geotransform, 10, 10, crs)).at(np.array([5, 5]))
    np.testing.assert_allclose(cell, [[0, north], [east, 0]], atol=0.02)
