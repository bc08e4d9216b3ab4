import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krige import sparse
from krige.barriers.dissection import Dissection, SparseFactor
from krige.feedback import SILENT
from support import scattered


def test_it_gives_what_the_dense_matrix_does():
    # Two parts that nothing joins, so that some blocks have no later neighbours.
    places = np.vstack([scattered(500), scattered(300, 1) + 3000])
    distances = cdist(places, places)
    near = np.where(distances <= 90, distances, 0)
    dense = np.diag(near.sum(axis=1) + 1) - near
    matrix = sparse.csr(dense)
    factor = SparseFactor(Dissection(matrix, places, SILENT), matrix, SILENT)
    inverse, (rows, columns) = np.linalg.inv(dense), dense.nonzero()
    np.testing.assert_allclose(factor.solve(places), inverse @ places)
    np.testing.assert_allclose(factor.inverse_at(rows, columns, SILENT), inverse[rows, columns])
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    with pytest.raises(np.linalg.LinAlgError):
        SparseFactor(Dissection(matrix, places, SILENT), -matrix, SILENT)
