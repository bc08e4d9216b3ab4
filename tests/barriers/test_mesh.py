"""The mesh follows the barriers, and the field on it is a Matérn field."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from krige.barriers.field import Elements, MeshField
from krige.barriers.geometry import Barriers
from krige.barriers.mesh import build_mesh
from krige.feedback import SILENT
from krige.models.formula import structure
from support import scattered

POINTS = scattered(30)
CORNERS = np.array([[600.0, 100], [900, 100], [900, 300], [600, 300]])
ISLAND = np.stack([CORNERS, np.roll(CORNERS, -1, axis=0)], axis=1)
FAULT = np.array([[[200.0, 100], [200, 600]]])
NONE = np.empty((0, 2, 2))


def mesh_with(faults, shores=NONE, fineness=3):
    barriers = Barriers(np.vstack([faults, shores]), shores)
    return build_mesh(barriers, POINTS, np.eye(2) / 500, fineness, 20_000, SILENT)


def nodes_of(mesh):
    return mesh.places @ np.linalg.inv(mesh.projection) + mesh.origin


def rows_at(mesh, places):
    return mesh.interpolation(*mesh.located(np.array(places, float)))


def elements_of(mesh):
    return Elements(mesh, mesh.located(POINTS)[0])


def covariances(mesh, places, **values):
    matern = structure("matern", sill=1.0, smoothness=1.0, **values)
    rows = rows_at(mesh, places)
    return rows @ MeshField.of(elements_of(mesh), matern).covariance_times(rows.T.toarray())


@pytest.fixture(scope="module")
def mesh():
    return mesh_with(FAULT, ISLAND)


def test_the_island_is_left_out_and_nothing_else(mesh):
    places = scattered(3000, 1)
    on_island = ((places > CORNERS[0]) & (places < CORNERS[2])).all(axis=1)
    np.testing.assert_array_equal(mesh.wet(places), ~on_island)
    wet_area = elements_of(mesh).masses.sum() / np.linalg.det(mesh.projection)
    whole_area = np.ptp(nodes_of(mesh), axis=0).prod()
    assert whole_area - wet_area == pytest.approx(300 * 200, rel=1e-3)


def test_a_shore_is_one_wall_and_a_fault_is_two(mesh):
    start, end = nodes_of(mesh)[mesh.walls.T]
    assert np.hypot(*(end - start).T).sum() == pytest.approx(1000 + 2 * 500, rel=1e-4)


def test_a_plane_is_interpolated_exactly(mesh):
    places = scattered(500, 1)
    places = places[mesh.wet(places)]
    np.testing.assert_allclose(rows_at(mesh, places) @ nodes_of(mesh), places)


def test_the_sides_of_a_fault_share_no_node_until_it_ends(mesh):
    west = rows_at(mesh, [(199.9, 350), (199.9, 700)])
    east = rows_at(mesh, [(200.1, 350), (200.1, 700)])
    along, beyond = (west @ east.T).diagonal()
    assert along == 0 and beyond > 0.3
    assert len(set(mesh.basins())) == 1


def test_a_closed_fault_makes_a_basin_of_its_own():
    mesh = mesh_with(ISLAND)
    triangles = mesh.located(np.array([[601.0, 200], [899, 200], [599, 200]]))[0]
    inside, also_inside, outside = mesh.basins()[mesh.triangles[triangles, 0]]
    assert inside == also_inside != outside


def test_a_plane_has_the_energy_of_its_slope(mesh):
    elements = elements_of(mesh)
    heights = mesh.places @ [3, 4]
    energy = heights @ (elements.stiffness(np.eye(2)) @ heights)
    assert energy == pytest.approx(25 * elements.areas.sum())


@pytest.mark.parametrize(("ratio", "stretch"), [(1.0, [1, 1]), (0.5, [2, 1])])
def test_far_from_barriers_the_covariance_is_materns(ratio, stretch):
    mesh, places = mesh_with(FAULT + 3000, fineness=8), POINTS[:12]
    found = covariances(mesh, places, range=900.0, azimuth=0.0, ratio=ratio)
    # x·K₁(x) falls to e⁻³ at x = 4.0033.
    x = np.maximum(4.0033 * cdist(places * stretch, places * stretch) / 900, 1e-9)
    np.testing.assert_allclose(found, x * special.k1(x), atol=0.05)


def test_a_coast_does_not_double_the_variance_as_a_mirror_would():
    mesh = mesh_with(np.array([[[500.0, -4000], [500, 5000]]]), fineness=6)
    found = covariances(mesh, [(499, 500), (501, 500)], range=400.0)
    np.testing.assert_allclose(found, np.eye(2), atol=0.25)
    assert abs(found[0, 1]) < 1e-9


def test_the_precision_its_determinant_and_the_draws_belong_to_one_covariance():
    mesh = mesh_with(FAULT, fineness=0.7)
    matern = structure("matern", sill=1.0, range=900.0, smoothness=1.0)
    field, identity = MeshField.of(elements_of(mesh), matern), np.eye(len(mesh.places))
    precision = field.precision().toarray()
    covariance, root = np.linalg.inv(precision), field.draw(identity)
    np.testing.assert_allclose(field.covariance_times(identity), covariance, atol=1e-8)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-8)
    assert field.log_determinant() == pytest.approx(np.linalg.slogdet(precision)[1])
