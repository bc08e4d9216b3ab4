"""Names a few features in a message, by their id and by the name that their owner gave them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import IntArray
from ...errors import InputError
from ...feedback import SILENT
from ..sources import RasterSource, VectorSource
from .layers import POINTS, open_layer
from .records import Layer, shortened, value_text

_THINGS = "sample|station|site|well|borehole|hole|point|plot|probe|muestra|punto|punkt"
_KEYS = "id|no|nr|num|number|code|name|nom|nombre|naam|label"
# The likeliest first.
_NAMES = (
    rf"(({_THINGS})[\W_]*)?(name|nom|nombre|naam|label|bezeichnung)",
    rf"({_THINGS})[\W_]*({_KEYS})?",
    rf"{_KEYS}|fid|objectid",
    rf".*[\W_]({_KEYS})",
)
# A layer is read again for the names. Beyond this many rows, nobody has named them by hand.
_MAX_ROWS = 200_000


def is_identifier(name: str) -> bool:
    """Tell whether a field's name says that it names or numbers the features."""
    return any(re.fullmatch(pattern, name, re.IGNORECASE) for pattern in _NAMES)


def named(
    source: VectorSource | RasterSource | None, ids: IntArray, fields: Sequence[str] = ()
) -> list[str]:
    """Return "feature 7 (well 'B-12')" for each id. `fields` choose among a file's layers."""
    noun = "feature"
    labels = {}
    if isinstance(source, VectorSource):
        with contextlib.suppress(InputError), open_layer(source, SILENT, fields, POINTS) as layer:
            noun = layer.noun
            labels = _labels(layer, ids, fields)
    return [f"{noun} {number}{labels.get(number, '')}" for number in ids.tolist()]


def _labels(layer: Layer, ids: IntArray, fields: Sequence[str]) -> dict[int, str]:
    suitable = [
        index
        for pattern in _NAMES
        for index, field in enumerate(layer.fields)
        if re.fullmatch(pattern, field.name, re.IGNORECASE)
        and not (field.key or field.name in fields)
    ]
    found: dict[int, str] = {}
    if not suitable:
        return found
    title = shortened(layer.names[suitable[0]])
    wanted = set(ids.tolist())
    rows = 0
    batches: Any = layer.batches(suitable[:1], False, SILENT)
    with contextlib.closing(batches):
        for batch in batches:
            (values,) = batch.fields
            values = values.tolist() if isinstance(values, np.ndarray) else values
            for row in np.flatnonzero(np.isin(batch.ids, ids)):
                text = shortened(value_text(values[row]).strip())
                found[int(batch.ids[row])] = f" ({title} '{text}')" if text else ""
            rows += len(batch.ids)
            if len(found) == len(wanted) or rows > _MAX_ROWS:
                break
    return found
