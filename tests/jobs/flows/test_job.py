import numpy as np
import pytest
from pyproj import Geod

from gis_support import read_layer, read_raster, reproject, run, write_points
from krige.errors import InputError, ModelError
from krige.jobs.flows.job import JOB
from support import Log, scattered

MODEL, SCALE = "nugget(0.01) + gaussian(sill=2, range=400)", 400 / 3**0.5
COMPONENTS = {"east_field": "u", "north_field": "v"}


def derivatives(a, b, curl_free):
    """The second derivatives of a Gaussian potential, written out."""
    x, y = ((a[:, None, axis] - b[:, axis]) / SCALE for axis in (0, 1))
    xx, yy, xy = (1 - 2 * x * x), (1 - 2 * y * y), -2 * x * y
    blocks = [[xx, xy], [xy, yy]] if curl_free else [[yy, -xy], [-xy, xx]]
    nugget = np.kron(np.eye(2), 0.01 * (x * x + y * y == 0))
    return np.block([[2 * own * np.exp(-x * x - y * y) for own in row] for row in blocks]) + nugget


def simulated(xy, curl_free=False):
    lower = np.linalg.cholesky(derivatives(xy, xy, curl_free))
    return (lower @ np.random.default_rng(0).normal(size=2 * len(xy))).reshape(2, -1)


def krige(folder, xy, targets, fields, log=None, crs=None, **options):
    for old in folder.glob("*.gpkg"):
        old.unlink()
    files = {"input": write_points(folder / "p.gpkg", xy, crs, **fields)}
    files["targets"] = write_points(folder / "t.gpkg", targets, crs)
    result = run(JOB, log, **files, output_features=folder / "o.gpkg", **options)
    return read_layer(folder / "o.gpkg"), result


@pytest.mark.parametrize(
    ("law", "count"), [("no_divergence", 40), ("no_curl", 40), ("no_divergence", 400)]
)
def test_it_equals_a_dense_solve(tmp_path, law, count):
    xy, targets, log = scattered(count), scattered(50, 1), Log()
    u, v = values = simulated(xy, law == "no_curl")
    found = krige(tmp_path, xy, targets, {"u": u, "v": v}, log, **COMPONENTS, law=law, model=MODEL)[
        0
    ]
    drift = np.kron(np.eye(2), np.ones((count, 1)))
    matrix = np.block([[derivatives(xy, xy, law == "no_curl"), drift], [drift.T, np.zeros((2, 2))]])
    right = np.vstack([derivatives(xy, targets, law == "no_curl"), np.kron(np.eye(2), np.ones(50))])
    weights = np.linalg.solve(matrix, right)
    east, north = (values.ravel() @ weights[:-2]).reshape(2, -1)
    errors = derivatives(targets, targets, law == "no_curl") - right.T @ weights
    exact = count < 100
    np.testing.assert_allclose(
        [found["east"], found["north"]], [east, north], atol=1e-6 if exact else 3e-3
    )
    along = np.vstack([np.diag(east), np.diag(north)]) / np.hypot(east, north)
    expected = [*errors.diagonal().reshape(2, -1), np.diag(along.T @ errors @ along)]
    variances = [found[f"{name}_variance"] for name in ("east", "north", "speed")]
    np.testing.assert_allclose(variances, expected, rtol=1e-5 if exact else 0.15)
    assert "only approximate" not in log.text


def test_the_law_is_found_and_halves_the_error_and_the_map_obeys_it(tmp_path):
    xy = scattered(260)
    truth = simulated(xy)
    given = xy[:60], xy[60:], {"u": truth[0, :60], "v": truth[1, :60]}
    outputs = {
        "output": tmp_path / "m.tif",
        "output_arrows": tmp_path / "a.gpkg",
        "report": tmp_path / "r.html",
    }
    alone = krige(tmp_path, *given, **COMPONENTS, law="none")[0]
    found, result = krige(tmp_path, *given, **COMPONENTS, **outputs, cell_size=10.0)
    errors = [np.std([own["east"], own["north"]] - truth[:, 60:]) for own in (found, alone)]
    assert result.law == "no_divergence" and errors[0] < 0.7 * errors[1]
    raster = read_raster(tmp_path / "m.tif")
    (u_down, u_east), (v_down, v_east) = map(np.gradient, raster.bands[:2])
    assert np.median(abs(u_east - v_down)) < 0.005 * np.median(abs(v_east + u_down))
    arrows = read_layer(tmp_path / "a.gpkg")
    assert 400 < len(arrows["speed"]) <= 900 and set(arrows["speed"]) <= set(
        raster.bands[2].ravel()
    )


@pytest.mark.parametrize(("sense", "north"), [("towards", 1), ("from", -1)])
def test_directions_average_around_the_circle(tmp_path, sense, north):
    xy, log = np.array([[0, 0], [100, 0], [50, 900.0], [900, 900]]), Log()
    fields = {"s": [2, 2, np.nan, 3], "d": [350.0, 10, 5, 990]}
    options = {"speed_field": "s", "direction_field": "d", "direction_sense": sense, "model": MODEL}
    found = krige(tmp_path, xy, [(50, 0), (0, 0)], fields, log, **options, law="none")[0]
    np.testing.assert_allclose(found["direction"], [0, 350], atol=1e-6)
    assert found["north"][0] == pytest.approx(north * 2 * np.cos(np.radians(10)))
    assert "1 value beyond 360°" in log.text and "2 of 4 points lack" in log.text


