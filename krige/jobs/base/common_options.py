"""Options that jobs of every kind share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from ...parallel import Runner, run_tasks
from .cluster import cluster_map
from .options import Kind, option


@dataclass(frozen=True)
class ComputeOptions:
    """Where the work runs. Results do not depend on it."""

    threads: int | None = option(
        Kind.INTEGER,
        "Threads",
        "How many cores to use. Left blank: QGIS's own setting, or else all of them.",
        minimum=1,
        maximum=1024,
        advanced=True,
    )

    @property
    def runner(self) -> Runner:
        return run_tasks


@dataclass(frozen=True)
class ClusterOptions(ComputeOptions):
    """The compute options of a job whose tiles can run on a Dask cluster."""

    scheduler: str | None = option(
        Kind.TEXT,
        "Dask scheduler",
        "The address of a trusted Dask cluster that has this version of Krige, such as "
        "tcp://HOST:8786. Left blank, the work runs on this machine.",
        advanced=True,
    )

    @property
    def runner(self) -> Runner:
        return partial(cluster_map, self.scheduler.strip()) if self.scheduler else run_tasks


def report_option(by_default: bool = False) -> Any:
    """Declare REPORT. With `by_default`, Processing writes it unless told not to."""
    return option(
        Kind.FILE_OUTPUT,
        "Report",
        "One self-contained HTML page: a verdict in plain words, the figures behind it, and the "
        "command that repeats the run.",
        extension="html",
        by_default=by_default,
    )
