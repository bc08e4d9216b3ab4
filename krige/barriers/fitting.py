"""Fits a Matérn model under the barriers by restricted likelihood, on a coarse mesh.

Pairs on two sides of a fault would otherwise pass for a nugget and a short range.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from ..arrays import FloatArray, even_runs
from ..errors import ModelError
from ..feedback import Feedback
from ..fitting.automatic import Fixed
from ..fitting.choice import check_model, model_without_variation
from ..fitting.likelihood import Evaluation, PointLikelihood
from ..fitting.parameters import Parameters, Scales
from ..fitting.priors import prior_for, widening
from ..fitting.reml import Fit, Objective, maximise
from ..fitting.stepwise import SearchStep, better, stepwise
from ..fitting.thresholds import (
    ANISOTROPY,
    ANISOTROPY_BEFORE_BARRIERS,
    SECOND_STRUCTURE_UNDER_BARRIERS,
)
from ..kriging.samples import Frame, Samples
from ..models.formula import structure
from ..models.model import Model, Structure
from .field import SMOOTHNESS
from .geometry import Barriers
from .mesh import build_mesh
from .system import MeshData, MeshSystem

# A larger set is fitted from this many points, taken in runs of neighbours.
_POINTS = 900
_RUN = 3
# The mesh of a fit is coarser than that of a map: see `build_mesh`.
_FINENESS = 4
_NODES = 7000
# Each evaluation factors a mesh, so a fit ends at this gain in log L.
_TOLERANCE = 0.1
_MAX_STRUCTURES = 2
# One structure stands in for another model if their variograms agree to this share.
_CLOSE = 0.05


class MeshLikelihood:
    """The restricted likelihood. Its gradient is by differences, as traces would cost more."""

    step = 1e-3

    def __init__(self, data: MeshData, feedback: Feedback) -> None:
        self._data, self._feedback = data, feedback
        self.known_noise = bool(data.samples.noise.any())

    def __call__(self, model: Model) -> Evaluation:
        values, drift = self._data.samples.values[:, None], self._data.samples.drift
        try:
            system: Any = MeshSystem(self._data, model, self._feedback)
        except np.linalg.LinAlgError:
            return Evaluation(model, np.inf, 1.0, 1, [])
        values = (
            values - drift @ np.linalg.lstsq(drift, values, rcond=None)[0] if drift.size else values
        )
        alpha, freedom = system.kriged(values)[2], len(values) - drift.shape[1]
        squares = float(np.vdot(values, alpha))
        return Evaluation(model, system.log_determinant(), squares, freedom, [(system, alpha, 0)])

    def derivatives(
        self, at: Evaluation, nudged: Sequence[Model], step: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the gradient and the information, given models a `step` along each axis."""
        if not at.solved:
            return np.zeros(len(nudged)), np.eye(len(nudged))
        system: Any = at.solved[0][0]
        alpha = at.solved[0][1]
        rises, changes = [], []
        before = self._data.covariance_times(at.model, alpha)
        for model in nudged:
            rises.append(np.nan_to_num(self(model).value - at.value, posinf=0))
            changes.append(self._data.covariance_times(model, alpha) - before)
        products = np.hstack(changes) / step
        return np.array(rises) / step, products.T @ system.kriged(products)[2] / 2


def settle_barrier_model(
    spec: Model | Fixed,
    samples: Samples,
    frame: Frame,
    degree: int,
    barriers: Barriers,
    feedback: Feedback,
) -> Model:
    """Return a model that the mesh can carry, with its open values fitted."""
    if isinstance(spec, Model):
        check_model(spec, samples, frame, degree)
        if spec.complete:
            return nearest_matern(spec, samples, feedback)
    if flat := model_without_variation(samples, feedback):
        return nearest_matern(flat, samples, Feedback())
    template = _template(spec, feedback)
    search = _BarrierSearch(samples, template, barriers, feedback)
    best = search.under_barriers(template, [search.first.model])
    if isinstance(spec, Fixed) and frame.oriented:
        feedback.progress(0.4)
        best = search.elaborated(best, spec.sill is None and spec.range is None)
    factor = widening(len(samples) - samples.drift.shape[1]) if spec == Fixed() else 1
    return best.parameters.rounded(best.model.scaled(factor))


