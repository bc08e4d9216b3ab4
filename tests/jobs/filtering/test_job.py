import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import CancelledError, KrigeError
from krige.jobs.filtering.job import JOB
from support import Log, exponential, gaussian_field, scattered, textbook

MODEL = "nugget(0.3) + exponential(sill=2, range=600) + exponential(sill=1, range=80)"
WHOLE = {"noise": exponential(0, 1, 0.3), "short": exponential(1, 80), "long": exponential(2, 600)}
NORTH_UP = (500_000, 10, 0, 5_000_000, 0, -20)


def whole(a, b):
    return sum(part(a, b) for part in WHOLE.values())


def factorial(points, values, targets, part, with_mean):
    """A plain solve with one part's covariance on the right."""
    matrix = np.pad(whole(points, points), (0, 1), constant_values=1)
    matrix[-1, -1] = 0
    right = np.vstack([part(points, targets), np.full(len(targets), float(with_mean))])
    solution = np.linalg.solve(matrix, right)
    own = part(targets[:1], targets[:1]).item()
    return values @ solution[:-1], own - (solution * right).sum(axis=0)


def filtered(folder, log=None, **options):
    run(JOB, log, output=folder / "part.tif", **options)
    return read_raster(folder / "part.tif")


def survey(folder, count):
    xy = scattered(count)
    z = 10 + gaussian_field(xy, whole)
    return xy, z, {"input": write_points(folder / "p.gpkg", xy, None, z=z), "field": "z"}


@pytest.mark.parametrize("keep", list(WHOLE))
def test_parts_of_points_equal_a_plain_solve(tmp_path, keep):
    xy, z, options = survey(tmp_path, 80)
    places = np.vstack([xy[:10], scattered(10, seed=1)])
    targets = write_points(tmp_path / "t.gpkg", places, None)
    run(
        JOB, **options, model=MODEL, keep=keep, targets=targets, output_features=tmp_path / "o.gpkg"
    )
    found = read_layer(tmp_path / "o.gpkg")
    expected = factorial(xy, z, places, WHOLE[keep], keep == "long")
    np.testing.assert_allclose([found["estimate"], found["variance"]], expected, atol=1e-9)


@pytest.mark.parametrize(("count", "scale"), [(80, None), (80, 200), (400, None)])
def test_the_parts_of_a_map_add_up(tmp_path, monkeypatch, count, scale):
    monkeypatch.setattr("krige.filtering.parts._MAX_FOR_ALL_POINTS", 300)
    xy, z, options = survey(tmp_path, count)
    options.update(model=MODEL, cell_size=100, scale=scale)
    short, long = (filtered(tmp_path, **options, keep=keep) for keep in ("short", "long"))
    signal = filtered(tmp_path, **options).bands[0]
    np.testing.assert_allclose(short.bands[0] + long.bands[0], signal, atol=2e-3)
    np.testing.assert_allclose(signal.ravel(), textbook(xy, z, long.centres, whole)[0], atol=0.005)
    assert short.bands[0].std() > 0.1 and abs(short.bands[0].mean()) < 0.2


def test_a_cut_at_a_scale_equals_a_plain_solve(tmp_path):
    xy, z, options = survey(tmp_path, 80)
    found = filtered(tmp_path, **options, model=MODEL, cell_size=100, keep="long", scale=200)

    def lifted(a, b):
        distance = np.hypot(cdist(a, b), 50)
        return np.exp(-3 * distance / 80) + 2 * np.exp(-3 * distance / 600)

    expected = factorial(xy, z, found.centres, lifted, True)
    np.testing.assert_allclose(found.bands.reshape(2, -1), expected, atol=1e-4)


def test_a_raster_with_gaps_is_near_a_plain_solve_and_its_parts_add_up(tmp_path):
    places = np.argwhere(np.ones((30, 36)))[:, ::-1] * [10.0, -20.0]
    values = (100 + gaussian_field(places, whole)).reshape(30, 36)
    values[5:12, 10:20] = values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    path, valid = write_raster(tmp_path / "r.tif", values, NORTH_UP), np.isfinite(values)
    points, total = places[valid.ravel()], 0
    for keep, part in WHOLE.items():
        found = filtered(tmp_path, input=path, model=MODEL, keep=keep)
        estimate, variance = factorial(points, values[valid], points, part, keep == "long")
        assert found.geotransform == NORTH_UP
        assert np.sqrt(np.mean((found.bands[0][valid] - estimate) ** 2 / variance)) < 0.1
        np.testing.assert_allclose(found.bands[1][valid], variance, rtol=0.04)
        total += found.bands[0]
    np.testing.assert_allclose(total, values, atol=1e-8)


def test_no_tile_shows_and_a_mask_changes_no_value(tmp_path):
    values = np.random.default_rng(0).normal(size=(8, 800))
    mask = write_layer(tmp_path / "mask.gpkg", [box(503_000, 504_000, 4_999_000, 5_000_000)])
    options = {"model": MODEL, "keep": "long"}
    first = filtered(tmp_path, input=write_raster(tmp_path / "a.tif", values, NORTH_UP), **options)
    moved = write_raster(tmp_path / "b.tif", values[:, 160:], NORTH_UP)
    second = filtered(tmp_path, input=moved, mask=mask, **options).bands
    np.testing.assert_allclose(second[..., 300:400], first.bands[..., 460:560], atol=1e-9)
    assert np.isfinite(second[0]).sum() == 800


def test_the_automatic_model_finds_the_noise(tmp_path):
    random = np.random.default_rng(0)
    truth = 60 * ndimage.gaussian_filter(random.normal(size=(36, 36)), 4)
    path = write_raster(tmp_path / "r.tif", truth + random.normal(size=truth.shape), NORTH_UP)
    report = tmp_path / "report.html"
    result = run(JOB, input=path, output=tmp_path / "clean.tif", report=report)
    assert result.noise == pytest.approx(1, abs=0.1)
    assert (read_raster(tmp_path / "clean.tif").bands[0] - truth).std() < 0.4
    assert "Kept: all but the noise." in report.read_text("utf-8")


def test_refusals_and_cancelling_leave_no_file(tmp_path):
    path = write_raster(tmp_path / "r.tif", scattered(50, dimensions=50), NORTH_UP)
    with pytest.raises(KrigeError, match="CELL_SIZE cannot be used with a raster"):
        filtered(tmp_path, input=path, cell_size=5)
    with pytest.raises(KrigeError, match="too smooth to be cut"):
        filtered(tmp_path, input=path, model="nugget(1) + spline(scale=1)", keep="short")
    with pytest.raises(CancelledError):
        filtered(tmp_path, Log(cancel_at=0.05), input=path, model=MODEL)
    assert [file.name for file in tmp_path.iterdir()] == ["r.tif"]
