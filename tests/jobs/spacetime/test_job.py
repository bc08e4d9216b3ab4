import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gis_support import box, read_layer, read_raster, run, write_layer, write_points
from krige.errors import CancelledError, InputError, ModelError
from krige.gis.sources import Extent
from krige.jobs.base.serialise import pack, unpack
from krige.jobs.spacetime.job import JOB
from support import Log, exponential, fixture, gaussian_field, scattered, textbook

RECORDS, GSTAT = (fixture(f"gstat_space_time_{name}.csv") for name in ("records", "kriging"))
SPACE = "space=nugget(0.5) + exponential(sill=3, range=600)"
TIME = "time=nugget(1) + spherical(sill=4, range=6)"
JOINT = "joint=nugget(0.7) + exponential(sill=5, range=900), speed=130"
MODELS = {
    "separable": "separable(space=nugget(0.2) + exponential(sill=0.8, range=600), "
    "time=nugget(0.1) + spherical(sill=0.9, range=6), sill=7)",
    "product_sum": f"product_sum({SPACE}, {TIME}, k=0.25)",
    "metric": f"metric({JOINT})",
    "sum_metric": f"sum_metric({SPACE}, {TIME}, {JOINT})",
    "nearest": f"metric({JOINT})",
}
KNOWN = (
    "product_sum(space=nugget(2) + exponential(sill=3, range=900), "
    "time=exponential(sill=4, range=8), k=0.2) + nugget(0.3)"
)


def known_covariance(a, b, at_stations=True):
    space = exponential(3, 900, 2 * at_stations)(a[:, :2], b[:, :2])
    time = exponential(4, 8)(a[:, 2:], b[:, 2:])
    return space + time + 0.2 * space * time + 0.3 * at_stations * (cdist(a, b) == 0)


def coordinates(table):
    return np.column_stack([table["x"], table["y"], table["day"]])


def layer(path, coords, **fields):
    moments = np.datetime64("2024-02-27T00:00") + (1440 * coords[:, 2]).astype("timedelta64[m]")
    return write_points(path, coords[:, :2], None, date=moments.astype(str), **fields)


def kriged(folder, log=None, coords=None, values=None, **options):
    if coords is None:
        coords, values = coordinates(RECORDS), RECORDS["z"]
    (folder / "records.gpkg").unlink(missing_ok=True)
    source = layer(folder / "records.gpkg", coords, z=values)
    options = {"field": "z", "time_field": "date", **options}
    if "targets" in options:
        options["output_features"] = folder / "out.gpkg"
    return run(JOB, log, input=source, **options)


def results(folder):
    table = read_layer(folder / "out.gpkg")
    return np.array([table["estimate"], table["variance"]])


@pytest.fixture(autouse=True)
def brief_validation(monkeypatch):
    monkeypatch.setattr("krige.spacetime.fitted._CHECKED_RECORDS", 80)


