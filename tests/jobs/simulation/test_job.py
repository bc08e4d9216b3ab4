import numpy as np
import pytest
from scipy import ndimage

from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import CancelledError, KrigeError
from krige.gis.sources import Extent
from krige.jobs.holes import fill as fill_holes
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.simulation.job import JOB
from support import MEUSE, Log, scattered

MODEL = "nugget(0.05) + spherical(sill=0.5, range=300)"
ORIGIN = np.array([500_000, 5_000_000])


def extent(west, east, south, north):
    return Extent(*(ORIGIN[0] + np.array([west, east])), *(ORIGIN[1] + np.array([south, north])))


@pytest.fixture
def points(tmp_path):
    """Forty points at the centres of 20 m cells."""
    cells = np.unique(scattered(40, side=50).astype(int), axis=0)
    z = np.exp(np.sin(cells[:, 0] / 7) + cells[:, 1] / 50)
    path = write_points(tmp_path / "points.gpkg", ORIGIN + 20 * cells + 10, z=z)
    options = {"input": path, "field": "z", "model": MODEL}
    return options, cells, z


def simulate(folder, log=None, **options):
    run(JOB, log, output=folder / "drawn.tif", **options)
    return read_raster(folder / "drawn.tif")


@pytest.mark.parametrize("transform", ["none", "log", "boxcox", "normal_score"])
def test_cells_at_the_points_have_their_values(tmp_path, points, transform):
    options, cells, z = points
    grid = {"extent": extent(0, 1000, 0, 1000), "cell_size": 20}
    drawn = simulate(tmp_path, **options, **grid, transform=transform, realisations=3)
    assert drawn.names == ["realisation_1", "realisation_2", "realisation_3"]
    np.testing.assert_allclose(drawn.bands[:, 49 - cells[:, 1], cells[:, 0]], [z] * 3, rtol=1e-4)
    assert np.abs(drawn.bands[0] - drawn.bands[1]).mean() > 0.2


def test_the_seed_alone_decides(tmp_path, points):
    options = {**points[0], "cell_size": 3, "extent": extent(0, 900, 0, 60), "realisations": 3}
    first = simulate(tmp_path, **options, threads=1).bands
    np.testing.assert_array_equal(simulate(tmp_path, **options, threads=3).bands, first)
    assert np.abs(simulate(tmp_path, **options, seed=1).bands - first).mean() > 0.2
    # Other tiles, and more realisations than are drawn at once.
    options.update(extent=extent(600, 900, 0, 30), realisations=102)
    part = simulate(tmp_path, **options).bands
    np.testing.assert_allclose(part[:3], first[:, 10:, 200:], atol=1e-4)
    assert np.abs(part[100:] - part[:2]).mean() > 0.2


def test_a_small_mask_changes_no_value(tmp_path, points):
    options = {**points[0], "cell_size": 20, "extent": extent(0, 1000, 0, 1000), "realisations": 2}
    mask = write_layer(tmp_path / "mask.gpkg", [box(500_000, 500_200, 5_000_800, 5_001_000)])
    whole, masked = (simulate(tmp_path, **options, mask=m).bands for m in (None, mask))
    np.testing.assert_allclose(masked[:, :10, :10], whole[:, :10, :10], atol=1e-4)
    assert np.isfinite(masked).sum() == 200


def test_the_summary_and_the_report(tmp_path, points):
    summary, report = tmp_path / "summary.tif", tmp_path / "report.html"
    more = {"output_summary": summary, "report": report, "quantiles": "50", "thresholds": "2"}
    drawn = simulate(tmp_path, **points[0], cell_size=50, realisations=55, **more).bands
    found = read_raster(summary)
    assert found.names == ["mean", "variance", "quantile_50", "above_2"]
    expected = [drawn.mean(0), drawn.var(0, ddof=1), np.median(drawn, 0), (drawn > 2).mean(0)]
    np.testing.assert_allclose(found.bands, expected, atol=1e-5)
    assert "55 equally likely maps, which pass through the points" in report.read_text("utf-8")


