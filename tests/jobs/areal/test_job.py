import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gis_support import box, read_layer, read_raster, run, write_layer, write_points
from krige.areal.rates import RateErrors
from krige.errors import InputError
from krige.jobs.areal.job import JOB
from krige.kriging.samples import Prediction, Samples
from support import Log, scattered

EDGES = np.array([0, 100, 300, 400, 700, 800, 1000])
BOXES = [(w, e, s, n) for w, e in zip(EDGES, EDGES[1:]) for s, n in zip(EDGES, EDGES[1:])]
CELLS = (np.indices((50, 50)).reshape(2, -1).T + 0.5) * 20


def averaging(boxes):
    x, y = CELLS.T
    inside = np.array([(x > w) & (x < e) & (y > s) & (y < n) for w, e, s, n in boxes])
    return inside / inside.sum(axis=1, keepdims=True)


def smooth(xy):
    return 5 + np.sin(xy[:, 0] / 170) * np.cos(xy[:, 1] / 230)


def districts(path, boxes=BOXES, **fields):
    return write_layer(path, [box(*own) for own in boxes], None, **fields)


@pytest.mark.parametrize("rates", [False, True])
def test_it_equals_a_dense_solve_on_cells(tmp_path, rates):
    means, people = averaging(BOXES), np.geomspace(20, 2000, 36).round()
    values, noise, options = means @ smooth(CELLS), np.zeros(36), {}
    given = {"v": values}
    if rates:
        counts = np.random.default_rng(0).poisson(values * people / 100)
        values, noise = 100 * counts / people, 1e4 * counts.sum() / people.sum() / people
        given, options = {"v": counts, "n": people}, {"population_field": "n", "per": 100.0}
    others, places = [(200, 600, 100, 500), (40, 80, 900, 1000), BOXES[8]], np.arange(7, 2500, 131)
    wanted = np.vstack([averaging(others), np.eye(2500)[places]])
    c = np.exp(-3 * cdist(CELLS, CELLS) / 1500)
    matrix = np.block([[means @ c @ means.T + np.diag(noise), np.ones((36, 1))], [np.ones(36), 0]])
    right = np.vstack([means @ c @ wanted.T, np.ones(len(wanted))])
    weights = np.linalg.solve(matrix, right)
    variance = np.einsum("ij,ji->i", wanted @ c, wanted.T) - (weights * right).sum(axis=0)

    if rates:
        precision = np.linalg.inv(matrix)[:-1, :-1]
        held = 1 / precision.diagonal()
        left_out = Prediction(values - held * (precision @ values), held, np.zeros(36))
        errors = RateErrors.of(Samples.of(np.zeros((36, 2)), values).replace(noise=noise), left_out)
        kriged = values - noise * (precision @ values)
        excess = np.maximum(100 * kriged / people - noise, 0)
        inside = (means > 0) @ wanted.T
        variance += excess @ weights[:-1] ** 2 + errors.outbreak @ (inside - weights[:-1]) ** 2

    shapes = [box(*own) for own in others] + [f"POINT ({x} {y})" for x, y in CELLS[places]]
    options.update(
        targets=write_layer(tmp_path / "t.gpkg", shapes, None), output_features=tmp_path / "o.gpkg"
    )
    polygons = districts(tmp_path / "d.gpkg", **given)
    run(JOB, input=polygons, field="v", model="exponential(sill=1, range=1500)", **options)
    found = read_layer(tmp_path / "o.gpkg")
    np.testing.assert_allclose(found["estimate"], values @ weights[:-1], atol=0.015)
    np.testing.assert_allclose(found["variance"], variance, rtol=0.1, atol=0.004)
    if not rates:
        assert (found["estimate"][2], found["variance"][2]) == pytest.approx(
            (values[8], 0), abs=1e-4
        )


