"""Values that can exist: limits, the floor of 0, and what transforms bring back."""

import json

import numpy as np
import pytest

from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import InputError, ModelError
from krige.gis.sources import Extent
from krige.jobs.cokriging import job as cokriging
from krige.jobs.downscaling import job as downscaling
from krige.jobs.kriging.linear import ORDINARY, SIMPLE, UNIVERSAL
from krige.jobs.simulation import job as simulation
from support import MEUSE, Log, exponential, gaussian_field, scattered, textbook

POINTS = scattered(60)
RAIN = np.maximum(40 * np.sin(POINTS[:, 0] / 200) * np.cos(POINTS[:, 1] / 250), 0)
SMOOTH = "nugget(0.1) + matern(sill=300, range=900, smoothness=2.5)"
BOUNDS = ("lower", "upper")


@pytest.fixture
def mapped(tmp_path):
    def mapped(job=ORDINARY, values=RAIN, **options):
        path, log = tmp_path / f"{len(list(tmp_path.iterdir()))}.gpkg", Log()
        source = write_points(path, POINTS, None, v=values, other=values + POINTS[:, 0] % 7)
        options = {"input": source, "field": "v", "cell_size": 50, **options}
        run(job, log, output=tmp_path / "map.tif", **options)
        return read_raster(tmp_path / "map.tif"), log

    return mapped


def test_limits_cut_the_kriged_map_and_its_bounds_off(mapped):
    model = "exponential(sill=300, range=900)"
    raster, log = mapped(model=model, minimum=1, maximum=30, extra_bands=BOUNDS)
    estimate, variance = textbook(POINTS, RAIN, raster.centres, exponential(300, 900))
    margin = 1.959964 * np.sqrt(variance)
    expected = np.clip([estimate, estimate - margin, estimate + margin], 1, 30)
    np.testing.assert_allclose(raster.bands[[0, 2, 3]].reshape(3, -1), expected, atol=2e-3)
    assert f"{((RAIN < 1) | (RAIN > 30)).sum()} of 60 values lie beyond" in log.text
    with pytest.raises(InputError, match="MINIMUM below the MAXIMUM"):
        mapped(minimum=5, maximum=5)


@pytest.mark.parametrize(
    ("job", "options"),
    [
        (ORDINARY, {"extra_bands": BOUNDS, "block": True}),
        (cokriging.JOB, {"extra_bands": BOUNDS, "secondary_fields": ("other",)}),
        (simulation.JOB, {"realisations": 4}),
    ],
)
def test_zeros_give_the_automatic_model_a_floor_that_is_saved(mapped, tmp_path, job, options):
    raster, log = mapped(job, output_model=tmp_path / "model.json", **options)
    assert raster.bands.min() == 0
    assert "floor of 0" in log.text
    again = mapped(job, model_file=tmp_path / "model.json", **options)[0]
    np.testing.assert_allclose(again.bands, raster.bands, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("sign", "remedy"), [(1, "MINIMUM"), (-1, "MAXIMUM")])
def test_otherwise_cells_that_cross_zero_are_counted(mapped, sign, remedy):
    raster, log = mapped(values=sign * RAIN, model=SMOOTH)
    count = np.count_nonzero(sign * raster.bands[0] < -1e-4)
    assert count > 20
    assert any(w.startswith(f"{count} cells") and remedy in w for w in log.warnings)


def test_a_damaged_treatment_is_refused(mapped, tmp_path):
    mapped(output_model=tmp_path / "model.json")
    content = json.loads((tmp_path / "model.json").read_text("utf-8"))
    (tmp_path / "model.json").write_text(json.dumps({**content, "treatment": {"minimum": "0"}}))
    with pytest.raises(ModelError, match="damaged: the minimum"):
        mapped(model_file=tmp_path / "model.json")


def test_downscaling(tmp_path):
    coarse = np.maximum(np.random.default_rng(0).normal(size=(12, 12)), 0)
    source, log = write_raster(tmp_path / "coarse.tif", coarse, (0, 90, 0, 0, 0, -90)), Log()
    run(downscaling.JOB, log, input=source, minimum=0, output=tmp_path / "fine.tif")
    assert read_raster(tmp_path / "fine.tif").bands[0].min() == 0
    assert "cut off" in log.text


def test_means_of_logarithms_have_positive_bounds(mapped, tmp_path):
    area = write_layer(tmp_path / "area.gpkg", [box(178600, 178700, 333000, 333100)], "EPSG:28992")
    targets = {"targets": area, "output_features": tmp_path / "area.csv"}
    zinc = {"input": MEUSE, "field": "zinc", "transform": "log", "cell_size": 200}
    estimate, _, lower, upper = mapped(block=True, extra_bands=BOUNDS, **zinc, **targets)[0].bands
    assert (lower > 0).all()
    assert ((lower < estimate) & (estimate < upper)).all()
    assert float(read_layer(tmp_path / "area.csv")["total_lower"][0]) > 0


def test_a_trend_of_logarithms_stays_near_the_data_as_box_cox_does(mapped, tmp_path):
    zinc = {"input": MEUSE, "field": "zinc", "trend": 2, "cell_size": 100}
    path = tmp_path / "model.json"
    raster, log = mapped(UNIVERSAL, transform="log", output_model=path, **zinc)
    assert raster.bands[0].max() == 2 * 1839
    assert "held there" in log.text
    assert "good" not in log.text
    content = json.loads(path.read_text("utf-8"))
    for power, tolerance in ((0, 1e-6), (1e-4, 0.01)):
        content["transform"] = {"name": "boxcox", "power": power, "shift": 0}
        path.write_text(json.dumps(content))
        found = mapped(UNIVERSAL, model_file=path, **zinc)[0]
        np.testing.assert_allclose(found.bands[0], raster.bands[0], rtol=tolerance)


@pytest.mark.parametrize("transform", ["log", "boxcox", "normal_score"])
def test_a_transformed_map_returns_to_the_known_mean(mapped, transform):
    far = Extent(900_000, 900_100, 330_000, 330_100)
    zinc = {"input": MEUSE, "field": "zinc", "transform": transform, "distance": "planar"}
    raster = mapped(SIMPLE, mean=470, extent=far, **zinc)[0]
    np.testing.assert_allclose(raster.bands[0], 470, rtol=1e-4)


def test_the_automatic_transform_is_taken_only_where_it_helps(mapped):
    scores = gaussian_field(POINTS, exponential(1, 900))
    skewed = mapped(values=np.exp(1.5 * scores), transform="automatic")[0]
    plain = mapped(values=scores + 1.01 * -scores.min(), transform="automatic")[0]
    assert skewed.metadata["KRIGE_TRANSFORM"] != "none" == plain.metadata["KRIGE_TRANSFORM"]
    with pytest.raises(ModelError, match="belongs to one transform"):
        mapped(model=SMOOTH, transform="automatic")
