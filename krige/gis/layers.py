"""Opens a vector layer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from .crs import as_text
from .library import gdal, guarded, present
from .sources import VectorSource


@contextmanager
def open_layer(source: VectorSource) -> Iterator[tuple[Any, str | None]]:
    """Yield the OGR layer and its CRS. A GDAL failure in the block becomes an InputError."""
    with guarded(f"'{source.name}' cannot be read as a vector layer. Check the path and the file."):
        dataset = present(gdal.OpenEx(source.path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        layer = present(
            dataset.GetLayerByName(source.layer) if source.layer else dataset.GetLayer()
        )
        yield layer, source.crs or as_text(layer.GetSpatialRef())


def field_index(names: list[str], wanted: str, source: VectorSource) -> int:
    """Return the position of a field, whatever its letter case."""
    for candidates, name in ((names, wanted), ([n.lower() for n in names], wanted.lower())):
        if name in candidates:
            return candidates.index(name)
    raise InputError(f"'{source.name}' has no field '{wanted}'. Use one of: {', '.join(names)}.")
