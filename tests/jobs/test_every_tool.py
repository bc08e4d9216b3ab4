"""What must hold of every tool alike. The lists of tools come from the catalogue."""

import importlib
import json
import math
import re
import warnings
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pytest

import krige
from gis_support import box, read_layer, read_raster, run, write_layer, write_points, write_raster
from krige.errors import ModelError, OutputError
from krige.gis.sources import Extent, Place
from krige.jobs.base.catalogue import JOBS, job_for
from krige.jobs.base.options import declared_options
from support import ROOT, Log, exponential, gaussian_field, scattered

TAKES = {command: {o.name for o in declared_options(job_for(command).request)} for command in JOBS}
# They map points or polygons. Simulate and Filter write no estimate of the values themselves.
INTERPOLATORS = [c for c in JOBS if "targets" in TAKES[c] and c not in ("simulate", "filter")]
MATERN = "nugget(0.02) + matern(sill=0.5, range=600, smoothness=1)"


def height(xy):
    return np.sin(xy[..., 0] / 170) + np.cos(xy[..., 1] / 230)


class Survey:
    """One field, in the form in which each tool reads it."""

    def __init__(self, folder, xy, covariance, slope=0.0):
        folder.mkdir(exist_ok=True)
        self.folder, self.xy = folder, xy
        first, second = (gaussian_field(xy, covariance, seed) for seed in (1, 2))
        self.values = 20 + first + slope * height(xy)
        other = self.values + 0.5 * second
        self.points = write_points(folder / "points.gpkg", xy, v=self.values, w=other)
        self.records = write_points(
            folder / "records.gpkg",
            np.tile(xy, (3, 1)),
            v=np.concatenate([self.values, other, self.values - 0.3 * second]),
            day=np.repeat([1.0, 2.0, 3.0], len(xy)),
        )
        self.squares = write_layer(
            folder / "squares.gpkg", [box(x - 9, x + 9, y - 9, y + 9) for x, y in xy], v=self.values
        )
        self.square = write_layer(folder / "square.gpkg", [box(0, 1000, 0, 1000)])
        centres = np.dstack(np.meshgrid(np.arange(-90, 1100, 20), np.arange(1090, -100, -20)))
        self.dem = write_raster(folder / "dem.tif", height(centres), (-100, 20, 0, 1100, 0, -20))
        self.fault = write_layer(folder / "fault.gpkg", ["LINESTRING (503 -900, 497 700)"])

    def options(self, command, name="out"):
        """Return the data, the area and the main output, but nothing about the model."""
        special = {
            "map": {"fields": ("v",), "resolution": 100.0, "output_folder": self.folder / name},
            "cokriging": {"secondary_fields": ("w",)},
            "indicatorkriging": {"thresholds": "20"},
            "disjunctivekriging": {"thresholds": "20"},
            "vectorkriging": {"east_field": "v", "north_field": "w", "north": "grid"},
            "arealkriging": {"input": self.squares},
            "spacetimekriging": {"input": self.records, "time_field": "day", "times": "2"},
            "simulate": {"realisations": 2},
            "samplingdesign": {"samples": 2, "cell_size": 50.0},
        }.get(command, {})
        raster = command in INTERPOLATORS or command in ("simulate", "filter")
        usual = {
            "input": self.points,
            "field": "v",
            "mask": self.square,
            "cell_size": 100.0,
            "output": self.folder / f"{name}.{'tif' if raster else 'gpkg'}",
        }
        return {**{k: v for k, v in usual.items() if k in TAKES[command]}, **special}


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path, scattered(40), exponential(0.5, 500, 0.02), slope=2.0)


def taken(command, **options):
    return {name: value for name, value in options.items() if name in TAKES[command]}


