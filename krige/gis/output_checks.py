"""Checks that outputs can be written, overwrite no input, and were written completely."""

from __future__ import annotations

import errno
import itertools
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, OutputError
from ..remedies import advised, if_unset
from .library import files_behind, gdal, gdal_path, guarded, present
from .sources import TEXT_TABLES, WORKBOOKS
from .tables.encodings import beside

# Files that describe a raster or hold a database's pending changes, by their suffix.
_APPENDED = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", "-wal", "-shm", "-journal")
_SIBLINGS = {
    ".shp": (".shx", ".dbf", ".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx"),
    ".csv": (".csvt",),
    ".asc": (".prj",),
    ".sdat": (".sgrd", ".prj"),
    ".bil": (".hdr", ".prj", ".stx"),
    ".flt": (".hdr", ".prj", ".stx"),
}
_WINDOWS_NAME_REMEDY = 'Choose a name without any of < > : " | ? *.'
_REMEDIES = {
    errno.ENOSPC: "Make room on its disk, or choose another.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    # Windows reports an invalid name and an overlong path with these codes.
    errno.EINVAL: _WINDOWS_NAME_REMEDY,
    errno.ENOENT: "Check its folder, or choose a shorter path.",
}


def companions(path: Path) -> list[Path]:
    """Return the files that belong to a dataset, and are stale once it is replaced."""
    siblings = _SIBLINGS.get(path.suffix.lower(), ())
    return [
        *(Path(f"{path}{ending}") for ending in _APPENDED),
        *(path.with_suffix(e) for ending in siblings for e in (ending, ending.upper())),
    ]


def _is_geotiff(path: str) -> bool:
    return Path(path).suffix.lower() in (".tif", ".tiff")


def check_raster_name(output: str) -> None:
    """Refuse a raster output whose extension is not that of a GeoTIFF."""
    if not _is_geotiff(output):
        raise OutputError(
            advised(
                f"'{Path(output).name}' is not the name of a GeoTIFF, and this raster is written "
                "as one. End it with .tif.",
                if_unset("OUTPUT_ESTIMATE", "use OUTPUT_ESTIMATE"),
                "convert the file afterwards",
                when="For another format",
            )
        )


def check_whole_raster(path: str) -> None:
    """Refuse a GeoTIFF that is cut short: GDAL 3.10 overlooks a full disk when it closes one."""
    if not (_is_geotiff(path) and os.path.exists(path)):
        return
    size = os.path.getsize(path)
    failed = f"'{Path(path).name}' could not be written whole. Check that its disk has room."
    with guarded(failed, OutputError):
        dataset = present(gdal.OpenEx(gdal_path(path), gdal.OF_RASTER))
        for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
            width, height = band.GetBlockSize()
            columns, rows = range(-(-band.XSize // width)), range(-(-band.YSize // height))
            for column, row in itertools.product(columns, rows):
                keys = (f"BLOCK_{key}_{column}_{row}" for key in ("OFFSET", "SIZE"))
                if sum(int(band.GetMetadataItem(key, "TIFF") or 0) for key in keys) > size:
                    raise OutputError(failed)


def check_places(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse outputs that cannot be written, or that would destroy more than an earlier result."""
    for output in outputs:
        with writing(output):
            check_place(output)
    check_distinct(outputs, inputs)
    for output in outputs:
        if len(layers := layers_in(output)) > 1:
            raise OutputError(
                f"'{output}' holds several layers ({', '.join(layers)}), and all would be lost. "
                "Choose another name, or delete the file first."
            )


def check_distinct(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse outputs that are inputs, or each other, by any name."""
    read = {key: path for path in inputs for file in _files_of(path) for key in _identities(file)}
    written: set[object] = set()
    for output in outputs:
        files = [Path(output), *companions(Path(output))]
        keys = {key for file in files for key in _identities(str(file))}
        if shared := keys & read.keys():
            raise OutputError(
                f"'{output}' is also an input, or a part of one ('{read[shared.pop()]}'), and "
                "would be overwritten. Choose another name."
            )
        if keys & written:
            raise OutputError(f"'{output}' is also another output. Choose another name.")
        written |= keys


@contextmanager
def writing(output: str) -> Iterator[None]:
    """Turn an OSError in the block into an OutputError with a remedy."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(
            error.errno or 0,
            "Choose a folder that you may write to, and close the file wherever it is open.",
        )
        raise OutputError(f"'{output}' cannot be written: {error.strerror}. {remedy}") from error


def check_place(output: str) -> None:
    """Refuse a path that is neither free nor a file that may be replaced."""
    if sys.platform == "win32":
        _check_windows_name(output)
    place = Path(os.path.realpath(output))
    if place.is_dir() or output.endswith(("/", os.sep)):
        raise OutputError(f"'{output}' is a folder. Give the name of a file in it.")
    if not place.parent.is_dir():
        raise OutputError(
            f"'{output}' cannot be written: there is no folder '{place.parent}'. Create it, or "
            "choose another."
        )
    if place.exists() and not place.is_file():
        raise OutputError(f"'{output}' is not an ordinary file. Choose another name.")
    if place.exists() and not os.access(place, os.W_OK):
        raise OutputError(f"'{output}' is read-only. Choose another name, or allow writing to it.")


def _check_windows_name(output: str) -> None:
    """Refuse the names that Windows accepts, but does not take for an ordinary file."""
    path = os.path.abspath(output)
    # 'map 10:30.tif' would become a hidden stream in an empty file, 'map 10'.
    if ":" in os.path.basename(path):
        raise OutputError(
            f"'{output}' cannot be written: its name has a colon. {_WINDOWS_NAME_REMEDY}"
        )
    # Which names these are depends on the version of Windows, which turns 'con.tif' into \\.\con.
    if device := re.fullmatch(r"\\\\\.\\(\w+)", path):
        raise OutputError(
            f"'{output}' cannot be written: Windows keeps the name '{device[1]}' for a device. "
            "Choose another name."
        )


def _identities(path: str) -> Iterator[object]:
    """Yield keys that are equal for two names of one file, through symbolic or hard links."""
    yield os.path.normcase(os.path.realpath(path))
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:
            yield status.st_dev, status.st_ino


def _files_of(path: str) -> list[str]:
    """Return the files that an input is read from, such as those behind a VRT."""
    # GDAL names a part of a file as GPKG:file:table or NETCDF:"file":variable.
    part = re.fullmatch(r'\w{2,}:"?(.+?)"?:[^:]*', path)
    files = [path, *([part[1]] if part else [])]
    suffix = Path(path).suffix.lower()
    if suffix in TEXT_TABLES:
        files += [str(Path(path).with_suffix(e)) for e in (".prj", ".cpg") if beside(path, e)]
    if suffix not in (*TEXT_TABLES, *WORKBOOKS, ".json", ".geojson") and os.path.exists(path):
        with suppress(InputError), guarded(""):
            files += files_behind(present(gdal.OpenEx(gdal_path(path))))
    return files


def layers_in(output: str) -> list[str]:
    """Return the layers, rasters or sheets of an existing file that can hold several."""
    names: list[str] = []
    if Path(output).suffix.lower() in (".gpkg", *WORKBOOKS) and os.path.exists(output):
        with suppress(InputError), guarded(""):
            dataset = present(gdal.OpenEx(gdal_path(output)))
            names = [dataset.GetLayerByIndex(n).GetName() for n in range(dataset.GetLayerCount())]
            rasters = len(dataset.GetSubDatasets()) or min(dataset.RasterCount, 1)
            names += ["a raster" for _ in range(rasters)]
    return [name for name in names if name != "layer_styles"]
