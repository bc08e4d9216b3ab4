from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

from hole_support import disc, discs, rms, square_cells, terrain, without
from krige.feedback import SILENT
from krige.holes.causes import Causes
from krige.holes.cutting import cut, lobed
from krige.holes.evidence import Evidence
from krige.holes.filler import HALO, HoleFiller
from krige.holes.inventory import label
from krige.holes.methods import FillMethod, predict
from krige.holes.scores import Scoreboard
from krige.models.formula import parse
from support import exponential, textbook


def fitted_holes(heights, size=1.0):
    """Fill the holes, and return the cells and the model that each was filled from."""
    holes = []

    def recording(around, kernels, *more):
        filled = predict(around, kernels, *more)
        for points, values, targets, kernel, scale in zip(
            around.points - HALO, around.heights, around.targets - HALO, kernels, filled.scale
        ):
            model, targets = kernel.model.scaled(scale), np.unique(targets, axis=0)
            found = {"points": points, "heights": values, "targets": targets, "cell": kernel.cell}
            holes.append(SimpleNamespace(**found, model=model))
        return filled

    with mock.patch("krige.holes.stacks.predict", recording):
        fill(heights, size=size)
    return holes


def fill(heights, method="automatic", model=None, size=1.0):
    """Return the estimate and variance of the missing cells, row by row."""
    holes = np.isnan(heights)
    padded = np.pad(heights, HALO, constant_values=np.nan)
    method = FillMethod(method, model and parse(model))
    ground, no_finds = square_cells(heights.shape, size), Causes(steps=Evidence())
    filler = HoleFiller(padded, (-HALO, -HALO), ground, method, no_finds, SILENT)
    estimate, variance, *_ = filler.fill(label(holes), label(holes), {})
    return estimate[holes], variance[holes]


def linear(places):
    return np.column_stack([np.ones(len(places)), places])


@pytest.fixture(scope="module")
def hole():
    heights = without(terrain((60, 70)), disc((60, 70), 30, 33, 5))
    (site,) = fitted_holes(heights, 10.0)
    return heights, site, site.points @ site.cell, site.targets @ site.cell


def test_surroundings_hold_the_inner_rings_and_thin_outwards(hole):
    heights, site, _, _ = hole
    away = ndimage.distance_transform_edt(~np.isnan(heights))
    used = np.zeros(heights.shape, bool)
    used[tuple(site.points.T)] = True
    assert used[(away > 0) & (away <= 2)].all()
    assert 0 < used[(away > 4) & (away < 9)].mean() < 0.3
    np.testing.assert_array_equal(site.heights, heights[tuple(site.points.T)])
    np.testing.assert_array_equal(site.targets, np.argwhere(np.isnan(heights)))


def test_ordinary_kriging_is_the_textbook_solve(hole):
    heights, site, points, targets = hole
    model = "nugget(2) + error(1) + exponential(sill=900, range=300)"
    expected = textbook(points, site.heights, targets, exponential(900, 300, 2), noise=1)
    np.testing.assert_allclose(fill(heights, "ordinary", model, 10.0), expected, rtol=1e-9)


def test_a_sites_model_gives_the_automatic_fill(hole):
    heights, site, points, targets = hole

    def covariance(a, b):
        return site.model.covariance(a[:, None] - b) + site.model.nugget * (cdist(a, b) == 0)

    estimate, variance = textbook(points, site.heights, targets, covariance, linear)
    filled = fill(heights, size=10.0)
    np.testing.assert_allclose(filled[0], estimate, atol=1e-5)
    # The fill's scale varies over the hole, and the site's is its mean.
    assert np.mean(filled[1] / variance) == pytest.approx(1, rel=1e-4)


def test_the_spline_is_the_thin_plate(hole):
    heights, site, points, targets = hole

    def thin_plate(a, b):
        return cdist(a, b) ** 2 * np.log(cdist(a, b) + 1e-300)

    expected = textbook(points, site.heights, targets, thin_plate, linear)[0]
    np.testing.assert_allclose(fill(heights, "spline")[0], expected, atol=1e-6)


def test_inverse_distance_is_a_weighted_mean(hole):
    heights, site, points, targets = hole
    weights = cdist(targets, points) ** -4
    np.testing.assert_allclose(fill(heights, "idw")[0], weights @ site.heights / weights.sum(1))


@pytest.mark.parametrize("method", ["automatic", "spline"])
def test_a_plane_is_continued(method):
    rows, columns = np.indices((50, 150))
    plane = 100 + 0.31 * rows - 1.7 * columns
    holes = disc(plane.shape, 15, 20, 8) | disc(plane.shape, 5, 70, 0)
    holes[35:39, 5:140] = True
    np.testing.assert_allclose(fill(without(plane, holes), method)[0], plane[holes], atol=1e-5)


