"""The `krige` command: the plugin's jobs, without QGIS."""

from __future__ import annotations

import argparse
import io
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
from .jobs.base.options import (
    OUTPUT_KINDS,
    Kind,
    Option,
    Request,
    build,
    declared_options,
    settings,
)
from .version import VERSION

_REPEATED = (Kind.CHOICES, Kind.FIELDS, Kind.RASTERS)


class _Terminal(Feedback):
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._stopped = False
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
    # On Windows, output to a file or a pipe is in a code page that lacks most letters.
    unicode = (sys.stdout.encoding or "").lower() == "utf-8"
    if not unicode and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        results = _run(*parse(sys.argv[1:] if arguments is None else arguments))
        print(json.dumps(results, indent=2, ensure_ascii=not unicode))
    except KrigeError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 130 if isinstance(error, CancelledError) else 1
    return 0


def parse(arguments: Sequence[str]) -> tuple[Any, Request, bool]:
    """Return a command's job, its request, and whether it is to be quiet."""
    words = _joined(arguments)
    values = vars(parser(words[0] if words else None).parse_args(words))
    options = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    return values["job"], build(values["job"].request, options), values["quiet"]


def _run(job: Any, request: Request, quiet: bool) -> dict[str, Any]:
    terminal = _Terminal(quiet)
    renamed: dict[str, str] = {}
    handlers = {s: signal.signal(s, terminal.stop) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        result = job.run(request, terminal, renamed)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    written = {
        option.parameter: renamed.get(value, value)
        for option, value in settings(request)
        if option.kind in OUTPUT_KINDS and value
    }
    outcomes = {
        option.parameter: None
        if isinstance(value, float) and not math.isfinite(value)
        else renamed.get(value, value)
        for option, value in settings(result)
    }
    return {**written, **outcomes}


def parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """Return the parser of the `wanted` command, or else of all."""
    # Imported here, so that a missing GDAL is reported like any other error.
    from .jobs.base.catalogue import JOBS, job_for

    top = argparse.ArgumentParser(
        prog="krige", description="Kriging for maps and DEMs, with a variance for every cell."
    )
    top.add_argument("--version", action="version", version=f"krige {VERSION}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for job in map(job_for, [wanted] if wanted in JOBS else JOBS):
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
        flags = ["-o", option.flag] if option.name in ("output", "output_folder") else [option.flag]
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
        Kind.SHAPES: VectorSource.parse,
        Kind.FEATURES: VectorSource.parse,
        Kind.RASTER: RasterSource.parse,
        Kind.RASTERS: RasterSource.parse,
        Kind.LAYER: _layer,
    }
    return readers.get(option.kind, str)


def _layer(text: str) -> VectorSource | RasterSource:
    from .gis.library import is_raster

    raster = RasterSource.parse(text)
    return raster if is_raster(raster.path) else VectorSource.parse(text)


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
    """Join a value such as -5,5,40,50 to its flag, or argparse would read it as another flag."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
