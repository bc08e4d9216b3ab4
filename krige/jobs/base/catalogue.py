"""Finds a job by its command. Jobs are imported on demand, as importing all of them is slow."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .job import Job

# The module in `jobs`, and the job's name in it.
JOBS = {
    "map": "mapping.job:JOB",
    "grid": "kriging.linear:ORDINARY",
    "simplekriging": "kriging.linear:SIMPLE",
    "universalkriging": "kriging.linear:UNIVERSAL",
    "intrinsickriging": "kriging.linear:INTRINSIC",
    "variogram": "variography.job:JOB",
    "crossvalidate": "validation.job:JOB",
    "krigingmean": "kriging.mean:JOB",
    "krigingweights": "kriging.weights:JOB",
    "cokriging": "cokriging.job:JOB",
    "indicatorkriging": "probabilities.indicator:JOB",
    "disjunctivekriging": "probabilities.disjunctive:JOB",
    "vectorkriging": "flows.job:JOB",
    "arealkriging": "areal.job:JOB",
    "fill": "holes.fill:JOB",
    "findholes": "holes.find:JOB",
    "comparefills": "holes.compare:JOB",
    "simulate": "simulation.job:JOB",
    "downscale": "downscaling.job:JOB",
    "register": "registration.job:JOB",
    "spacetimekriging": "spacetime.job:JOB",
    "filter": "filtering.job:JOB",
    "filterstack": "spacetime.stack_job:JOB",
    "samplingdesign": "design.job:JOB",
}


def job_for(command: str) -> Job:
    """Import and return the job of a command."""
    module, name = JOBS[command].split(":")
    job: Job = getattr(importlib.import_module(f"..{module}", __package__), name)
    return job
