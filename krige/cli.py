"""The `krige` command: the plugin's jobs, without QGIS."""

from __future__ import annotations

import argparse
import json
import math
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, Callable

from .errors import CancelledError, KrigeError
from .feedback import Feedback
from .gis.sources import Extent, Place, RasterSource, VectorSource
from .jobs.options import OUTPUT_KINDS, Kind, Option, build, declared_options, settings
from .version import VERSION

_REPEATED = (Kind.CHOICES, Kind.FIELDS, Kind.RASTERS)


class _Terminal(Feedback):
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._stopped = quiet, False
        self._live = sys.stderr.isatty() and not quiet

    def info(self, message: str) -> None:
        if not self._quiet:
            self.say(message)

    def warn(self, message: str) -> None:
        self.say(f"Warning: {message}")

    def progress(self, fraction: float) -> None:
        if self._live:
            print(f"{fraction:4.0%}" if fraction < 1 else "    ", end="\r", file=sys.stderr)

    def cancelled(self) -> bool:
        return self._stopped

    def stop(self, *_: object) -> None:
        self._stopped = True

    def say(self, message: str) -> None:
        print(message, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The log goes to standard error, and the results, as JSON, to the output."""
    words = _joined(sys.argv[1:] if arguments is None else arguments)
    try:
        values = vars(parser(words[0] if words else None).parse_args(words))
        print(json.dumps(_run(values), indent=2, ensure_ascii=False))
    except KrigeError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 130 if isinstance(error, CancelledError) else 1
    return 0


def _run(values: dict[str, Any]) -> dict[str, Any]:
    job, terminal = values["job"], _Terminal(values["quiet"])
    request = build(
        job.request, {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    )
    handlers = {s: signal.signal(s, terminal.stop) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        result = job.run(request, terminal)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    written = {o.parameter: v for o, v in settings(request) if o.kind in OUTPUT_KINDS and v}
    outcomes = {
        o.parameter: None if isinstance(v, float) and not math.isfinite(v) else v
        for o, v in settings(result)
    }
    return {**written, **outcomes}


def parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """Return the parser of the `wanted` command, or else of all."""
    # Imported here, so that a missing GDAL is reported like any other error.
    from .jobs.catalogue import MODULES, job_for

    top = argparse.ArgumentParser(
        prog="krige", description="Kriging for maps and DEMs, with a variance for every cell."
    )
    top.add_argument("--version", action="version", version=f"krige {VERSION}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for job in map(job_for, [wanted] if wanted in MODULES else MODULES):
        summary = job.request.__doc__
        command = commands.add_parser(
            job.request.command, help=summary, description=summary, allow_abbrev=False
        )
        command.set_defaults(job=job)
        advanced = command.add_argument_group("advanced options")
        for option in declared_options(job.request):
            _add(advanced if option.advanced else command, option)
        command.add_argument("-q", "--quiet", action="store_true", help="Print only warnings.")
    return top


def _add(command: Any, option: Option) -> None:
    text = f"{option.label}. {option.help}".replace("%", "%%")
    if option.kind is Kind.FLAG:
        action = argparse.BooleanOptionalAction if option.default else "store_true"
        command.add_argument(option.flag, action=action, default=None, help=text)
        return
    details: dict[str, Any] = {"type": _reader(option), "help": text, "metavar": option.parameter}
    if option.choices:
        details["metavar"] = "{" + ",".join(option.choices) + "}"
    if option.kind in _REPEATED:
        details.update(action="append", help=f"{text} May be given several times.")
    if option.name == "input":
        command.add_argument("input", nargs=None if option.required else "?", **details)
    else:
        flags = ["-o", option.flag] if option.name == "output" else [option.flag]
        command.add_argument(*flags, required=option.required, **details)


def _reader(option: Option) -> Callable[[str], Any]:
    def choice(text: str) -> str:
        keys = list(option.choices)
        key = text.lower().replace("-", "_")
        if key in keys:
            return key
        if text.isdecimal() and int(text) < len(keys):
            return keys[int(text)]
        raise argparse.ArgumentTypeError(f"'{text}' is none of {', '.join(keys)}")

    readers: dict[Kind, Callable[[str], Any]] = {
        Kind.NUMBER: float,
        Kind.INTEGER: int,
        Kind.BAND: int,
        Kind.CHOICE: choice,
        Kind.CHOICES: choice,
        Kind.EXTENT: lambda text: Extent(*_located(text, "xmin,xmax,ymin,ymax")),
        Kind.PLACE: lambda text: Place(*_located(text, "x,y")),
        Kind.POINTS: VectorSource.parse,
        Kind.POLYGONS: VectorSource.parse,
        Kind.FEATURES: VectorSource.parse,
        Kind.RASTER: RasterSource,
        Kind.RASTERS: RasterSource,
        Kind.LAYER: _layer,
    }
    return readers.get(option.kind, str)


def _layer(text: str) -> VectorSource | RasterSource:
    from .gis.library import is_raster

    return RasterSource(text) if is_raster(text) else VectorSource.parse(text)


def _located(text: str, form: str) -> list[Any]:
    """Read numbers with an optional CRS in brackets, as QGIS writes extents and points."""
    listed, _, crs = text.strip().partition("[")
    try:
        numbers = [float(number) for number in listed.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(",")):
        raise argparse.ArgumentTypeError(f"write it as '{form}' or '{form} [EPSG:4326]'")
    return [*numbers, crs.removesuffix("]") or None]


def _joined(arguments: Sequence[str]) -> list[str]:
    """Tie a value such as -5,5,40,50 to its flag, as argparse would take it for another flag."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
