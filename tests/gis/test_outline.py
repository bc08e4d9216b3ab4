import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shapely.geometry import MultiPoint, Point

from krige.gis.outline import sampled_area
from krige.gis.projection import projection_for
from support import scattered

EVEN = scattered(900)
TRACKS = np.stack(np.meshgrid(np.arange(0, 1001, 200), np.arange(0, 1000, 2)), -1).reshape(-1, 2)
LINES = np.r_[0:80:20, 220:800:140, 940:1001:20]
UNEVEN_TRACKS = np.stack(np.meshgrid(np.arange(0, 1001, 8.0), LINES), -1).reshape(-1, 2)
DENSE = scattered(2500)
LAKES = np.array([[250, 250], [700, 300], [500, 750]])
LAYOUTS = {
    "crossing tracks": (np.r_[UNEVEN_TRACKS, UNEVEN_TRACKS[:, ::-1]], (430, 430), (1200, 500)),
    "three lakes": (DENSE[cdist(DENSE, LAKES).min(axis=1) > 130], (500, 450), (700, 300)),
    "far fields": (np.r_[EVEN[:60], EVEN[60:120] + 5000], (5500, 5500), (3000, 3000)),
    "clusters all over": (
        np.repeat(EVEN[:40], 8, axis=0) + EVEN[:320] / 100,
        (500, 500),
        (1400, 500),
    ),
    "an L": (EVEN[(EVEN < 300).any(axis=1)], (150, 800), (620, 620)),
    "a shore": (EVEN[np.hypot(*(EVEN - 500).T) > 300], (500, 100), (500, 500)),
    "tracks": (TRACKS * 1.0, (500, 500), (1200, 500)),
    "two sites": (np.vstack([EVEN[:80] / 5, EVEN[80:160] / 5 + 800]), (900, 900), (500, 500)),
    "a line": (np.linspace([0, 0], [1000, 500], 30), (510, 250), (500, 400)),
    "three points": (np.array([[0, 0], [1000, 0], [0, 1000.0]]), (300, 300), (900, 900)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_sampled_area_holds_the_points_and_no_empty_ground(layout):
    xy, inside, outside = LAYOUTS[layout]
    area = sampled_area(xy, 2)
    assert area.contains(MultiPoint(xy.tolist()))
    assert area.contains(Point(inside)) and not area.contains(Point(outside))


@pytest.mark.parametrize("count", [10, 100, 100_000])
def test_random_points_leave_no_holes(count):
    for seed in range(5):
        area = sampled_area(scattered(count, seed), 2)
        assert area.geom_type == "Polygon" and not area.interiors


@pytest.mark.parametrize(
    ("places", "expected"),
    [
        ([(151.1, -33.9), (151.3, -33.7)], "EPSG:32756"),
        ([(179.0, -17), (-179.8, -16)], "EPSG:32760"),
        ([(0, -88), (120, -88), (-120, -88)], "+proj=laea +lat_0=-89"),
        ([(-10, 35), (100, 60)], "+proj=laea"),
        ([(0, 0), (120, 0), (-120, 0)], "EPSG:6933"),
    ],
)
def test_the_projection_of_degrees(places, expected):
    assert projection_for(np.array(places, float), "EPSG:4326").startswith(expected)
