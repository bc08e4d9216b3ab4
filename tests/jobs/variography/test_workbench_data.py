"""What the workbench computes, and how it edits a model."""

import numpy as np
import pytest

from krige.errors import KrigeError, ModelError
from krige.feedback import SILENT
from krige.gis.sources import VectorSource
from krige.jobs.pipeline.model_options import FAMILIES
from krige.jobs.pipeline.options import PointOptions
from krige.jobs.pipeline.point_data import load_point_data
from krige.jobs.variography import editing
from krige.jobs.variography.handles import dragged, handles
from krige.jobs.variography.job import LagOptions
from krige.jobs.variography.workbench_data import SKETCH_POINTS, WorkbenchData
from krige.models.formula import parse

NESTED = parse("nugget(1) + exponential(sill=4, range=800) + spherical(sill=2, range=200)")


def data_of(folder, xy, values, crs=None):
    path = folder / "points.csv"
    np.savetxt(path, np.column_stack([xy, values]), delimiter=",", header="x,y,v", comments="")
    survey = load_point_data(PointOptions(VectorSource(str(path), crs=crs), "v"), SILENT)
    return WorkbenchData.of(survey, "none", None, SILENT)


def textbook(coords, values, targets):
    """Ordinary kriging with nugget(0.1) + exponential(sill=1, range=60)."""

    def covariance(a, b):
        h = np.linalg.norm(a[:, None] - b, axis=-1)
        return np.exp(-3 * h / 60) + 0.1 * (h == 0)

    system = np.pad(covariance(coords, coords), (0, 1), constant_values=1)
    system[-1, -1] = 0
    sides = np.vstack([covariance(coords, targets), np.ones(len(targets))])
    weights = np.linalg.solve(system, sides)
    return values @ weights[:-1], np.sqrt(1.1 - (weights * sides).sum(axis=0))


def test_the_figures_and_the_preview_are_those_of_a_textbook_solve(tmp_path):
    random = np.random.default_rng(1)
    xy, values = random.uniform(0, 100, (40, 2)), random.normal(size=40)
    data, model = data_of(tmp_path, xy, values), parse("nugget(0.1) + exponential(1, range=60)")
    left_out = [
        textbook(np.delete(xy, i, 0), np.delete(values, i), xy[i : i + 1])[0][0] for i in range(40)
    ]
    rmse = np.sqrt(np.mean((left_out - values) ** 2))
    assert data.validate(model, SILENT).scores.rmse == pytest.approx(rmse)
    preview, shown = data.sketch(model, SILENT), np.isfinite(data.cells[..., 0])
    estimate, error = textbook(xy, values, data.cells[shown])
    assert preview.estimate[shown] == pytest.approx(estimate, abs=1e-3)  # it may use float32
    assert preview.standard_error[shown] == pytest.approx(error, abs=1e-3)
    columns, rows = data.spots.astype(int).T
    assert np.abs(data.cells[rows, columns] - data.samples.coords).max() < 0.5
    assert np.isnan(preview.estimate[0, 0])


def test_directions_see_a_field_that_changes_only_eastward(tmp_path):
    xy = np.random.default_rng(2).uniform(0, 100, (4000, 2))
    data = data_of(tmp_path, xy, xy[:, 0])
    for quick in (False, True):
        north, east = data.variograms(LagOptions(30), 0, SILENT, quick).directional
        # γ = h²·sin²θ/2, and the mean of sin²θ within 22.5° of north is 0.0498.
        assert north.semivariance[5:] == pytest.approx(0.0249 * north.distance[5:] ** 2, rel=0.1)
        assert east.semivariance[5:] == pytest.approx(0.4751 * east.distance[5:] ** 2, rel=0.02)
    assert data.sketch(NESTED, SILENT).points == SKETCH_POINTS


@pytest.mark.parametrize(
    ("xy", "crs"),
    [
        ([(x, 5) for x in range(12)], None),
        ([(179 + x / 5 - 360 * (x > 5), x % 3) for x in range(12)], "EPSG:4326"),
    ],
    ids=["on a line", "across the antimeridian"],
)
def test_every_point_lies_on_the_preview(tmp_path, xy, crs):
    data = data_of(tmp_path, xy, np.arange(12), crs)
    columns, rows = data.spots.astype(int).T
    assert columns.min() >= 0
    assert np.isfinite(data.sketch(NESTED, SILENT).estimate[rows, columns]).all()


def test_saving_never_replaces_the_input(tmp_path):
    data, path = data_of(tmp_path, np.eye(3, 2), [1, 2, 3]), tmp_path / "points.csv"
    before = path.read_bytes()
    with pytest.raises(KrigeError):
        data.save(NESTED, str(path), [str(path)])
    assert path.read_bytes() == before


def test_handles_stack_by_range_and_the_others_stay_when_one_moves():
    every = handles(NESTED, 1000, 10)
    assert [(h.lag, h.semivariance) for h in every] == [(0, 1), (200, 3), (800, 7)]
    moved = handles(dragged(NESTED, every, every[1], 300, 4.5), 1000, 10)
    assert [(h.lag, h.semivariance) for h in moved] == [(0, 1), (300, 4.5), (800, 7)]
    assert dragged(NESTED, every, every[0], 0, -5).nugget == 0


@pytest.mark.parametrize(
    "formula", ["exponential(sill=30, range=9000)", "power(scale=0.01, exponent=0.8)"]
)
def test_a_curve_that_does_not_level_off_follows_the_pointer(formula):
    model = parse(f"nugget(1) + {formula}")
    every = handles(model, 1000, 10)
    moved = dragged(model, every, every[1], 400, 6)
    assert moved.semivariance(np.array([[400.0, 0]])) == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "automatic"])
def test_a_change_of_family_leaves_the_values_to_be_fitted(name):
    model = parse("nugget(1) + spherical(sill=2, range=100, azimuth=90, ratio=0.5)")
    nugget, other = editing.checked(editing.with_family(model, 1, name)).structures()
    assert other.name == name and "ratio" in other.values
    assert set(other.values.values()) == set(nugget.values.values()) == {None}


def test_structures_come_and_go():
    more = editing.with_another(NESTED, 7, 500)
    assert (len(more.terms), more.partial_sill) == (4, 6)
    product = parse("nugget(1) + gaussian(sill=2, range=9) * hole_effect(range=3)")
    assert str(editing.without(product, 2)) == "nugget(1)"
    with pytest.raises(ModelError, match="Every sill"):
        editing.checked(editing.with_values(editing.without(product, 1), 0, sill=0))


def test_turning_keeps_each_ratio_and_the_angle_between_structures():
    text = (
        "gaussian(sill=1, range=5, azimuth={}, ratio=0.2) + linear(scale=1, azimuth={}, ratio=0.7)"
    )
    assert str(editing.rotated(parse(text.format(10, 170)), 30)) == text.format(40, 20)


def test_refitting_opens_all_but_the_families_and_shapes():
    model = parse("nugget(1) + matern(sill=1, range=5, smoothness=2, azimuth=40, ratio=1)")
    assert str(editing.opened(model)) == "nugget + matern(smoothness=2)"
    turned = editing.opened(editing.turned(model, 40, 0.5))
    assert str(turned) == "nugget + matern(smoothness=2, azimuth, ratio)"
