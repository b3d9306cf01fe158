"""The left end of the spectrum of M⁻¹K, which says how fast an error can grow. All collective."""

from __future__ import annotations

from itertools import permutations

import numpy as np
from scipy.linalg import eigh

from .cg import Operator
from .pencil import EPS, Pencil

#: The search takes at least and at most so many vectors.
_FEWEST, _MOST = 9, 40
#: It ends once its margin is this share of the eigenvalue, or of the resolution.
_SETTLED = 0.05
#: A dense eigenvalue is good to about this share of the largest.
_DENSE_ROUNDING = 64 * EPS
#: Weighted couplings count as equal if they differ by less than this share of a row.
_BALANCED = 1024 * EPS


class SymmetricPart:
    """That of DK, beside DM. D has a weight for each species, and is the identity by default."""

    def __init__(self, pencil: Pencil, weights: np.ndarray | None = None) -> None:
        self._pencil, self._comm = pencil, pencil.comm
        self._weights = np.ones(pencil.count) if weights is None else weights

    def suits_dense(self, resolution: float) -> bool:
        return _DENSE_ROUNDING * self._pencil.largest <= _SETTLED * resolution

    def lowest_dense(self) -> tuple[float, np.ndarray]:
        """A lower bound of the least eigenvalue, and its eigenvector."""
        pencil, comm = self._pencil, self._comm
        mass, stiffness = (
            np.vstack(comm.allgather(self._weights[:, None] * matrix.rows().toarray()))
            for matrix in (pencil.mass, pencil.stiffness)
        )
        values, vectors = comm.broadcast(
            eigh((stiffness + stiffness.T) / 2, mass, subset_by_index=(0, 0))
        )
        first = comm.offsets(pencil.count)[comm.rank]
        lowest = float(values[0]) - _DENSE_ROUNDING * pencil.largest
        return lowest, vectors[first : first + pencil.count, 0]

    def lowest(self, preconditioner: Operator, resolution: float) -> tuple[float, np.ndarray]:
        """A lower estimate of the least eigenvalue, and a vector near its eigenvector.

        Davidson's method, until the value has settled to a share of itself or of ``resolution``.
        What it may still fall, judging by its last changes, is taken off.
        """
        pencil, comm = self._pencil, self._comm
        basis = np.empty((min(pencil.size, _MOST), pencil.count))
        projected = np.zeros((len(basis), len(basis)))
        vector = ritz = self._start()
        history, margin = [np.inf] * 4, 0.0
        for known in range(len(basis)):
            before = self._norm(vector)
            for _ in range(2):
                vector -= comm.sum(basis[:known] @ self._mass(vector)) @ basis[:known]
            after = self._norm(vector)
            if not after > 1e-10 * before:
                return history[-1], ritz
            basis[known] = vector / after
            span = basis[: known + 1]
            projected[known, : known + 1] = comm.sum(span @ self._stiffness(span[known]))
            values, vectors = eigh(projected[: known + 1, : known + 1])
            history.append(float(values[0]))
            margin, ritz = 2 * (history[-4] - history[-1]), vectors[:, 0] @ span
            if known + 1 == pencil.size:
                return history[-1], ritz
            if known + 1 >= _FEWEST and margin <= _SETTLED * max(abs(history[-1]), resolution):
                break
            residual = self._stiffness(ritz) - values[0] * self._mass(ritz)
            vector = preconditioner(residual / self._weights)
        return history[-1] - margin, ritz

    def _start(self) -> np.ndarray:
        """Noise holds little of a small patch that grows, so rows that gain get as much again."""
        pencil = self._pencil
        noise = pencil.noise()
        sums = self._stiffness(np.ones(pencil.count)) / self._weights
        parts = [noise]
        excess = pencil.row_sizes - 2 * pencil.stiffness.diagonal()
        for gain, signs in [(-sums, np.ones(pencil.count)), (excess, noise)]:
            rates = np.where(gain > _BALANCED * pencil.row_sizes, gain / pencil.diagonal, 0.0)
            if fastest := self._comm.max(float(rates.max(initial=0.0))):
                parts += [signs * rates / fastest, signs * (rates > fastest / 2)]
        return np.sum([part / self._norm(part) for part in parts], axis=0)

    def _mass(self, vector: np.ndarray) -> np.ndarray:
        return self._weights * (self._pencil.mass @ vector)

    def _norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(max(self._comm.dot(vector, self._mass(vector)), 0.0)))

    def _stiffness(self, vector: np.ndarray) -> np.ndarray:
        stiffness, weights = self._pencil.stiffness, self._weights
        product = weights * (stiffness @ vector)
        if self._pencil.symmetric:
            return product
        return (product + stiffness.transposed_product(weights * vector)) / 2


def balancing_weights(pencil: Pencil, row_species: np.ndarray, count: int) -> np.ndarray | None:
    """A weight for each species that makes K symmetric, as reversible reactions have; or None."""
    comm, stiffness, noise = pencil.comm, pencil.stiffness, pencil.noise()
    couplings = np.array(
        [
            np.bincount(row_species, noise * (stiffness @ (noise * (row_species == j))), count)
            for j in range(count)
        ],
        dtype=float,
    )
    couplings = comm.sum(couplings).T
    weights = np.zeros(count)
    while not weights.all():
        for i, j in permutations(range(count), 2):
            if weights[i] and not weights[j] and couplings[i, j] * couplings[j, i] > 0:
                weights[j] = weights[i] * couplings[i, j] / couplings[j, i]
                break
        else:
            weights[np.argmin(weights)] = 1.0
    rows = weights[row_species]
    skew = stiffness @ noise - stiffness.transposed_product(rows * noise) / rows
    return None if comm.any(np.any(np.abs(skew) > _BALANCED * pencil.row_sizes)) else weights


def one_way_weights(
    pencil: Pencil, row_species: np.ndarray, count: int, time: float
) -> np.ndarray | None:
    """A weight for each species under which none feeds another much within this time.

    None if some feed each other in a circle.
    """
    comm, feeds = pencil.comm, np.zeros((count, count))
    for j in range(count):
        rates = np.abs(pencil.stiffness @ (1.0 * (row_species == j))) / pencil.diagonal
        np.maximum.at(feeds[:, j], row_species, time * rates)
    feeds = comm.max(feeds) * (1 - np.eye(count))
    sizes = handed_on = np.ones(count)
    for _ in range(count):
        handed_on = feeds @ handed_on
        sizes = sizes + handed_on
    return None if handed_on.any() else sizes**-2.0
