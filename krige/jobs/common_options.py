"""Options that jobs of every kind share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .options import Kind, option


@dataclass(frozen=True)
class ComputeOptions:
    """Where the work runs. Results do not depend on it."""

    threads: int | None = option(
        Kind.INTEGER,
        "Threads",
        "How many cores to use. Left blank: QGIS's own setting, or else all of them.",
        least=1,
        most=1024,
        advanced=True,
    )


def report_option(by_default: bool = False) -> Any:
    return option(
        Kind.FILE_OUTPUT,
        "Report",
        "One self-contained HTML page: a verdict in plain words, the figures behind it, and the "
        "command that repeats the run.",
        extension="html",
        by_default=by_default,
    )
