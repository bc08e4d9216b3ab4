import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gis_support import read_layer, read_raster, run, write_points
from krige.errors import InputError
from krige.gis.sources import Extent
from krige.jobs.spacetime.job import JOB
from support import scattered, textbook

SPACE, TIME = (
    "nugget(0.2) + exponential(sill=1, range=900)",
    "nugget(0.1) + exponential(sill=0.5, range=6)",
)
PRODUCT_SUM = f"product_sum(space={SPACE}, time={TIME}, k=0.8) + nugget(0.1)"


def product_sum(a, b):
    h, u = cdist(a[:, :2], b[:, :2]), cdist(a[:, 2:], b[:, 2:])
    space, time = np.exp(-h / 300) + 0.2 * (h == 0), 0.5 * np.exp(-u / 2) + 0.1 * (u == 0)
    return space + time + 0.8 * space * time + 0.1 * (h + u == 0)


def records(folder, stations, days, targets):
    coords = np.column_stack(
        [np.tile(scattered(stations), (days, 1)), np.repeat(np.arange(days), stations)]
    )
    noise = np.linalg.cholesky(product_sum(coords, coords)) @ np.random.default_rng(0).normal(
        size=len(coords)
    )
    values = noise + coords @ [0.004, 0, 0.5] + 3 * np.sin(2 * np.pi * coords[:, 2] / 7)
    given = {
        "input": write_points(folder / "p.gpkg", coords[:, :2], None, v=values, t=coords[:, 2])
    }
    given["targets"] = write_points(folder / "t.gpkg", targets[:, :2], None, t=targets[:, 2])
    return coords, values, {**given, "field": "v", "time_field": "t"}


@pytest.mark.parametrize(("days", "tolerance"), [(12, 1e-7), (50, 0.03)])
def test_a_trend_and_a_season_carry_into_a_forecast(tmp_path, days, tolerance):
    targets = np.column_stack([scattered(12, 1), np.linspace(2.5, days + 15, 12)])
    coords, values, given = records(tmp_path, 10, days, targets)
    options = {"model": PRODUCT_SUM, "trend": 1, "period": 7.0, "report": tmp_path / "r.html"}
    run(JOB, **given, **options, output_features=tmp_path / "o.gpkg")

    def drift(at):
        turn = 2 * np.pi * at[:, 2] / 7
        return np.column_stack([np.ones(len(at)), at, np.sin(turn), np.cos(turn)])

    found, (estimate, variance) = (
        read_layer(tmp_path / "o.gpkg"),
        textbook(coords, values, targets, product_sum, drift),
    )
    assert np.abs((found["estimate"] - estimate) / np.sqrt(variance)).max() < tolerance
    np.testing.assert_allclose(found["variance"], variance, rtol=tolerance)
    with pytest.raises(InputError, match="too little of a cycle"):
        run(JOB, **given, period=1.0, output_features=tmp_path / "o.gpkg")


@pytest.mark.parametrize(
    "model",
    [
        PRODUCT_SUM,
        f"separable(space={SPACE}, time={TIME}, sill=2)",
        f"sum_metric(space={SPACE}, time={TIME}, joint=spherical(sill=1, range=500), speed=200)",
    ],
)
def test_realisations_have_the_kriged_mean_and_variance(tmp_path, model):
    station = scattered(6)[0]
    targets = np.array(
        [[*station, 1], [*station, 1.5], [*station, 30], [450, 450, 2], [450, 450, 9], [50, 950, 9]]
    )
    values, given = records(tmp_path, 6, 4, targets)[1:]
    outputs = {"output_features": tmp_path / "k.gpkg", "output_simulated": tmp_path / "s.gpkg"}
    run(JOB, **given, **outputs, model=model, realisations=600)
    kriged, drawn = read_layer(tmp_path / "k.gpkg"), read_layer(tmp_path / "s.gpkg")
    draws = np.array([drawn[f"realisation_{number}"] for number in range(1, 601)])
    np.testing.assert_allclose(draws[:, 0], values[6], atol=1e-4)
    errors = (draws - kriged["estimate"])[:, 1:] / np.sqrt(kriged["variance"][1:])
    assert np.abs(errors.mean(axis=0)).max() < 0.15 and np.abs(errors.std(axis=0) - 1).max() < 0.12


def test_realisations_follow_the_local_variance(tmp_path):
    given = records(tmp_path, 14, 3, np.insert(scattered(20, 1), 2, 1, axis=1))[2]
    # This model has far too much variance, which the local variance corrects.
    model = f"separable(space={SPACE}, time={TIME}, sill=200)"
    variances = {}
    for switch in ("on", "off"):
        outputs = {"output_features": tmp_path / "k.gpkg", "output_simulated": tmp_path / "s.gpkg"}
        run(JOB, **given, **outputs, model=model, local_variance=switch, realisations=100)
        variances[switch] = read_layer(tmp_path / "k.gpkg")["variance"]
        drawn = read_layer(tmp_path / "s.gpkg")
        draws = np.array([drawn[f"realisation_{number}"] for number in range(1, 101)])
        assert np.mean(draws.var(axis=0) / variances[switch]) == pytest.approx(1, abs=0.12)
    assert np.mean(variances["on"] / variances["off"]) < 0.75


def test_simulated_maps_show_the_histories_of_the_targets(tmp_path):
    given = records(tmp_path, 6, 4, np.array([[450, 450, 2.0], [450, 450, 9]]))[2]
    model = PRODUCT_SUM.removesuffix(" + nugget(0.1)")
    grid = {"extent": Extent(0, 1000, 0, 1000), "cell_size": 100.0, "times": "2, 9"}
    outputs = {"output_realisations": tmp_path / "s.tif", "output_simulated": tmp_path / "s.gpkg"}
    run(JOB, **given, **grid, **outputs, model=model, realisations=3)
    raster, drawn = read_raster(tmp_path / "s.tif"), read_layer(tmp_path / "s.gpkg")
    assert raster.names[2:4] == ["realisation_3 2", "realisation_1 9"]
    expected = np.array([drawn[f"realisation_{number}"] for number in (1, 2, 3)])
    np.testing.assert_allclose(raster.bands[:, 5, 4], expected.T.ravel(), atol=0.02)
