"""Array types, and small array functions that several packages share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    FloatArray = NDArray[np.floating[Any]]
    IntArray = NDArray[np.integer[Any]]
    BoolArray = NDArray[np.bool_]
    # For text, records and objects, and for functions that take any of the above.
    Array = NDArray[Any]
else:
    # numpy 1.20 has no NDArray.
    FloatArray = IntArray = BoolArray = Array = np.ndarray


def transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return np.swapaxes(stack, -1, -2)


def diagonals(stack: Array) -> Array:
    """Return a writable view of each matrix's diagonal."""
    return np.einsum("...ii->...i", stack)


def rows_of(array: Array, index: IntArray | BoolArray | slice) -> Array:
    """Return `array[index]`. Where possible this uses `take`, which is many times as fast."""
    if array.flags.c_contiguous and isinstance(index, np.ndarray) and index.dtype.kind == "i":
        return array.take(index, axis=0)
    return array[index]


def chunks(total: int, size: int) -> Iterator[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    size = max(1, size)
    for start in range(0, total, size):
        yield slice(start, min(start + size, total))


def evenly(total: int, maximum: int) -> IntArray:
    """Return at most `maximum` indices, spread evenly over `range(total)`."""
    count = min(total, maximum)
    return (np.arange(count, dtype=np.int64) * total) // max(count, 1)


def even_runs(total: int, maximum: int, length: int) -> IntArray:
    """Return at most `maximum` indices, in runs of `length` that are spread evenly."""
    return (
        evenly(total // length, maximum // length)[:, None] * length + np.arange(length)
    ).ravel()


def squarable(values: FloatArray) -> FloatArray:
    """Clip values just beyond float32: undeclared nodata can be 1e308, whose square is infinite."""
    return np.clip(values, -1e39, 1e39)


def squared_distances(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return |aᵢ − bⱼ|² for stacks of shape (..., n, d) and (..., m, d)."""

    def squared_along(axis: int) -> FloatArray:
        step = (
            np.ascontiguousarray(a[..., axis])[..., :, None]
            - np.ascontiguousarray(b[..., axis])[..., None, :]
        )
        step *= step
        return step

    total = squared_along(0)
    for axis in range(1, a.shape[-1]):
        total += squared_along(axis)
    return total


def ranges_joined(starts: IntArray, stops: IntArray) -> IntArray:
    """Return the indices of all the ranges from a start up to its stop, end to end."""
    counts = stops - starts
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def spanned_areas(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the area of the parallelogram between each pair of rows."""
    squared = (a * a).sum(axis=-1) * (b * b).sum(axis=-1) - (a * b).sum(axis=-1) ** 2
    area: FloatArray = np.sqrt(np.maximum(squared, 0))
    return area


def on_raster(
    corner: tuple[int, int] | IntArray, shape: tuple[int, ...], raster: tuple[int, int]
) -> BoolArray:
    """Tell which of a window's cells lie on a raster of this shape."""
    rows, columns = (first + np.arange(n) for first, n in zip(corner, shape))
    return ((rows >= 0) & (rows < raster[0]))[:, None] & (columns >= 0) & (columns < raster[1])
