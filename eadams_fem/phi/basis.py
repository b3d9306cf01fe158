"""An orthonormal set of long vectors, held as the rows of one array."""

from __future__ import annotations

import numpy as np

from ..core.comm import Comm
from ..core.errors import NotFiniteError
from ..linalg.pencil import EPS
from ..linalg.protocol import Matrix

#: Columns rotated at a time, so that a rotation needs no second copy of the basis.
_CHUNK = 2048


class Basis:
    """Orthonormal in the inner product of ``weight``, or the Euclidean one. All collective."""

    def __init__(self, comm: Comm, count: int, capacity: int, weight: Matrix | None = None) -> None:
        self._comm, self._weight = comm, weight
        self._dimension = int(comm.sum(float(count)))
        self._rows = np.empty((min(capacity, self._dimension), count))
        self.size = 0
        #: With a weight, the basis is ``_mix @ rows``: the rows lack their last, tiny correction,
        #: which would cost one more pass over them all.
        self._mix = np.zeros((0, 0))

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.size]

    def combine(self, coordinates: np.ndarray) -> np.ndarray:
        count = coordinates.shape[-1]
        return coordinates @ self._mix[:count, :count] @ self._rows[:count]

    def dots(self, vector: np.ndarray) -> np.ndarray:
        """The Euclidean products with each vector of the basis."""
        return self._mix @ self._comm.sum(self.rows @ vector)

    def absorb(self, vector: np.ndarray, tolerance: float = 0.0) -> tuple[np.ndarray, float]:
        """The coordinates of ``vector``, which is overwritten, and the norm of what they miss.

        The basis grows by one row if more than ``tolerance``, and than rounding, would be missed.
        """
        coordinates, square = self._project(vector)
        if not 1e-200 < square < 1e200:
            return self._absorb_rescaled(vector, tolerance)
        floor = 16 * EPS * np.sqrt(square)
        # Pythagoras spares a pass over the basis, but holds only half of the digits.
        missed = np.sqrt(max(square - coordinates @ coordinates, 0.0) + 64 * EPS * square)
        if missed <= tolerance:
            return coordinates, float(missed)
        correction = coordinates
        for _ in range(3):
            vector -= self.combine(correction)
            if self._weight is None and tolerance > 0:
                missed = np.sqrt(self._comm.dot(vector, vector))
                if missed <= tolerance:
                    break
            correction, square = self._project(vector)
            coordinates = coordinates + correction
            overlap = correction @ correction
            missed = np.sqrt(max(square - overlap, 0.0))
            if missed <= max(tolerance, floor) or self.size == self._dimension:
                break
            if overlap <= 0.01 * square:
                mix = np.eye(self.size + 1)
                mix[:-1, :-1] = self._mix
                if self._weight is not None:
                    mix[-1, :-1] = -correction @ self._mix / missed
                elif overlap > (64 * EPS) ** 2 * square:
                    vector -= self.combine(correction)
                np.multiply(vector, 1 / missed, out=self._new_row())
                self._mix = mix
                return np.append(coordinates, missed), 0.0
        return coordinates, float(missed)

    def rotate(self, columns: np.ndarray) -> None:
        """Keep only the combinations that these orthonormal columns give."""
        kept, combinations = columns.shape[1], columns.T @ self._mix
        for first in range(0, self._rows.shape[1], _CHUNK):
            block = self._rows[:, first : first + _CHUNK]
            block[:kept] = combinations @ block[: self.size]
        self.size, self._mix = kept, np.eye(kept)

    def replace(self, rows: np.ndarray) -> None:
        self._rows, self.size, self._mix = rows, len(rows), np.eye(len(rows))

    def _project(self, vector: np.ndarray) -> tuple[np.ndarray, float]:
        """The inner products with the basis and with itself, in one reduction."""
        weighted = vector if self._weight is None else self._weight @ vector
        products = np.empty(self.size + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            products[:-1], products[-1] = self.rows @ weighted, vector @ weighted
        products = self._comm.sum(products)
        return self._mix @ products[:-1], float(products[-1])

    def _absorb_rescaled(self, vector: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        peak = float(np.max(np.abs(vector), initial=0.0))
        peak = self._comm.max(peak if np.isfinite(peak) else np.inf)
        if peak < 1e-290:
            return np.zeros(self.size), 0.0
        if peak > 1e140 or peak == 1:
            raise NotFiniteError("The solution or its load has left the range of floating point")
        coordinates, missed = self.absorb(vector / peak, min(tolerance, 1e10 * peak) / peak)
        return peak * coordinates, peak * missed

    def _new_row(self) -> np.ndarray:
        if self.size == len(self._rows):
            grown = np.empty((min(self.size + 32, self._dimension), self._rows.shape[1]))
            grown[: self.size] = self._rows
            self._rows = grown
        self.size += 1
        return self._rows[self.size - 1]
