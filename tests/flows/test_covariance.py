import numpy as np
import pytest

from krige.errors import ModelError
from krige.flows.covariance import FlowCovariance, check_flow_model
from krige.kriging.samples import Samples
from krige.models.formula import parse
from support import scattered

GAUSSIAN = "gaussian(sill=2, range=400)"
POINTS = scattered(12, side=500)
# Both components at every point, with the component's number as the last coordinate.
STACKED = np.column_stack([np.tile(POINTS, (2, 1)), np.repeat([0, 1], 12)])


def from_potential(a, b, law):
    """Return the second derivatives of the potential of GAUSSIAN, written out."""
    x, y = np.moveaxis(a[:, None] - b, -1, 0) * 3**0.5 / 400
    xx, yy, xy = 1 - 2 * x * x, 1 - 2 * y * y, -2 * x * y
    blocks = [[xx, xy], [xy, yy]] if law == "no_curl" else [[yy, -xy], [-xy, xx]]
    return np.block(blocks) * np.tile(2 * np.exp(-x * x - y * y), (2, 2))


def covariance_of(formula, law, combination=(1, 0)):
    return FlowCovariance(parse(formula), combination=np.array(combination, float), law=law)


def among(formula, law):
    samples = Samples.of(STACKED, np.zeros(24)).take(np.arange(24)[None])
    return covariance_of(formula, law).among(samples)[0]


@pytest.mark.parametrize("law", ["no_divergence", "no_curl"])
def test_it_is_the_covariance_of_a_potentials_slopes(law):
    formula, expected = f"nugget(0.1) + {GAUSSIAN}", from_potential(POINTS, POINTS, law)
    np.testing.assert_allclose(among(formula, law), expected + 0.1 * np.eye(24), atol=1e-8)
    # The nugget counts only at the first target, which is a point.
    targets = np.vstack([POINTS[:1], scattered(4, 1, side=500)])
    expected = from_potential(POINTS, targets, law)
    expected[[0, 12], [0, 5]] += 0.1
    found = covariance_of(formula, law, (0.6, 0.8)).between(STACKED[None], targets[None])[0]
    np.testing.assert_allclose(found, 0.6 * expected[:, :5] + 0.8 * expected[:, 5:], atol=1e-8)


def test_a_mixture_has_no_divergence_in_its_first_structure_and_no_curl_in_its_second():
    first, second = (from_potential(POINTS, POINTS, law) for law in ("no_divergence", "no_curl"))
    found = among(f"{GAUSSIAN} + gaussian(sill=6, range=400)", "mixture")
    np.testing.assert_allclose(found, first + 3 * second, atol=1e-8)


@pytest.mark.parametrize("law", ["no_divergence", "no_curl"])
@pytest.mark.parametrize("family", ["exponential(", "matern(smoothness=1.7, "])
def test_other_families_are_valid_and_obey_the_law(law, family):
    formula = f"{family}sill=1, range=400)"
    assert np.linalg.eigvalsh(among(formula, law)).min() > 0
    cross = np.array([[[0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]]]) + 222
    east, north = (
        covariance_of(formula, law, axis).between(STACKED[None], cross)[0] for axis in np.eye(2)
    )
    along_x, along_y = np.array([1, -1, 0, 0]), np.array([0, 0, 1, -1])
    divergence = np.abs(east @ along_x + north @ along_y).max()
    curl = np.abs(north @ along_x - east @ along_y).max()
    assert divergence < 1e-3 * curl if law == "no_divergence" else curl < 1e-3 * divergence


@pytest.mark.parametrize(
    "formula", ["spherical", "linear", "matern(ratio=0.5)", "gaussian * matern", "nugget"]
)
def test_a_model_that_cannot_carry_a_law_is_refused(formula):
    with pytest.raises(ModelError, match="LAW"):
        check_flow_model(parse(formula), "no_curl")


def test_one_structure_carries_a_law_but_no_mixture():
    check_flow_model(parse("nugget + matern"), "no_curl")
    with pytest.raises(ModelError, match="a mixture needs two"):
        check_flow_model(parse("nugget + matern"), "mixture")