@pytest.mark.parametrize("method", ["automatic", "spline", "idw"])
@pytest.mark.parametrize("radius, step", [(0, 12), (4, 30)])
def test_intervals_hold_about_95_percent(method, radius, step):
    truth = terrain((240, 240), seed=3)
    holes = discs(truth.shape, radius, step)
    estimate, variance = fill(without(truth, holes), method)
    assert 0.92 < np.mean(np.abs(estimate - truth[holes]) < 1.96 * np.sqrt(variance)) < 0.995


def test_narrow_gaps_lose_little_to_kriging_from_all_cells():
    rows, columns = np.indices((14, 104))
    lags = cdist(*[np.argwhere(rows >= 0)] * 2) / 6
    covariance = (1 + lags) * np.exp(-lags)
    truth = linalg.cholesky(covariance).T @ np.random.default_rng(0).normal(size=len(lags))
    stripe = (np.abs(rows - 6 - columns // 52) < 2.5) & (columns > 2) & (columns < 101)
    for holes in (stripe, np.pad(np.random.default_rng(1).random((8, 98)) < 0.1, 3)):
        known, missing = ~holes.ravel(), holes.ravel()
        weights = linalg.solve(covariance[known][:, known], truth[known], assume_a="pos")
        best = covariance[missing][:, known] @ weights
        estimate = fill(without(truth.reshape(holes.shape), holes))[0]
        assert rms(estimate - truth[missing]) < 1.08 * rms(best - truth[missing])


def test_ridges_are_recognised_and_followed():
    truth = terrain((200, 200), seed=1, length=4, stretch=3)
    holes = discs(truth.shape, 7, 50)
    heights = without(truth, holes)
    sites = fitted_holes(heights)
    axes = [site.model.spatial_terms[0][0].values for site in sites]
    assert np.median([axis["azimuth"] for axis in axes]) == pytest.approx(90, abs=5)
    assert np.median([axis["ratio"] for axis in axes]) == pytest.approx(1 / 3, abs=0.08)
    kriged, splined = (np.std(fill(heights, m)[0] - truth[holes]) for m in ("automatic", "spline"))
    assert kriged < 0.8 * splined


def test_a_diagonal_ridge_has_its_azimuth():
    rows, columns = np.indices((80, 80))
    heights = 20 * np.sin((rows + columns) / 5) + 0.01 * terrain((80, 80))
    (site,) = fitted_holes(without(heights, disc((80, 80), 40, 40, 6)))
    assert site.model.spatial_terms[0][0].values["azimuth"] == pytest.approx(45, abs=5)


def test_the_variance_follows_the_terrain_around_a_hole():
    truth = (terrain((80, 120), length=3) - 500) * np.where(np.arange(120) < 60, 1, 0.05)
    holes = np.zeros(truth.shape, bool)
    holes[38:43, 20:100] = True
    variance = fill(without(truth, holes))[1].reshape(5, 80)[2]
    assert variance[10] > 2 * variance[70]


@pytest.mark.parametrize("ripple", [0, 0.05])
@pytest.mark.parametrize("shore", [40, 52, 56])
def test_water_beside_a_cliff_gives_no_wild_overshoot(ripple, shore):
    rows, columns = np.indices((80, 80))
    truth = np.clip((columns + rows / 4 - 10 - shore) * 50, 0, 100)
    truth += np.random.default_rng(0).normal(0, ripple, truth.shape)
    estimate = fill(without(truth, disc(truth.shape, 40, 40, 15)))[0]
    assert estimate.min() >= (-10 if ripple else 0)
    assert estimate.max() < 110


def test_units_and_offsets_change_only_what_they_must(hole):
    estimate, variance = fill(hole[0])
    moved = fill(hole[0] * 1000 + 1e6, size=0.01)
    np.testing.assert_allclose(moved, [estimate * 1000 + 1e6, variance * 1e6], rtol=1e-4)


def test_trial_holes_keep_apart_and_off_missing_or_level_ground():
    heights = terrain((120, 200))
    heights[:, :50], heights[:, 150:] = np.nan, 0
    random = np.random.default_rng(0)
    numbers = cut(
        heights, [lobed(4, random) for _ in range(20)] + [np.ones((500, 2), bool)], random
    )
    assert numbers.max() == label(ndimage.binary_dilation(numbers > 0)).max() == 20
    assert not numbers[:, :54].any()
    assert not numbers[:, 170:].any()


def test_scores_by_size():
    board = Scoreboard(["a"])
    board.add("a", np.array([1, 1, 9, 9]), np.array([3, -1, 2, np.nan]), np.ones(4))
    assert [tuple(score) for score in board.scores()] == [
        ("a", "all", 3, pytest.approx((14 / 3) ** 0.5), 4 / 3, 1 / 3),
        ("a", "1 to 4", 2, 5**0.5, 1, 0.5),
        ("a", "5 to 64", 1, 2, 2, 0),
    ]
