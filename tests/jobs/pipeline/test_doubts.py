"""What was doubted or cut off is counted in the verdict, and the points come as a layer."""

import html
import re

import numpy as np
import pytest

from gis_support import box, read_layer, read_raster, run, write_layer, write_points
from krige.gis.sources import Extent
from krige.jobs.base.catalogue import job_for
from support import Log, exponential, gaussian_field, scattered, textbook

XY = np.indices((8, 8)).reshape(2, -1).T * 130.0 + scattered(64, side=60)
CALM = 20 + gaussian_field(XY, exponential(1, 1500, 0.05))
MODEL = "nugget(0.05) + exponential(sill=1, range=1500)"
BLUNDER, STRAY = 27, 63
DOUBTS = re.compile("skipped|weighed down|kept|cut off|held at")


class Heard(Log):
    def conclude(self, verdict, good):
        self.bar = verdict

    @property
    def counts(self):
        """The sentence after the verdict's headline."""
        headline = next(n for n, note in enumerate(self.notes) if self.bar.startswith(note))
        return self.notes[headline + 1]


def faulty():
    xy, values = XY.copy(), CALM.copy()
    xy[STRAY], values[BLUNDER] = (90_000, 900), 200
    return xy, values


def krige(folder, xy, values, command="grid", **options):
    source = write_points(folder / "points.gpkg", xy, v=values, w=CALM)
    if command != "vectorkriging":
        options["field"] = "v"
    if "targets" not in options:
        options.update(output=folder / "map.tif", cell_size=100.0)
    doubted = folder / "doubted.gpkg"
    run(job_for(command), log := Heard(), input=source, output_outliers=doubted, **options)
    return log, read_layer(doubted)


def test_a_stray_and_a_blunder_are_in_the_verdict_the_bar_the_report_and_the_layer(tmp_path):
    log, layer = krige(tmp_path, *faulty(), report=tmp_path / "report.html")
    assert log.counts == (
        "1 point was skipped as lying far from all others, and 1 point was weighed down as lying "
        "far beyond the neighbours' values."
    )
    assert log.bar.endswith("it has not seen. 1 point skipped, 1 point weighed down.")
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert log.counts in re.search('<div class="verdict">.*?</div>', page, re.DOTALL)[0]
    assert list(layer["action"]) == ["skipped", "weighed down"]
    assert list(layer["id"]) == [STRAY + 1, BLUNDER + 1]
    assert layer["wkt"][0] == "POINT (90000 900)"
    np.testing.assert_allclose(layer["measured"], [CALM[STRAY], 200])
    np.testing.assert_allclose(layer["expected"], [np.nan, CALM[BLUNDER]], atol=1.5)


def test_calm_data_get_no_word_and_an_empty_layer_even_with_limits(tmp_path):
    log, layer = krige(tmp_path, XY, CALM, minimum=0.0, maximum=100.0)
    assert not DOUBTS.search(log.text + log.bar)
    assert {"measured", "expected", "action"} <= set(layer) and not len(layer["wkt"])


def test_the_layer_alone_is_a_result(tmp_path):
    source, doubted = write_points(tmp_path / "p.gpkg", XY, v=faulty()[1]), tmp_path / "d.gpkg"
    run(job_for("grid"), input=source, field="v", model=MODEL, output_outliers=doubted)
    assert list(read_layer(doubted)["id"]) == [BLUNDER + 1]


def test_a_value_that_a_given_model_keeps_comes_with_what_the_others_predict(tmp_path):
    values = faulty()[1]
    log, layer = krige(tmp_path, XY, values, model=MODEL)
    assert log.counts == "1 point was kept though far from what the neighbours suggest."
    others = np.arange(len(XY)) != BLUNDER
    expected = textbook(XY[others], values[others], XY[~others], exponential(1, 1500, 0.05))[0]
    assert list(layer["action"]) == ["kept"]
    np.testing.assert_allclose(layer["expected"], expected)


def test_a_point_in_a_barrier_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("krige.barriers.predictor._USUAL_NODES", 3000)
    xy = XY.copy()
    xy[5] = 1300, 500
    land = write_layer(tmp_path / "land.gpkg", [box(1050, 1600, 200, 800)])
    model = "nugget(0.05) + matern(sill=1, range=1500, smoothness=1)"
    log, layer = krige(tmp_path, xy, CALM, barriers=land, model=model)
    assert log.counts == "1 point was skipped as lying far inside a barrier."
    assert list(layer["wkt"]) == ["POINT (1300 500)"] and layer["measured"][0] == CALM[5]