def test_a_globe_has_krigings_moments(tmp_path):
    random = np.random.default_rng(0)
    lonlat = np.column_stack([random.uniform(-180, 180, 60), random.uniform(-85, 85, 60)])
    options = {
        "input": write_points(tmp_path / "globe.gpkg", lonlat, "EPSG:4326", z=lonlat[:, 1] / 50),
        "field": "z",
        "model": "matern(sill=1, range=6000000, smoothness=1.5)",
        "extent": Extent(-180, 180, -90, 90),
        "cell_size": 10,
    }
    drawn = simulate(tmp_path, **options, realisations=200).bands
    run(ORDINARY, output=tmp_path / "map.tif", **options)
    estimate, variance = read_raster(tmp_path / "map.tif").bands
    assert np.abs((drawn.mean(axis=0) - estimate) / np.sqrt(variance / 200)).max() < 4.5
    assert (drawn.var(axis=0) / variance).mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("nugget(0.2) + exponential(sill=1, range=30)", lambda h: 1.2 - np.exp(-h / 10)),
        ("power(scale=2, exponent=0.8)", lambda h: 2 * h**0.8),
        ("nugget(3)", lambda h: 3),
    ],
)
def test_a_model_alone(tmp_path, model, expected):
    grid = {"extent": Extent(0, 100, 0, 100), "cell_size": 1}
    drawn = simulate(tmp_path, model=model, **grid, mean=40, realisations=60).bands
    assert drawn.mean() == pytest.approx(40, abs=0.15)
    for lag in (1, 3, 10):
        found = np.mean((drawn[:, lag:] - drawn[:, :-lag]) ** 2) / 2
        assert found == pytest.approx(expected(lag), rel=0.05)


def test_points_can_give_the_model_alone(tmp_path, points):
    options, cells, z = points
    grid = {"extent": extent(0, 1000, 0, 1000), "cell_size": 20}
    drawn = simulate(
        tmp_path, **options, **grid, unconditional=True, transform="normal_score"
    ).bands
    assert z.min() - 1e-6 <= drawn.min() < drawn.max() <= z.max() + 1e-6
    assert np.abs(drawn[:, 49 - cells[:, 1], cells[:, 0]] - z).mean() > 0.5 * z.std()


def test_far_from_the_points_a_known_mean_holds(tmp_path, points):
    grid = {"extent": extent(2000, 9000, 0, 7000), "cell_size": 350}
    drawn = simulate(tmp_path, **points[0], **grid, mean=-3).bands
    assert (drawn.mean(), drawn.var()) == pytest.approx((-3, 0.55), abs=0.04)


def test_a_polygons_means_vary_as_block_kriging_says(tmp_path, points):
    targets = write_layer(tmp_path / "plots.gpkg", [box(500_100, 500_500, 5_000_200, 5_000_600)])
    options = {**points[0], "targets": targets}
    run(JOB, **options, realisations=300, output_features=tmp_path / "drawn.gpkg")
    run(ORDINARY, **options, output_features=tmp_path / "kriged.gpkg")
    drawn, kriged = read_layer(tmp_path / "drawn.gpkg"), read_layer(tmp_path / "kriged.gpkg")
    assert drawn["mean"] == pytest.approx(
        kriged["estimate"], abs=0.25 * kriged["variance"][0] ** 0.5
    )
    assert drawn["variance"] == pytest.approx(kriged["variance"], rel=0.25)
    assert "realisation_300" in drawn


