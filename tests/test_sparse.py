"""scipy 2.0 deprecates its sparse matrix classes, and scipy 1.5 has no others."""

import ast

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph, linalg

from krige import sparse
from support import ROOT

FORMATS = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
DEPRECATED = {
    *(f"{name}_matrix" for name in FORMATS),
    *(f"isspmatrix_{name}" for name in FORMATS),
    "spmatrix",
    "isspmatrix",
    "diags",
    "spdiags",
    "eye",
    "identity",
    "rand",
    "random",
}
FOLDERS = ("krige", "algorithms", "krige_provider", "benchmarks", "scripts", "tests")
# Three of four nodes in a row are linked. numpy's indices have 64 bits on most systems.
LINKS = np.ones(2), (np.array([0, 1], np.int64), np.array([1, 2], np.int64))


def deprecated_names(source):
    """Return the deprecated names that the source takes from scipy.sparse, however it does so."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = {}
    for node in nodes:
        if isinstance(node, ast.Import):
            imported.update({alias.asname or alias.name: alias.name for alias in node.names})
        elif isinstance(node, ast.ImportFrom) and not node.level:
            for alias in node.names:
                imported[alias.asname or alias.name] = f"{node.module}.{alias.name}"
    used = set(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute) and node.attr in DEPRECATED:
            first, _, rest = ast.unparse(node).partition(".")
            used.add(f"{imported.get(first, first)}.{rest}")
    return {name for name in DEPRECATED if f"scipy.sparse.{name}" in used}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from scipy import fft, sparse; sparse.csr_matrix(a)", {"csr_matrix"}),
        ("from scipy.sparse import diags as diagonal, kron", {"diags"}),
        ("import scipy.sparse; scipy.sparse.identity(3)", {"identity"}),
        ("import scipy.sparse as sp; sp.eye(3)", {"eye"}),
        ("from .. import sparse; sparse.identity(3); np.eye(3)", set()),
    ],
)
def test_the_search_finds_each_kind_of_import(source, expected):
    assert deprecated_names(source) == expected


def test_only_the_fallback_for_old_scipy_names_the_deprecated_classes():
    found = {}
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        source = path.read_text("utf-8")
        if "sparse" in source and (names := deprecated_names(source)):
            found[path.relative_to(ROOT).as_posix()] = names
    assert found == {"krige/sparse.py": {"coo_matrix", "csc_matrix", "csr_matrix"}}


@pytest.mark.parametrize("make", [sparse.csr, sparse.csc, sparse.coo])
def test_the_array_classes_are_used_from_scipy_1_12_on(make):
    version = tuple(int(part) for part in scipy.__version__.split(".")[:2])
    kind = "array" if version >= (1, 12) else "matrix"
    assert type(make(LINKS, shape=(4, 4))).__name__ == f"{make.__name__}_{kind}"


@pytest.mark.parametrize("make", [sparse.csr, sparse.csc, sparse.coo])
def test_csgraph_and_superlu_take_what_was_made_from_long_indices(make):
    links = make(LINKS, shape=(4, 4))
    assert links.tocsr().indices.dtype == links.tocsr().indptr.dtype == np.int32
    assert csgraph.connected_components(links, directed=False)[1].tolist() == [0, 0, 0, 1]
    assert csgraph.dijkstra(links, directed=False, indices=0).tolist() == [0, 1, 2, np.inf]
    system = (4 * sparse.identity(4) - links - links.T).tocsc()
    np.testing.assert_allclose(linalg.splu(system).solve(np.array([2.0, 4, 10, 16])), [1, 2, 3, 4])


@pytest.mark.parametrize("make", [sparse.csr, sparse.coo])
def test_indices_beyond_32_bits_are_kept(make):
    far = 2**31 + 5
    entry = np.ones(1), (np.array([0], np.int64), np.array([far], np.int64))
    assert make(entry, shape=(1, far + 1)).tocoo().col.tolist() == [far]


def test_a_diagonal_keeps_its_own_values():
    values = np.array([2.0, 0.0, -3.0])
    matrix = sparse.diagonal(values)
    values[:] = 9
    np.testing.assert_array_equal(matrix.toarray(), np.diag([2, 0, -3]))