class _BarrierSearch:
    """A fit without barriers is quick. It gives the start, and tells what is worth trying."""

    def __init__(
        self, samples: Samples, template: Model, barriers: Barriers, feedback: Feedback
    ) -> None:
        if len(samples) > _POINTS:
            extremes = np.hstack([pick(samples.drift, axis=0) for pick in (np.argmin, np.argmax)])
            samples = samples.take(np.union1d(even_runs(len(samples), _POINTS, _RUN), extremes))
        self._samples, self._feedback = samples, feedback
        self._scales = Scales.of(samples)
        self._free = PointLikelihood(samples, 0.5)
        self._meshed: dict[int, MeshLikelihood] = {}
        self.first = self._fit(self._free, template)
        metric = self.first.model.spatial_terms[0][0].metric(2)
        self._mesh = build_mesh(barriers, samples.coords, metric, _FINENESS, _NODES, feedback)

    def _fit(self, likelihood: Objective, template: Model, starts: Sequence[Model] = ()) -> Fit:
        parameters = Parameters(template, self._scales)
        vectors = [*map(parameters.vector, starts)] or [*parameters.starts(2)]
        prior = prior_for(parameters, len(self._samples), True)
        return maximise(likelihood, parameters, vectors, self._feedback, prior, _TOLERANCE)

    def _likelihood(self, model: Model) -> MeshLikelihood:
        count = len(model.spatial_terms)
        if count not in self._meshed:
            data = MeshData(self._mesh, self._samples, count, self._feedback)
            self._meshed[count] = MeshLikelihood(data, self._feedback)
        return self._meshed[count]

    def under_barriers(self, template: Model, starts: Sequence[Model]) -> Fit:
        return self._fit(self._likelihood(template), template, starts)

    def elaborated(self, best: Fit, nested: bool) -> Fit:
        """Try an anisotropy and, if the model may be `nested`, a second structure."""
        free = self.first
        turned = free.parameters.template.map(
            lambda s: s if s.white else s.replace(azimuth=None, ratio=None)
        )
        hint = self._fit(self._free, turned, [free.model])
        free = better(free, [hint], ANISOTROPY_BEFORE_BARRIERS)
        steps = []
        if free is hint:
            steps.append(SearchStep(partial(self._turned_like, hint), ANISOTROPY))
        if nested:
            steps.append(SearchStep(partial(self._nested, free), SECOND_STRUCTURE_UNDER_BARRIERS))
        return stepwise(best, steps)[-1]

    def _turned_like(self, free: Fit, best: Fit) -> list[Fit]:
        """Fit an anisotropy under the barriers, starting from the one that fits without them."""
        shape = {name: free.structures[0].value(name) for name in ("azimuth", "ratio")}
        start = best.model.map(lambda s: s if s.white else s.replace(**shape))
        return [self.under_barriers(free.parameters.template, [best.model, start])]

    def _nested(self, free: Fit, best: Fit) -> list[Fit]:
        """Fit two structures without the barriers, and then only their common scale with them."""
        second = self._second_structure(free)
        if better(free, [second], SECOND_STRUCTURE_UNDER_BARRIERS) is free:
            return []
        at = self._likelihood(second.model)(second.model)
        scalable = second.parameters.scalable and not self._free.known_noise
        value, factor = (at.value_at_best_scale, at.best_scale) if scalable else (at.value, 1)
        # This value has no prior's penalty, so it gets that of the fit which it is compared with.
        penalty = best.value - self._likelihood(best.model)(best.model).value
        return [Fit(second.parameters, second.model.scaled(factor), value + penalty)]

    def _second_structure(self, free: Fit) -> Fit:
        (nugget,), (first,) = free.model.terms
        template = free.parameters.template
        template += Model(template.spatial_terms)
        turns = (0, 90) if "azimuth" in first.values else (0,)
        fits = []
        for azimuth in (first.value("azimuth", 0) + turn for turn in turns):
            starts = [
                Model.of(
                    nugget.replace(sill=nugget.amplitude / 3),
                    first,
                    _matern(
                        sill=share * first.amplitude + nugget.amplitude / 2,
                        range=first.value("range") * shorter,
                        azimuth=azimuth,
                        ratio=0.5,
                    ),
                )
                for share, shorter in ((0.01, 0.06), (0.05, 0.15), (0.2, 0.3))
            ]
            fits.append(self._fit(self._free, template, starts))
        return min(fits, key=lambda fit: fit.value)


