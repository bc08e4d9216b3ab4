"""Checks a layer for a CRS that does not fit its coordinates, and for nodata codes as values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import BoolArray, FloatArray, chunks, evenly
from ...errors import InputError
from ...feedback import Feedback, counted
from ...remedies import advised, if_offered, if_unset, is_unset
from ..crs import facts, reference, transform

_FAR_DEGREES = 15  # points this far outside a CRS's area of use probably have another CRS
_SUMMARY_ROWS = 12  # last rows that may hold totals or means
_FEWEST_SUMMED = 5  # rows that must come before them
# Common codes for a missing value, of either sign.
_NINES = (99, 999, 9999, 99999, 999999, 9999999, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99)
_CODES = np.array([*_NINES, 999.25, 888, 8888, 9998, 32767, 32768, 65535, 2**31 - 1, 2**31])


def on_earth(xy: FloatArray, crs: str | None) -> BoolArray:
    """Tell which coordinates can be in the CRS at all. Longitudes may run from 0 to 360."""
    if not crs or not facts(crs).geographic:
        return np.ones(len(xy), bool)
    turn = facts(crs).full_turn * (1 + 1e-9)
    x, y = xy.T
    return (-turn <= x) & (x <= 1.5 * turn) & (-turn / 4 <= y) & (y <= turn / 4)


def check_crs(xy: FloatArray, crs: str | None, name: str, feedback: Feedback) -> None:
    """Refuse coordinates that are impossible in their CRS, and warn of unlikely ones."""
    if not len(xy) or not crs or not facts(crs).geodetic:
        return
    xy = xy[evenly(len(xy), 500)]
    crs_facts = facts(crs)
    west, south = xy.min(axis=0)
    east, north = xy.max(axis=0)
    seen = f"The coordinates of '{name}' (x {west:.7g} to {east:.7g}, y {south:.7g} to {north:.7g})"
    possible = on_earth(xy, crs).mean()
    if possible < 0.8 and on_earth(xy[:, ::-1], crs).mean() > 0.98:
        raise InputError(_swapped(f"{seen} lie beyond the poles: x and y are probably swapped."))
    if possible < 0.5:
        raise InputError(
            f"{seen} are not degrees, though its CRS is {crs_facts.name}: they are probably metres "
            f"or feet. {_crs_remedy()}"
        )
    area = _area_of_use(crs)
    distance = degrees_outside(xy, crs)
    small = not crs_facts.geographic and on_earth(xy, "EPSG:4326").all()
    if small and (area is None or distance > 0 or _outside(xy, area) == 0):
        feedback.warn(
            f"{seen} look like degrees, though the unit of {crs_facts.name} is the "
            f"{crs_facts.unit_name}. If they are, distances and places are wrong. {_crs_remedy()}"
        )
    elif distance > 0.5 and area is not None and degrees_outside(xy[:, ::-1], crs) == 0:
        feedback.warn(_swapped(f"{seen} fit {crs_facts.name} only if x and y are swapped."))
    elif distance > _FAR_DEGREES:
        feedback.warn(
            f"{seen} lie far outside the area that {crs_facts.name} is meant for, so that CRS is "
            f"probably wrong. {_crs_remedy()}"
        )


def check_plane(xy: FloatArray, name: str, feedback: Feedback) -> None:
    """Warn of coordinates without a CRS that look like degrees."""
    xy = xy[evenly(len(xy), 2000)]
    if len(xy) < 3 or not (xy % 1).any():
        return
    if on_earth(xy, "EPSG:4326").all() or on_earth(xy[:, ::-1], "EPSG:4326").all():
        low, high = xy.min(axis=0), xy.max(axis=0)
        # A local grid starts near its origin.
        away = np.maximum(np.maximum(low, -high), 0)
        if (away > (high - low) / 2).any() or (high[0] - low[0] > 200 and low[1] < 0):
            feedback.warn(
                advised(
                    f"The coordinates of '{name}' (x {low[0]:.7g} to {high[0]:.7g}, y {low[1]:.7g} "
                    f"to {high[1]:.7g}) look like degrees, but have no CRS and were taken as a "
                    "plane.",
                    if_unset("SOURCE_CRS", "set SOURCE_CRS to EPSG:4326")
                    or "give the layer the CRS EPSG:4326",
                    when="If they are longitude and latitude",
                )
            )


def degrees_outside(xy: FloatArray, crs: str) -> float:
    """Return how many degrees the typical place lies outside the area that a CRS is meant for."""
    if not (geodetic := facts(crs).geodetic):
        return 0.0
    return _outside(
        transform(xy, crs, geodetic) * np.degrees(facts(geodetic).unit), _area_of_use(crs)
    )


def _area_of_use(crs: str) -> Any:
    area = reference(crs).GetAreaOfUse()
    # That is PROJ's mark for bounds that are unknown.
    return None if area is None or area.west_lon_degree < -180 else area


def _outside(lonlat: FloatArray, area: Any) -> float:
    gaps = 0 * lonlat[:, 0]
    if area is not None:
        lon, lat = lonlat.T
        span = (area.east_lon_degree - area.west_lon_degree) % 360 or 360
        across = np.abs((lon - area.west_lon_degree - span / 2 + 180) % 360 - 180) - span / 2
        along = np.maximum(area.south_lat_degree - lat, lat - area.north_lat_degree)
        gaps = np.maximum(np.maximum(across, along), 0)
    return float(np.median(np.nan_to_num(gaps, nan=360)))


def check_origin(xy: FloatArray, name: str, feedback: Feedback) -> None:
    """Warn of points at 0, 0 far from all others, which GPS receivers write without a fix."""
    zero = (xy[:, 0] == 0) & (xy[:, 1] == 0)
    zeros = int(np.count_nonzero(zero))
    if zeros and len(xy) - zeros >= 5:
        others = xy[np.flatnonzero(~zero)[evenly(len(xy) - zeros, 5000)]]
        if np.hypot(*others.T).min() > 5 * np.hypot(*np.ptp(others, axis=0)):
            feedback.warn(
                f"'{name}' has {counted(zeros, 'point')} at 0, 0, far from all "
                "others. If that stands for a missing place, remove them."
            )


def first_summary(columns: Sequence[FloatArray]) -> int | None:
    """Return where the last rows start, if one of them is the sum or the mean of all above."""
    count = len(columns[0])
    start = max(count - _SUMMARY_ROWS, _FEWEST_SUMMED)
    tails = np.array([column[start:] for column in columns])
    finite = [
        column[:start][np.isfinite(column[:start])]
        if np.isnan(column[:start].sum())
        else column[:start]
        for column in columns
    ]
    sums, counts = np.array([[values.sum(), len(values)] for values in finite]).T
    if count <= start or not all(len(values) and np.ptp(values[:1000]) for values in finite):
        return None
    for first in range(count - start):
        for figures in (sums, sums / counts):
            rounded = np.array([np.round(figures, digits) for digits in range(9)])[..., None]
            # Rounding to whole numbers may only lose a little.
            spreads = np.array([values[:1000].std() for values in finite])
            close = np.abs(rounded - figures[:, None]) <= 0.02 * spreads[:, None]
            matches = np.isclose(rounded, tails[:, first:], rtol=1e-9, atol=0) & close
            # In some row, every column must match at some number of digits.
            if matches.any(axis=0).all(axis=0).any():
                return start + first
        sums, counts = sums + np.nan_to_num(tails[:, first]), counts + np.isfinite(tails[:, first])
    return None


def check_codes(values: FloatArray, name: str, feedback: Feedback) -> None:
    """Warn of values such as −9999 that stand well apart from all others."""
    low = np.inf
    high = -np.inf
    suspects = []
    for part in chunks(len(values), 1 << 16):
        some = values[part][np.isfinite(values[part])]
        size = np.abs(some)
        # The tolerance lets a code pass through float32.
        coded = size >= 1e30
        for code in _CODES[size.max(initial=0) * 1.001 >= _CODES]:
            coded |= np.abs(size - code) <= 1e-7 * code
        suspects.append(some[coded])
        low, high = some[~coded].min(initial=low), some[~coded].max(initial=high)
    if low > high:
        return
    codes, counts = np.unique(np.concatenate(suspects), return_counts=True)
    for code, count in zip(codes[:10], counts):
        gap = max(low - code, code - high)
        if gap > high - low or (code < 0 <= low):
            feedback.warn(
                advised(
                    f"'{name}' has {counted(int(count), 'value')} of {code:.7g}, while the others "
                    f"run from {low:.4g} to {high:.4g}. That looks like a code for a missing "
                    "value, but was used as a number.",
                    if_unset("MISSING_VALUE", f"set MISSING_VALUE to {code:.7g}")
                    or "empty those cells",
                    when="If it is one",
                )
            )


def _crs_remedy() -> str:
    if is_unset("SOURCE_CRS"):
        return "Give the layer its true CRS: in QGIS or, for the points to krige, with SOURCE_CRS."
    return "Give the layer its true CRS."


def _swapped(cause: str) -> str:
    return advised(
        cause,
        if_offered("X_FIELD", "exchange X_FIELD and Y_FIELD for a table"),
        "run 'Swap X and Y coordinates' on a layer",
    )
