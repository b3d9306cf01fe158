"""The embedded back end: one rank, SciPy's sparse matrices and SuperLU."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from ..core.comm import Comm
from ..core.errors import SolveError
from .cg import conjugate_gradients
from .choice import for_scipy
from .protocol import Matrix, Solver


class ScipyMatrix:
    def __init__(self, rows: csr_matrix) -> None:
        self._rows = rows

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._rows @ vector

    def transposed_product(self, vector: np.ndarray) -> np.ndarray:
        return self._rows.T @ vector

    def diagonal(self) -> np.ndarray:
        return self._rows.diagonal()

    def rows(self) -> csr_matrix:
        return self._rows

    def close(self) -> None:
        """Nothing to do: the garbage collector frees it."""


class SuperLU:
    name = "superlu"
    direct = True
    worth_replacing = np.inf

    def __init__(self, rows: csr_matrix, symmetric: bool) -> None:
        try:
            self._factors = splu(
                rows.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0 if symmetric else 0.1,
                options={"SymmetricMode": True},
            )
        except (RuntimeError, MemoryError) as error:
            raise SolveError(
                f"The factorisation failed ({error}). Check that the mass matrix is positive "
                "definite; for a very large system use backend='petsc'."
            ) from error

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        return self._factors.solve(rhs)

    def close(self) -> None:
        self._factors = None


class JacobiCG:
    name = "cg+jacobi"
    direct = False
    worth_replacing = np.inf

    def __init__(self, rows: csr_matrix) -> None:
        self._rows = rows
        self._scaling = 1.0 / rows.diagonal()

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        return conjugate_gradients(
            lambda x: self._rows @ x, lambda r: self._scaling * r, rhs, rtol, Comm()
        )

    def close(self) -> None:
        """Nothing to do: the garbage collector frees it."""


class ScipyBackend:
    name = "scipy"

    def __init__(self) -> None:
        self.comm = Comm()

    def matrix(self, rows: csr_matrix) -> Matrix:
        return ScipyMatrix(csr_matrix(rows, dtype=float))

    def solver(
        self,
        matrix: Matrix,
        *,
        symmetric: bool,
        stiffness: float = np.inf,
        plus: tuple[float, Matrix] | None = None,
        lasting: bool = False,
    ) -> Solver:
        rows = matrix.rows() if plus is None else matrix.rows() + plus[0] * plus[1].rows()
        if for_scipy(rows, symmetric, stiffness).kind == "jacobi":
            return JacobiCG(rows)
        return SuperLU(rows, symmetric)
