"""The same places give the same map in any CRS, anywhere on the globe."""

import numpy as np
import pyproj
import pytest
from osgeo import osr

from gis_support import (
    box,
    read_layer,
    read_raster,
    reproject,
    run,
    write_layer,
    write_points,
)
from krige.cells.grid import Grid
from krige.errors import ModelError
from krige.gis.ground import ground_of
from krige.gis.sources import Extent
from krige.gis.space import choose_space
from krige.jobs.kriging.linear import ORDINARY
from support import Log, exponential, scattered, textbook

VALUES = np.random.default_rng(0).normal(size=40)


def geocentric(lonlat):
    # Debian 13's pyproj does not find PROJ's database from a virtual environment.
    source, target = osr.SpatialReference(), osr.SpatialReference()
    source.ImportFromProj4("+proj=longlat +datum=WGS84")
    target.ImportFromProj4("+proj=geocent +datum=WGS84")
    places = [(lon, lat, 0.0) for lon, lat in np.asarray(lonlat).tolist()]
    return np.array(osr.CoordinateTransformation(source, target).TransformPoints(places))


@pytest.mark.parametrize("place", [(15, 48), (179.99, -70), (-100, 0)])
def test_distances_are_those_of_geodesics(place):
    lonlat = scattered(30, side=0.3) + place
    coords = choose_space(lonlat, "EPSG:4326").place(lonlat, "EPSG:4326")
    expected = pyproj.Geod(ellps="WGS84").inv(*lonlat[1:].T, *lonlat[:-1].T)[2]
    np.testing.assert_allclose(np.linalg.norm(np.diff(coords, axis=0), axis=1), expected, rtol=2e-6)


def test_cells_in_degrees_have_their_size_on_the_ground():
    cell = ground_of(Grid((10, 0.001, 0, 60.05, 0, -0.001), 100, 100, "EPSG:4326")).middle
    # At 60°, a degree of latitude is 111.412 km, and one of longitude 55.800 km.
    np.testing.assert_allclose(cell, [[0, -111.412], [55.8, 0]], atol=0.005)


def at_targets(folder, xy, targets, crs, model, log=None, **options):
    points = write_points(folder / "p.gpkg", xy, crs, z=VALUES)
    layer = write_points(folder / "t.gpkg", targets, crs)
    run(
        ORDINARY,
        log,
        input=points,
        field="z",
        model=model,
        targets=layer,
        output_features=folder / "o.gpkg",
        **options,
    )
    found = read_layer(folder / "o.gpkg")
    return found["estimate"], found["variance"]


@pytest.mark.parametrize(
    ("crs", "words"),
    [
        ("EPSG:32610", "in metres, on the plane"),
        ("EPSG:2994", "(from foot)"),
        ("EPSG:4326", "on the ellipsoid"),
        ("EPSG:3857", "on the ellipsoid"),
        ("EPSG:4807", "on the ellipsoid"),
    ],
)
def test_ranges_are_metres_on_the_ground(tmp_path, crs, words):
    xy, targets = (scattered(n, n) * 3 + [498_500, 4_880_000] for n in (40, 9))
    moved, log = [reproject(places, "EPSG:32610", crs) for places in (xy, targets)], Log()
    found = at_targets(tmp_path, *moved, crs, "exponential(sill=1, range=2000)", log)
    # UTM's own scale is 0.9996 here.
    np.testing.assert_allclose(
        found, textbook(xy, VALUES, targets, exponential(1, 2000)), atol=2e-3
    )
    assert words in log.text


def test_an_azimuth_on_the_ellipsoid_is_from_north(tmp_path):
    xy, targets = (scattered(n, n) * 3 + [498_500, 6_600_000] for n in (40, 9))
    model = "exponential(sill=1, range=3000, azimuth=60, ratio=0.3)"
    moved = (reproject(places, "EPSG:32633", "EPSG:4326") for places in (xy, targets))
    axes = np.array([[0.75**0.5, 0.5 / 0.3], [0.5, -(0.75**0.5) / 0.3]])
    expected = textbook(xy @ axes, VALUES, targets @ axes, exponential(1, 3000))
    np.testing.assert_allclose(
        at_targets(tmp_path, *moved, "EPSG:4326", model), expected, atol=2e-3
    )


