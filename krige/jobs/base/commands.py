"""Says how to repeat a request: its command lines, and which parts of its layers it used."""

from __future__ import annotations

import re
from typing import Any

from ...gis.crs import facts
from ...gis.sources import Extent, Place, VectorSource
from .options import Kind, Option, Request, settings
from .shells import command_line, qgis_process_program


def changed_settings(request: Request) -> list[tuple[Option, Any]]:
    """Return the options that are not at their defaults."""
    return [(option, value) for option, value in settings(request) if value != option.default]


def processing_command(request: Request) -> str:
    """Return the `qgis_process` command for a request."""
    return command_line([qgis_process_program(), *processing_arguments(request)])


def processing_arguments(request: Request) -> list[str]:
    """Return the arguments of `qgis_process`, which takes a choice by its index."""
    words = ["run", f"krige:{request.algorithm}", "--"]
    for option, value in changed_settings(request):
        if option.kind in (Kind.CHOICE, Kind.CHOICES):
            keys = [value] if option.kind is Kind.CHOICE else value
            texts = [",".join(str(list(option.choices).index(key)) for key in keys)]
        elif isinstance(value, VectorSource) and value.uri:
            texts = [f"delimitedtext://{value.uri}"]
        else:
            texts = _texts(option, value)
        words += [f"{option.parameter}={text}" for text in texts]
    return words


def cli_command(request: Request) -> str:
    """Return the `krige` command for a request."""
    words = ["krige", request.command]
    for option, value in changed_settings(request):
        if option.name == "input":
            words.insert(2, _texts(option, value)[0])
            words += _table_flags(value, request)
        elif option.kind is Kind.FLAG:
            words.append(option.flag if value else f"--no-{option.flag[2:]}")
        else:
            words += [f"{option.flag}={text}" for text in _texts(option, value)]
    return command_line(words)


def restrictions(request: Request) -> list[str]:
    """Return a sentence for each layer of which only a part is used."""
    layers = (value for _, value in settings(request) if isinstance(value, VectorSource))
    return [layer.restriction for layer in layers if layer.restriction]


def exports_needed(request: Request) -> list[str]:
    """Return a sentence for each layer that the commands find only once it has been saved."""
    layers = (value for _, value in settings(request) if isinstance(value, VectorSource))
    return [
        f"First save {layer.part or 'the features'} of '{layer.name}' as '{_file_of(layer)}', "
        "with Export in the layer's menu."
        for layer in layers
        if layer.title and not layer.uri
    ]


def _file_of(layer: VectorSource) -> str:
    if layer.uri:
        return layer.origins[0]
    return re.sub(r"\W+", "_", layer.title) + "_export.gpkg" if layer.title else str(layer)


def _table_flags(layer: Any, request: Request) -> list[str]:
    """Return what QGIS was told about a layer of delimited text, unless the request says it."""
    if not (isinstance(layer, VectorSource) and layer.uri):
        return []
    told = dict(zip(("x_field", "y_field"), layer.axes), source_crs=layer.crs and _short(layer.crs))
    blank = (option for option, value in settings(request) if value is None)
    return [f"{option.flag}={told[option.name]}" for option in blank if told.get(option.name)]


def _texts(option: Option, value: Any) -> list[str]:
    if isinstance(value, VectorSource):
        return [_file_of(value)]
    if isinstance(value, tuple):
        return [str(item) for item in value]
    if option.kind is Kind.CRS:
        return [_short(value)]
    if isinstance(value, (Extent, Place)) and value.crs:
        return [str(value).replace(value.crs, _short(value.crs))]
    if option.kind is Kind.FLAG:
        return [str(value).lower()]
    return [f"{value:.15g}" if option.kind is Kind.NUMBER else str(value)]


def _short(crs: str) -> str:
    name = facts(crs).name
    return name if name.startswith(("EPSG:", "ESRI:")) else crs