def first_and_again(command, survey, **settings):
    """Return a tool's results with these settings, and then with its saved model alone."""
    job, saved = job_for(command), survey.folder / "model.json"
    first, again = survey.options(command, "first"), survey.options(command, "again")
    run(job, **first, **taken(command, output_model=saved, **settings))
    if command == "map":
        saved = first["output_folder"] / "models" / "v.json"
    run(job, **again, model_file=saved)
    return written(first), written(again), json.loads(saved.read_text("utf-8"))


def written(options):
    path = options.get("output") or options["output_folder"] / "v.tif"
    if path.suffix == ".tif":
        return read_raster(path).bands
    return np.array([column for name, column in read_layer(path).items() if name != "wkt"], float)


SAVING = ["map", *(c for c in JOBS if {"model_file", "output_model"} <= TAKES[c])]


def test_every_interpolator_saves_a_model_and_takes_one():
    assert len(INTERPOLATORS) == 10 and set(INTERPOLATORS) <= set(SAVING)


@pytest.mark.parametrize("command", [c for c in SAVING if c not in ("downscale", "register")])
def test_a_saved_model_alone_repeats_the_result(command, survey):
    settings = {"covariates": [survey.dem], "trend": 1, "transform": "log", "maximum": 23.0}
    settings.update(
        {"simplekriging": {"mean": 21.0}, "intrinsickriging": {"order": 1}}.get(command, {})
    )
    if command == "spacetimekriging":
        settings["form"] = "separable"
    first, again, content = first_and_again(command, survey, **settings)
    np.testing.assert_allclose(again, first, rtol=1e-5, atol=1e-7)
    if "covariates" in TAKES[command]:
        assert [raster["name"] for raster in content["rasters"]] == ["dem.tif"]


@pytest.mark.parametrize("command", [c for c in SAVING if "barriers" in TAKES[c]])
def test_a_saved_model_brings_its_barriers(command, survey, monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 3000)
    settings = {"barriers": survey.fault, "model": MATERN}
    if command == "map":
        krige.VariogramModel(MATERN).save(survey.folder / "given.json")
        settings["model_file"] = survey.folder / "given.json"
    first, again, _ = first_and_again(command, survey, **settings)
    np.testing.assert_allclose(again, first, rtol=1e-5, atol=1e-7)
    del settings["barriers"]
    plain = survey.options(command, "plain")
    run(job_for(command), **plain, **taken(command, **settings))
    assert not np.allclose(written(plain), first, rtol=1e-3, equal_nan=True)


@pytest.fixture
def universal(survey):
    """Return the map of universal kriging with a covariate, and its saved model."""
    options, saved = survey.options("universalkriging"), survey.folder / "universal.json"
    settings = {"covariates": [survey.dem], "model": MATERN, "output_model": saved}
    run(job_for("universalkriging"), **options, **settings)
    return read_raster(options["output"]), saved


def test_the_trend_goes_with_the_model_to_other_tools_and_to_arrays(survey, universal):
    raster, saved = universal
    for command in ("grid", "map"):
        options = survey.options(command, command)
        run(job_for(command), **options, model_file=saved)
        np.testing.assert_allclose(written(options), raster.bands, rtol=1e-5)
    model = krige.VariogramModel.load(saved)
    kriging = krige.fit(survey.xy, survey.values, model, covariates=height(survey.xy))
    found = kriging.predict(raster.centres, covariates=height(raster.centres))
    np.testing.assert_allclose(found.estimate, raster.bands[0].ravel(), atol=0.03)
    with pytest.raises(ModelError, match=r"needs covariates.*'dem.tif'"):
        krige.fit(survey.xy, survey.values, model)


def test_a_tool_that_has_no_trend_says_so_and_a_given_trend_wins(survey, universal):
    log = Log()
    run(job_for("krigingmean"), log, **survey.options("krigingmean"), model_file=universal[1])
    assert "covariate 'dem.tif', which this tool cannot use" in log.warnings[0]
    options = {**survey.options("universalkriging"), "model_file": universal[1]}
    for trend, warned in ((None, False), (2, True)):
        run(job_for("universalkriging"), log := Log(), **options, trend=trend)
        assert any("may not suit" in warning for warning in log.warnings) == warned


