"""What a back end supplies: matrix products and solves. Vectors are a rank's own rows."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from ..core.comm import Comm


class Solver(Protocol):
    """A factorisation or a preconditioner, set up once. Every method is collective."""

    name: str
    direct: bool
    #: The number of further solves for which a ``lasting`` set-up would pay.
    worth_replacing: float

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """Reduce the residual by ``rtol``, or raise SolveError. Direct solvers ignore it."""

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """One application of the factors or of the preconditioner: a linear map."""

    def close(self) -> None:
        """Free it now: parallel objects cannot be left to the garbage collector."""


class Matrix(Protocol):
    """A square matrix, distributed by rows. Every method is collective."""

    def __matmul__(self, vector: np.ndarray) -> np.ndarray: ...

    def transposed_product(self, vector: np.ndarray) -> np.ndarray: ...

    def diagonal(self) -> np.ndarray: ...

    def rows(self) -> csr_matrix:
        """This rank's rows, with global column numbers. Not to be changed."""

    def close(self) -> None: ...


class Backend(Protocol):
    name: str
    comm: Comm

    def matrix(self, rows: csr_matrix) -> Matrix:
        """Make a matrix from each rank's consecutive rows, of shape (own, global)."""

    def solver(
        self,
        matrix: Matrix,
        *,
        symmetric: bool,
        stiffness: float = np.inf,
        plus: tuple[float, Matrix] | None = None,
        lasting: bool = False,
        direct: bool = False,
        rough: bool = False,
    ) -> Solver:
        """Set up solves with ``matrix``, or with ``matrix + factor * other``.

        ``stiffness`` is how much worse that is conditioned than a mass matrix: 0 for a mass
        matrix, γ·λmax for M + γK. A mild one gets a cheap preconditioner.
        ``lasting`` asks for the fastest solves, even at the price of a slower set-up.
        ``direct`` asks for factors, whatever the size.
        ``rough`` says that it will only precondition loose solves, and will soon be replaced.
        """


def summed_rows(matrix: Matrix, plus: tuple[float, Matrix] | None) -> csr_matrix:
    """Those of the matrix that ``Backend.solver`` is to solve with."""
    if plus is None:
        return matrix.rows()
    other = plus[1].rows()
    scaled = csr_matrix((plus[0] * other.data, other.indices, other.indptr), other.shape)
    return matrix.rows() + scaled
