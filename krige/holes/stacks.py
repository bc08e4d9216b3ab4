"""Fits and kriges a stack of holes or patches in one window of a DEM."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..cells.ground import Ground, Kernel
from ..feedback import Feedback
from ..models.model import Model
from . import stencils
from .methods import Filled, FillMethod, predict
from .steps import fill_at_step, steps_in, within_rim
from .surroundings import Surroundings

TINY, _REGION = 4, 32  # holes up to TINY cells long share a model in blocks of _REGION
FAR_POINTS = 128  # the minimum number of data for a patch that lies mostly in the hole
STACK_CELLS = 100_000
_ANCHORS = 256


class HoleModel(NamedTuple):
    """A hole's unscaled model, and the factor that scales its variance."""

    kernel: Kernel
    scale: float

    @property
    def model(self) -> Model:
        return self.kernel.model.scaled(max(float(self.scale), 1e-30))

    @property
    def rounded(self) -> Model:
        return self.model.map(
            lambda s: s.replace(**{name: float(f"{s.value(name):.4g}") for name in s.values})
        )


@dataclass(frozen=True)
class StackKriging:
    """A window's heights, with the row and column of its first cell in the whole raster."""

    heights: FloatArray
    corner: IntArray
    ground: Ground
    method: FillMethod
    feedback: Feedback
    _regions: dict[tuple[int, ...], stencils.FittedKernel] = field(default_factory=dict)

    def prepare(self, cells: IntArray, box: int) -> None:
        """Fit the models that tiny holes at these cells will share. All at once is quicker."""
        if box <= TINY and not self.method.model:
            self._regional((cells + self.corner) // _REGION)

    def fit(self, around: Surroundings, box: int) -> list[stencils.FittedKernel]:
        """Return a model for each hole. `box` is their length, at most."""
        self.feedback.check()
        places = around.targets[:, 0] + self.corner
        if self.method.model:
            given = self.method.model
            return [
                stencils.FittedKernel(Kernel(given, cell), 1.0) for cell in self.ground.at(places)
            ]
        if box <= TINY:
            return self._regional(places // _REGION)
        count = _ANCHORS * (1 if box <= 16 else 4)
        rim = np.clip(around.rim, 16, None).clip(None, around.points.shape[1])
        picks = np.arange(count) * rim[:, None] // count
        anchors = np.take_along_axis(around.points, picks[..., None], axis=1)
        return stencils.fit(
            self.heights, anchors, rim / 2, around.depth, self.ground, self.ground.at(places)
        )

    def _regional(self, blocks: IntArray) -> list[stencils.FittedKernel]:
        """Return the model that all tiny holes in a block share, for each of these blocks."""
        keys = list(map(tuple, blocks.tolist()))
        if new := sorted(set(keys) - self._regions.keys()):
            corners = np.array(new) * _REGION
            lattice = np.argwhere(np.ones((_REGION // 2, _REGION // 2))) * 2
            anchors = corners[:, None] - self.corner + lattice
            rim, depth = np.full(len(new), 4.0 * _REGION), np.ones(len(new))
            cells = self.ground.at(corners + _REGION // 2)
            fits = stencils.fit(self.heights, anchors, rim, depth, self.ground, cells)
            self._regions.update(zip(new, fits))
        return [self._regions[key] for key in keys]

    def predict(self, around: Surroundings, fits: list[stencils.FittedKernel]) -> Filled:
        """Fill each hole with its model. Automatic kriging also allows for steps."""
        kernels, scales = zip(*fits)
        filled = predict(around, kernels, np.array(scales), self.method, self.feedback)
        for step in steps_in(around, self.heights) if self.method.name == "automatic" else ():
            site = step.site
            if step.ground is None:
                filled.estimate[site] = within_rim(around, site, filled.estimate[site])
                continue
            # The wider terrain holds steps too, so the ground's own points set its variance.
            low, unknown = around.subset(site, step.ground), np.full(1, np.nan)
            ground = predict(low, kernels[site : site + 1], unknown, self.method, self.feedback)
            across = np.array([filled.estimate[site], filled.variance[site]])
            filled.estimate[site], filled.variance[site] = fill_at_step(
                around, step, across, np.concatenate(ground[:2])
            )
        return filled