def test_planar_on_request_and_map_units_without_a_crs(tmp_path):
    xy, targets = scattered(40, side=20), scattered(9, 1, side=20)
    expected = textbook(xy, VALUES, targets, exponential(1, 8))
    for crs, options in (("EPSG:4326", {"distance": "planar"}), (None, {})):
        folder = tmp_path / str(bool(crs))
        folder.mkdir()
        np.testing.assert_allclose(
            at_targets(folder, xy, targets, crs, "exponential(sill=1, range=8)", **options),
            expected,
        )


PLACES = {
    "antimeridian": ((scattered(40, side=10) + np.array([355, 70])) % 360 - [180, 90], 0.25),
    "0 to 360": (scattered(40, side=10) + np.array([250, 30]), 0.25),
    "pole": (scattered(40, side=1) * [360, 6] + [-180, 84], 3.0),
    "globe": (scattered(40, side=1) * [360, 180] - [180, 90], 6.0),
}


@pytest.mark.parametrize("name", PLACES)
def test_maps_around_the_globe_equal_kriging_with_chords(tmp_path, name):
    lonlat, cell = PLACES[name]
    points = write_points(tmp_path / "p.gpkg", lonlat, "EPSG:4326", z=VALUES)
    reach = 1e7 if name == "globe" else 6e5
    model = f"exponential(sill=1, range={reach})"
    run(ORDINARY, input=points, field="z", model=model, cell_size=cell, output=tmp_path / "map.tif")
    raster = read_raster(tmp_path / "map.tif")
    assert raster.bands.shape[2] * cell <= (11 if cell < 1 else 360)
    assert np.abs(raster.centres[:, 1]).max() < 90
    expected = textbook(
        geocentric(lonlat), VALUES, geocentric(raster.centres), exponential(1, reach)
    )
    np.testing.assert_allclose(raster.bands.reshape(2, -1), expected, atol=1e-5)


def test_a_mask_on_both_sides_of_the_antimeridian(tmp_path):
    points = write_points(tmp_path / "p.gpkg", PLACES["antimeridian"][0], "EPSG:4326", z=VALUES)
    mask = write_layer(
        tmp_path / "m.gpkg", [box(177, 180, -18, -12), box(-180, -178, -18, -12)], "EPSG:4326"
    )
    run(ORDINARY, input=points, field="z", mask=mask, cell_size=1.0, output=tmp_path / "map.tif")
    raster = read_raster(tmp_path / "map.tif")
    assert (raster.geotransform[0], raster.bands.shape) == (177, (2, 6, 5))
    assert np.isfinite(raster.bands).all()


def test_patches_on_the_whole_globe_have_no_seam_at_the_antimeridian_or_the_poles(tmp_path):
    lonlat = np.column_stack(
        [scattered(900, side=360)[:, 0], np.degrees(np.arcsin(scattered(900, 1, 2)[:, 0] - 1))]
    )
    values = geocentric(lonlat) @ [1, 2, -1] / 6.4e6
    points = write_points(tmp_path / "p.gpkg", lonlat, "EPSG:4326", z=values)
    common = {"input": points, "field": "z", "output": tmp_path / "map.tif"}
    run(
        ORDINARY,
        **common,
        model="exponential(sill=1, range=2e7)",
        extent=Extent(-180, 180, -90, 90),
        cell_size=3.0,
    )
    raster = read_raster(tmp_path / "map.tif")
    np.testing.assert_allclose(
        raster.bands[0].ravel(), geocentric(raster.centres) @ [1, 2, -1] / 6.4e6, atol=0.03
    )
    with pytest.raises(ModelError, match="one north"):
        run(ORDINARY, **common, model="exponential(azimuth=30, ratio=0.5)")
