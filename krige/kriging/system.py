"""The kriging system, for a stack of neighbourhoods of equal size at once.

    | C   F | | w |   | c |        estimate = wᵀz
    | Fᵀ  0 | | μ | = | f |        variance = C(0) − wᵀc − μᵀf

C need only be definite on contrasts, so generalised covariances take the same path. With Q an
orthonormal basis of F's columns and P = QQᵀ, the matrix (I − P)C(I − P) + sP is definite for any
s > 0. Its Cholesky factor L, with W = L⁻¹, gives the inverse of the whole system:

    | Z    A |     Z = WᵀW − P/s      D = (I − P)CQ
    | Aᵀ  −M |     A = Q − ZD         M = QᵀCQ − DᵀZD

so that every target costs one product with the triangular W.

For the system, see Chilès and Delfiner (2012); for generalised covariances, Matheron (1973).
Factoring takes O(n³) time. A smooth model without a nugget makes C nearly singular where points
are close; the system is then regularised, and no longer interpolates exactly.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray, diagonals, transposed
from ..blas import invert_lower, lower_product, matmul
from .factors import cholesky, orthonormalise


class System:
    """Factored kriging systems.

    `covariance` is C, of shape (systems, n, n), and is overwritten. `drift` is F, of shape
    (systems, n, p); p may be 0. Drift columns that depend linearly on earlier ones at a
    system's points are left out of it. A nearly singular system gets a small nugget.
    """

    def __init__(self, covariance: FloatArray, drift: FloatArray) -> None:
        n = covariance.shape[-1]
        self.Q, self.T = orthonormalise(drift)
        self.rank = np.count_nonzero(diagonals(self.T), axis=-1)
        magnitude = np.abs(covariance[:, 0]).max(axis=-1)
        self.magnitude = np.where(magnitude > 0, magnitude, 1.0)
        self.s = n * self.magnitude[:, None, None]

        cq = matmul(covariance, self.Q)
        self._H = matmul(transposed(self.Q), cq)
        along_drift = matmul(self.Q, self._H)
        self._D = cq - along_drift
        if drift.shape[-1]:
            half = self._D + (along_drift - self.s * self.Q) / 2
            left, right = np.concatenate([half, self.Q], -1), np.concatenate([self.Q, half], -1)
            covariance -= matmul(left, transposed(right))
        lower, self.regularised = cholesky(covariance, self.magnitude)
        self._pivots = diagonals(lower).copy()
        self.W = invert_lower(lower)

    def contrasts(self, values: FloatArray) -> FloatArray:
        """Return (I − P)z, the residuals from the drift, for values of shape (systems, n, k)."""
        return values - matmul(self.Q, matmul(transposed(self.Q), values))

    def solve(self, values: FloatArray) -> FloatArray:
        """Return Zz, the dual weights, for values of shape (systems, n, k)."""
        return matmul(transposed(self.W), lower_product(self.W, self.contrasts(values)))

    @cached_property
    def _trend(self) -> tuple[FloatArray, FloatArray]:
        zd = matmul(transposed(self.W), matmul(self.W, self._D))
        return self.Q - zd, self._H - matmul(transposed(self._D), zd)

    def coefficients(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the drift's generalised least-squares coefficients and their covariance."""
        a, m = self._trend
        back = transposed(self.T)
        return back @ (transposed(a) @ values), back @ m @ self.T

    def fitted_drift(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the same as `coefficients`, for a single system and values of shape (n,)."""
        coefficients, covariance = self.coefficients(values[None, :, None])
        return coefficients[0, :, 0], covariance[0]

    def weights(self, c: FloatArray, f: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return w and μ for c of shape (systems, n, targets) and f of (systems, p, targets)."""
        a, m = self._trend
        g = self.T @ f
        multipliers = transposed(self.T) @ (matmul(transposed(a), c) - m @ g)
        return self.solve(c) + matmul(a, g), multipliers

    def precision(self) -> FloatArray:
        """Return Z, the data's block of the inverse."""
        return matmul(transposed(self.W), self.W) - matmul(self.Q, transposed(self.Q / self.s))

    def precision_diagonal(self) -> FloatArray:
        """Return Z's diagonal: one over each point's leave-one-out variance."""
        along_drift = np.einsum("bij,bij->bi", self.Q, self.Q / self.s)
        return np.einsum("bij,bij->bj", self.W, self.W) - along_drift

    def log_determinant(self) -> FloatArray:
        """Return log det of the contrasts' covariance, as the restricted likelihood needs it."""
        return 2 * np.log(self._pivots).sum(axis=-1) - self.rank * np.log(self.s[:, 0, 0])

    def leverage(self) -> FloatArray:
        """Return each point's weight in the fitted trend at its own location."""
        return np.einsum("bij,bij->bi", self.Q, self._trend[0])

    @cached_property
    def single_w(self) -> FloatArray:
        """W in float32, without the tiny entries that would become slow subnormals."""
        single = self.W.astype(np.float32)
        single[
            np.abs(single) * np.sqrt(self.magnitude[:, None, None], dtype=np.float32) < 1e-12
        ] = 0
        return single

    @cached_property
    def condition(self) -> FloatArray:
        """An estimate of how much each system magnifies rounding errors in c."""
        return self.magnitude * np.einsum("bij,bij->b", self.W, self.W) / self.W.shape[-1]

    def operator(self, values: FloatArray) -> Operator:
        """Return the operator that predicts values of shape (systems, n, k) at any targets."""
        a, m = self._trend
        head = transposed(np.concatenate([self.solve(values), a, self.Q / np.sqrt(self.s)], -1))
        return Operator(
            np.ascontiguousarray(head), self.W, self.T, matmul(transposed(values), a), m
        )


class Operator(NamedTuple):
    """A stack of solved systems, reduced to the matrices that multiply c and f."""

    head: FloatArray  # rows (Zz)ᵀ, Aᵀ and Qᵀ/√s
    W: FloatArray
    T: FloatArray
    beta: FloatArray  # zᵀA
    M: FloatArray

    def take(self, systems: slice | IntArray) -> Operator:
        return Operator(*(matrix[systems] for matrix in self))

    def apply(
        self, c: FloatArray, f: FloatArray, c0: FloatArray | float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the estimates (systems, k, targets), the variance and μᵀf (systems, targets).

        The two products with c run in the precision of `head` and of `W`. `c` is overwritten.
        """
        k, p = self.beta.shape[-2:]
        if not k + p:
            y = lower_product(self.W, c.astype(self.W.dtype, copy=False))
            variance = np.maximum(c0 - _column_products(y, y).astype(float), 0)
            return np.empty((len(c), 0, c.shape[-1])), variance, np.zeros(1)
        head = matmul(self.head, c)
        estimate, ac, qc = head[:, :k], head[:, k : k + p], head[:, k + p :]
        variance = c0 + _column_products(qc, qc)
        y = lower_product(self.W, c.astype(self.W.dtype, copy=False))
        variance = variance - _column_products(y, y)
        g = matmul(self.T, f)
        lagrange = _column_products(g, ac - matmul(self.M, g))
        variance = variance - lagrange - _column_products(g, ac)
        return estimate + matmul(self.beta, g), np.maximum(variance, 0), lagrange


def _column_products(a: FloatArray, b: FloatArray) -> FloatArray:
    if a.shape[1] == 1:
        return a[:, 0] * b[:, 0]
    return np.einsum("bim,bim->bm", a, b)
