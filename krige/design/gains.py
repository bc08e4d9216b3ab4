"""How much a sample at each candidate place would lower the mean kriging variance.

With K the covariance of the current kriging errors, and means taken over the area's places x,

    gain(s) = G(s, s) / (K(s, s) + noise)        G(s, t) = mean of K(x, s)·K(x, t)

Adding or removing a sample is a low-rank update of both, so a move needs no new system. Under a
very smooth model the rounding errors of many updates add up, and the design is then solved again.
"""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray, diagonals
from ..blas import matmul, solve

# The design is solved again once its inverse is off by this much.
_MAX_ROUNDING = 1e-6


class Design:
    """Some candidates that are chosen, with the gain of each further one.

    `covariance` is K with the noise on its diagonal, and `gram` is G.
    """

    def __init__(self, covariance: FloatArray, gram: FloatArray, room: int) -> None:
        self._k, self._g = covariance, gram
        self.chosen: list[int] = []
        self.gain = 0.0  # of all chosen together
        self._rows = np.empty((2, room + 1, len(gram)))  # K's and G's for the chosen
        self._inverse: FloatArray = np.zeros((0, 0))  # of K among the chosen
        # The diagonals of K and G, given the chosen samples.
        self._variance = diagonals(covariance).copy()
        self._squares = diagonals(gram).copy()

    def of(self, chosen: list[int]) -> Design:
        """Return another design among the same candidates."""
        design = Design(self._k, self._g, self._rows.shape[1] - 1)
        design.chosen = list(chosen)
        design._rows[:, : len(chosen)] = self._k[chosen], self._g[chosen]
        design._solve()
        return design

    def gains(self) -> FloatArray:
        """Return what each candidate would gain; −1 for the chosen."""
        gains = self._squares / np.maximum(self._variance, 1e-9 * diagonals(self._k))
        gains[self.chosen] = -1
        return gains

    def add(self, candidate: int) -> None:
        """Choose one more candidate."""
        count = len(self.chosen)
        self._rows[:, count] = self._k[candidate], self._g[candidate]
        with_chosen = self._rows[0, :count, candidate]
        weights = matmul(self._inverse, with_chosen)
        variance = self._k[candidate, candidate]
        unexplained = max(variance - with_chosen @ weights, 1e-12 * variance)
        direction = np.append(-weights, 1) / np.sqrt(unexplained)
        self.chosen.append(candidate)
        self._inverse = np.pad(self._inverse, (0, 1))
        self._change(direction, 1)
        self._inverse += np.outer(direction, direction)

    def remove(self, position: int) -> None:
        """Drop one of `chosen`. The last takes its position."""
        # Under a very smooth model, the rounding of many updates adds up.
        check = matmul(self._inverse[position], self._rows[0, : len(self.chosen)])[self.chosen]
        check[position] -= 1
        if not np.abs(check).max() < _MAX_ROUNDING:
            self._solve()
        direction = self._inverse[position] / np.sqrt(self._inverse[position, position])
        self._change(direction, -1)
        self._inverse -= np.outer(direction, direction)
        last = len(self.chosen) - 1
        self._rows[:, position] = self._rows[:, last]
        self.chosen[position] = self.chosen[last]
        self._inverse[position] = self._inverse[last]
        self._inverse[:, position] = self._inverse[:, last]
        self._inverse = self._inverse[:last, :last]
        self.chosen.pop()

    def losses(self) -> FloatArray:
        """Return what dropping each of the chosen would cost."""
        gram = self._g[np.ix_(self.chosen, self.chosen)]
        return (matmul(self._inverse, gram) * self._inverse).sum(axis=1) / diagonals(self._inverse)

    def _solve(self) -> None:
        """Compute the state from scratch, without the rounding errors of updates."""
        k, g = self._rows[:, : len(self.chosen)]
        self._inverse = solve(k[:, self.chosen], np.eye(len(k)))
        self._inverse = (self._inverse + self._inverse.T) / 2
        weights, among = matmul(self._inverse, k), g[:, self.chosen]
        self._variance = diagonals(self._k) - np.einsum("ij,ij->j", weights, k)
        crossed = matmul(among, weights) - 2 * g
        self._squares = diagonals(self._g) + np.einsum("ij,ij->j", weights, crossed)
        self.gain = float((self._inverse * among).sum())

    def _change(self, direction: FloatArray, sign: int) -> None:
        """Condition on the chosen samples' combination `direction` (+1), or undo that (−1)."""
        k, g = self._rows[:, : len(self.chosen)]
        v, raw = matmul(direction, k), matmul(direction, g)
        among = raw[self.chosen]
        crossed = raw - matmul(matmul(self._inverse, among), k)
        square = float(among @ direction)
        self._variance -= sign * v * v
        self._squares += v * (square * v - 2 * sign * crossed)
        self.gain += sign * square