def test_the_map_keeps_each_mean_and_beats_the_polygons_own_values(tmp_path):
    means, log = averaging(BOXES), Log()
    values = means @ smooth(CELLS)
    polygons = districts(
        tmp_path / "d.gpkg",
        [*BOXES, BOXES[0], (1000, 1100, 0, 100)],
        v=[*values, values[0], np.nan],
    )
    outputs = {"output": tmp_path / "m.tif", "report": tmp_path / "r.html"}
    run(JOB, log, input=polygons, field="v", cell_size=20.0, **outputs)
    bands = read_raster(tmp_path / "m.tif").bands
    assert np.isfinite(bands[0]).sum() == 2500 + 25
    estimate, variance = bands[:, ::-1, :50].swapaxes(1, 2).reshape(2, -1)
    np.testing.assert_allclose(means @ estimate, values, atol=0.003)
    errors = estimate - smooth(CELLS)
    assert errors.std() < 0.4 * np.std((means > 0).T @ values - smooth(CELLS))
    assert np.mean(errors**2 < 1.96**2 * variance) > 0.9
    assert "1 of 38 features lack" in log.text and "1 feature repeat" in log.text


@pytest.mark.parametrize("cell", [25.0, 6.25])
def test_a_maps_variance_is_that_of_targets_at_its_cells(tmp_path, cell):
    polygons = districts(tmp_path / "d.gpkg", v=averaging(BOXES) @ smooth(CELLS))
    given = {"input": polygons, "field": "v", "model": "matern(sill=1, range=900, smoothness=2.5)"}
    run(JOB, **given, cell_size=cell, output=tmp_path / "m.tif")
    raster = read_raster(tmp_path / "m.tif")
    targets = write_points(tmp_path / "t.gpkg", raster.centres[::7], None)
    run(JOB, **given, targets=targets, output_features=tmp_path / "o.gpkg")
    exact = read_layer(tmp_path / "o.gpkg")["variance"]
    np.testing.assert_allclose(raster.bands[1].ravel()[::7] ** 0.5, np.sqrt(exact), rtol=0.15)


def test_a_small_district_counts_for_less(tmp_path):
    people = np.where(np.arange(36) == 14, 10, 10_000)
    counts = np.where(np.arange(36) == 14, 3, np.random.default_rng(1).poisson(100, 36))
    polygons = districts(tmp_path / "d.gpkg", v=counts, n=people)
    options = {"targets": polygons, "output_features": tmp_path / "o.gpkg"}
    run(JOB, input=polygons, field="v", population_field="n", **options)
    found = read_layer(tmp_path / "o.gpkg")
    np.testing.assert_allclose(found["estimate"], 0.01, rtol=0.25)
    assert "total" not in found


@pytest.mark.parametrize(
    ("counts", "words"), [(np.linspace(1, 9, 36), "not whole"), (np.arange(36) + 99, "swapped")]
)
def test_counts_that_are_none_are_named(tmp_path, counts, words):
    polygons, log = districts(tmp_path / "d.gpkg", v=counts, n=np.full(36, 99)), Log()
    options = {"model": "exponential(sill=1, range=900)", "output": tmp_path / "m.tif"}
    run(JOB, log, input=polygons, field="v", population_field="n", cell_size=200.0, **options)
    assert words in log.text


def test_refusals(tmp_path):
    given = {"field": "v", "output": tmp_path / "m.tif"}
    with pytest.raises(InputError, match="holds no polygons"):
        run(JOB, input=write_points(tmp_path / "p.gpkg", scattered(5), v=np.ones(5)), **given)
    polygons = districts(tmp_path / "d.gpkg", v=np.arange(36) - 1, n=np.full(36, 99))
    with pytest.raises(InputError, match="cannot be negative, as at feature 1"):
        run(JOB, input=polygons, population_field="n", **given)


@pytest.mark.parametrize("cases", [4, 46])
def test_the_error_of_a_rate_follows_its_own_count(tmp_path, cases):
    counts = np.random.default_rng(1).poisson(4, 36)
    counts[14] = cases
    polygons = districts(tmp_path / "d.gpkg", v=counts, n=np.full(36, 3000))
    options = {"population_field": "n", "per": 3000.0, "model": "exponential(sill=9, range=400)"}
    outputs = {"targets": polygons, "output_features": tmp_path / "o.gpkg"}
    run(JOB, input=polygons, field="v", **options, **outputs)
    found = read_layer(tmp_path / "o.gpkg")
    errors = np.sqrt(found["variance"])
    assert abs(found["estimate"][14] - cases) < 1.96 * errors[14]
    # Counting alone has an error of the count's square root, which is 2 for most districts.
    assert (errors[14] > np.sqrt(cases)) == (cases == 46)
    assert np.median(errors) < 2
    assert found["estimate"].mean() == pytest.approx(counts.mean(), rel=0.01)
