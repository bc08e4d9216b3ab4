"""The default extent of a map with barriers."""

import numpy as np
import pytest
from shapely.geometry import box

from gis_support import read_raster, reproject, run, write_layer, write_points
from krige.gis.sources import Extent
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.simulation.job import JOB as SIMULATE
from support import scattered

WEST, SOUTH = 500_000, 5_000_000
# The points span the square from 0 to 1,000 m.
POINTS = np.vstack([[[1, 1], [999, 999]], scattered(20)]) + np.array([WEST, SOUTH])
AROUND_THE_POINTS = (0, 1000, 0, 1000)


def area(west, east, south, north):
    return box(WEST + west, SOUTH + south, WEST + east, SOUTH + north)


LAKE = area(-200, 2000, -100, 1500)
FRAME = area(-900, 2480, -900, 2500)


@pytest.fixture
def extent_of_map(tmp_path, monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 2000)

    def extent(shapes, job=ORDINARY, crs="EPSG:32633", **options):
        xy = reproject(POINTS, "EPSG:32633", crs)
        run(
            job,
            input=write_points(tmp_path / "p.gpkg", xy, crs, v=POINTS[:, 0] % 7),
            barriers=write_layer(tmp_path / "b.gpkg", [shape.wkt for shape in shapes]),
            field="v",
            model="nugget(0.1) + matern(sill=4, range=900, smoothness=1)",
            cell_size=100.0,
            target_crs="EPSG:32633",
            output=tmp_path / "map.tif",
            **options,
        )
        raster = read_raster(tmp_path / "map.tif")
        mapped = raster.centres[np.isfinite(raster.bands[0].ravel())] - [WEST, SOUTH]
        (west, south), (east, north) = mapped.min(axis=0) - 50, mapped.max(axis=0) + 50
        return west, east, south, north

    return extent


@pytest.mark.parametrize(
    ("shapes", "extent"),
    [
        ([LAKE], (-200, 2000, -100, 1500)),
        ([FRAME.difference(LAKE)], (-200, 2000, -100, 1500)),
        ([LAKE, area(2200, 2900, 0, 900)], (-200, 2000, -100, 1500)),
        ([FRAME.difference(area(-200, 2500, -100, 1500))], (-200, 2500, -100, 1500)),
        ([area(2000, 2400, 2000, 2400)], AROUND_THE_POINTS),
        ([area(-2000, -300, -2000, 2500)], AROUND_THE_POINTS),
        ([area(-200, 9000, -100, 1500)], AROUND_THE_POINTS),
        ([LAKE.boundary], AROUND_THE_POINTS),
    ],
    ids=["lake", "land", "two lakes", "bay", "island", "coast", "far larger lake", "faults"],
)
def test_the_map_covers_the_lake_or_bay_of_the_points(extent_of_map, shapes, extent):
    assert extent_of_map(shapes) == extent


def test_so_it_does_from_degrees_and_in_a_simulation(extent_of_map):
    found = extent_of_map([LAKE], SIMULATE, crs="EPSG:4326", realisations=1)
    assert found == (-200, 2000, -100, 1500)


def test_an_extent_that_is_given_holds(extent_of_map):
    given = Extent(WEST, WEST + 500, SOUTH, SOUTH + 300, "EPSG:32633")
    assert extent_of_map([LAKE], extent=given) == (0, 500, 0, 300)
