"""The pair (M, K), and the facts about it that the φ layer and the estimators need."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.errors import InputError
from .protocol import Backend, Matrix

EPS = float(np.finfo(float).eps)

#: A row's sum or skew part counts as zero below this share of its absolute sum.
_ROUNDING = 256 * EPS


class Pencil:
    """Every property and method is collective."""

    def __init__(
        self, backend: Backend, mass: Matrix, stiffness: Matrix, semidefinite: bool = False
    ) -> None:
        self.backend, self.comm = backend, backend.comm
        self.mass, self.stiffness = mass, stiffness
        self.diagonal = mass.diagonal()
        self.count = len(self.diagonal)
        self.size = int(self.comm.sum(float(self.count)))
        if self.comm.any(not np.all(self.diagonal > 0)):
            raise InputError(
                "The mass matrix has a zero or negative diagonal entry. It must be positive "
                "definite: remove constrained and unused unknowns first."
            )
        #: The sum of each row of |K|.
        self.row_sizes = absolute_row_sums(stiffness)
        mass_sizes = absolute_row_sums(mass)
        if not is_symmetric(mass, self.comm, mass_sizes):
            raise InputError(
                "The mass matrix is not symmetric. If rows were replaced to impose Dirichlet "
                "values, eliminate those unknowns instead."
            )
        self.lumped = not self.comm.any(np.any(mass_sizes > self.diagonal * (1 + 4 * EPS)))
        self.symmetric = is_symmetric(stiffness, self.comm, self.row_sizes)
        dominant = 2 * stiffness.diagonal() >= self.row_sizes * (1 - _ROUNDING)
        #: Whether the symmetric part of K is known to have no negative eigenvalue.
        self.semidefinite = semidefinite or (self.symmetric and not self.comm.any(~dominant.all()))
        #: c with M ≥ c·diag(M).
        self.mass_floor = 1.0 if self.lumped else self._smallest_scaled_mass()
        ratio = float(np.max(self.row_sizes / self.diagonal, initial=0.0))
        #: An upper estimate of the spectral radius of M⁻¹K.
        self.largest = self.comm.max(ratio) / self.mass_floor

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(max(self.comm.dot(vector, self.mass @ vector), 0.0)))

    @cached_property
    def load_scaling(self) -> np.ndarray:
        """Weights after which the Euclidean norm of a load b is at least the M-norm of M⁻¹b."""
        return 1.0 / np.sqrt(self.mass_floor * self.diagonal)

    def load_norm(self, load: np.ndarray) -> float:
        scaled = load * self.load_scaling
        return float(np.sqrt(self.comm.dot(scaled, scaled)))

    def noise(self) -> np.ndarray:
        """A vector with all frequencies in it, the same on every call."""
        return _noise(self.comm, self.count)

    def conserved(self, row_species: np.ndarray | None = None) -> list[np.ndarray]:
        """Indicators v with vᵀK = 0, of single species or else of all: K conserves vᵀMu."""
        whole = np.ones(self.count)
        candidates = []
        if row_species is not None:
            species = int(self.comm.max(float(row_species.max(initial=0)))) + 1
            candidates = [1.0 * (row_species == number) for number in range(species)]
        return list(filter(self._is_conserved, candidates)) or (
            [whole] if self._is_conserved(whole) else []
        )

    def _is_conserved(self, vector: np.ndarray) -> bool:
        leak = np.abs(self.stiffness.transposed_product(vector))
        return not self.comm.any(np.any(leak > _ROUNDING * self.row_sizes))

    def _smallest_scaled_mass(self) -> float:
        """Lanczos on the diagonally scaled M, whose spectrum does not depend on the mesh size."""
        scaling = 1.0 / np.sqrt(self.diagonal)
        vector, previous = self.noise() - 0.25, np.zeros(self.count)
        vector /= np.sqrt(self.comm.dot(vector, vector))
        main: list[float] = []
        off = [0.0]
        for iteration in range(1, 1000):
            image = scaling * (self.mass @ (scaling * vector)) - off[-1] * previous
            main.append(self.comm.dot(image, vector))
            image -= main[-1] * vector
            off.append(float(np.sqrt(self.comm.dot(image, image))))
            exhausted = off[-1] < 1e-10
            if exhausted or iteration % 12 == 0:
                lowest, residual = main[0], 0.0
                if iteration > 1:
                    values, vectors = eigh_tridiagonal(main, off[1:-1])
                    lowest, residual = values[0], off[-1] * abs(vectors[-1, 0])
                if lowest <= 1e-13:
                    break
                if residual <= 0.3 * lowest:
                    return float(lowest - residual)
            previous, vector = vector, image / off[-1]
        raise InputError(
            "The mass matrix is not positive definite, or is nearly singular. Check the capacity, "
            "and that the quadrature rule is exact for the mass form."
        )


def absolute_row_sums(matrix: Matrix) -> np.ndarray:
    rows = matrix.rows()
    # All entries go into one column, since a rank must not hold a vector for all of them.
    parts = np.abs(rows.data), np.zeros(rows.nnz, rows.indptr.dtype), rows.indptr
    return csr_matrix(parts, (rows.shape[0], 1)) @ np.ones(1)


def is_symmetric(matrix: Matrix, comm: Comm, row_sizes: np.ndarray | None = None) -> bool:
    """``row_sizes`` are its ``absolute_row_sums``, if they are at hand. Collective."""
    row_sizes = absolute_row_sums(matrix) if row_sizes is None else row_sizes
    noise = _noise(comm, len(row_sizes))
    skew = np.abs(matrix @ noise - matrix.transposed_product(noise))
    return not comm.any(np.any(skew > _ROUNDING * row_sizes))


def _noise(comm: Comm, count: int) -> np.ndarray:
    return np.random.default_rng(comm.rank).uniform(-0.5, 1.0, count)
