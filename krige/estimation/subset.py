"""Reduces a surface to the points that some sites need, so that it is small to send."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import IntArray
from ..feedback import Feedback
from .estimator import Sites
from .solver import Solver
from .surface import AtDepth


@dataclass(frozen=True)
class Blank:
    """A placeholder for a surface where there are no sites."""

    bands: tuple[str, ...]


def subset_near(part: Any, sites: Sites, feedback: Feedback) -> Any:
    """Return a reduced surface, or part of one, that gives the same results at these sites."""
    if hasattr(part, "restricted_to"):
        return predictor_near(part, sites, feedback)[1]
    if hasattr(part, "subset_near"):
        return part.subset_near(sites, feedback)
    if type(part) in (tuple, list):
        return type(part)(subset_near(item, sites, feedback) for item in part)
    if not dataclasses.is_dataclass(part) or isinstance(part, type):
        return part
    sites = part.lowered(sites) if isinstance(part, AtDepth) else sites
    fields = (field.name for field in dataclasses.fields(part))
    return dataclasses.replace(
        part, **{n: subset_near(getattr(part, n), sites, feedback) for n in fields}
    )


def predictor_near(
    predictor: Solver, sites: Sites, feedback: Feedback
) -> tuple[IntArray | slice, Solver]:
    """Return the samples that these sites need, and a predictor that holds only those."""
    reach = 0.0 if sites.halves is None else np.linalg.norm(sites.halves, axis=2).sum(axis=1).max()
    return predictor.restricted_to(sites.coords, reach, sites.lattice, feedback)
