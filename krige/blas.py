"""Matrix products and factorisations that are fast whatever numpy is linked to.

Inside QGIS numpy often has no optimised BLAS: on Debian its products bind to GSL's plain loops,
and OSGeo4W builds it with none. scipy keeps its own, and exports the routines' addresses for
Cython. ctypes calls them without the GIL, which scipy's Python wrappers would hold.

No other module passes a pointer. BLAS is column-major, so it sees each matrix here transposed.
Small matrices are left to numpy, and so is everything if scipy's routines cannot be used.
"""

from __future__ import annotations

import ctypes
import functools
import itertools
import sys
import timeit
from collections import deque
from typing import Any, Callable, NamedTuple

import numpy as np

from .arrays import Array, FloatArray, transposed
from .blas_threads import single_threaded

# Below this many multiplications per matrix, a plain loop is faster than a call by ctypes.
SMALL_PRODUCT = 3000
# Below this many, handing the GIL to another thread and back costs more than the call.
_SHORT_CALL = 20_000
_MAX_SIZE = 2**31 - 1  # of a matrix's side, for a library with 32-bit integers
_PREFIXES = {np.dtype(np.float32): "s", np.dtype(np.float64): "d"}
_ARGUMENT_COUNTS = {"gemm": 13, "gemv": 11, "trmm": 11, "potrf": 5, "trtri": 6, "gesv": 8}


class Library(NamedTuple):
    """scipy's routines by name, or none to use numpy; and whether that choice is optimised."""

    routines: dict[str, tuple[Any, Any]]  # one holds the GIL, and one releases it
    fast: bool


def matmul(a: Array, b: Array) -> FloatArray:
    """Return `a @ b`, for vectors, matrices or stacks of them."""
    if b.ndim == 1:
        return a @ b if a.ndim == 1 else matmul(a, b[:, None])[..., 0]
    if a.ndim == 1:
        return matmul(a[None], b)[..., 0, :]
    if a.shape[-1] == 1 == b.shape[-2]:
        return a * b
    if a.shape[-2] * a.shape[-1] * b.shape[-1] < SMALL_PRODUCT or not _usable(a, b):
        return a @ b
    return _matmul(library().routines, a, b)


