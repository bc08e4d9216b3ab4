"""Makes sparse matrices in the classes that the installed scipy supports best.

scipy 2.0 deprecates `csr_matrix` and its kin. The array classes that replace them are absent
before 1.8, and until 1.12 functions such as `kron` turn them back into the old classes.

Callers must do only what means the same for both kinds. Multiply with `@`, and use `*` only with a
number. Do not use `**`, a sum along an axis, or a single row or column.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array

if hasattr(sparse, "diags_array"):  # from scipy 1.12 on
    _CSR, _CSC, _COO = sparse.csr_array, sparse.csc_array, sparse.coo_array
else:
    _CSR, _CSC, _COO = sparse.csr_matrix, sparse.csc_matrix, sparse.coo_matrix


def csr(parts: Any, shape: tuple[int, int] | None = None) -> Any:
    """Return a matrix that is stored row by row.

    `parts` is another matrix, `(values, (rows, columns))` or `(values, columns, row_starts)`.
    """
    return _with_short_indices(_CSR(parts, shape=shape))


def csc(parts: Any, shape: tuple[int, int] | None = None) -> Any:
    """Return a matrix that is stored column by column.

    `parts` is another matrix, `(values, (rows, columns))` or `(values, rows, column_starts)`.
    """
    return _with_short_indices(_CSC(parts, shape=shape))


def coo(parts: tuple[Array, tuple[Array, Array]], shape: tuple[int, int]) -> Any:
    """Return a matrix that is stored as its `parts`, which are `(values, (rows, columns))`."""
    values, (rows, columns) = parts
    index_type = _index_type(shape, len(values))
    places = np.asarray(rows, index_type), np.asarray(columns, index_type)
    return _COO((values, places), shape=shape)


def diagonal(values: Array) -> Any:
    """Return the square matrix with these values on its diagonal, stored row by row."""
    count = len(values)
    return csr((np.array(values), np.arange(count), np.arange(count + 1)), shape=(count, count))


def identity(count: int) -> Any:
    """Return the identity matrix with `count` rows, stored row by row."""
    return diagonal(np.ones(count))


def _with_short_indices(matrix: Any) -> Any:
    index_type = _index_type(matrix.shape, matrix.nnz)
    matrix.indices = matrix.indices.astype(index_type, copy=False)
    matrix.indptr = matrix.indptr.astype(index_type, copy=False)
    return matrix


def _index_type(shape: tuple[int, int], entries: int) -> Any:
    # The array classes keep 64-bit indices, which some versions of csgraph and SuperLU refuse.
    return np.int32 if max(*shape, entries) <= np.iinfo(np.int32).max else np.int64
