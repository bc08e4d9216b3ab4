"""Puts a dialog's labels into messages, which name parameters as scripts know them."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from typing import Callable

from .options import Kind, Request, declared_options, settings

# Users' own words stay: those in quotes, in a list of their fields, and in a path.
_WORDS = re.compile(
    r"(?<!\w)'.*?'(?!\w)|one of: .*|(?<![\w/\\.=-])(?P<name>[A-Z][A-Z_]+)(?![\w/\\=:-]|\.\w)"
)


def labelled(text: str, labels: Mapping[str, str]) -> str:
    """Return a message with the label, in quotes, for each parameter that it names."""

    def label(match: re.Match[str]) -> str:
        return f"“{labels[match['name']]}”" if match["name"] in labels else match[0]

    return _WORDS.sub(label, text)


def labels_of(request: type[Request], translate: Callable[[str], str] = str) -> dict[str, str]:
    """Return the labels by parameter, without their remarks in brackets."""
    options = declared_options(request)
    return {o.parameter: re.sub(r" \(.*\)$", "", translate(o.label)) for o in options}


def relabelling(request: Request, translate: Callable[[str], str] = str) -> Callable[[str], str]:
    """Return what puts the labels into a run's messages. A field may be named as a parameter is."""
    labels = labels_of(type(request), translate)
    for option, value in settings(request):
        if option.kind in (Kind.FIELD, Kind.FIELDS):
            for name in value if isinstance(value, tuple) else (value,):
                labels.pop(name, None)
    return functools.partial(labelled, labels=labels)
