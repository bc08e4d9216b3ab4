"""Chooses the thresholds or the classes of a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import FloatArray
from ...errors import InputError
from ...feedback import Feedback, counted
from ...probabilities.events import MAX_EVENTS, Classes, Events, Thresholds, shortest
from ..base.options import Kind, listed_numbers, option


def thresholds_option(blank: str) -> Any:
    """Declare THRESHOLDS, with a sentence on what happens if it is left blank."""
    return option(
        Kind.TEXT,
        "Thresholds (value units, with commas between)",
        "Numbers in the field's units, with commas between, such as: 200, 500. A band for each, "
        f"from the lowest up, holds the probability of a value above it. {blank}",
    )


def given_thresholds(text: str | None, log: Feedback) -> Thresholds | None:
    """Read THRESHOLDS, sorted and without repeats; None if it is blank."""
    numbers = listed_numbers(text, "THRESHOLDS")
    levels = sorted(set(numbers))
    if len(levels) > MAX_EVENTS:
        raise InputError(f"There are {len(levels):,} THRESHOLDS. Give at most {MAX_EVENTS}.")
    if levels != numbers:
        log.warn(f"The THRESHOLDS were put in rising order, each once: {_listed(levels)}.")
    return Thresholds(tuple(levels)) if levels else None


def saved_thresholds(names: Sequence[str], log: Feedback) -> Thresholds | None:
    """Return the thresholds that a saved model's events are named after, if they are any."""
    thresholds = Thresholds.named(names)
    if thresholds:
        log.info(f"The saved model brings the thresholds {_listed(thresholds.levels)}.")
    return thresholds


def settle_thresholds(
    given: Thresholds | None, values: FloatArray, bounds: FloatArray | None, log: Feedback
) -> Thresholds:
    """Return the thresholds or else the quartiles, and warn of any outside the values' range.

    `bounds` are the intervals of censored values, which reach beyond that range.
    """
    low, high = values.min(), values.max()
    if given is None:
        # Three digits of the values' usual span are kept.
        span = np.ptp(np.percentile(values, [5, 95])) or high - low or 1
        digits = 2 - int(np.floor(np.log10(span)))
        quartiles = np.round(np.percentile(values, [25, 50, 75]), digits)
        given = Thresholds(tuple(np.unique(quartiles).tolist()))
        log.warn(f"No THRESHOLDS were given: the quartiles were taken, {_listed(given.levels)}.")
    beyond = [level for level in given.levels if not low <= level < high]
    if bounds is not None:
        beyond = [t for t in beyond if not np.any((bounds[:, 0] <= t) & (t < bounds[:, 1]))]
    if beyond:
        log.warn(
            f"The values run from {low:.6g} to {high:.6g}, all on one side of {_listed(beyond)}, "
            "so the probability there is 0 or 1 everywhere. Check the THRESHOLDS' unit."
        )
    return given


def warn_of_straddled(thresholds: Thresholds, bounds: FloatArray, log: Feedback) -> None:
    """Count the censored values that may lie on either side of a threshold."""
    straddled = thresholds.straddled(bounds)
    if count := np.count_nonzero(straddled.any(axis=1)):
        levels = np.array(thresholds.levels)[straddled.any(axis=0)].tolist()
        log.warn(
            f"{counted(int(count), 'censored value')} may lie on either side of {_listed(levels)}. "
            "The other points give each its chance to lie above, so the probabilities and their "
            "check are less sure there."
        )


def classes_of(codes: FloatArray, variable: str) -> Classes:
    """Return the classes with these distinct codes."""
    if len(codes) > MAX_EVENTS:
        raise InputError(
            f"'{variable}' has over {MAX_EVENTS} classes. Merge some or, if it holds "
            "measurements, give THRESHOLDS."
        )
    if np.any(codes.astype(np.float32) != codes) and np.abs(codes).max() > 2**24:
        raise InputError(
            f"The class codes of '{variable}' are too large for a raster. Keep them under "
            f"{2**24:,}."
        )
    return Classes.of(codes)


def class_metadata(events: Events) -> dict[str, str]:
    """Return the name of each class by its code, for a raster's metadata."""
    if not isinstance(events, Classes):
        return {}
    return {f"CLASS_{shortest(code)}": name for code, name in zip(events.codes, events.names)}


def _listed(levels: Sequence[float]) -> str:
    return ", ".join(map(shortest, levels))