def test_holes_get_the_fills_moments_and_the_grounds_roughness(tmp_path):
    white = np.random.default_rng(0).normal(size=(90, 560))
    truth = (60 * ndimage.gaussian_filter(white, 4) + 4 * ndimage.gaussian_filter(white, 1)).astype(
        "f4"
    )
    holes = np.zeros(truth.shape, bool)
    # One cell, a small hole, and a large one across the edge of a tile.
    holes[20, 20] = holes[40:52, 100:115] = holes[30:60, 490:530] = True
    dem = write_raster(
        tmp_path / "dem.tif", np.where(holes, np.nan, truth), (0, 1, 0, 90, 0, -1), None
    )
    drawn = simulate(tmp_path, dem=dem, realisations=50).bands
    run(fill_holes.JOB, input=dem, output=tmp_path / "fill.tif")
    estimate, variance = read_raster(tmp_path / "fill.tif").bands
    assert (drawn[:, ~holes] == truth[~holes]).all()
    errors = (drawn - estimate) / np.sqrt(np.where(holes, variance, 1))
    assert np.abs(errors.mean(axis=0)).max() < 0.63  # 4.5 standard errors
    assert errors[:, holes].std() == pytest.approx(1, abs=0.1)
    bends = [np.abs(ndimage.laplace(z))[holes].mean() for z in (truth, drawn[0], estimate)]
    assert 0.7 < bends[1] / bends[0] < 1.4
    assert bends[2] / bends[0] < 0.5
    steps = np.abs(np.diff(errors[:, 32:58, 508:516], axis=2)).mean(axis=(0, 1))
    assert steps.max() < 1.3 * steps.min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extent": Extent(0, 9, 0, 9)}, "no points to fit a model to"),
        ({"model": MODEL}, "Give an EXTENT"),
        ({"model": MODEL, "transform": "normal_score"}, "taken from measured values"),
        ({"model": MODEL, "transform": "log", "mean": 0.0}, "MEAN is 0"),
        ({"model": MODEL, "quantiles": "120"}, "percentages"),
        ({"model": MODEL, "fill_edges": True}, "FILL_EDGES cannot be used without a DEM"),
        ({"dem": "dem.tif", "cell_size": 5.0}, "CELL_SIZE cannot be used with a DEM"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(KrigeError, match=message):
        simulate(tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_warnings_of_impossible_and_wild_values(tmp_path, points):
    log, options = Log(), {**points[0], "cell_size": 100, "realisations": 1}
    simulate(tmp_path, log, **options)
    assert "are negative" in log.text and "well beyond" not in log.text
    simulate(tmp_path, log, **{**options, "model": "linear(scale=0.02)"}, transform="log")
    assert "well beyond" in log.text


def test_cancelling_leaves_no_file(tmp_path):
    log = Log(cancel_at=0.201)
    with pytest.raises(CancelledError):
        simulate(
            tmp_path, log, model=MODEL, extent=Extent(0, 3000, 0, 3000), cell_size=1, threads=1
        )
    assert max(log.fractions) < 0.3
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("hill, half_side", [(0, 52), (300, 16)], ids=["wide", "steep hill"])
def test_a_hole_is_as_rough_as_the_ground_in_every_part(tmp_path, hill, half_side):
    white, offsets = np.random.default_rng(0).normal(size=(150, 150)), np.indices((150, 150)) - 75
    truth = 300 * ndimage.gaussian_filter(white, 10) + 6 * ndimage.gaussian_filter(white, 1.5)
    truth += hill * np.exp(-(offsets**2).sum(axis=0) / 3000)
    hole = np.abs(offsets).max(axis=0) < half_side
    dem = write_raster(
        tmp_path / "dem.tif", np.where(hole, np.nan, truth), (0, 1, 0, 0, 0, -1), None
    )
    drawn = simulate(tmp_path, dem=dem, realisations=3).bands
    squares = np.mean([ndimage.laplace(z)[hole] ** 2 for z in drawn], axis=0)
    ratios = squares.reshape(2 * half_side - 1, -1) / np.mean(ndimage.laplace(truth)[hole] ** 2)
    assert 0.8 < np.sqrt(ratios.mean()) < 1.25
    lines = np.sqrt([ratios.mean(axis=0), ratios.mean(axis=1)])
    assert lines.max() < 1.4 * np.median(lines)


def test_by_default_values_that_are_never_negative_stay_so(tmp_path):
    log, options = Log(), {"input": MEUSE, "field": "zinc", "cell_size": 200.0, "realisations": 5}
    run(JOB, log, **options, output=tmp_path / "floor.tif")
    run(JOB, **options, minimum=-1e9, output=tmp_path / "free.tif")
    floor, free = (read_raster(tmp_path / f"{name}.tif").bands for name in ("floor", "free"))
    assert free.min() < 0 and "floor of 0" in log.text
    assert floor.min() == 0
    # They are shifted down, so that cutting them off does not raise their mean.
    assert abs(floor.mean() - free.mean()) < 0.3 * (np.maximum(free, 0).mean() - free.mean()) + 5
