"""One tile's share of the filling, as plain values that any thread or machine can run."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import BoolArray, FloatArray, IntArray
from ..cells.blending import ramp
from ..cells.ground import Ground
from ..estimation.limits import Limits
from ..feedback import Feedback
from .causes import WATER, Causes
from .filler import HALO, HoleFiller, LongHole, WindowFill
from .methods import FillMethod

_GUIDED = 0.5  # a guided fill has full weight up to this ratio of its variance to the plain one
_PLAIN = 1.1  # and no weight from this ratio on
# Each pair is a distance between the two fills, in standard errors: where a doubt starts, and
# where it is certain.
_BLUNDER = (5, 8)  # the second DEM is wrong here
_DRY = (5, 8)  # a hole that looks like water is dry


@dataclass(frozen=True)
class Fills:
    """The results at each numbered cell, row by row, and a formula by number."""

    estimate: FloatArray
    variance: FloatArray
    weights: FloatArray  # of each of TREATMENTS
    formulas: dict[int, str]
    guided: float = 0.0  # the sum over the cells of a second DEM's weight
    cut_off: int = 0  # the cells that lay beyond a limit

    @property
    def water(self) -> BoolArray:
        """The cells that are more likely water than not."""
        return self.weights[WATER] > 0.5


@dataclass(frozen=True)
class Guide:
    """A second DEM on a window, and the long holes of the first DEM minus the second."""

    heights: FloatArray
    variance: FloatArray  # 0, except in the second DEM's own voids
    cover: FloatArray  # falls from 1 to 0 where it ends
    long_holes: dict[int, LongHole]


@dataclass(frozen=True)
class FillTask:
    """The arguments of HoleFiller and its `fill`."""

    heights: FloatArray
    beyond: BoolArray
    corner: tuple[int, int]
    scattered: BoolArray | None
    holes: IntArray
    parts: IntArray
    long_holes: dict[int, LongHole]
    levels: FloatArray  # by hole number: the height of its rim if that is level, or else NaN
    ground: Ground
    methods: tuple[FillMethod, ...]
    causes: Causes
    with_formulas: bool = False
    limits: Limits = field(default_factory=Limits)
    guide: Guide | None = None

    def run(self, feedback: Feedback) -> list[Fills]:
        """Return the fills by each method."""
        return [self._fill(method, feedback) for method in self.methods]

    def _fill(self, method: FillMethod, feedback: Feedback) -> Fills:
        filler = HoleFiller(
            self.heights,
            np.array(self.corner),
            self.ground,
            method,
            self.causes,
            feedback,
            self.scattered,
            self.beyond,
        )
        filled = filler.fill(self.holes, self.parts, self.long_holes)
        guided = 0.0
        if method.guided and self.guide:
            guided = self._add_guided(filled, self.guide, method, feedback)
        cells = self.holes > 0
        level = self.levels[self.holes[cells]]
        estimate = np.where(np.isnan(level), filled.estimate[cells], level)
        formulas = {}
        for number, fitted in filled.models.items() if self.with_formulas else ():
            feedback.check()
            formulas[number] = str(method.model or fitted.rounded)
        limited = self.limits.clip(estimate)
        cut_off = int(np.count_nonzero(np.abs(limited - estimate) > 0))
        return Fills(
            limited, filled.variance[cells], filled.weights[:, cells], formulas, guided, cut_off
        )

    def _add_guided(
        self, plain: WindowFill, guide: Guide, method: FillMethod, feedback: Feedback
    ) -> float:
        """Fill the difference from the guide, and take that where its variance is the smaller."""
        core = np.s_[HALO:-HALO, HALO:-HALO]
        unreached = [number for number in self.long_holes if number not in guide.long_holes]
        cells = (self.holes > 0) & (guide.cover[core] > 0) & ~np.isnan(plain.variance)
        cells &= ~np.isin(self.parts, unreached)
        if not cells.any():
            return 0.0
        filler = HoleFiller(
            self.heights - guide.heights,
            np.array(self.corner),
            self.ground,
            method,
            # The difference has the DEM's walls, but no level water and no line of sight.
            Causes(steps=self.causes.steps),
            feedback,
            self.scattered,
            self.beyond | (guide.cover == 0),
        )
        rest = filler.fill(self.holes * cells, self.parts, guide.long_holes)
        cells &= ~np.isnan(rest.estimate)
        estimate = (rest.estimate + guide.heights[core])[cells]
        variance = (rest.variance + guide.variance[core])[cells]
        ratio = np.log((variance + 1e-300) / (plain.variance[cells] + 1e-300) / _PLAIN)
        weight = ramp(ratio / np.log(_GUIDED / _PLAIN)) * guide.cover[core][cells]
        apart = (estimate - plain.estimate[cells]) ** 2
        # The guide may hold a blunder, and it may show that a hollow with a level rim is dry.
        weight *= 1 - _between(apart / (plain.variance[cells] + variance + 1e-300), *_BLUNDER)
        dry = _between(apart / (variance + 1e-300), *_DRY) * guide.cover[core][cells]
        weight += plain.weights[WATER][cells] * (dry - weight)
        plain.weights[:, cells] += weight * (rest.weights[:, cells] - plain.weights[:, cells])
        plain.estimate[cells] += weight * (estimate - plain.estimate[cells])
        plain.variance[cells] += weight * (variance - plain.variance[cells])
        return float(weight.sum())


def _between(squares: FloatArray, first: float, last: float) -> FloatArray:
    return ramp((np.sqrt(squares) - first) / (last - first))
