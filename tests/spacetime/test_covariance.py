"""Each form's covariance is its formula in Gräler, Pebesma and Heuvelink (2016)."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krige.errors import ModelError
from krige.kriging.samples import Samples
from krige.spacetime.covariance import SpaceTimeCovariance
from krige.spacetime.model import parse_space_time
from krige.spacetime.waves import SpaceTimeWaves
from support import scattered

SPACE = "space=nugget(0.2) + exponential(sill=2, range=600)"
TIME = "time=nugget(0.1) + gaussian(sill=3, range=5)"
JOINT = "joint=exponential(sill=4, range=900), speed=70"
FORMS = {
    f"separable({SPACE}, {TIME}, sill=1.5)": lambda space, time, joint: 1.5 * space * time,
    f"product_sum({SPACE}, {TIME}, k=0.3)": lambda space, time, _: (
        space + time + 0.3 * space * time
    ),
    f"metric({JOINT})": lambda space, time, joint: joint,
    f"sum_metric({SPACE}, {TIME}, {JOINT})": lambda space, time, joint: space + time + joint,
}
# Five stations on six days.
RECORDS = np.column_stack([np.tile(scattered(5), (6, 1)), np.repeat(np.arange(6.0), 5)])
each_form = pytest.mark.parametrize("form", list(FORMS), ids=lambda form: form.split("(")[0])


def written_out(form, a, b, nugget=0.0):
    distance, lag = cdist(a[:, :2], b[:, :2]), cdist(a[:, 2:], b[:, 2:])
    space = 0.2 * (distance == 0) + 2 * np.exp(-3 * distance / 600)
    time = 0.1 * (lag == 0) + 3 * np.exp(-3 * (lag / 5) ** 2)
    joint = 4 * np.exp(-3 * np.hypot(distance, 70 * lag) / 900)
    return FORMS[form](space, time, joint) + nugget * (distance + lag == 0)


@each_form
def test_the_covariances_of_records_and_targets(form):
    covariance = SpaceTimeCovariance(parse_space_time(f"{form} + nugget(0.5) + error(0.25)"), 1e-6)
    samples = Samples.of(RECORDS, np.zeros(30)).take(np.arange(30)[None])
    among = written_out(form, RECORDS, RECORDS, nugget=0.75)
    np.testing.assert_allclose(covariance.among(samples)[0], among, atol=1e-12)
    # A record, its station at another time, another place at its time, and neither.
    targets = RECORDS[7] + np.array([[0, 0, 0], [0, 0, 0.5], [30, 40, 0], [30, 40, 0.5]])
    between = written_out(form, RECORDS, targets, nugget=0.5)
    np.testing.assert_allclose(covariance.between(RECORDS[None], targets[None])[0], between)
    quick = covariance.quickly_between(RECORDS[None], targets[None])[0]
    np.testing.assert_allclose(quick, between, atol=1e-3)
    assert covariance.at(targets) == pytest.approx(between[7, 0])


@each_form
def test_the_waves_of_a_simulation_have_that_covariance(form):
    waves = SpaceTimeWaves(parse_space_time(form), dimensions=3, distance=20.0, duration=0.5)
    lags = np.array([[0, 0, 0], [0, 0, 2], [150, 0, 0], [90, 120, 1], [0, 400, 4.0]])
    # Each realisation draws other waves, so the covariance is a mean over realisations.
    terms = [term for seed in range(20) for term in waves(np.random.default_rng(seed))]
    found = sum(np.cos(lags @ frequencies.T) @ variances for frequencies, variances in terms) / 20
    expected = written_out(form, lags[:1], lags)[0]
    np.testing.assert_allclose(found, expected, atol=0.02 * expected[0])


@each_form
def test_a_formula_is_written_as_it_was_read(form):
    model = parse_space_time(f"{form} + nugget(0.5)")
    assert str(model) == f"{form} + nugget(0.5)" and model.complete


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("exponential", "takes one of separable"),
        ("metric(joint=exponential", "brackets do not match"),
        ("metric(space=exponential)", "takes joint, speed"),
        ("metric(joint=linear)", "has no sill"),
        ("metric(speed=0)", "a number above 0"),
        ("metric + spherical", "inside its brackets"),
        ("separable(time=gaussian(ratio=0.5))", "cannot take ratio"),
    ],
)
def test_a_wrong_formula_is_refused(formula, words):
    with pytest.raises(ModelError, match=words):
        parse_space_time(formula)
