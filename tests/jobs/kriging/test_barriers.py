import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from gis_support import box, read_layer, read_raster, reproject, run, write_layer, write_points
from krige.errors import InputError
from krige.gis.sources import Extent
from krige.jobs.kriging.linear import ORDINARY, SIMPLE, UNIVERSAL
from krige.jobs.simulation.job import JOB as SIMULATE
from krige.jobs.validation.job import JOB as VALIDATE
from support import Log, gaussian_field, scattered, textbook

CORNER = np.array([500_000, 5_000_000])
MODEL = "nugget(0.01) + matern(sill=1, range=900, smoothness=1)"


def matern(a, b):
    """xK₁(x) falls to e⁻³ at x = 4.0033."""
    x = 4.0033 * cdist(a, b) / 900
    return np.where(x > 0, x * special.k1(np.maximum(x, 1e-9)), 1.01)


def line(*corners):
    return f"LINESTRING ({', '.join(f'{x} {y}' for x, y in np.array(corners) + CORNER)})"


def land(west, east, south, north):
    return box(*(CORNER[0] + np.array([west, east])), *(CORNER[1] + np.array([south, north])))


@pytest.fixture
def krige(tmp_path, monkeypatch):
    """Kriges at targets, on a coarser mesh than a user gets."""
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 12_000)
    count = iter(range(99))

    def at(xy, values, shapes, targets, job=ORDINARY, log=None, model=MODEL, **options):
        names = [tmp_path / f"{name}{next(count)}.gpkg" for name in "pbto"]
        write_points(names[0], xy + CORNER, v=values)
        write_layer(names[1], shapes)
        if isinstance(targets[0], str):
            write_layer(names[2], targets)
        else:
            write_points(names[2], np.array(targets) + CORNER)
        files = dict(zip(("input", "barriers", "targets", "output_features"), names))
        run(job, log, **files, field="v", model=model, **options)
        return read_layer(names[3])

    return at


def test_with_no_barrier_in_the_way_it_is_matern_kriging(krige):
    def drift(places):
        return np.column_stack([np.ones(len(places)), places])

    xy, targets = scattered(25), scattered(300, 1)
    values = gaussian_field(xy, matern)
    found = krige(xy, values, [line((3000, 0), (3000, 900))], [*xy[:3], *targets], UNIVERSAL)
    estimate, variance = textbook(xy, values, targets, matern, drift)
    gaps = (found["estimate"][3:] - estimate) / np.sqrt(variance)
    assert np.sqrt(np.mean(gaps**2)) < 0.02 and np.abs(gaps).max() < 0.08
    np.testing.assert_allclose(np.sqrt(found["variance"][3:] / variance), 1, rtol=0.1)
    np.testing.assert_allclose(
        [found["estimate"][:3], found["variance"][:3]], [values[:3], [0] * 3], atol=1e-6
    )


def test_a_long_straight_coast_acts_as_a_mirror(krige, monkeypatch):
    monkeypatch.setattr("krige.barriers.field._EXCESS_REACH", 1e-6)  # the plain reflection
    xy, targets = scattered(25), scattered(200, 1)
    values = gaussian_field(xy, matern)
    found = krige(xy, values, [land(-9000, -10, -9000, 9000)], targets, SIMPLE, mean=0.0)

    def reflected(a, b):
        return matern(a, b) + matern(a, b * [-1, 1] - [20, 0])

    estimate, variance = textbook(xy, values, targets, reflected, lambda p: np.ones((len(p), 0)))
    assert np.sqrt(np.mean((found["estimate"] - estimate) ** 2 / variance)) < 0.04


@pytest.mark.parametrize(
    "shape",
    [line((500, -9000), (500, 400), (530, 600), (500, 9000)), land(500, 500.01, -9000, 9000)],
)
def test_nothing_crosses_a_barrier_however_thin(krige, shape):
    xy = scattered(30)
    xy = xy[np.abs(xy[:, 0] - 515) > 20]
    targets = [(499, 100), (499.9, 300), (300, 500), (501, 100), (500.1, 300)]
    found = krige(xy, 100.0 * (xy[:, 0] > 515), [shape], targets, SIMPLE, mean=0.0)["estimate"]
    assert np.abs(found[:3]).max() < 0.05 and found[3:].min() > 70


def test_a_fault_that_ends_is_felt_only_up_to_its_tip(krige):
    xy = scattered(60)
    angle = np.arctan2(xy[:, 0] - 500, xy[:, 1] - 500)
    values = np.sqrt(np.hypot(*(xy - 500).T)) * np.sin(angle / 2) / 10
    targets = [(499, 100), (501, 100), (499, 800), (501, 800)]
    found = krige(xy, values, [line((500, -2000), (500, 500))], targets, model=None)["estimate"]
    np.testing.assert_allclose(found, [-2, 2, 0, 0], atol=0.2)


def test_a_narrow_channel_stays_open_and_land_is_empty(krige):
    xy = scattered(20) * [0.45, 1]
    shapes = [land(500, 700, -9000, 499), land(500, 700, 501, 9000)]
    targets, log = [(520, 500), (600, 500), (600, 510), (900, 900)], Log()
    found = krige(xy, np.full(20, 10.0), shapes, targets, SIMPLE, log, mean=0.0)
    assert found["estimate"][0] > 6 and found["estimate"][1] > 4 and np.isnan(found["estimate"][2])
    assert np.nanmax(found["variance"]) <= 1.0101
    assert "inside the barriers: 1 target" in log.text