def test_a_saved_models_raster_is_never_overwritten_and_is_named_when_lost(survey, universal):
    options = {**survey.options("grid"), "model_file": universal[1]}
    with pytest.raises(OutputError, match="also an input"):
        run(job_for("grid"), **{**options, "output": survey.dem})
    moved = (survey.folder / "dem.tif").rename(survey.folder / "moved.tif")
    with pytest.raises(ModelError, match=r"needs 'dem.tif', which is no longer at"):
        run(job_for("grid"), **options)
    options = survey.options("universalkriging", "again")
    run(job_for("universalkriging"), **options, model_file=universal[1], covariates=[moved])
    np.testing.assert_allclose(written(options), universal[0].bands, rtol=1e-5)


def test_no_tool_applies_a_model_of_plain_values_to_logarithms(survey):
    saved = survey.folder / "plain.json"
    krige.fit(survey.xy, survey.values, "nugget + exponential").model.save(saved)
    own_kind = ("cokriging", "spacetimekriging")
    for command in (c for c in JOBS if {"transform", "model_file"} <= TAKES[c]):
        options, path = survey.options(command), saved
        if command == "krigingweights":
            options["point"] = Place(500, 500)
        if command in own_kind:
            path = survey.folder / f"{command}.json"
            run(job_for(command), **options, **taken(command, form="metric"), output_model=path)
        with pytest.raises(ModelError, match="transform 'none', and not 'log'"):
            run(job_for(command), **options, model_file=path, transform="log")
    with pytest.raises(ModelError, match="transform 'none', and not 'log'"):
        krige.fit(survey.xy, survey.values, krige.VariogramModel.load(saved), transform="log")
    assert krige.fit(survey.xy, survey.values, MATERN, transform="log").model.transform == "log"


def test_arrays_and_files_count_repeats_as_noisy_and_give_the_same_mean(tmp_path):
    xy = np.repeat(scattered(40), 3, axis=0)
    noise = np.random.default_rng(0).normal(0, 0.8, len(xy))
    values = np.repeat(gaussian_field(scattered(40), exponential(1, 2000)), 3) + noise
    source = write_points(tmp_path / "repeats.gpkg", xy, v=values)
    options = {"input": source, "field": "v", "family": "exponential"}
    run(job_for("grid"), **options, targets=source, output_features=tmp_path / "at.gpkg")
    mean = run(job_for("krigingmean"), **options)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        kriging = krige.fit(xy, values, "nugget + exponential")
        found, found_mean = kriging.predict(xy), kriging.mean()
    np.testing.assert_allclose(found.variance, read_layer(tmp_path / "at.gpkg")["variance"], 1e-3)
    assert found.variance.min() > 0.02
    assert found_mean == pytest.approx((mean.mean, mean.variance), rel=1e-3)
    # A model that is taken as known leaves the doubt about the range out.
    with pytest.warns(UserWarning, match="coincident"):
        assert krige.fit(xy, values, kriging.model).mean().variance != found_mean.variance


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    """A survey of one corner of the square, and far from most of it."""
    xy = np.indices((7, 7)).reshape(2, -1).T * 30 + 20 + scattered(49, side=8)
    return Survey(tmp_path_factory.mktemp("corner"), xy, exponential(1, 200, 0.01))


@pytest.mark.parametrize("command", INTERPOLATORS)
def test_every_interpolator_warns_of_ground_that_was_not_sampled(command, corner):
    settings = taken(command, form="separable")
    options, log = {**corner.options(command), **settings}, Log()
    result = run(job_for(command), log, **options)
    assert result.map_support < 0.3 and math.isfinite(result.map_rmse)
    assert "too far from the" in log.text and not re.search(r"is (very )?good", log.text)
    inside = {"mask": None, "extent": Extent(30, 200, 30, 200), "cell_size": 17.0}
    if command == "arealkriging":
        inside = {"mask": None, "cell_size": 10.0}
    result = run(job_for(command), log := Log(), **{**options, **inside})
    assert result.map_support > 0.6 and "too far from the" not in log.text


