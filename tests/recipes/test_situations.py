"""The automatic model, in pairs of surveys: a safeguard must act in one, and not in the other."""

import numpy as np
import pytest

from estimator_support import observed
from krige.estimation.copies import without_copies
from krige.estimation.estimator import Sites
from krige.estimation.surface import LinearSurface
from krige.feedback import SILENT
from krige.fitting.automatic import Fixed
from krige.neighbourhoods.search import Search
from krige.recipes.settling import ModelSpec, fit_recipe, settle_recipe
from krige.simulation.realisations import Simulation
from support import Log, exponential, gaussian_field, scattered

CELLS = np.dstack(np.meshgrid(np.arange(25.0, 1000, 50), np.arange(25.0, 1000, 50))).reshape(-1, 2)


def fitted(points, values, **spec):
    observations = observed(points, values)
    recipe = settle_recipe(ModelSpec(**spec), observations, SILENT)
    return fit_recipe(recipe, Fixed(), observations, Search(threads=1), SILENT)[1]


def mapped(estimator, places=CELLS):
    """Return the estimate, its variance, and the ends of its interval."""
    surface = LinearSurface(estimator, ("estimate", "variance", "lower", "upper"))
    return surface.evaluate(Sites.at(places), SILENT, quick=False)[0]


def field(points, seed, reach=600):
    """Return a field's values at the points and at the cells."""
    both = gaussian_field(np.vstack([points, CELLS]), exponential(1, reach, 0.02), seed)
    return np.split(both, [len(points)])


def plume(seed):
    """Return a survey with infill around a source, and the true mean."""
    random = np.random.default_rng(seed)
    points = np.vstack([scattered(45, seed), random.normal((650, 350), 45, (55, 2))])

    def truth(places):
        return 3 + 600 * np.exp(-np.sum((places - (650, 350)) ** 2, axis=1) / 65**2)

    return points, truth(points) * random.lognormal(-0.08, 0.4, 100), truth(CELLS).mean()


def test_noise_on_a_sampling_grid_gets_a_nearly_flat_map():
    points = np.argwhere(np.ones((7, 7))) * 160.0
    draws = np.random.default_rng(5).normal(size=(8, 49))
    # A map that varies by 0.2 adds 2% to the error of noise that varies by 1.
    assert np.mean([mapped(fitted(points, noise))[0].std() for noise in draws]) < 0.2


def test_a_pattern_in_few_points_is_mapped():
    ratios = []
    for seed in range(8):
        points = scattered(20, seed)
        values, truth = field(points, seed, reach=800)
        estimate = mapped(fitted(points, values))[0]
        ratios.append(np.mean((estimate - truth) ** 2) / np.mean((values.mean() - truth) ** 2))
    assert np.mean(ratios) < 0.8


def test_smooth_readings_on_one_track_are_followed():
    along = np.linspace(0, 2, 300)
    points = np.column_stack([60 * np.sin(along), 60 * np.cos(along)])
    depths = 2 + 0.2 * np.sin(11 * along) + 0.1 * np.sin(29 * along)
    depths += np.random.default_rng(0).normal(0, 0.01, 300)
    between = mapped(fitted(points[::2], depths[::2]), points[1::2])[0]
    assert np.std(between - depths[1::2]) < 0.02


def test_readings_that_are_smoothed_along_tracks_still_get_a_nugget():
    north = np.tile(np.linspace(0, 1000, 80), 4)
    east = np.repeat([0, 330, 660, 1000], 80) + 10 * np.sin(north / 70)
    values = np.sin(north / 110 + east / 200)
    step = np.diff(values[:80]).std()
    assert fitted(np.column_stack([east, north]), values).model.nugget > 0.01 * step**2


def test_a_blunder_stays_off_the_map_but_within_its_interval():
    points = scattered(150)
    values = 20 + field(points, seed=0)[0]
    clean = mapped(fitted(points, values), points[:1] + 2)
    values[0] += 15
    spoilt = mapped(fitted(points, values), points[:1] + 2)
    assert spoilt[0] == pytest.approx(clean[0], abs=1.5)
    assert spoilt[3] > values[0] - 2


def test_two_high_samples_that_agree_stay_on_the_map():
    points = scattered(150)
    points[1] = points[0] + 6
    values = 10 + field(points, seed=0)[0]
    values[:2] = 700, 880
    assert mapped(fitted(points, values), points[:1] + 3)[0] > 400


def test_rare_high_values_keep_their_share_of_the_mean():
    ratios = []
    for seed in range(3):
        points = scattered(150, seed)
        values = np.exp(0.5 * field(points, seed)[0])
        values[:5] += [24, 31, 38, 47, 55]
        ratios.append(mapped(fitted(points, values))[0].mean() / values.mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


# The points' plain mean is 17 times the truth. Without a transform, a part of that bias stays.
@pytest.mark.parametrize(("transform", "most"), [("none", 1.8), ("normal_score", 1.4)])
def test_infill_inflates_neither_the_map_nor_its_realisations(transform, most):
    ratios = []
    for seed in range(3):
        points, values, truth = plume(seed)
        estimator = fitted(points, values, transform=transform, minimum=0.0)
        drawn = Simulation(estimator.model, estimator, 25.0, (seed,)).draw(range(50), SILENT)
        realisations = drawn.evaluate(Sites.at(CELLS), SILENT, quick=False)[0]
        estimate = mapped(estimator)[0].mean()
        assert np.mean(realisations) == pytest.approx(estimate, rel=0.2)
        ratios.append(estimate / truth)
    assert 0.7 < np.mean(ratios) < most


def test_a_lognormal_field_keeps_its_whole_correction_for_bias():
    points = scattered(150)
    estimator = fitted(points, np.exp(1.2 * field(points, seed=1)[0]), transform="log")
    assert estimator.mean.transform.correction == 1


def test_rows_copied_with_rounded_coordinates_are_skipped():
    points, log = scattered(100), Log()
    values = field(points, seed=0)[0]
    twice = observed(np.vstack([points, points.round(1)]), np.tile(values, 2))
    assert sorted(without_copies(twice, log).rows) == list(range(100))
    assert "100 points" in log.warnings[0]


def test_close_pairs_with_values_of_their_own_are_kept_although_some_agree():
    points = np.vstack([scattered(100), scattered(100) + 0.5])
    rounded = gaussian_field(points, exponential(1, 500, 0.3)).round(0)
    assert len(without_copies(observed(points, rounded), SILENT)) == 200


def test_skewed_records_at_each_gauge_give_a_map_of_their_means():
    gauges, random = scattered(60), np.random.default_rng(3)
    usual = 4 * np.exp(0.5 * field(gauges, seed=3)[0])
    gauge = np.repeat(np.arange(60), 15)
    rain = usual[gauge] * random.exponential(1, 900) * (random.random(900) < 0.4)
    estimate = mapped(fitted(gauges[gauge], rain), gauges + 1)[0]
    assert estimate.mean() == pytest.approx(rain.mean(), rel=0.05)