def test_points_on_barriers_are_counted_and_a_polygons_mean_is_that_of_its_water(krige):
    xy = np.vstack([scattered(20) * [0.45, 1], [(503, 200), (700, 700), (100, 2000)]])
    shapes, log = [land(500, 900, 0, 1000), line((0, 2000), (200, 2000))], Log()
    values = np.append(np.ones(20), [3, 1000, 1000])
    found = krige(xy, values, shapes, [land(400, 600, 150, 250), land(600, 700, 0, 100)], log=log)
    assert found["area"][0] == pytest.approx(10_000, rel=0.05) and 1.5 < found["estimate"][0] < 3
    assert np.isnan(found["estimate"][1])
    for words in (
        "Moved to the nearest water, as lying just inside a barrier: 1 point (feature 21)",
        "(feature 22), as lying far inside",
        "(feature 23), as lying on a fault",
    ):
        assert words in log.text


def test_a_basin_without_points_is_counted(krige):
    xy, log = scattered(40) * [0.5, 1], Log()
    pond = line((700, 400), (900, 400), (900, 600), (700, 600), (700, 400))
    krige(xy, xy[:, 1] / 500, [pond], [(800, 500), (850, 450), (600, 500)], log=log)
    assert "2 targets have no point on the same side" in log.text


def test_another_family_is_replaced_by_a_close_one(krige):
    xy, targets, log = scattered(25), scattered(100, 1), Log()

    def exponential(a, b):
        return np.exp(-3 * cdist(a, b) / 900)

    values, far = gaussian_field(xy, exponential), [line((3500, 0), (3500, 900))]
    found = krige(xy, values, far, targets, log=log, model="exponential(sill=1, range=900)")
    estimate, variance = textbook(xy, values, targets, exponential)
    assert np.sqrt(np.mean((found["estimate"] - estimate) ** 2 / variance)) < 0.15
    assert "The model was replaced by matern" in log.text


def test_realisations_have_the_kriged_mean_and_variance_and_keep_to_their_side(krige, tmp_path):
    xy = scattered(20)
    given = xy, gaussian_field(xy, matern), [line((500, -9000), (500, 9000)), land(0, 50, 0, 50)]
    targets = [(499, 520), (501, 520), (497, 520), (25, 25)]
    kriged, drawn = krige(*given, targets), krige(*given, targets, SIMULATE, realisations=300)
    draws = np.array([drawn[f"realisation_{number}"] for number in range(1, 301)])
    assert np.isnan(draws[:, 3]).all()
    errors = (draws - kriged["estimate"])[:, :3] / np.sqrt(kriged["variance"][:3])
    assert np.abs(errors.mean(axis=0)).max() < 0.2 and np.abs(errors.std(axis=0) - 1).max() < 0.15
    assert abs(np.corrcoef(errors.T)[0, 1]) < 0.2 and np.corrcoef(errors.T)[0, 2] > 0.8


def test_the_outline_of_a_lake_in_degrees_serves_maps_and_validation(tmp_path, monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 6000)
    xy = scattered(70)
    xy = xy[(np.abs(xy[:, 0] - 500) > 15) | (xy[:, 1] > 810)]
    values = np.where(xy[:, 0] < 500, -1, 1) * (800 - np.minimum(xy[:, 1], 800)) / 100
    ring = [
        (0, 0),
        (490, 0),
        (490, 800),
        (510, 800),
        (510, 0),
        (1000, 0),
        (1000, 1000),
        (0, 1000),
        (0, 0),
    ]
    corners = reproject(np.array(ring) + CORNER, "EPSG:32633", "EPSG:4326")
    lake = f"POLYGON (({', '.join(f'{x} {y}' for x, y in corners)}))"
    barriers = write_layer(tmp_path / "lake.gpkg", [lake], "EPSG:4326")
    given = {"input": write_points(tmp_path / "p.gpkg", xy + CORNER, v=values), "field": "v"}
    log, plain = Log(), run(VALIDATE, **given).cv_rmse
    given.update(
        barriers=barriers, model="nugget(0.001) + matern(sill=30, range=5000, smoothness=1)"
    )
    single, folds = (
        run(VALIDATE, log, **given, method=m, folds=4) for m in ("leave_one_out", "k_fold")
    )
    assert single.cv_rmse < folds.cv_rmse < plain / 2 and "taken as the water" in log.text
    grid = {"extent": Extent(500_000, 501_000, 5_000_000, 5_001_000), "cell_size": 10.0}
    for job, more in ((ORDINARY, {}), (SIMULATE, {"realisations": 2})):
        run(job, **given, **grid, **more, output=tmp_path / "m.tif", report=tmp_path / "r.html")
        assert np.isnan(read_raster(tmp_path / "m.tif").bands).sum() == 2 * 2 * 80
    with pytest.raises(InputError, match="BLOCK cannot be used with BARRIERS"):
        run(ORDINARY, **given, block=True, output=tmp_path / "m.tif")
