"""Surfaces: named bands, such as estimate and variance, that can be evaluated at any sites."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Callable, Protocol

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..feedback import Feedback
from ..kriging.samples import Prediction
from .blocks import area_mean, cell_means
from .estimator import Estimator, Sites
from .local_variance import LocalScale

# One array per band, and the number of targets with each kind of problem, for the log.
Evaluated = tuple[list[FloatArray], Counter[str]]


class Surface(Protocol):
    """Computes the bands of a map. It must be safe to use from several threads at once."""

    @property
    def bands(self) -> tuple[str, ...]: ...

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points or cells. `quick` allows float32 accuracy."""
        ...

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return one value per band: the mean over an area, given as weighted nodes."""
        ...


def problems_of(prediction: Prediction) -> Counter[str]:
    """Count the targets that were regularised, lost drift terms, or had too few neighbours."""
    return Counter(
        regularised=prediction.regularised,
        reduced=prediction.reduced,
        unserved=int(np.isnan(prediction.variance).sum()) - prediction.on_land,
        on_land=prediction.on_land,
        cut_off=prediction.cut_off,
    )


@dataclass(frozen=True)
class LinearSurface:
    """An estimator's estimate and variance, and any of standard_error, lower and upper."""

    estimator: Estimator
    extras: tuple[str, ...] = ()
    level: float = 0.95
    local: LocalScale | None = None

    @property
    def bands(self) -> tuple[str, ...]:
        return ("estimate", "variance", *self.extras)

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at points, or their means over cells."""
        scale = self.local.at(sites, feedback) if self.local else 1.0
        if sites.halves is not None:
            means = cell_means(self.estimator, sites, feedback, quick)
            return self._of_means(means, scale, sites)
        return self.from_kriged(sites, self.estimator.kriged(sites, feedback, quick), scale)

    def from_kriged(self, sites: Sites, kriged: Prediction, scale: FloatArray | float) -> Evaluated:
        """Return the bands at points that have been kriged. `scale` is the local factor there."""
        mean = self.estimator.mean
        estimate, variance = mean.transform.back(kriged, scale)
        quantile = partial(mean.transform.quantile, kriged, scale=scale)
        bands = self._bands(estimate, variance, quantile, self._doubt(sites))
        if mean.exact:
            at, values = mean.exact.at(sites.coords)
            for name, band in zip(self.bands, bands):
                is_error = name in ("variance", "standard_error")
                band[at] = 0 if is_error else mean.transform.limits.clip(values)
        return bands, self._tally(kriged, estimate)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return the bands of the mean over an area."""
        means = area_mean(self.estimator, nodes, weights, feedback)
        return self._of_means(means, self._mean_scale(nodes, weights, feedback), nodes, weights)

    def _mean_scale(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> float:
        return self.local.over_area(nodes, weights, feedback) if self.local else 1.0

    def _of_means(
        self,
        means: Prediction,
        scale: FloatArray | float,
        sites: Sites,
        weights: FloatArray | None = None,
    ) -> Evaluated:
        """The `sites` are the cells, or with `weights` the nodes of one area."""
        transform = self.estimator.mean.transform
        means = dataclasses.replace(means, variance=means.variance * scale)
        estimate = transform.limits.clip(means.estimate)
        doubt = self._doubt(sites)
        if doubt is not None and weights is not None:
            doubt = doubt[None] @ weights
        quantile = partial(transform.quantile_of_mean, means)
        return self._bands(estimate, means.variance, quantile, doubt), self._tally(means, estimate)

    def _doubt(self, sites: Sites) -> FloatArray | None:
        """Return by how much the estimates are too low if the doubted values are real."""
        outliers = self.estimator.mean.outliers
        return outliers.if_real(sites.coords) if outliers else None

    def _bands(
        self,
        estimate: FloatArray,
        variance: FloatArray,
        quantile: Callable[[float], FloatArray],
        doubt: FloatArray | None,
    ) -> list[FloatArray]:
        bands = {"estimate": estimate, "variance": variance}
        for name, level in (("lower", (1 - self.level) / 2), ("upper", (1 + self.level) / 2)):
            if name in self.extras:
                bands[name] = quantile(level)
        if doubt is not None:
            # The 95% interval then holds both answers.
            bands["variance"] = variance + (doubt / special.ndtri(0.975)) ** 2
            clip = self.estimator.mean.transform.limits.clip
            for name, outward in (("lower", np.minimum), ("upper", np.maximum)):
                if name in bands:
                    bands[name] = clip(bands[name] + outward(doubt, 0))
        if "standard_error" in self.extras:
            bands["standard_error"] = np.sqrt(bands["variance"])
        return [bands[name] for name in self.bands]

    def _tally(self, kriged: Prediction, estimate: FloatArray) -> Counter[str]:
        transform, tally = self.estimator.mean.transform, problems_of(kriged)
        tally.update(
            transform.limits.implausible(estimate), estimated=len(estimate) - kriged.on_land
        )
        if transform.ceiling < np.inf:
            tally["held"] = int(np.count_nonzero(estimate >= transform.ceiling * (1 - 1e-9)))
        return tally


@dataclass(frozen=True)
class AtDepth:
    """A slice through a surface in three dimensions.

    Without a `depth`, each site's depth is its last covariate.
    """

    volume: Surface
    depth: float | None

    @property
    def bands(self) -> tuple[str, ...]:
        return self.volume.bands

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the volume's bands below sites on the ground."""
        return self.volume.evaluate(self.lowered(sites), feedback, quick)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Return the volume's mean below an area on the ground."""
        return self.volume.average(self.lowered(nodes), weights, feedback)

    def lowered(self, sites: Sites) -> Sites:
        """Return the sites in three dimensions."""
        depth: FloatArray | float
        if self.depth is None:
            depth, covariates = sites.covariates[:, -1], sites.covariates[:, :-1]
        else:
            depth, covariates = self.depth, sites.covariates
        halves = None if sites.halves is None else np.insert(sites.halves, 2, 0, axis=-1)
        return Sites(
            np.insert(sites.coords, 2, depth, axis=1), covariates, sites.run_length, halves
        )
