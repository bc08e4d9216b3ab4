"""Fits the model of the fine cells, and a regression on covariates, to squares of coarse cells.

This is variogram deconvolution (Goovaerts 2008), but done by restricted maximum likelihood: the
covariance of two coarse cells is the model's mean over all pairs of their fine cells.

No data show the model below one coarse cell, so that part is extrapolated, and a nugget cannot be
told from a rough structure. One set of coefficients holds for the whole raster.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..feedback import Feedback
from ..fitting.lags import Blocks, LagLikelihood
from ..fitting.parameters import Parameters, Scales
from ..fitting.stepwise import likeliest
from ..kriging.samples import Samples
from ..models.formula import parse, structure
from ..models.model import Model
from .downscaler import Regression
from .supports import NestedCells, lag_index, square

SIDE = 12  # of a square, in coarse cells
MIN_CELLS = 9  # the fewest coarse cells that a model is fitted to
# A nugget is left out: coarse cells cannot tell it from roughness.
_AUTOMATIC = ("matern", "matern(azimuth, ratio)")
# Each square with cells missing costs a system of its own, so it is used only below this count.
_ENOUGH_SQUARES = 24
# A finer mesh than this changes a coarse cell's covariances too little to matter to a fit.
_FINEST = 8


def deconvolve(
    squares: FloatArray, cells: NestedCells, spec: Model | None, feedback: Feedback
) -> tuple[Model, Regression]:
    """Return the model of the fine cells, and the band's regression on its covariates.

    `squares` has the shape (squares, SIDE², 1 + q): the band, then the covariates' means over
    each coarse cell. Each square has its own mean, so that the coefficients say how fine detail
    goes together, and not how far regions differ.
    """
    if not len(squares):
        q = squares.shape[-1] - 1
        model = spec if spec and spec.complete else _flat(cells)
        return model, Regression(np.zeros(q), np.zeros((q, q)))
    present = np.all(np.isfinite(squares), axis=-1)
    fullest = np.argsort(-present.sum(axis=1), kind="stable")
    chosen = fullest[: max(_ENOUGH_SQUARES, present.all(axis=1).sum())]
    patterns, which = np.unique(present[chosen], axis=0, return_inverse=True)
    groups = [squares[chosen[which.ravel() == n]][:, kept] for n, kept in enumerate(patterns)]
    groups = [group - group.mean(axis=1, keepdims=True) for group in groups]
    regression = _regression(groups, groups)
    # The first coefficients are those of ordinary least squares, the later ones generalised.
    rounds = 2 if squares.shape[-1] > 1 else 1
    for done in range(rounds):
        share = feedback.part(done / rounds, (done + 1) / rounds)
        residuals = [group[..., 0] - group[..., 1:] @ regression.coefficients for group in groups]
        model = _fitted(patterns, residuals, cells, spec, share)
        systems = [system for system, *_ in _likelihood(patterns, residuals, cells)(model).solved]
        regression = _regression(groups, [s.solve(g) for s, g in zip(systems, groups)])
    return model, regression


def _fitted(
    patterns: BoolArray,
    residuals: list[FloatArray],
    cells: NestedCells,
    spec: Model | None,
    feedback: Feedback,
) -> Model:
    if spec and spec.complete:
        return spec
    variance = float(np.mean(np.concatenate([r.ravel() for r in residuals]) ** 2))
    if variance < 1e-60:
        return _flat(cells)
    sides = np.linalg.norm(cells.steps, axis=1)
    scales = Scales(variance, spacing=sides.min() / 2, extent=2.5 * SIDE * sides.max())
    templates = [spec] if spec else map(parse, _AUTOMATIC)
    candidates = [Parameters(template, scales) for template in templates]
    return likeliest(_likelihood(patterns, residuals, cells), candidates, feedback).rounded


def _flat(cells: NestedCells) -> Model:
    """Return a model with almost no variance."""
    reach = float(f"{SIDE * np.abs(cells.steps).max():.2g}")
    return Model.of(structure("exponential", sill=1e-30, range=reach))


def _likelihood(
    patterns: BoolArray, residuals: list[FloatArray], cells: NestedCells
) -> LagLikelihood:
    """Return the squares' likelihood. Those with the same cells present share one system."""
    blocks = []
    for kept, values in zip(patterns, residuals):
        samples = Samples.of(square(SIDE)[kept], values.T).take(np.arange(kept.sum())[None])
        blocks.append(Blocks(samples, lag_index(SIDE)[np.ix_(kept, kept)][None]))
    mesh = NestedCells(cells.steps, min(cells.factor, _FINEST))
    return LagLikelihood(
        blocks,
        lambda model: mesh.among_coarse(model, SIDE - 1),
        lambda model, _: np.array(cells.nugget(model)),
    )


def _regression(groups: list[FloatArray], weighted: list[FloatArray]) -> Regression:
    """Solve the normal equations. Covariates that are constant or collinear do no harm."""
    products = (np.einsum("sni,snj->ij", a, b) for a, b in zip(groups, weighted))
    gram = cast(FloatArray, sum(products))
    sizes = np.sqrt(np.abs(np.diagonal(gram)[1:]))
    divisors = np.where(sizes > 0, sizes, np.inf)
    units = np.outer(divisors, divisors)
    if not len(sizes):
        return Regression(sizes, units)
    uncertainty = np.linalg.pinv(gram[1:, 1:] / units, 1e-9) / units
    return Regression(uncertainty @ gram[1:, 0], uncertainty)