@pytest.fixture(scope="module")
def network():
    """Twelve stations over forty days, with a gap of ten days at five of them."""
    coords = np.array([[*xy, day] for xy in scattered(12) for day in range(40)])
    number = np.arange(len(coords)) // 40
    gap = (number < 5) & (coords[:, 2] // 10 == number % 4)
    return coords, 30 + gaussian_field(coords, known_covariance), gap


@pytest.mark.parametrize("name", MODELS)
def test_equals_gstats_krige_st(tmp_path, name):
    search = {"neighbourhood": "nearest", "max_points": 12} if name == "nearest" else {}
    targets = layer(tmp_path / "targets.gpkg", coordinates(GSTAT))
    result = kriged(tmp_path, model=MODELS[name], targets=targets, **search)
    np.testing.assert_allclose(
        results(tmp_path), [GSTAT[name], GSTAT[f"{name}_variance"]], atol=1e-9
    )
    assert result.formula == MODELS[name]


def test_maps_have_two_bands_a_time(tmp_path):
    # One cell's centre is a station.
    x, y = RECORDS["x"][0], RECORDS["y"][0]
    grid = {"extent": Extent(x - 250, x + 250, y - 250, y + 250), "cell_size": 100}
    times = "28 Feb 2024; 2024-02-29 12:00, 2024-03-02 to 2024-03-04"
    kriged(tmp_path, model=KNOWN, times=times, output=tmp_path / "z.tif", **grid)
    raster = read_raster(tmp_path / "z.tif")
    labels = ["2024-02-28", "2024-02-29T12:00:00", "2024-03-03", "2024-03-04"]
    assert raster.names == [f"{name} {t}" for t in labels for name in ("estimate", "variance")]
    for number, (day, label) in enumerate(zip([1, 2.5, 5, 6], labels)):
        cells = np.column_stack([raster.centres, np.full(25, day)])
        expected = textbook(coordinates(RECORDS), RECORDS["z"], cells, known_covariance)
        found = raster.bands[2 * number : 2 * number + 2].reshape(2, -1)
        np.testing.assert_allclose(found, expected, atol=1e-4)
        assert raster.dataset.GetRasterBand(2 * number + 2).GetMetadataItem("TIME") == label


def test_targets_without_times_get_a_row_for_each(tmp_path):
    shapes = ["POINT (300 400)", box(200, 500, 300, 600)]
    targets = write_layer(tmp_path / "targets.gpkg", shapes, None, name=["well", "field"])
    kriged(tmp_path, model=KNOWN, targets=targets, times="2024-02-28 to 2024-03-01 by 2")
    table = read_layer(tmp_path / "out.gpkg")
    assert list(table["name"]) == ["well", "well", "field", "field"]
    assert list(table["date"]) == ["2024/02/28", "2024/03/01"] * 2
    nodes = np.stack(np.meshgrid(205 + 10 * np.arange(30), 305 + 10 * np.arange(30), 3), -1)
    targets = np.vstack([[300, 400, 1], nodes.reshape(-1, 3)])
    estimate, variance = textbook(coordinates(RECORDS), RECORDS["z"], targets, known_covariance)
    np.testing.assert_allclose(table["estimate"][[0, 3]], [estimate[0], estimate[1:].mean()], 1e-4)
    assert 0 < table["variance"][3] < variance[1:].min() - 2


def test_the_automatic_neighbourhood_gives_the_estimate_of_all_records(tmp_path, network):
    coords, values, gap = network
    between = np.column_stack([scattered(60, 1), np.arange(60) / 1.5])
    targets = np.vstack([coords[gap], between, coords[~gap][::50]])
    source = layer(tmp_path / "targets.gpkg", targets)
    kriged(tmp_path, None, coords[~gap], values[~gap], model=KNOWN, targets=source)
    estimate, variance = textbook(coords[~gap], values[~gap], targets, known_covariance)
    found = results(tmp_path)
    assert np.sqrt(np.mean((found[0] - estimate)[:110] ** 2 / variance[:110])) < 0.01
    np.testing.assert_allclose(found[1, :110], variance[:110], rtol=0.12)
    np.testing.assert_allclose(found[:, 110:], [values[~gap][::50], 0 * variance[110:]], atol=1e-8)


def test_tiles_survive_the_way_to_a_cluster(tmp_path, network, monkeypatch):
    def in_place_of_a_cluster(address, tasks, threads, feedback):
        return (unpack(pack(task.subset(feedback))).run(feedback) for task in tasks)

    monkeypatch.setattr("krige.jobs.base.common_options.cluster_map", in_place_of_a_cluster)
    coords, values, _ = network
    x, y = coords[0, :2]
    grid = {"extent": Extent(x - 250, x + 250, y - 250, y + 250), "cell_size": 100}
    options = {"model": KNOWN, "times": "2024-03-01", "scheduler": "none", **grid}
    kriged(tmp_path, None, coords, values, output=tmp_path / "z.tif", **options)
    cells = np.column_stack([read_raster(tmp_path / "z.tif").centres, np.full(25, 3)])
    cells[12, :2] = x, y  # the middle cell lies at the station, but for rounding
    estimate, variance = textbook(coords, values, cells, known_covariance)
    found = read_raster(tmp_path / "z.tif").bands[0].ravel()
    assert (np.abs(found - estimate) < 0.02 * np.sqrt(np.abs(variance)) + 1e-3).all()


def test_the_automatic_model_fills_gaps_and_can_be_saved(tmp_path, network):
    coords, values, gap = network
    data = (None, coords[~gap], values[~gap])
    targets, saved = layer(tmp_path / "targets.gpkg", coords[gap]), tmp_path / "model.json"
    result = kriged(
        tmp_path, *data, targets=targets, output_model=saved, report=tmp_path / "r.html"
    )
    found = results(tmp_path)
    alone = []
    for target in coords[gap]:
        day = ~gap & (coords[:, 2] == target[2])
        alone.append(textbook(coords[day], values[day], target[None], known_covariance)[0][0])
    ideal, variance = textbook(coords[~gap], values[~gap], coords[gap], known_covariance)
    # Estimates that are 0.35 standard errors off those of the true model have a 6% larger RMSE.
    assert np.mean((found[0] - ideal) ** 2 / variance) < 0.35**2
    assert np.mean((found[0] - values[gap]) ** 2) < np.mean((alone - values[gap]) ** 2)
    assert result.formula.startswith("product_sum")
    assert 0.88 < result.cv_coverage < 1
    assert json.loads(saved.read_text("utf-8"))["time_unit"] == "day"
    # Targets at the stations only fill gaps, so no whole station is left out for them.
    report = (tmp_path / "r.html").read_text("utf-8")
    assert "A record left out" in report and "Its whole station left out" not in report
    assert kriged(tmp_path, *data, targets=targets, model_file=saved).formula == result.formula
    np.testing.assert_array_equal(results(tmp_path), found)


def test_places_visited_once_on_the_globe_with_years(tmp_path):
    rng = np.random.default_rng(0)
    lon, lat, year = rng.uniform([-180, -60, 1990], [180, 60, 2020], (460, 3)).T
    truth = np.exp(np.sin(np.radians(lon)) + lat / 60 + np.sin(year / 5))
    lonlat = np.column_stack([lon, lat])
    source = write_points(tmp_path / "a.gpkg", lonlat[30:], "EPSG:4326", z=truth[30:], t=year[30:])
    targets = write_points(tmp_path / "b.gpkg", lonlat[:30], "EPSG:4326", t=year[:30])
    options = {"form": "separable", "family": "gaussian", "transform": "log", "targets": targets}
    run(
        JOB,
        input=source,
        field="z",
        time_field="t",
        output_features=tmp_path / "out.gpkg",
        **options,
    )
    np.testing.assert_allclose(results(tmp_path)[0], truth[:30], rtol=0.05)


def test_repeats_constants_and_times_beyond_are_counted(tmp_path):
    log, coords = Log(), coordinates(RECORDS)
    coords = np.vstack([coords, coords[:1], coords[:1] + np.array([0, 0, 1 / 1440])])
    kriged(
        tmp_path,
        log,
        coords,
        np.full(52, 4.0),
        times="2030-01-01",
        output=tmp_path / "z.tif",
        cell_size=200,
    )
    np.testing.assert_allclose(read_raster(tmp_path / "z.tif").bands[0], 4)
    assert "leaves 51 points" in log.text and "Outside the records' span: 1 time" in log.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": "03/04/2024"}, "could be 2024-04-03 or 2024-03-04"),
        ({"times": "2024-03-09 to 2024-03-01"}, "holds no time"),
        ({"time_field": "when"}, "no field 'when'"),
        ({"model": "nugget + spherical"}, "takes one of separable"),
        ({"model": "metric(space=spherical)"}, "takes joint, speed"),
        ({"model": "separable(space=power)"}, "has no sill"),
        ({"model": "separable(time=error + spherical)"}, "after the brackets"),
        ({"model": "product_sum(k=-1)"}, "k is '-1'"),
        ({"model": "metric(joint=spherical"}, "brackets do not match"),
        ({"model": "metric + spherical"}, "inside its brackets"),
        ({"model": "metric", "form": "separable"}, "FORM and MODEL conflict"),
        ({"coords": coordinates(RECORDS) * [1, 1, 0], "values": RECORDS["z"]}, "same time"),
    ],
)
def test_bad_input_is_named_and_leaves_no_file(tmp_path, options, message):
    with pytest.raises((InputError, ModelError), match=message):
        kriged(tmp_path, output=tmp_path / "z.tif", **options)
    assert not (tmp_path / "z.tif").exists()


def test_a_saved_model_keeps_its_unit_of_time(tmp_path):
    grid = {"output": tmp_path / "z.tif", "cell_size": 500}
    kriged(tmp_path, model=KNOWN, output_model=tmp_path / "model.json", **grid)
    assert len(read_raster(tmp_path / "z.tif").bands) == 14
    with pytest.raises(ModelError, match="counts time in days"):
        kriged(tmp_path, model_file=tmp_path / "model.json", time_field="z", **grid)


def test_cancelling_leaves_no_file(tmp_path):
    log = Log(cancel_at=0.33)
    with pytest.raises(CancelledError):
        kriged(tmp_path, log, model=KNOWN, output=tmp_path / "z.tif")
    assert max(log.fractions) < 0.5
    assert not (tmp_path / "z.tif").exists()
