"""Imports GDAL, and turns its failures into errors whether or not its exceptions are on.

`gdal.UseExceptions()` holds for the whole process, other plugins too, so it is left alone.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, KrigeError

try:
    from osgeo import gdal, ogr, osr
except ImportError as missing:
    raise KrigeError(
        "Reading and writing files needs GDAL's Python bindings, which pip cannot bring along. "
        "On Debian or Ubuntu: 'sudo apt install python3-gdal', and a virtual environment made "
        "with '/usr/bin/python3 -m venv --system-site-packages'. Elsewhere: "
        "'conda install -c conda-forge gdal', or the Python that comes with QGIS."
    ) from missing

__all__ = [
    "GDAL_VERSION",
    "MEMORY_DRIVER",
    "configured",
    "files_behind",
    "gdal",
    "gdal_path",
    "guarded",
    "is_raster",
    "ogr",
    "osr",
    "present",
]

warnings.filterwarnings("ignore", r"Neither \w+\.UseExceptions", FutureWarning)

GDAL_VERSION = tuple(int(gdal.VersionInfo()) // unit % 100 for unit in (1_000_000, 10_000, 100))
if GDAL_VERSION < (3, 2):
    raise KrigeError(
        f"Krige needs GDAL 3.2 or later, and this is {gdal.__version__}. Install a newer QGIS or "
        "GDAL."
    )

# The driver of layers that are held in memory.
MEMORY_DRIVER = "MEM" if GDAL_VERSION >= (3, 11) else "Memory"


class _NoResultError(RuntimeError):
    pass


@contextmanager
def guarded(message: str, error: type[KrigeError] = InputError) -> Iterator[None]:
    """Raise `error(message)`, with GDAL's reason, if a GDAL call in the block fails."""
    reasons: list[str] = []

    def record(level: int, _number: int, text: str) -> None:
        if level >= gdal.CE_Failure:
            reasons.append(text)

    gdal.PushErrorHandler(record)
    try:
        yield
    except RuntimeError as failure:
        reason = reasons[0] if reasons else str(failure)
        raise error(f"{message} (GDAL: {reason.strip()})" if reason else message) from failure
    finally:
        gdal.PopErrorHandler()
    if reasons:
        raise error(f"{message} (GDAL: {reasons[0].strip()})")


@contextmanager
def configured(**options: str) -> Iterator[None]:
    """Set GDAL's options for a while: in this thread only, where its bindings allow."""
    get = getattr(gdal, "GetThreadLocalConfigOption", gdal.GetConfigOption)
    put = getattr(gdal, "SetThreadLocalConfigOption", gdal.SetConfigOption)
    before = {key: get(key, None) for key in options}
    for key, value in options.items():
        put(key, value)
    try:
        yield
    finally:
        for key, value in before.items():
            put(key, value)


def present(result: Any) -> Any:
    """Inside `guarded`, fail where GDAL returned None."""
    if result is None:
        raise _NoResultError
    return result


def gdal_path(path: str) -> str:
    """Return a path as GDAL takes it: UTF-8, even where the locale made Python read it as ASCII."""
    return path.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def files_behind(dataset: Any) -> list[str]:
    """Return the files that a dataset is read from, as Python's own file functions take them."""
    return [
        os.fsdecode(name.encode("utf-8", "surrogateescape") if isinstance(name, str) else name)
        for name in dataset.GetFileList() or []
    ]


def is_raster(path: str) -> bool:
    """Tell whether a file that could be either is to be read as a raster."""

    def opens(kind: int) -> bool:
        try:
            with guarded(""):
                dataset = present(gdal.OpenEx(gdal_path(path), kind))
                return bool(dataset.RasterCount or dataset.GetLayerCount())
        except InputError:
            return False

    return not opens(gdal.OF_VECTOR) and opens(gdal.OF_RASTER)
