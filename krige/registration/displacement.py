"""The displacement field of an image, kriged from control points.

    d(p) = p − (where the image shows the true position p)

Both components of d share one model and have a linear drift. With the spline covariance and no
error, this is the thin-plate spline. With only error, it is the least-squares affine transform.

It needs three points that are not on a line. With fewer than about twenty, the variance can be much
too small. A misplaced point bends the field, and beyond the outermost points the field tends to the
affine transform. Above 1,000 points, blended patches only approximate the spline.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..estimation.estimator import Sites
from ..estimation.observations import Observations
from ..estimation.surface import Evaluated, problems_of
from ..feedback import SILENT, Feedback, counted
from ..fitting.lags import LagLikelihood, listed_blocks
from ..fitting.likelihood import blocks
from ..fitting.parameters import Parameters, Scales
from ..fitting.stepwise import likeliest
from ..fitting.thresholds import PARAMETERS_OF_A_WARP
from ..kriging.covariance import Covariance
from ..kriging.predictor import Predictor
from ..kriging.samples import Prediction, Samples, Targets
from ..kriging.trend import Trend, build_trend
from ..models.formula import parse, structure
from ..models.model import Model
from ..neighbourhoods.search import Search

# The affine transform alone is no candidate. With few points it would often be chosen, and its
# variance would be too small.
_AUTOMATIC = ("error + spline", "error + matern(smoothness=2.5)", "error + matern")
# Up to this many control points, one system holds them all.
_MAX_FOR_ALL = 1000
# Points count as collinear if their spread across a line is under this share of that along it.
_THINNEST = 1e-3


@dataclass(frozen=True)
class Displacement:
    """The kriged displacement: its two components, and the variance that they share."""

    trend: Trend
    affine: FloatArray  # the trend's least-squares coefficients, (3, 2)
    predictor: Predictor  # of the residuals from the affine transform

    bands = ("dx", "dy", "variance")

    @property
    def model(self) -> Model:
        return self.predictor.covariance.model

    def at(self, coords: FloatArray, feedback: Feedback, run_length: int = 1) -> Prediction:
        """Return the displacement at these map positions, with a column for each component.

        `run_length` is a hint for speed: runs of this many positions lie close together.
        """
        drift = self.trend.matrix(coords, coords[:, :0])
        kriged = self.predictor.predict(Targets(coords, drift, run_length), feedback)
        return dataclasses.replace(kriged, estimate=kriged.estimate + drift @ self.affine)

    def left_out(self, feedback: Feedback) -> Prediction:
        """Predict each control point from the others."""
        samples = self.predictor.samples
        kriged = self.predictor.leave_one_out(np.arange(len(samples)), feedback)
        return dataclasses.replace(kriged, estimate=kriged.estimate + samples.drift @ self.affine)

    def evaluate(self, sites: Sites, feedback: Feedback, quick: bool) -> Evaluated:
        """Return the bands at the sites, as a `Surface` does."""
        kriged = self.at(sites.coords, feedback, sites.run_length)
        return [*kriged.estimate.T, kriged.variance], problems_of(kriged)

    def average(self, nodes: Sites, weights: FloatArray, feedback: Feedback) -> Evaluated:
        """Refuse the mean over an area, which a `Surface` may be asked for."""
        raise InputError("A displacement is kriged at points, not over areas. Give points.")


def check_spread(xy: FloatArray, where: str) -> None:
    """Refuse control points that cannot fix an affine transform."""
    distinct = np.unique(xy, axis=0)
    if len(distinct) < 3:
        raise InputError(
            f"Registration takes at least 3 control points at different places {where}, and has "
            f"{counted(len(distinct), 'place')}. Add points, out to the image's corners."
        )
    along, across = np.linalg.svd(distinct - distinct.mean(axis=0), compute_uv=False)
    if across < _THINNEST * along:
        raise InputError(
            f"The control points lie on one line {where}, and say nothing of what is beside it. "
            "Add points away from that line."
        )


def krige_displacement(
    observations: Observations, spec: Model | None, pixel: float, feedback: Feedback
) -> Displacement:
    """Fit the model and set up kriging. `pixel` is the pixel size, in the displacements' unit."""
    samples = observations.samples
    trend = build_trend(samples.coords, observations.covariates, 1, (), SILENT)
    drift = trend.matrix(samples.coords, observations.covariates)
    affine = np.linalg.lstsq(drift, samples.values, rcond=None)[0]
    samples = samples.replace(values=samples.values - drift @ affine, drift=drift)
    if spec:
        spec.check(2, 1)
    model = spec if spec and spec.complete else _fitted(samples, spec, pixel, feedback)
    search = Search("all" if len(samples) <= _MAX_FOR_ALL else "automatic")
    covariance = Covariance(model, observations.frame.tolerance)
    neighbourhood = search.build(samples.coords, 2, model)
    return Displacement(trend, affine, Predictor.of(samples, covariance, neighbourhood, feedback))


def _fitted(samples: Samples, spec: Model | None, pixel: float, feedback: Feedback) -> Model:
    if len(samples) == 3:
        feedback.warn(
            "Three control points fix an affine transform, and leave nothing to check it by. The "
            "variance assumes that each is off by one pixel. Add points."
        )
        return Model.of(structure("error", sill=float(f"{pixel**2:.3g}")))
    variance = float(np.mean(samples.values**2))
    if variance < (1e-6 * pixel) ** 2:
        feedback.info("The control points follow an affine transform exactly.")
        return Model.of(structure("error", sill=float(f"{(1e-6 * pixel) ** 2:.0e}")))
    scales = Scales.of(samples.replace(values=samples.values[:, 0]))
    scales = dataclasses.replace(scales, variance=variance)
    templates = [spec] if spec else map(parse, _AUTOMATIC)
    candidates = [Parameters(template, scales) for template in templates]
    return likeliest(
        _likelihood(samples), candidates, feedback, threshold=PARAMETERS_OF_A_WARP
    ).rounded


def _likelihood(samples: Samples) -> LagLikelihood:
    stacks, lags = listed_blocks(samples, blocks(len(samples), 0.5))
    return LagLikelihood(
        stacks,
        lambda model: model.covariance(lags),
        lambda model, stack: Covariance(model).white(stack),
    )
