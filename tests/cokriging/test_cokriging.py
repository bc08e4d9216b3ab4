"""Cokriging against gstat (tests/fixtures/gstat_cokriging.R) and against a plain solve."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from krige.cokriging.coregionalisation import parse_coregionalisation
from krige.cokriging.estimator import (
    CollocatedSurface,
    Variables,
    build_cokriger,
    settle_coregionalisation,
)
from krige.cokriging.fitting import JointLikelihood
from krige.cokriging.leave_out import companions, leaving_out
from krige.errors import ModelError
from krige.estimation.blocks import cell_means
from krige.estimation.estimator import Sites
from krige.estimation.mean import Mean
from krige.estimation.quadrature import gauss_nodes
from krige.estimation.transforms import Transform
from krige.feedback import SILENT
from krige.fitting.automatic import Fixed
from krige.kriging.samples import Frame, Samples
from krige.kriging.trend import build_trend
from krige.models.formula import parse
from krige.neighbourhoods.search import Search
from support import assert_as_from_all_points, fixture, meuse, scattered

GSTAT = fixture("gstat_cokriging.csv")
TARGETS = np.column_stack([GSTAT["x"], GSTAT["y"]])
MEUSE_MODEL = parse_coregionalisation(
    "nugget([0.05; 0.04, 0.06; -0.02, -0.03, 0.4])"
    " + exponential(sill=[0.1; 0.08, 0.1; -0.1, -0.05, 0.3], range=300)"
    " + spherical(sill=[0.5; 0.45, 0.5; -0.4, -0.35, 0.7], range=1100, azimuth=35, ratio=0.6)"
)
NUGGET = np.array([[0.1, 0.5, 0], [0.5, 20, 0], [0, 0, 0.002]])
SILL = np.array([[1, 8, -0.06], [8, 100, -0.3], [-0.06, -0.3, 0.01]])
MODEL = parse_coregionalisation(
    "nugget([0.1; 0.5, 20; 0, 0, 0.002])"
    " + exponential(sill=[1; 8, 100; -0.06, -0.3, 0.01], range=300)"
)


def variables(places, values, degree=0, means=None, everywhere=0):
    means = means or [0.0] * len(places)
    trend = build_trend(places[0], np.empty((len(places[0]), 0)), degree, (), SILENT)
    samples = tuple(
        Samples.of(xy, z - mean).replace(drift=trend.matrix(xy, None))
        for xy, z, mean in zip(places, values, means)
    )
    mean = Mean(trend, Transform(), means[0])
    return Variables(
        samples, Frame(2, True, "", 1e-7), mean, tuple(means[len(means) - everywhere :])
    )


def meuse_variables(**options):
    (xy, zinc), row = meuse(), np.arange(1, 156)
    fields = np.log(zinc), np.log(meuse("lead")[1]), meuse("elevation")[1]
    rows = row % 2 == 1, row % 3 != 0, row % 2 == 0
    return variables([xy[r] for r in rows], [f[r] for f, r in zip(fields, rows)], **options)


def joint_covariance(first, second, nugget=NUGGET):
    """Between two lists of (variable, places)."""
    return np.block(
        [
            [
                SILL[i, j] * np.exp(-cdist(a, b) / 100) + nugget[i, j] * (cdist(a, b) == 0)
                for j, b in second
            ]
            for i, a in first
        ]
    )


def simulate(places, seed=0):
    listed = list(enumerate(places))
    lower = np.linalg.cholesky(joint_covariance(listed, listed))
    values = lower @ np.random.default_rng(seed).normal(size=len(lower))
    return np.split(values, np.cumsum([len(xy) for xy in places])[:-1])


def bordered(C, F, c, f, c0, values):
    """Return the estimate, the variance and μᵀf."""
    right = np.concatenate([c, f])
    solution = np.linalg.solve(np.block([[C, F], [F.T, np.zeros((len(f),) * 2)]]), right)
    return values @ solution[: len(C)], c0 - solution @ right, solution[len(C) :] @ f


def plain_cokriging(places, values, target, known_means=False):
    listed = list(enumerate(places))
    F = block_diag(*(np.ones((len(xy), 1)) for xy in places))[:, : 0 if known_means else None]
    c = joint_covariance(listed, [(0, target[None])])[:, 0]
    f = np.eye(len(places))[0, : F.shape[1]]
    return bordered(joint_covariance(listed, listed), F, c, f, 1.1, np.concatenate(values))


@pytest.mark.parametrize(
    ("case", "options", "search"),
    [
        ("ordinary", {}, Search()),
        ("simple", {"degree": -1, "means": [5.9, 4.8, 8]}, Search()),
        ("universal", {"degree": 1}, Search()),
        ("nearest", {}, Search("nearest", 12)),
        ("universal_nearest", {"degree": 1}, Search("nearest", 12)),
    ],
)
def test_equals_gstat(case, options, search):
    kriged = build_cokriger(meuse_variables(**options), MEUSE_MODEL, search).kriged(
        Sites.at(TARGETS)
    )
    expected = GSTAT[f"{case}_estimate"], GSTAT[f"{case}_variance"]
    np.testing.assert_allclose([kriged.estimate, kriged.variance], expected, rtol=0, atol=1e-8)


def test_blocks_equal_gstats():
    cells = Sites(TARGETS, np.empty((len(TARGETS), 16, 0)), 1, np.tile(60 * np.eye(2), (10, 1, 1)))
    kriged = cell_means(
        build_cokriger(meuse_variables(), MEUSE_MODEL, Search()), cells, SILENT, False
    )
    expected = GSTAT["block_estimate"], GSTAT["block_variance"]
    np.testing.assert_allclose([kriged.estimate, kriged.variance], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("case", "columns"), [("place", 3), ("value", 1)])
def test_leaving_out_equals_gstats(case, columns):
    given, gstat = meuse_variables(), fixture("gstat_cokriging_validation.csv")
    without = leaving_out(
        build_cokriger(given, MEUSE_MODEL, Search()), companions(given)[:, :columns]
    )
    kriged = without.left_out(np.arange(12), np.empty((12, 0)))
    expected = gstat[f"{case}_estimate"], gstat[f"{case}_variance"]
    np.testing.assert_allclose([kriged.estimate, kriged.variance], expected, rtol=0, atol=1e-8)


def test_leaving_a_place_out_gives_the_lagrange_term_that_transforms_need():
    places = [scattered(30)] * 3
    values = simulate(places)
    given = variables(places, values)
    without = leaving_out(build_cokriger(given, MODEL, Search()), companions(given))
    kriged = without.left_out(np.array([0]), np.empty((1, 0)))
    expected = plain_cokriging([xy[1:] for xy in places], [z[1:] for z in values], places[0][0])
    np.testing.assert_allclose(
        np.ravel([kriged.estimate, kriged.variance, kriged.lagrange]), expected
    )


@pytest.mark.parametrize("known_means", [False, True])
@pytest.mark.parametrize("rasters", [1, 2])
def test_collocated_equals_a_system_with_the_targets_own_values(known_means, rasters):
    xy, targets = scattered(40), scattered(4, seed=1)
    values = simulate([xy, *[np.vstack([xy, targets])] * 2])
    given = variables([xy] * 3, [z[:40] for z in values], -known_means, everywhere=rasters)
    known = np.column_stack([z[40:] for z in values[3 - rasters :]])
    kriged = build_cokriger(given, MODEL, Search()).kriged(Sites(targets, known))
    for n, target in enumerate(targets):
        rows = [np.r_[:40, [40 + n] * (v >= 3 - rasters)].astype(int) for v in range(3)]
        places = [np.vstack([xy, targets])[own] for own in rows]
        expected = plain_cokriging(
            places, [z[r] for z, r in zip(values, rows)], target, known_means
        )
        np.testing.assert_allclose(
            [kriged.estimate[n], kriged.variance[n]], expected[:2], atol=1e-6
        )


def test_a_collocated_block_is_given_the_secondarys_mean_over_it():
    xy, centre = scattered(40), np.array([[400.0, 500]])
    values, nodes = simulate([xy] * 3), centre + 50 * gauss_nodes()[0]
    cokriger = build_cokriger(variables([xy] * 3, values, everywhere=1), MODEL, Search())
    known = np.linspace(0, 0.2, 16)
    cell = Sites(centre, known[None, :, None], 1, 50 * np.eye(2)[None])
    found = CollocatedSurface(cokriger).evaluate(cell, SILENT, False)[0]

    data, blocks = list(enumerate([xy] * 3)), [(2, nodes), (0, nodes)]
    means = block_diag(gauss_nodes()[1][None], gauss_nodes()[1][None])
    across = joint_covariance(data, blocks) @ means.T
    within = means @ joint_covariance(blocks, blocks, 0 * NUGGET) @ means.T
    C = np.block([[joint_covariance(data, data), across[:, :1]], [across[:, :1].T, within[:1, :1]]])
    F, c = np.eye(3)[np.r_[np.repeat([0, 1, 2], 40), 2]], np.r_[across[:, 1], within[0, 1]]
    z = np.r_[np.concatenate(values), known @ gauss_nodes()[1]]
    expected = bordered(C, F, c, np.eye(3)[0], within[1, 1], z)
    np.testing.assert_allclose(np.ravel(found), expected[:2], atol=1e-6)


@pytest.fixture(scope="module")
def uneven():
    """A sparse primary, a dense secondary that shares half its places, and one apart."""
    primary = scattered(120)
    places = [primary, np.vstack([primary[:60], scattered(700, 1)]), scattered(150, 2)]
    return places, simulate(places)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_automatic_neighbourhood_equals_all_points_and_honours_the_data(uneven, degree):
    given, sites = variables(*uneven, degree), Sites.at(scattered(300, 3))
    local, exact = (build_cokriger(given, MODEL, Search(kind)) for kind in ("automatic", "all"))
    assert "all points, with variances" in str(local.predictor.neighbourhood)
    near, best = local.kriged(sites, quick=True), exact.kriged(sites)
    assert_as_from_all_points((near.estimate, near.variance), (best.estimate, best.variance))
    at_data = local.kriged(Sites.at(uneven[0][0]))
    np.testing.assert_allclose(
        [at_data.estimate, at_data.variance], [uneven[1][0], [0] * 120], atol=1e-7
    )


def test_there_are_no_seams(uneven):
    line = np.column_stack([np.linspace(300, 500, 4001), np.full(4001, 420.3)])
    kriged = build_cokriger(variables(*uneven), MODEL, Search()).kriged(Sites.at(line))
    # Neighbourhoods that change abruptly leave steps of some 0.01.
    assert np.abs(np.diff(kriged.estimate, 2)).max() < 5e-4


def test_a_secondary_out_of_reach_drops_out():
    places = [scattered(30), scattered(30, 1) + 5000, scattered(30, 2)]
    values, target = simulate(places), np.array([[500.0, 500]])
    cokriger = build_cokriger(variables(places, values), MODEL, Search("nearest", 30, radius=2000))
    kriged = cokriger.kriged(Sites.at(np.vstack([target, target + 5000])))
    assert kriged.estimate[0] == pytest.approx(plain_cokriging(places, values, target[0])[0])
    assert np.isnan(kriged.estimate[1]) and not kriged.reduced


def test_the_fit_is_valid_and_recovers_the_model(uneven):
    alone = parse("nugget(0.2) + exponential(sill=1, range=200)")
    model = settle_coregionalisation(variables(*uneven), Fixed(), alone, SILENT)
    assert all(np.linalg.eigvalsh(matrix)[0] >= 0 for matrix in model.sills)
    lag = np.array([[100.0, 0]])
    found = np.array([[model.pair(i, j).semivariance(lag)[0] for j in range(3)] for i in range(3)])
    truth = NUGGET + SILL * (1 - np.exp(-1))
    spread = np.sqrt(np.diagonal(truth))
    # The third variable shares no place with the others, yet its negative link is found.
    np.testing.assert_allclose((found - truth) / np.outer(spread, spread), 0, atol=0.25)
    again = parse_coregionalisation(str(model))
    np.testing.assert_array_equal(again.sills, model.sills)


def test_what_a_formula_gives_is_held():
    wanted = parse_coregionalisation("nugget([0.1; 0.5, 20; 0, 0, 0.002]) + exponential(sill=0.9)")
    places = [scattered(40)] * 3
    alone = parse("nugget(0.1) + exponential(sill=0.9, range=200)")
    model = settle_coregionalisation(variables(places, simulate(places)), wanted, alone, SILENT)
    np.testing.assert_array_equal(model.sills[0], NUGGET)
    assert model.sills[1][0, 0] == 0.9 and model.sills[1][0, 1] > 3


def test_an_exact_copy_of_the_primary_is_fitted_and_fills_in_for_it():
    xy = scattered(80)
    z = simulate([xy])[0]
    given = variables([xy[:50], xy], [z[:50], 1e6 - 1000 * z])
    model = settle_coregionalisation(given, Fixed(), parse("nugget(1)"), SILENT)
    kriged = build_cokriger(given, model, Search()).kriged(Sites.at(xy[50:]))
    np.testing.assert_allclose(kriged.estimate, z[50:], atol=0.01)


def test_the_likelihoods_gradient_is_that_of_its_value():
    places = [scattered(30), scattered(40), scattered(20, 1)]
    likelihood = JointLikelihood(variables(places, simulate(places)).samples, 1e-7)

    def moved(step):
        changes = (
            ("range=300", f"range={300 + 300 * step}"),
            ("[1; 8,", f"[1; {8 + step},"),
            (" 20;", f" {20 + step};"),
        )
        return [parse_coregionalisation(str(MODEL).replace(*change)) for change in changes]

    above, below = (np.array([likelihood(m).value for m in moved(h)]) for h in (1e-3, -1e-3))
    gradient = likelihood.derivatives(likelihood(MODEL), moved(1e-6), 1e-6)[0]
    np.testing.assert_allclose(gradient, (above - below) / 2e-3, rtol=2e-3)


def test_a_whole_matrix_reads_as_its_triangle():
    model = parse_coregionalisation("nugget + power(scale=[1, -0.5; -0.5, 2e-0], exponent=1.5)")
    assert str(model) == "nugget + power(scale=[1; -0.5, 2], exponent=1.5)"


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("nugget([1; 2, 1])", "not positive semi-definite"),
        ("nugget([0; 0.1, 1]) + spherical", "not positive semi-definite"),
        ("nugget([1, 0.2; 0.3, 1])", "not symmetric"),
        ("nugget([1, 0.2, 1])", "cannot be read"),
        ("nugget([1; nan, 1])", "cannot be read"),
        ("nugget([1; 0, 1]) + spherical(sill=[1])", "differ in size"),
        ("spherical(range=[1; 0, 1])", "Only a sill"),
        ("nugget([1; 0, 0])", "sill of 0"),
    ],
)
def test_a_bad_formula_is_explained(formula, words):
    with pytest.raises(ModelError, match=words):
        parse_coregionalisation(formula)