def test_the_shares_of_cells_at_each_limit_are_those_of_the_raster(tmp_path):
    low, high = np.percentile(CALM, [30, 85]).round(1).tolist()
    log, _ = krige(tmp_path, XY, CALM, model=MODEL, minimum=low, maximum=high)
    cells = read_raster(tmp_path / "map.tif").bands[0]
    at_low, at_high = (np.mean(cells == np.float32(limit)) for limit in (low, high))
    assert log.counts == (
        f"{at_low:.0%} of the cells were cut off at {low:g} (the lowest possible value), and "
        f"{at_high:.0%} of the cells were cut off at {high:g} (the highest possible value)."
    )
    assert f"{at_low:.0%} of the cells cut off at {low:g}" in log.bar


def test_cells_at_a_transforms_ceiling_are_counted(tmp_path):
    values = np.exp(XY[:, 0] / 300 + CALM - 20)
    settings = {"model": MODEL, "transform": "log", "extent": Extent(0, 4000, 0, 1000)}
    log, _ = krige(tmp_path, XY, values, "universalkriging", **settings)
    cells = read_raster(tmp_path / "map.tif").bands[0]
    assert f"{np.mean(cells == cells.max()):.0%} of the cells were held at " in log.counts


def test_targets_are_counted_but_not_a_measurement_that_equals_the_limit(tmp_path):
    values = np.maximum(CALM, np.median(CALM))
    settings = {"model": MODEL, "output_features": tmp_path / "at.gpkg"}
    for shift, minimum, said in ((0, values.min(), False), (20, values.mean(), True)):
        targets = write_points(tmp_path / f"targets{shift}.gpkg", XY + shift)
        folder = tmp_path / str(shift)
        folder.mkdir()
        log, _ = krige(folder, XY, values, targets=targets, minimum=float(minimum), **settings)
        assert ("of the targets cut off" in log.bar) == said


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("indicatorkriging", {"thresholds": "20", "model": MODEL}),
        ("disjunctivekriging", {"thresholds": "20", "model": MODEL}),
        ("cokriging", {"secondary_fields": ("w",)}),
        ("vectorkriging", {"east_field": "v", "north_field": "w", "law": "none"}),
    ],
)
def test_other_interpolators_count_their_strays_too(tmp_path, command, settings):
    xy, values = faulty()[0], 20 + gaussian_field(XY, exponential(1, 1500, 0.05), 1)
    log, layer = krige(tmp_path, xy, values, command, **settings)
    assert log.bar.endswith("1 point skipped.") and list(layer["id"]) == [STRAY + 1]
    is_vector = command == "vectorkriging"
    measured = np.hypot(values, CALM) if is_vector else values
    assert layer["measured"][0] == pytest.approx(measured[STRAY])


def test_a_vector_that_is_weighed_down_comes_with_its_speed(tmp_path):
    settings = {"east_field": "v", "north_field": "w", "north": "grid", "law": "none"}
    _, layer = krige(tmp_path, XY, faulty()[1], "vectorkriging", **settings)
    assert list(layer["action"]) == ["weighed down"]
    assert layer["measured"][0] == pytest.approx(np.hypot(200, CALM[BLUNDER]))
    assert layer["expected"][0] == pytest.approx(np.sqrt(2) * CALM[BLUNDER], abs=1.5)


def test_make_a_map_writes_the_points_only_where_there_are_any_and_leaves_no_old_ones(tmp_path):
    folder, log = tmp_path / "maps", Heard()
    options = {"resolution": 100.0, "output_folder": folder}
    source = write_points(tmp_path / "first.gpkg", XY, v=faulty()[1], w=CALM)
    result = run(job_for("map"), log, input=source, fields=("v", "w"), **options)
    first, second = result.verdict.splitlines()
    assert first.endswith("1 point weighed down.") and not DOUBTS.search(second)
    assert "'v' (1 point weighed down)" in log.bar and "'w' (" not in log.bar
    assert [path.name for path in (folder / "outliers").iterdir()] == ["v.gpkg"]
    assert list(read_layer(folder / "outliers" / "v.gpkg")["measured"]) == [200]
    corrected = write_points(tmp_path / "second.gpkg", XY, v=CALM)
    run(job_for("map"), input=corrected, fields=("v",), **options)
    assert not list(folder.glob("outliers/*"))
