"""Checks the arrays and the numbers that the API is given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..estimation.limits import Limits
from ..feedback import Feedback


def numbers(
    given: object, name: str, shape: tuple[int, ...] | None = None, finite: bool = True
) -> FloatArray:
    """Return an array of floats, with NaN in masked places."""
    try:
        array: Any = np.ma.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError(array.dtype)
        floats: FloatArray = np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be real numbers, in rows of equal length.") from error
    if shape is not None and floats.shape != shape:
        raise InputError(f"The {name} have shape {floats.shape}, where {shape} is needed.")
    if finite and not np.isfinite(floats).all():
        raise InputError(f"The {name} hold NaN or infinity: leave those rows out.")
    return floats


def table(given: object, name: str) -> FloatArray:
    """Return rows of finite numbers; a flat array is one column."""
    array = numbers(given, name)
    if array.ndim not in (1, 2):
        raise InputError(f"The {name} have shape {array.shape}: give one row for each place.")
    return array[:, None] if array.ndim == 1 else array


def one_number(given: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number that lies strictly between `low` and `high`."""
    try:
        value = float(numbers(given, name, ()))
    except InputError:
        value = math.nan
    if not low < value < high:
        limits = [
            f"{word} {end:g}" for word, end in (("above", low), ("below", high)) if np.isfinite(end)
        ]
        wanted = f"one number {' and '.join(limits)}" if limits else "one number"
        raise InputError(f"{name} is {given!r}: give {wanted}.")
    return value


def whole_number(given: Any, name: str, low: int, high: float = math.inf) -> int:
    """Return a whole number from `low` to `high`. A float such as 3.0 counts as one."""
    if (
        not isinstance(given, (int, float, np.integer))
        or given % 1
        or not low <= float(given) <= high
    ):
        limits = f"from {low} to {high:,}" if high < math.inf else f"of {low} or more"
        raise InputError(f"{name} is {given!r}: give a whole number {limits}.")
    return int(given)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not one of the choices."""
    if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
        raise InputError(f"The {name} is {value!r}: give one of {', '.join(map(repr, choices))}.")


def limits_of(minimum: float | None, maximum: float | None) -> Limits:
    """Return the checked limits. None or infinity means that there is no limit on that side."""
    limits = Limits.between(_limit(minimum, "minimum"), _limit(maximum, "maximum"))
    if limits.minimum >= limits.maximum:
        raise InputError(f"The minimum, {minimum}, must lie below the maximum, {maximum}.")
    return limits


def _limit(given: float | None, name: str) -> float | None:
    infinite = isinstance(given, float) and math.isinf(given)
    return given if given is None or infinite else one_number(given, name)


def sides(given: object, name: str) -> FloatArray:
    """Return a width and a height. One number stands for both."""
    lengths = numbers(given, f"sides of the {name}")
    if lengths.shape not in ((), (2,)) or (lengths < 0).any():
        raise InputError(
            f"The {name} is {given!r}: give a width and a height that are not negative."
        )
    return lengths * np.ones(2)


def target_array(given: object, dimensions: int, feedback: Feedback) -> FloatArray:
    """Return targets of any shape, with their coordinates on the last axis."""
    if dimensions == 1:
        array = numbers(given, "targets")
        return array if array.ndim > 1 and array.shape[-1] == 1 else array[..., None]
    if _is_meshgrid(given, dimensions):
        given = np.stack(np.broadcast_arrays(*given), axis=-1)  # type: ignore[misc]
    elif _may_be_columns(given, dimensions):
        feedback.warn(
            f"The targets were read as {dimensions} rows, each with the coordinates of one target. "
            "If they are (xs, ys), give np.column_stack([xs, ys]). One array of rows gives no "
            "warning."
        )
    array = numbers(given, "targets")
    if array.shape == (0,):
        return array.reshape(0, dimensions)
    if array.shape[-1:] != (dimensions,):
        remedy = "Give a row for each target."
        if array.ndim > 1 and len(array) == dimensions:
            remedy = "If they are (xs, ys), give np.stack([xs, ys], axis=-1)."
        raise InputError(
            f"The targets have shape {array.shape}, and the last axis must hold the points' "
            f"{dimensions} coordinates. {remedy}"
        )
    return array


def _is_meshgrid(given: object, dimensions: int) -> bool:
    """Tell whether this is what np.meshgrid returns, and cannot be rows of coordinates."""
    if not isinstance(given, (list, tuple)) or len(given) != dimensions:
        return False
    if not all(isinstance(axis, np.ndarray) and axis.ndim == dimensions for axis in given):
        return False
    lengths = np.array([axis.shape for axis in given])
    fits = ((lengths == lengths.max(axis=0)) | (lengths == 1)).all()
    return bool(fits and (lengths[:, -1] != dimensions).any())


def _may_be_columns(given: object, dimensions: int) -> bool:
    """Tell whether the targets could be (xs, ys) as well as rows of coordinates.

    A list of lists is always taken for rows. A tuple, or a list of arrays, may be either.
    """
    if not isinstance(given, (list, tuple)) or len(given) != dimensions:
        return False
    if not all(numbers(part, "targets").shape[-1:] == (dimensions,) for part in given):
        return False
    return isinstance(given, tuple) or all(hasattr(part, "shape") for part in given)