def lower_product(lower: FloatArray, b: FloatArray) -> FloatArray:
    """Return `lower @ b` for stacks of lower-triangular matrices, in half the time.

    `b` may be overwritten.
    """
    n, m = b.shape[-2:]
    alike = lower.shape == (*b.shape[:-2], n, n) and lower.dtype == b.dtype
    if m < 4 or n * n * m < SMALL_PRODUCT or not (alike and _usable(lower, b)):
        return matmul(lower, b)
    lower = np.require(lower, requirements=("C", "A"))
    b = np.require(b, requirements=("C", "A", "W"))
    arguments = b"R", b"U", b"N", b"N", m, n, 1.0, lower, n, b, m
    _call(library().routines, "trmm", n * n * m // 2, b, arguments)
    return b


def cholesky(stack: FloatArray) -> FloatArray:
    """Return the lower factors of symmetric matrices; NaN for one that is not positive definite."""
    lower = _squares(np.tril(stack))
    n = stack.shape[-1]
    if _usable(lower):
        failed = np.zeros((*stack.shape[:-2], 1, 1), np.int64)
        _call(library().routines, "potrf", n**3 // 2, lower, (b"U", n, lower, n, failed))
        lower[failed[..., 0, 0] != 0] = np.nan
        return lower
    for index in np.ndindex(stack.shape[:-2]):
        try:
            lower[index] = np.linalg.cholesky(stack[index])
        except np.linalg.LinAlgError:
            lower[index] = np.nan
    return lower


def invert_lower(stack: FloatArray) -> FloatArray:
    """Invert lower-triangular matrices with no 0 on the diagonal. `stack` may be overwritten."""
    lower = _squares(stack)
    n = stack.shape[-1]
    if not _usable(lower):
        return np.tril(np.linalg.inv(lower))
    failed = np.zeros((*stack.shape[:-2], 1, 1), np.int64)
    _call(library().routines, "trtri", n**3 // 2, lower, (b"U", b"N", n, lower, n, failed))
    if failed.any():
        raise np.linalg.LinAlgError("Singular matrix")
    return lower


def solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """Return x with `matrix @ x == right`, for one square matrix and a column for each system."""
    n, m = right.shape
    if matrix.shape != (n, n) or n * n * m < SMALL_PRODUCT or not _usable(matrix, right):
        return np.linalg.solve(matrix, right)
    factors, x = (np.array(given.T, float, order="C") for given in (matrix, right))
    pivots, failed = np.zeros((1, n), np.int64), np.zeros((1, 1), np.int64)
    _call(library().routines, "gesv", n * n * m, x, (n, m, factors, n, pivots, x, n, failed))
    if failed.any():
        raise np.linalg.LinAlgError("Singular matrix")
    return x.T


@functools.cache
def library() -> Library:
    """Choose scipy's BLAS, unless it is out of reach or only numpy's is optimised."""
    a = np.arange(160.0 * 160).reshape(160, 160) % 7
    plain_loops = functools.partial(np.einsum, "ij,jk->ik", a, a)
    try:
        routines = _scipy_routines()
        by_scipy = functools.partial(_matmul, routines, a, a)
        if not np.array_equal(by_scipy(), plain_loops()):
            routines = {}
    except (ImportError, AttributeError, KeyError, ValueError):
        routines = {}

    # No library says whether it is optimised, so this is timed. An optimised one is 2.5 times as
    # fast as plain loops, even on a processor that it does not know. The others are no faster than
    # the loops.
    limit = min(timeit.repeat(plain_loops, number=1, repeat=3)) / 1.4

    def optimised(product: Callable[[], FloatArray]) -> bool:
        with single_threaded():
            return any(timeit.timeit(product, number=1) < limit for _ in range(20))

    if routines and optimised(by_scipy):
        return Library(routines, True)
    fast = optimised(lambda: a @ a.copy())
    return Library({} if fast else routines, fast)


def _scipy_routines() -> dict[str, tuple[Any, Any]]:
    from scipy.linalg import cython_blas, cython_lapack

    # Integers are passed in 64 bits, whose first half is valid for a 32-bit library too.
    if sys.byteorder != "little":
        return {}
    api = ctypes.pythonapi
    capsules = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    routines = {}
    for prefix, (name, count) in itertools.product("sd", _ARGUMENT_COUNTS.items()):
        capsule = capsules[prefix + name]
        pointers = [ctypes.c_void_p] * count
        signature = signature_of(capsule)
        if not (signature.startswith(b"void (") and signature.count(b"*") == count):
            return {}
        address = address_of(capsule, signature)
        routines[prefix + name] = (
            ctypes.PYFUNCTYPE(None, *pointers)(address),
            ctypes.CFUNCTYPE(None, *pointers)(address),
        )
    return routines


def _usable(*arrays: FloatArray) -> bool:
    return all(
        array.dtype in _PREFIXES and array.size and max(array.shape) <= _MAX_SIZE
        for array in arrays
    ) and bool(library().routines)


def _squares(stack: FloatArray) -> FloatArray:
    if stack.shape[-2] != stack.shape[-1]:
        raise ValueError(f"Matrices of shape {stack.shape[-2:]} are not square.")
    return np.require(stack, requirements=("C", "A", "W"))


def _matmul(routines: dict[str, Any], a: FloatArray, b: FloatArray) -> FloatArray:
    m, k = a.shape[-2:]
    n = b.shape[-1]
    dtype = np.promote_types(a.dtype, b.dtype)
    if b.shape[-2] != k:
        raise ValueError(f"Shapes {a.shape} and {b.shape} do not multiply.")
    stack = a.shape[:-2]
    if stack != b.shape[:-2]:
        stack = np.broadcast_shapes(stack, b.shape[:-2])
    result = np.empty((*stack, m, n), dtype)
    if m == 1 and n > 1:
        # A row times a matrix is computed as the transposed matrix times a column.
        a, b = transposed(b), transposed(a)
        m, n = n, m
    a, a_order, a_step = _layout(a, dtype)
    b, b_order, b_step = _layout(b, dtype)
    arguments: tuple[Any, ...]
    if n == 1:
        sizes = (b"T", k, m) if a_order == b"N" else (b"N", m, k)
        arguments = *sizes, 1.0, a, a_step, b, b_step if b_order == b"N" else 1, 0.0, result, 1
        # Some libraries multiply the old content by beta = 0, which would keep a NaN.
        result.fill(0)
    else:
        arguments = b_order, a_order, n, m, k, 1.0, b, b_step, a, a_step, 0.0, result, n
    _call(routines, "gemv" if n == 1 else "gemm", m * n * k, result, arguments)
    return result


def _layout(matrices: FloatArray, dtype: Any) -> tuple[FloatArray, bytes, int]:
    """Return matrices that BLAS can read, N if by rows or T if by columns, and their step."""
    if matrices.dtype == dtype and matrices.flags.aligned:
        rows, columns = matrices.shape[-2:]
        down, across = matrices.strides[-2:]
        for order, length, along, between in (
            (b"N", columns, across, down),
            (b"T", rows, down, across),
        ):
            step, rest = divmod(between, dtype.itemsize)
            if along == dtype.itemsize and length <= step <= _MAX_SIZE and not rest:
                return matrices, order, step
    return np.require(matrices, dtype, ("C", "A")), b"N", matrices.shape[-1]


def _call(
    routines: dict[str, Any], name: str, work: int, result: FloatArray, arguments: tuple[Any, ...]
) -> None:
    """Call a routine once for each matrix of `result`. Every argument goes by reference."""
    real = ctypes.c_float if result.dtype == np.float32 else ctypes.c_double
    scalars = {bytes: ctypes.c_char, int: ctypes.c_int64, float: real}
    columns = [
        _addresses(argument, result.shape[:-2])
        if isinstance(argument, np.ndarray)
        else itertools.repeat(ctypes.byref(scalars[type(argument)](argument)))
        for argument in arguments
    ]
    holding_gil, releasing_gil = routines[_PREFIXES[result.dtype] + name]
    routine = releasing_gil if work >= _SHORT_CALL else holding_gil
    deque(map(routine, *columns), maxlen=0)  # runs all the calls without a loop in Python


def _addresses(matrices: FloatArray, stack: tuple[int, ...]) -> list[int]:
    if matrices.shape[:-2] != stack:
        matrices = np.broadcast_to(matrices, stack + matrices.shape[-2:])
    addresses = [matrices.ctypes.data]
    for count, stride in zip(stack, matrices.strides):
        addresses = [start + stride * index for start in addresses for index in range(count)]
    return addresses
