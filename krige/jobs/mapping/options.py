"""The options of "Make a map", and the files that it writes."""

from __future__ import annotations

import dataclasses
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ...feedback import counted
from ...gis.sources import RasterSource, VectorSource
from ...gis.tables.names import unused
from ..base.common_options import ComputeOptions
from ..base.options import POSITIVE, Kind, Request, borrowed, group, option, settings
from ..pipeline.barriers import barriers_option
from ..pipeline.model_options import LimitOptions
from ..pipeline.options import PointOptions

# What Windows allows in no file's name, and the names of its devices.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[. ]|[. ]$')
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_LONGEST_NAME = 60


class MapFiles(NamedTuple):
    """The paths of one field's results."""

    map: str
    error: str
    contours: str
    model: str
    outliers: str  # written only if a point was doubted


@dataclass(frozen=True)
class MakeMap(Request):
    """Make a finished map of each field, with its standard error, its contours and a report."""

    algorithm = "makemap"
    command = "map"

    input: VectorSource = borrowed(PointOptions, "input")
    fields: tuple[str, ...] = option(
        Kind.FIELDS,
        "Fields to map",
        "Each gets a map of its own. A field that fails does not stop the others.",
        required=True,
        default=(),
    )
    mask: VectorSource | None = option(
        Kind.POLYGONS,
        "Boundary (polygons to map within)",
        "Polygons in any CRS. Left blank, the map covers the sampled area.",
    )
    covariates: tuple[RasterSource, ...] = option(
        Kind.RASTERS,
        "Covariates (rasters that may help)",
        "Such as elevation or soil classes. Each is tried, and used only if the map then predicts "
        "better.",
        default=(),
    )
    resolution: float | None = option(
        Kind.NUMBER,
        "Cell size (metres)",
        "In metres, whatever the CRS. Left blank: a round size that gives some 500 cells across.",
        minimum=POSITIVE,
    )
    unit: str | None = option(
        Kind.TEXT,
        "Unit of the values",
        "Such as mg/kg, for the report and the legends. If the fields differ, give one for each, "
        "with semicolons between.",
    )
    x_field: str | None = borrowed(PointOptions, "x_field")
    y_field: str | None = borrowed(PointOptions, "y_field")
    source_crs: str | None = borrowed(PointOptions, "source_crs")
    error_field: str | None = borrowed(PointOptions, "error_field")
    decimal_mark: str = borrowed(PointOptions, "decimal_mark")
    missing_value: float | None = borrowed(PointOptions, "missing_value")
    non_detects: str = borrowed(PointOptions, "non_detects")
    keep_outliers: bool = borrowed(PointOptions, "keep_outliers")
    limits: LimitOptions = group(
        LimitOptions, minimum="Left blank: 0 for a field that has no negative value."
    )
    barriers: VectorSource | None = barriers_option()
    model_file: str | None = option(
        Kind.FILE,
        "Saved model",
        "From an earlier run or the workbench, in place of the automatic one. If it was saved for "
        "one of the fields, it serves that field alone, and otherwise all.",
        extension="json",
        advanced=True,
    )
    compute: ComputeOptions = group(ComputeOptions)
    output_folder: str = option(
        Kind.FOLDER_OUTPUT,
        "Folder for the maps",
        "It gets a GeoTIFF for each field, report.html, and the folders standard_errors, "
        "contours, models and, if any point is doubted, outliers. It is made if it is missing.",
        required=True,
    )

    @property
    def report(self) -> str:
        return os.path.join(self.output_folder, "report.html")

    def files_by_field(self) -> dict[str, MapFiles]:
        """Return each field's paths. They are named after it, as far as a file can be."""
        folder = self.output_folder
        stems: list[str] = []
        files = {}
        for field in dict.fromkeys(self.fields):
            stem = _FORBIDDEN.sub("_", field[:_LONGEST_NAME]) or "_"
            stem = unused(f"_{stem}" if _DEVICES.fullmatch(stem) else stem, stems)
            stems.append(stem)
            files[field] = MapFiles(
                map=os.path.join(folder, f"{stem}.tif"),
                error=os.path.join(folder, "standard_errors", f"{stem}.tif"),
                contours=os.path.join(folder, "contours", f"{stem}.gpkg"),
                model=os.path.join(folder, "models", f"{stem}.json"),
                outliers=os.path.join(folder, "outliers", f"{stem}.gpkg"),
            )
        return files

    def files(self) -> list[str]:
        """A run may take the model that an earlier one saved in the same folder. That one stays."""
        paths = [path for files in self.files_by_field().values() for path in files]
        return [self.report, *(path for path in paths if not self.is_model_file(path))]

    def is_model_file(self, path: str) -> bool:
        """Tell whether a path is that of MODEL_FILE."""
        with suppress(OSError):
            return bool(self.model_file and os.path.samefile(path, self.model_file))
        return False

    def points(self) -> dict[str, PointOptions]:
        """Return the options for reading each field."""
        units = [unit.strip() or None for unit in (self.unit or "").split(";")]
        if len(units) not in (1, len(self.fields)):
            raise InputError(
                f"UNIT names {len(units)} units for {counted(len(self.fields), 'field')}. Give one "
                "for all, or one for each."
            )
        names = {field.name for field in dataclasses.fields(PointOptions)} - {"unit"}
        shared = {option.name: value for option, value in settings(self) if option.name in names}
        return {
            field: PointOptions(field=field, unit=unit, **shared)
            for field, unit in zip(self.fields, units * len(self.fields))
        }
