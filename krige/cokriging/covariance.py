"""The covariances of the cokriging system, in blocks by variable (Myers 1982).

The samples of all variables are stacked, with the variable's number as a last coordinate. Between
samples of variables i and j, C is Σ Bᵢⱼ·ρ(h). A target stands for a combination a of the variables,
so c is Σ (Ba)ᵢ·ρ(h). Each variable has its own drift coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Callable, cast

import numpy as np

from .. import sparse
from ..arrays import FloatArray, IntArray, squared_distances
from ..kriging.covariance import Covariance
from ..kriging.samples import Samples
from ..models.formula import structure
from ..models.model import Model, Term
from ..neighbourhoods.pyramid import search_tree
from .coregionalisation import Coregionalisation, with_amplitude


def stacked(variables: Sequence[Samples]) -> Samples:
    """Return all variables' samples, one variable after the other, each with its own drift."""
    numbers = np.repeat(np.arange(len(variables)), [len(samples) for samples in variables])
    coords, values, drift, noise, repeats = (
        np.concatenate([getattr(samples, name) for samples in variables])
        for name in ("coords", "values", "drift", "noise", "repeats")
    )
    drift = columns_by_variable(drift, np.eye(len(variables))[numbers])
    return Samples(np.column_stack([coords, numbers]), values, drift, noise, repeats)


def columns_by_variable(drift: FloatArray, shares: FloatArray) -> FloatArray:
    """Give each drift term a column for each variable. The intercepts come first."""
    columns = drift[:, :, None] * shares[..., None, :]
    return columns.reshape(len(drift), drift.shape[1] * shares.shape[-1])


def variable_of(coords: FloatArray) -> IntArray:
    """Return the number of each stacked sample's variable."""
    return coords[..., -1].astype(np.intp)


def between_variables(matrix: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
    """Return a matrix's entry for each pair of samples, from stacks of their coordinates."""
    return matrix.take(variable_of(a)[..., :, None] * len(matrix) + variable_of(b)[..., None, :])


def correlations(term: Term, a: FloatArray, b: FloatArray, tolerance: float) -> FloatArray:
    """Return a term's ρ between stacks of places. A nugget's is True where they coincide."""
    if term[0].white:
        return squared_distances(a, b) <= a.shape[-1] * tolerance**2
    return Covariance(Model((with_amplitude(term, 1.0),))).continuous(a, b)


@dataclass(frozen=True)
class StackedCovariance(Covariance):
    """Targets have no variable's number: each stands for the `combination` of all variables."""

    combination: FloatArray = field(default_factory=lambda: np.array([1.0, 0.0]))

    def places(self, coords: FloatArray) -> FloatArray:
        return coords[:, :-1]

    def variables(self, coords: FloatArray) -> IntArray:
        return variable_of(coords)

    def target(self) -> FloatArray:
        return self.combination


@dataclass(frozen=True)
class CrossCovariance(StackedCovariance):
    """The covariances of a linear model of coregionalisation."""

    model: Coregionalisation

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the covariances of samples with targets or, for a block's nodes, among them."""
        total = np.zeros((*a.shape[:-1], b.shape[-2]))
        for term, sills in self._terms(white=False):
            shares = sills @ self.combination
            if a.shape[-1] == b.shape[-1]:
                total += shares @ self.combination * correlations(term, a, b, 0)
            else:
                total += shares[variable_of(a), None] * correlations(term, a[..., :-1], b, 0)
        return total

    def among(self, samples: Samples) -> FloatArray:
        return _Among(self.model, self.tolerance).among(samples)

    def between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self._between(points, targets, Covariance.between)

    def quickly_between(self, points: FloatArray, targets: FloatArray) -> FloatArray:
        return self._between(points, targets, Covariance.quickly_between)

    def at(self, targets: FloatArray) -> float:
        terms = zip(self.model.terms, self.model.matrices)
        sills = sum(m for t, m in terms if t[0].family.bounded and t[0].name != "error")
        return float(np.sum(np.outer(self.combination, self.combination) * sills))

    def kernels(self) -> list[tuple[Covariance, FloatArray]]:
        terms = self._terms(white=False)
        return [(Covariance(Model((with_amplitude(term, 1.0),))), sills) for term, sills in terms]

    def white_matrix(self, samples: Samples) -> Any:
        count, numbers = len(samples), variable_of(samples.coords)
        sills = sum((m for _, m in self._terms(white=True)), np.zeros((len(self.combination),) * 2))
        pairs = search_tree(samples.coords[:, :-1]).query_pairs(
            self.tolerance, np.inf, output_type="ndarray"
        )
        shared = sparse.csr((sills[tuple(numbers[pairs.T])], pairs.T), (count, count))
        return shared + shared.T + sparse.diagonal(sills[numbers, numbers] + samples.noise)

    def at_samples(self, coords: FloatArray) -> tuple[FloatArray, FloatArray]:
        numbers = variable_of(coords)
        return self._nugget()[numbers], self.combination[numbers]

    def _nugget(self) -> FloatArray:
        """Return each variable's nugget covariance with the target."""
        nugget = np.zeros(len(self.combination))
        for term, sills in self._terms(white=True):
            nugget += (term[0].name == "nugget") * sills @ self.combination
        return nugget

    def _terms(self, white: bool) -> Iterator[tuple[Term, FloatArray]]:
        pairs = zip(self.model.terms, self.model.matrices)
        return ((term, sills) for term, sills in pairs if term[0].white == white)

    def _between(
        self,
        points: FloatArray,
        targets: FloatArray,
        between: Callable[[Covariance, FloatArray, FloatArray], FloatArray],
    ) -> FloatArray:
        places, numbers = points[..., :-1], variable_of(points)
        nugget = self._nugget()
        parts = [(Model((with_amplitude(t, 1.0),)), m) for t, m in self._terms(white=False)]
        (first, sills), *others = parts or [(Model(()), np.zeros((len(nugget),) * 2))]
        # A nugget of 1 on top of the first term shows which places coincide.
        marked = Model.of(structure("nugget", sill=1.0)) + first
        c = between(Covariance(marked, self.tolerance), places, targets)
        hits = np.unravel_index(np.flatnonzero(c > first.partial_sill + 0.5), c.shape)
        c[hits] -= 1
        c *= (sills @ self.combination).astype(c.dtype)[numbers, None]
        c[hits] += nugget[numbers[hits[:2]]]
        for unit, sills in others:
            part = between(Covariance(unit), places, targets)
            part *= (sills @ self.combination).astype(c.dtype)[numbers, None]
            c += part
        return c


@dataclass(frozen=True)
class _Among(Covariance):
    """Variables that are measured at one place share their nuggets, off C's diagonal too."""

    model: Coregionalisation

    def continuous(self, a: FloatArray, b: FloatArray) -> FloatArray:
        total = sum(
            between_variables(sills, a, b)
            * correlations(term, a[..., :-1], b[..., :-1], self.tolerance)
            for term, sills in zip(self.model.terms, self.model.matrices)
        )
        return cast(FloatArray, total)  # a model has at least one term

    def white(self, samples: Samples) -> FloatArray:
        return samples.noise