def _matern(**values: float | None) -> Structure:
    return structure("matern", **{**values, "smoothness": SMOOTHNESS})


def _suits(model: Model) -> bool:
    terms = model.spatial_terms
    return 0 < len(terms) <= _MAX_STRUCTURES and all(
        len(term) == 1
        and term[0].name == "matern"
        and term[0].values["smoothness"] in (None, SMOOTHNESS)
        and term[0].values["sill"] != 0
        for term in terms
    )


def _template(spec: Model | Fixed, feedback: Feedback) -> Model:
    if isinstance(spec, Fixed):
        nugget = structure("nugget", sill=spec.nugget)
        return Model.of(nugget, _matern(sill=spec.sill or None, range=spec.range))
    if not _suits(spec):
        feedback.warn(
            "BARRIERS need the Matérn family of smoothness 1, so that was fitted instead."
        )
    white = [part for part in spec.structures() if part.white]
    kept = ("sill", "range", "azimuth", "ratio")
    given = [term[0].values for term in spec.spatial_terms if term[0].values.get("sill") != 0]
    shapes = [
        {k: v for k, v in values.items() if k in kept} for values in given[:_MAX_STRUCTURES] or [{}]
    ]
    return Model.of(*white, *(_matern(**shape) for shape in shapes))


def nearest_matern(model: Model, samples: Samples, feedback: Feedback) -> Model:
    """Return the model, or else the sum of Matérn structures whose variogram is closest to it."""
    if _suits(model):
        return model
    if model.order > 0:
        raise ModelError(f"'{model}' cannot be used with BARRIERS. Leave the model blank.")
    scales = Scales.of(samples) if len(samples) > 1 else Scales(1, 1, 100)
    white = [part for part in model.structures() if part.white]
    spatial, lags = Model(model.spatial_terms), np.geomspace(scales.spacing / 2, scales.extent, 30)
    if not spatial.terms or not spatial.along(lags, 0, 2).any():
        return Model.of(
            *white, _matern(sill=1e-6 * (model.nugget + model.error), range=scales.extent)
        )
    leading = max((t for t in spatial.terms), key=lambda t: Model((t,)).along(lags, 0, 2).sum())[0]
    shape = {name: leading.value(name) for name in ("azimuth", "ratio") if name in leading.values}
    wanted = model.along(lags, shape.get("azimuth", 0), 2)
    for count in range(1, _MAX_STRUCTURES + 1):
        parameters = Parameters(
            Model.of(*white, *[_matern(**shape)] * count),
            Scales(wanted[-1], lags[0], lags[-1], (1.0,)),
        )
        found = min(
            (_matched(parameters, start, lags, wanted) for start in parameters.starts(2)),
            key=lambda pair: pair[0],
        )
        if found[0] < _CLOSE:
            break
    feedback.warn(
        f"BARRIERS need the Matérn family of smoothness 1. The model was replaced by {found[1]}, "
        f"whose variogram differs from it by {found[0]:.0%}."
    )
    return found[1]


def _matched(
    parameters: Parameters, start: FloatArray, lags: FloatArray, wanted: FloatArray
) -> tuple[float, Model]:
    azimuth = parameters.template.spatial_terms[0][0].value("azimuth", 0)

    def misfit(vector: FloatArray) -> FloatArray:
        return np.log((parameters.model(vector).along(lags, azimuth, 2) + 1e-300) / wanted)

    found = optimize.least_squares(misfit, start, bounds=(parameters.low, parameters.high))
    return float(np.sqrt(np.mean(found.fun**2))), parameters.rounded(parameters.model(found.x))
