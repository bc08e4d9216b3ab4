"""How a job declares its options, once, for Processing and the command line alike.

A job takes one `Request`: a frozen dataclass whose fields are options, or small groups of
options. The field `cell_size` is the parameter CELL_SIZE and the flag --cell-size.
"""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from ...errors import InputError


class Kind(enum.Enum):
    """The type of an option's value. Each front end maps it to a parameter of its own."""

    NUMBER = "a number"
    INTEGER = "a whole number"
    FLAG = "yes or no"
    CHOICE = "a choice"  # the value is a key of `choices`; Processing passes its index
    CHOICES = "several choices"  # a tuple of keys
    TEXT = "text"
    FIELD = "a field"  # of the layer named by `parent`
    FIELDS = "fields"  # a tuple
    BAND = "a band"  # of the raster named by `parent`
    CRS = "a CRS"  # any text that GDAL reads as one
    EXTENT = "an extent"  # gis.sources.Extent
    PLACE = "a place"  # gis.sources.Place
    POINTS = "points or a table"  # gis.sources.VectorSource, as are the next three
    POLYGONS = "polygons"
    SHAPES = "lines or polygons"
    FEATURES = "features"
    RASTER = "a raster"  # gis.sources.RasterSource
    RASTERS = "rasters"  # a tuple
    LAYER = "a vector or raster layer"  # either source
    FILE = "a file"  # a path, as are the outputs
    RASTER_OUTPUT = "a GeoTIFF to write"
    FEATURES_OUTPUT = "a layer to write"
    FILE_OUTPUT = "a file to write"
    FOLDER_OUTPUT = "a folder to write in"


OUTPUT_KINDS = (Kind.RASTER_OUTPUT, Kind.FEATURES_OUTPUT, Kind.FILE_OUTPUT, Kind.FOLDER_OUTPUT)


@dataclass(frozen=True)
class Option:
    """One option, as a dialog or `--help` shows it."""

    kind: Kind
    label: str
    help: str
    name: str = ""
    default: Any = None
    required: bool = False
    advanced: bool = False
    choices: Mapping[str, str] = dataclasses.field(default_factory=dict)  # append only
    minimum: float = -math.inf
    maximum: float = math.inf
    parent: str = "input"
    extension: str = ""
    by_default: bool = False  # an optional output that Processing writes unless told not to
    any_format: bool = False  # a raster output that need not be a GeoTIFF
    # A choice or a flag that came after the first release. Processing models that were made before
    # have no value for it, and the modeler calls them invalid unless it is optional.
    added: bool = False

    @property
    def parameter(self) -> str:
        return self.name.upper()

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def check(self, value: Any) -> None:
        """Refuse a value that is missing, out of range or not among the choices."""
        if value is None or value == ():
            if self.required:
                raise InputError(f"{self.parameter} is missing: give {self.kind.value}.")
        elif self.kind in (Kind.NUMBER, Kind.INTEGER):
            if not (math.isfinite(value) and self.minimum <= value <= self.maximum):
                raise InputError(f"{self.parameter} is {value:g}: give {self._allowed()}.")
        elif self.kind is Kind.CHOICE and value not in self.choices:
            raise InputError(f"{self.parameter} is '{value}': use {', '.join(self.choices)}.")

    def _allowed(self) -> str:
        if self.minimum == POSITIVE:
            return "a number above 0"
        if self.maximum < math.inf:
            return f"{self.kind.value} from {self.minimum:g} to {self.maximum:g}"
        return f"{self.minimum:g} or more" if self.minimum > -math.inf else "a finite number"


# As an option's minimum: any number above 0.
POSITIVE = 1e-300


def option(kind: Kind, label: str, help: str, **details: Any) -> Any:
    """Declare a dataclass field as an option; `details` are further fields of Option."""
    declared = Option(kind, label, help, **details)
    return dataclasses.field(default=declared.default, metadata={"option": declared})


def borrowed(options: Any, name: str) -> Any:
    """Declare a dataclass field as the option that another class has under this name."""
    field = options.__dataclass_fields__[name]
    return dataclasses.field(default=field.default, metadata=field.metadata)


def listed_numbers(text: str | None, parameter: str) -> list[float]:
    """Read an option that holds comma-separated numbers."""
    words = (text or "").replace("\u2212", "-").replace(",", " ").replace(";", " ").split()
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{parameter} is '{(text or '')[:60]}': give numbers with a decimal point and with "
            "commas between, such as 0.8, 2.5."
        )
    return numbers


def group(options: type, advanced: bool = False, **more_help: str) -> Any:
    """Declare a dataclass field as a group of options; with `advanced`, all of them are.

    Further arguments name options of the group, and give a sentence to add to their help.
    """
    metadata = {"group": options, "advanced": advanced, "more_help": more_help}
    return dataclasses.field(default_factory=options, metadata=metadata)


def outcome(label: str, kind: Kind = Kind.NUMBER) -> Any:
    """Declare a field of a job's result: a number or text that the modeler can pass on."""
    return option(kind, label, "")


@dataclass(frozen=True)
class Request:
    """All that one run of a job needs. A subclass's docstring is its summary in `--help`."""

    algorithm: ClassVar[str]
    command: ClassVar[str]
    # Fields that a base class declares, and that are listed after those of its subclasses.
    last_fields: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for declared, value in settings(self):
            declared.check(value)

    def files(self) -> list[str]:
        """Return the paths of all that may be written."""
        return [path for declared, path in settings(self) if declared.kind in OUTPUT_KINDS and path]


def declared_options(holder: Any) -> Iterator[Option]:
    """Yield the options of a request, group or result class, in order."""
    for field in _fields(holder):
        if "group" in field.metadata:
            for member in declared_options(field.metadata["group"]):
                hidden = member.advanced or field.metadata["advanced"]
                text = f"{member.help} {field.metadata['more_help'].get(member.name, '')}".strip()
                yield dataclasses.replace(member, advanced=hidden, help=text)
        elif "option" in field.metadata:
            yield dataclasses.replace(field.metadata["option"], name=field.name)


def settings(holder: Any) -> Iterator[tuple[Option, Any]]:
    """Yield each option of a request, group or result with its value."""
    for field in _fields(holder):
        value = getattr(holder, field.name)
        if "group" in field.metadata:
            yield from settings(value)
        elif "option" in field.metadata:
            yield dataclasses.replace(field.metadata["option"], name=field.name), value


def values_by_name(holder: Any) -> dict[str, Any]:
    """Return the values of a request or a group by their options' names: the inverse of `build`."""
    return {declared.name: value for declared, value in settings(holder)}


def _fields(holder: Any) -> list[dataclasses.Field[Any]]:
    last = getattr(holder, "last_fields", ())
    return sorted(dataclasses.fields(holder), key=lambda field: field.name in last)


Holder = TypeVar("Holder")


def build(holder: type[Holder], values: Mapping[str, Any]) -> Holder:
    """Make a request or a group from values by option name; None stands for the default."""
    arguments = {}
    for field in dataclasses.fields(holder):  # type: ignore[arg-type]
        if "group" in field.metadata:
            arguments[field.name] = build(field.metadata["group"], values)
        elif values.get(field.name) is not None:
            arguments[field.name] = values[field.name]
    return holder(**arguments)
