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
from .evidence import Evidence, rising
from .methods import FillMethod, predict
from .steps import (
    WalledHole,
    bites,
    fill_at_step,
    highest_score,
    score_of,
    steps_in,
    surer_on_ground,
    within_rim,
)
from .surroundings import Surroundings

TINY = 4  # holes up to this many cells long share a model
REGION = 32  # the side of the blocks in which tiny holes share a model
FAR_POINTS = 128  # the minimum number of data for a patch that lies mostly in the hole
STACK_CELLS = 100_000  # cells in all the windows of one stack
_ANCHORS = 256  # places on a small hole's rim around which stencils are laid
# As the share of holes at a step goes from the first to the second, every step gains full weight.
_PREVAILING = (0.35, 0.6)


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


class StackFill(NamedTuple):
    """The results for a stack of holes."""

    fields: FloatArray  # (holes, 3, targets): estimate, variance and the weight of a step's ground
    scale: FloatArray  # by hole: what its kernel's model is multiplied by, on average


@dataclass(frozen=True)
class StackKriging:
    """A window's heights, with the row and column of its first cell in the whole raster."""

    heights: FloatArray
    corner: IntArray
    ground: Ground
    method: FillMethod
    steps: Evidence | None
    feedback: Feedback
    _regions: dict[tuple[int, ...], stencils.FittedKernel] = field(default_factory=dict)

    @property
    def steps_prevail(self) -> float:
        """The weight that every step gets, because so many of the DEM's holes lie at one."""
        return float(rising(self.steps.share, *_PREVAILING)) if self.steps else 0.0

    def prepare(self, cells: IntArray, box: int) -> None:
        """Fit the models that tiny holes at these cells will share. All at once is quicker."""
        if box <= TINY and not self.method.model:
            self.regional((cells + self.corner) // REGION)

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
            return self.regional(places // REGION)
        count = _ANCHORS * (1 if box <= 16 else 4)
        rim = np.clip(around.rim, 16, None).clip(None, around.points.shape[1])
        picks = np.arange(count) * rim[:, None] // count
        anchors = np.take_along_axis(around.points, picks[..., None], axis=1)
        return stencils.fit(
            self.heights, anchors, rim / 2, around.depth, self.ground, self.ground.at(places)
        )

    def regional(self, blocks: IntArray, depth: int = 1) -> list[stencils.FittedKernel]:
        """Return the model that all gaps of about this depth share, for each of these blocks."""
        keys = [(row, column, depth) for row, column in blocks.tolist()]
        if new := sorted(set(keys) - self._regions.keys()):
            corners = np.array(new)[:, :2] * REGION
            lattice = np.argwhere(np.ones((REGION // 2, REGION // 2))) * 2
            anchors = corners[:, None] - self.corner + lattice
            rim, depths = np.full(len(new), 4.0 * REGION), np.full(len(new), float(depth))
            cells = self.ground.at(corners + REGION // 2)
            fits = stencils.fit(self.heights, anchors, rim, depths, self.ground, cells)
            self._regions.update(zip(new, fits))
        return [self._regions[key] for key in keys]

    def predict(self, around: Surroundings, fits: list[stencils.FittedKernel]) -> StackFill:
        """Fill each hole with its model, and allow for steps."""
        kernels, scales = zip(*fits)
        plain = predict(around, kernels, np.array(scales), self.method, self.feedback)
        fields = np.stack([plain.estimate, plain.variance, np.zeros(plain.estimate.shape)], axis=1)
        if self.steps:
            for step in steps_in(around, self.heights):
                hole_fields = fields[step.site]
                # No slope is carried on from a step, whichever side the hole lies on.
                hole_fields[0] = within_rim(around, step.site, hole_fields[0])
                if step.ground is not None and (
                    self.steps_prevail or self.steps.weight(highest_score(around, step))
                ):
                    self._add_ground(around, step, self.steps, kernels[step.site], hole_fields)
        return StackFill(fields, plain.scale)

    def _add_ground(
        self,
        around: Surroundings,
        step: WalledHole,
        evidence: Evidence,
        kernel: Kernel,
        fields: FloatArray,
    ) -> None:
        """Mix the fill from the ground alone into a hole's `fields`."""
        bitten = bites(around, step)
        weight = evidence.weight(score_of(around, step, bitten))
        if step.ground is not None and (weight or self.steps_prevail):
            # The wider terrain holds steps too, so the ground's own points set its variance.
            low = around.subset(step.site, step.ground)
            unknown = np.full(1, np.nan)
            ground = np.concatenate(predict(low, [kernel], unknown, self.method, self.feedback)[:2])
            weight = max(weight * surer_on_ground(fields[1], ground[1]), self.steps_prevail)
            fields[:] = fill_at_step(around, step, fields[:2], ground, bitten, weight)
