"""Chooses the order and the generalised covariance of intrinsic kriging (Matheron 1973).

For order k, the drift is a polynomial of degree k and the candidates are a nugget with

    k = 0: −hᵅ, α < 2        k = 1: also h²·log h and h³, with −h        k = 2: also −h⁵

Each is fitted by REML, with a penalty for each parameter. A higher order is taken
only if its leave-one-out errors are clearly lower. Those errors test interpolation only: beyond
the data, a higher order lets the estimate and its variance grow quickly.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import FloatArray
from ..feedback import SILENT, CancelOnlyFeedback, Feedback
from ..kriging.samples import Frame, Samples
from ..kriging.trend import build_trend
from ..models.formula import parse
from ..models.model import Model, Structure
from .choice import model_without_variation
from .likelihood import PointLikelihood
from .parameters import Parameters, Scales
from .stepwise import likeliest
from .thresholds import ORDER_ERROR_SHARE, ORDER_STANDARD_ERRORS

# Each order adds these to the candidates of the orders below it.
_CANDIDATES = (
    ("nugget + power",),
    ("nugget + spline", "nugget + linear + spline", "nugget + linear + power(exponent=3)"),
    ("nugget + linear + power(exponent=3) + power(exponent=5)",),
)


def intrinsic_model(
    samples: Samples, frame: Frame, order: int | None, feedback: Feedback
) -> tuple[int, Model]:
    """Return the order, unless it is given, and the likeliest model of that order.

    Restricted likelihoods of different orders are of different contrasts and cannot be compared,
    so the order goes by leave-one-out errors.
    """
    if (flat := model_without_variation(samples, feedback)) is not None:
        return order or 0, flat

    def layered(structure: Structure) -> Structure:
        vertical = frame.vertical and not structure.white
        return structure.replace(vertical_ratio=None) if vertical else structure

    best: tuple[FloatArray, int, Model] | None = None
    for degree in range(3) if order is None else (order,):
        no_covariates = np.empty((len(samples), 0))
        trend = build_trend(samples.coords[:, : frame.axes], no_covariates, degree, (), SILENT)
        with_drift = samples.replace(drift=trend.matrix(samples.coords, no_covariates))
        if best and len(samples) < 5 * with_drift.drift.shape[1]:
            break
        if (flat := model_without_variation(with_drift, feedback)) is not None:
            return degree, flat
        likelihood, scales = PointLikelihood(with_drift, effort=0.5), Scales.of(with_drift)
        formulas = itertools.chain(*_CANDIDATES[: degree + 1])
        candidates = [Parameters(parse(formula).map(layered), scales) for formula in formulas]
        fit = likeliest(likelihood, candidates, CancelOnlyFeedback(feedback))
        squares = likelihood.left_out(likelihood(fit.model))[0] ** 2
        if best is None or _clearly_lower(squares, best[0]):
            best = squares, degree, fit.rounded
    _, degree, model = best  # type: ignore[misc]
    feedback.info(f"Intrinsic kriging of order {degree}.")
    return degree, model


def _clearly_lower(squares: FloatArray, others: FloatArray) -> bool:
    """Tell whether squared errors at the same points are far lower, or lower beyond chance."""
    gain = others - squares
    by_chance = ORDER_STANDARD_ERRORS * gain.std() / np.sqrt(len(gain))
    return bool(gain.mean() > min(by_chance, ORDER_ERROR_SHARE * others.mean()))
