"""Non-detects, outliers, mistyped coordinates and repeats, as they come in a table."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

from gis_support import read_layer, read_raster, run
from krige.jobs.kriging.linear import ORDINARY
from krige.jobs.probabilities import indicator
from support import Log, exponential, gaussian_field, scattered, textbook

PLACES = scattered(400)
FIELD = gaussian_field(PLACES, exponential(1, 700))
POINTS, VALUES, TRUTH = PLACES[:100], FIELD[:100], FIELD[100:]


@pytest.fixture
def kriged(tmp_path):
    def table(name, rows, delimiter=","):
        with open(tmp_path / name, "w", newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
        return tmp_path / name

    def kriged(values, points=POINTS, at=PLACES[100:], job=ORDINARY, dates=None, **options):
        columns = {"x": points[:, 0], "y": points[:, 1], "v": values, **(dates or {})}
        source = table(
            "points.csv", [list(columns), *zip(*map(np.ndarray.tolist, columns.values()))]
        )
        targets, log = table("targets.csv", [["x", "y"], *at.tolist()]), Log()
        paths = {"targets": targets, "output_features": tmp_path / "out.gpkg"}
        result = run(job, log, input=source, field="v", **paths, **options)
        return SimpleNamespace(**read_layer(tmp_path / "out.gpkg"), log=log, result=result)

    return kriged


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("transform", ["none", "log"])
def test_censoring_beats_half_the_limit_which_beats_skipping(kriged, transform):
    values, truth = 10 * np.exp(0.4 * VALUES), 10 * np.exp(0.4 * TRUTH)
    limit = round(np.median(values), 2)
    written = np.where(values < limit, f"ND<{limit}", values.astype(str))
    found = {
        how: kriged(written, non_detects=how, transform=transform)
        for how in ("censored", "half", "skipped")
    }
    assert rms(found["censored"].estimate - truth) < 0.95 * rms(found["half"].estimate - truth)
    assert (
        np.mean(found["skipped"].estimate - truth)
        > 1
        > abs(np.mean(found["censored"].estimate - truth))
    )
    assert (
        f"{(values < limit).sum()} of 100 values in 'v' are non-detects"
        in found["censored"].log.text
    )
    assert (kriged(written, at=POINTS[values < limit], transform=transform).estimate < limit).all()


@pytest.mark.parametrize("transform", ["none", "boxcox", "normal_score"])
def test_values_above_a_limit_are_censored_beside_non_detects(kriged, transform):
    values, truth = 20 + 4 * VALUES, 20 + 4 * TRUTH
    low, high = np.quantile(values, [0.1, 0.6]).round(1)
    above = values > high
    written = np.select([values < low, above], [f"<{low}", f">{high}"], values.astype(str))
    at = np.vstack([PLACES[100:], POINTS[above]])
    found = kriged(written, at=at, transform=transform)
    errors = found.estimate - np.append(truth, values[above])
    assert abs(errors.mean()) < 0.5
    assert (found.estimate[len(truth) :] > high).all()
    assert np.mean(np.abs(errors) < 1.96 * np.sqrt(found.variance)) > 0.85
    assert f"{above.sum()} of 100 values in 'v' are only known to lie above" in found.log.text
    assert "is a guess" not in found.log.text
    assert f"{(values < low).sum()} of 100 values in 'v' are non-detects" in found.log.text


@pytest.mark.parametrize(
    ("how", "values", "said"),
    [("half", [0.5, 20, 30, 3, 7], "that limit"), ("skipped", [3, 7], "map is too low")],
)
def test_values_above_a_limit_may_be_taken_as_it_or_skipped(kriged, how, values, said):
    written = np.array(["<1", ">20", "30+", "3", "7"])
    found = kriged(written, POINTS[:5], non_detects=how, model="exponential(sill=1, range=700)")
    points = POINTS[5 - len(values) : 5]
    expected = textbook(points, np.array(values), PLACES[100:], exponential(1, 700))[0]
    np.testing.assert_allclose(found.estimate, expected)
    assert said in found.log.text


def test_a_tail_from_few_measurements_is_called_a_guess_and_does_not_run_away(kriged):
    written = np.array(["0.001", "0.1", "5", *[">20"] * 17])
    found = kriged(written, POINTS[:20], transform="log")
    assert "is a guess" in found.log.text and found.estimate.max() <= 200 * 20


def test_values_above_a_limit_set_no_floor(kriged):
    written = np.where(VALUES > 1, ">21", (20 + VALUES).astype(str))
    assert "floor" not in kriged(written[:30], POINTS[:30]).log.text


def test_half_the_limit_and_what_is_assumed_without_one(kriged):
    written = np.array(["<0,8", "n.d.", "BDL", "<0,8", "<4", "3,5", "7,25"])
    found = kriged(written, POINTS[:7], non_detects="half", model="exponential(sill=1, range=700)")
    values = np.array([0.4, 0.4, 0.4, 0.4, 2, 3.5, 7.25])
    expected = textbook(POINTS[:7], values, PLACES[100:], exponential(1, 700))[0]
    np.testing.assert_allclose(found.estimate, expected)
    assert "2 of them state no limit: 0.8 was assumed" in found.log.text
    assert "3.5 was assumed, the lowest" in kriged(written[[1, 2, 5, 6]], POINTS[:4]).log.text


def test_non_detects_lie_below_a_threshold_and_are_no_classes(kriged):
    written = np.where(np.quantile(VALUES, 0.7) > VALUES, "<1", (5 + VALUES).astype(str))
    found = kriged(written, at=POINTS, job=indicator.JOB, thresholds="2")
    (above,) = (values for name, values in vars(found).items() if name.startswith("p"))
    np.testing.assert_allclose(above, written != "<1", atol=1e-6)


def test_outliers_are_named_and_weighed_down_unless_they_are_to_be_kept(kriged, tmp_path):
    spoilt = VALUES + np.isin(np.arange(100), [7, 50, 80]) * np.array([12, -9999] * 50)
    found, clean = kriged(spoilt, output_model=tmp_path / "model.json"), kriged(VALUES)
    assert rms(found.estimate - TRUTH) < 1.1 * rms(clean.estimate - TRUTH)
    assert found.result.map_rmse == pytest.approx(rms(found.estimate - TRUTH), rel=0.25)
    assert "3 outliers" in found.log.text
    assert f"row 9 is {spoilt[7]:.0f}" in found.log.text
    np.testing.assert_array_equal(
        kriged(spoilt, model_file=tmp_path / "model.json").estimate, found.estimate
    )
    np.testing.assert_allclose(
        kriged(spoilt, at=POINTS, keep_outliers=True).estimate, spoilt, atol=1e-6
    )


def test_a_mistyped_coordinate_is_named_and_does_not_set_the_grid(kriged, tmp_path):
    points = POINTS + np.array([412_000, 5_320_000])
    points[3, 1] /= 10
    options = {"output": tmp_path / "map.tif", "at": points[:1], "cell_size": 100}
    found = kriged(VALUES, points, **options)
    assert read_raster(tmp_path / "map.tif").bands.shape == (2, 10, 10)
    assert any("row 5 at" in w and "KEEP_OUTLIERS" in w for w in found.log.warnings)
    assert "Skipped" not in kriged(VALUES, points, at=points[:1], keep_outliers=True).log.text


def test_repeats_show_an_error_and_dates_are_named_if_they_explain_it(kriged):
    points, noise = np.repeat(POINTS[:40], 4, axis=0), np.random.default_rng(0).normal(0, 0.3, 160)
    values, dates = (
        np.repeat(VALUES[:40], 4) + noise,
        np.tile([f"2024-0{m}-15" for m in "1479"], 40),
    )
    found = kriged(values, points, POINTS[:40], dates={"sampled": dates})
    assert np.mean(found.variance) == pytest.approx(0.3**2 / 4, rel=0.35)
    assert "sampled" not in found.log.text
    seasonal = kriged(values + np.tile([0, 1, 2, 1], 40), points, dates={"sampled": dates})
    assert any("'sampled'" in w and "space-time" in w for w in seasonal.log.warnings)