def test_true_north_turns_across_a_projection_and_grid_north_does_not(tmp_path):
    lonlat = np.array([[7.0, 70], [23, 70]])
    xy = reproject(lonlat, "EPSG:4326", "EPSG:32633")
    # Each vector points along the geodesic that joins the two, so between them the flow is due
    # east.
    out, back, _ = Geod(ellps="WGS84").inv(*lonlat.ravel())
    target = xy[:1] + (xy[1] - xy[0]) / 100
    options = {"speed_field": "s", "direction_field": "d", "law": "none", "crs": "EPSG:32633"}
    options["model"] = "exponential(sill=1, range=1000)"
    fields = {"s": [1.0, 1], "d": [out, back + 180]}
    true, grid = (
        krige(tmp_path, xy, target, fields, **options, north=n)[0] for n in ("true", "grid")
    )
    assert true["direction"][0] == pytest.approx(out + 0.15, abs=0.05) and out < 83
    assert grid["direction"][0] == pytest.approx(90, abs=0.05)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3413", "EPSG:3995"])
def test_a_flow_crosses_the_pole(tmp_path, crs):
    def places(xy):
        lonlat = reproject(xy, "EPSG:3995", "EPSG:4326")
        return reproject(lonlat, "EPSG:4326", crs), (90 + lonlat[:, 0]) % 360

    # On that grid, north is turned by the longitude. The flow runs along its first axis.
    xy, degrees = places(600 * (scattered(12) - 400))
    targets, expected = places(np.array([[300.0, 0], [-2e3, 1e3], [0, -9e3], [2e5, 1e5]]))
    options = {"speed_field": "s", "direction_field": "d", "law": "none", "crs": crs}
    options["model"] = "exponential(sill=1, range=900000)"
    found = krige(tmp_path, xy, targets, {"s": np.ones(12), "d": degrees}, **options)[0]
    np.testing.assert_allclose(found["direction"], expected, atol=0.1)


def compass(lonlat):
    """The upward, eastward and northward unit vectors on a sphere."""
    lon, lat = np.radians(lonlat).T
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    return up, east, np.cross(up, east)


@pytest.mark.parametrize("southernmost", [55, -80])
def test_a_flow_around_the_globe_keeps_its_speed_at_the_pole(tmp_path, southernmost):
    def rotation(lonlat):
        up, east, north = compass(lonlat)
        vectors = np.cross([6, 8, 0], up)
        return {"u": (vectors * east).sum(axis=1), "v": (vectors * north).sum(axis=1)}

    xy = np.random.default_rng(0).uniform([-180, southernmost], [180, 82], (50, 2))
    targets = np.array([[0, 90], [-120, 89.5], [60, 89.5], [180, 70], [-179.9, 70]])
    given, saved = (xy, targets, rotation(xy)), tmp_path / "m.json"
    found, result = krige(tmp_path, *given, crs="EPSG:4326", **COMPONENTS, output_model=saved)
    expected = list(rotation(targets).values())
    np.testing.assert_allclose([found["east"], found["north"]], expected, atol=0.1)
    assert result.cv_rmse < 0.2
    again = krige(tmp_path, *given, crs="EPSG:4326", **COMPONENTS, model_file=saved)[0]
    np.testing.assert_allclose(again["speed"], found["speed"])


def test_on_the_globe_a_model_is_still_that_of_one_component(tmp_path):
    xy = np.array([[0, 0], [100, 40], [-150, -60], [30, 80.0]])
    fields, targets = {"u": [1, 2, 3, 4], "v": [0, -1, 2, 1]}, np.vstack([xy, [50, -30]])
    options = {"crs": "EPSG:4326", "model": "exponential(sill=2, range=1000)", **COMPONENTS}
    found = krige(tmp_path, xy, targets, fields, **options)[0]
    np.testing.assert_allclose(
        [found["east"][:4], found["north"][:4]], [*fields.values()], atol=1e-6
    )
    # Far from four independent points, it is the sill plus the variance of their mean.
    assert [found["east_variance"][4], found["north_variance"][4]] == pytest.approx([2.5, 2.5])


def test_directions_may_be_compass_points_and_bearings(tmp_path):
    written = {"NNE": 22.5, "south-west": 225, "w": 270, "N30W": 330, "S 12°30' E": 167.5}
    written.update({"135°": 135, "45": 45, "VRB": None, "N95E": None})
    xy, log = scattered(9), Log()
    options = {"speed_field": "s", "direction_field": "d", "model": MODEL, "law": "none"}
    found = krige(tmp_path, xy, xy[:7], {"s": np.ones(9), "d": list(written)}, log, **options)[0]
    np.testing.assert_allclose(found["direction"], list(written.values())[:7], atol=1e-6)
    assert "2 of 9 values in 'd' are not numbers" in log.text


@pytest.mark.parametrize("law", ["automatic", "none", "no_divergence"])
def test_a_wild_vector_spoils_neither_the_map_nor_the_verdict(tmp_path, law):
    xy, log = scattered(110), Log()
    truth = simulated(xy)
    u, v = truth[:, :80].copy()
    u[7] = 900
    found, result = krige(tmp_path, xy[:80], xy[80:], {"u": u, "v": v}, log, **COMPONENTS, law=law)
    assert np.std([found["east"], found["north"]] - truth[:, 80:]) < 0.5 * truth.std()
    assert result.cv_rmse < 0.5 * truth.std() and "feature 8" in log.text
    assert result.law == law.replace("automatic", "no_divergence")


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"east_field": "u", "speed_field": "v"}, InputError, "Give two fields"),
        ({"speed_field": "u", "direction_field": "v"}, InputError, "below 0"),
        (
            {**COMPONENTS, "law": "no_curl", "model": "spherical"},
            ModelError,
            "cannot describe a flow",
        ),
    ],
)
def test_refusals(tmp_path, options, error, words):
    u, v = simulated(scattered(20))
    with pytest.raises(error, match=words):
        krige(tmp_path, scattered(20), scattered(2), {"u": u, "v": v}, **options)