def test_the_same_data_get_the_same_verdict_from_every_tool(tmp_path):
    """The ground is rough in the east alone, so only a local variance makes the intervals hold."""
    xy = scattered(120, 3)
    values = 50 + gaussian_field(xy, exponential(1, 900)) * np.where(xy[:, 0] > 800, 3, 1)
    source, report = write_points(tmp_path / "points.gpkg", xy, v=values), tmp_path / "report.html"
    headlines = set()
    for command in ("grid", "crossvalidate", "variogram", "samplingdesign", "simulate"):
        output = tmp_path / ("out.tif" if command in ("grid", "simulate") else "out.gpkg")
        options = taken(command, samples=1, realisations=1, output=output)
        if command == "variogram":  # which has its verdict in the report alone
            options["report"] = report
        run(job_for(command), log := Log(), input=source, field="v", **options)
        text = report.read_text("utf-8") if command == "variogram" else log.text
        headlines.add(re.search(r"(very good|good|fair|weak): it explains \d+%", text)[0])
    assert len(headlines) == 1


@pytest.mark.parametrize("secondary", ["dense", "raster", "same places"])
def test_cokrigings_expected_error_is_its_true_one(tmp_path, secondary):
    cells = np.dstack(np.meshgrid(np.arange(20, 1000, 40), np.arange(980, 0, -40))).reshape(-1, 2)
    clusters = (
        scattered(10, 1, 900)[:, None] + 50 + np.random.default_rng(0).normal(0, 35, (10, 7, 2))
    )
    column, row = np.clip(clusters.reshape(-1, 2) // 40, 0, 24).astype(int).T
    sampled = np.unique((24 - row) * 25 + column)
    dense = scattered(500, 2)
    helper, rest = (
        gaussian_field(np.vstack([cells, dense]), exponential(1, 400), s) for s in (3, 4)
    )
    truth = 0.9 * helper + math.sqrt(0.19) * rest
    grid = write_raster(tmp_path / "b.tif", helper[:625].reshape(25, 25), (0, 40, 0, 1000, 0, -40))
    secondaries = {
        "dense": {
            "secondary": write_points(tmp_path / "b.gpkg", dense, b=helper[625:]),
            "secondary_fields": ("b",),
        },
        "raster": {"secondary_rasters": [grid]},
        "same places": {"secondary_fields": ("b",)},
    }
    result = run(
        job_for("cokriging"),
        input=write_points(
            tmp_path / "a.gpkg", cells[sampled], a=truth[sampled], b=helper[sampled]
        ),
        field="a",
        model="nugget([0.001; 0, 0.001]) + exponential(sill=[1; 0.9, 1], range=400)",
        template=grid,
        output=tmp_path / "map.tif",
        **secondaries[secondary],
    )
    errors = read_raster(tmp_path / "map.tif").bands[0].ravel() - truth[:625]
    assert result.map_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)


def test_the_job_in_the_architecture_page_works(survey):
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    names = {"__name__": __name__, "dataclass": dataclass, "ExitStack": ExitStack}
    for module in (
        "kriging.linear",
        "pipeline.linear_tool",
        "pipeline.map_job",
        "pipeline.options",
    ):
        names = {**vars(importlib.import_module(f"krige.jobs.{module}")), **names}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    example, usual = survey.options("grid", "example"), survey.options("grid")
    result = run(names["JOB"], **example, report=survey.folder / "report.html")
    assert result == run(job_for("grid"), **usual)
    np.testing.assert_array_equal(written(example), written(usual))
