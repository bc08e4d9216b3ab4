"""A bounded sample of a raster's cells, as points that a model can be fitted to."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from ..cells.grid import Window
from ..errors import InputError
from ..feedback import Feedback
from .raster import Raster
from .vectors.points import Points

MAX_CELLS = 400_000  # in the sample
_PATCH = 32  # the side of the squares that are sampled whole


def raster_points(raster: Raster, feedback: Feedback, max_cells: int = MAX_CELLS) -> Points:
    """Return valid cells' centres, with their values as `z` and their flat indices as ids.

    Beyond `max_cells` cells, half of the sample is scattered, for the long lags, and half lies in
    whole squares, for the short ones.
    """
    grid = raster.grid
    rng = np.random.default_rng(0)
    # The valid cells with the lowest random numbers are kept, so gaps do not shrink the sample.
    kept = [np.empty((3, 0))]
    limit = 1.0
    total = 0
    for done, window in enumerate(grid.tiles(1024), 1):
        feedback.check()
        values = raster.read(window)
        draws = np.minimum(rng.random(window.shape), _by_square(window, rng))
        total += int(np.count_nonzero(np.isfinite(values)))
        rows, columns = np.nonzero(np.isfinite(values) & (draws <= limit))
        index = (rows + window.row) * grid.width + columns + window.column
        kept.append(np.array([draws[rows, columns], index, values[rows, columns]]))
        if sum(part.shape[1] for part in kept) > max_cells:
            joined = np.hstack(kept)
            limit = np.partition(joined[0], max_cells - 1)[max_cells - 1]
            kept = [joined[:, joined[0] <= limit]]
        feedback.progress(done / grid.tile_count(1024))
    _, index, values = np.hstack(kept)
    if not total:
        raise InputError(f"'{raster.name}' holds nothing but nodata. Check the band and the file.")
    if len(index) < total:
        feedback.info(f"A sample of {len(index):,} of the raster's {total:,} valid cells is used.")
    ids = index.astype(np.int64)
    xy = grid.position(ids % grid.width + 0.5, ids // grid.width + 0.5)
    return Points(xy=xy, crs=grid.crs, ids=ids, rows=ids, numbers={}, texts={}, z=values)


def _by_square(window: Window, rng: np.random.Generator) -> FloatArray:
    draws = rng.random((window.height // _PATCH + 1, window.width // _PATCH + 1))
    return draws.repeat(_PATCH, axis=0).repeat(_PATCH, axis=1)[: window.height, : window.width]
