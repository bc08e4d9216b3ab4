"""The one model with which ordinary kriging fills all of a DEM's holes."""

from __future__ import annotations

import numpy as np

from ...arrays import squarable
from ...cells.grid import Window
from ...cells.ground import Ground
from ...errors import ModelError
from ...estimation.observations import observe
from ...feedback import SILENT, Feedback
from ...fitting.choice import settle_model
from ...holes.scanning.scan import HoleScan
from ...kriging.samples import Frame
from ...models.model import Model
from ...recipes.settling import ModelSpec, check_unit
from ..pipeline.modelling import refuse_transformed, warn_of_unused

_PLACES = 12  # holes beside which the terrain is sampled
_CELLS = 60  # cells sampled beside each, or more if there are fewer holes
_REACH = 32  # how far from a hole's first cell they are looked for at first


def ordinary_model(spec: ModelSpec, scan: HoleScan, ground: Ground, feedback: Feedback) -> Model:
    """Return the model, with its unset parameters fitted to the terrain beside some holes."""
    grid = scan.dem.grid
    unit = "metre" if grid.crs else "map unit"
    if spec.saved:
        check_unit(spec.saved.unit, unit, feedback)
    refuse_transformed(spec.saved, "heights are filled as they are")
    warn_of_unused(spec.saved, feedback)
    if isinstance(spec.model, Model):
        spec.model.check(2, 1)
    rng = np.random.default_rng(0)
    cells, heights = [], []
    for first in scan.sample["first"][:_PLACES].tolist():
        feedback.check()
        row, column = divmod(first, grid.width)
        reach = _REACH
        # A gap at the raster's corner may start far from any valid cell.
        while np.isnan(values := scan.dem.read(Window(column, row, 1, 1).grown(reach))[0]).all():
            if (reach := 2 * reach) > 1024:
                break
        valid = np.argwhere(~np.isnan(values))
        distances = np.hypot(*(valid - reach).T)
        # Dense near the hole and sparse further out, so that every lag is seen.
        order = np.argsort(
            rng.exponential(size=len(valid)) * (1 + distances - distances.min(initial=reach)) ** 2
        )
        chosen = valid[order[: _CELLS * _PLACES // min(len(scan.sample), _PLACES)]]
        cells.append(np.add(chosen, (row - reach, column - reach)))
        heights.append(values[tuple(chosen.T)])
    places, unique_rows = np.unique(np.concatenate(cells), axis=0, return_index=True)
    if len(places) < 5:
        if isinstance(spec.model, Model) and spec.model.complete:
            return spec.model
        raise ModelError(
            "There are too few valid cells beside the holes to fit a model to. Give a complete "
            "MODEL, or use automatic kriging."
        )
    coords = places @ ground.at(places.sum(axis=0) // len(places))
    unique_heights = squarable(np.concatenate(heights)[unique_rows])
    observed = observe(coords, unique_heights, Frame(2, True, unit), SILENT)
    degree = max(spec.model.order, 0) if isinstance(spec.model, Model) else 0
    return settle_model(spec.model, observed.samples, observed.frame, degree, feedback)
