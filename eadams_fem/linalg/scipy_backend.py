"""The embedded back end: one rank, SciPy's sparse matrices, SuperLU and PyAMG."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..core.comm import Comm
from ..core.errors import SolveError
from .amg import gauss_seidel, multigrid
from .cg import Operator, conjugate_gradients
from .choice import Kind, for_scipy
from .gmres import gmres
from .protocol import Matrix, Solver, summed_rows

#: GMRES starts afresh after so many vectors, which bounds its memory, and at most so often.
_RESTART_AFTER, _RESTARTS = 30, 50

#: SuperLU's ordering breaks ties by the given one. That of a refined mesh can cost it ten times
#: the time, so a matrix above this size is first put in order of neighbours.
_REORDER_ABOVE = 2000

_NAMES = {"jacobi": "jacobi", "incomplete": "sor", "multigrid": "pyamg"}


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
        self._order: np.ndarray | slice = slice(None)
        if rows.shape[0] > _REORDER_ABOVE:
            self._order = reverse_cuthill_mckee(rows, symmetric_mode=symmetric)
            rows = rows[self._order][:, self._order]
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
        return self.precondition(rhs)

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        solution = np.empty(rhs.shape)
        solution[self._order] = self._factors.solve(rhs[self._order])
        return solution

    def close(self) -> None:
        self._factors = None


class Iteration:
    """CG, or GMRES if the matrix is not symmetric."""

    direct = False
    worth_replacing = np.inf

    def __init__(self, rows: csr_matrix, symmetric: bool, kind: Kind) -> None:
        self._rows, self._symmetric = rows, symmetric
        self.name = f"{'cg' if symmetric else 'gmres'}+{_NAMES[kind]}"
        self._preconditioner: Operator = partial(np.multiply, 1.0 / rows.diagonal())
        if kind == "incomplete":
            self._preconditioner = gauss_seidel(rows)
        elif kind == "multigrid":
            self._preconditioner = multigrid(rows, symmetric)

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if self._symmetric:
            return conjugate_gradients(self._rows.dot, self.precondition, rhs, rtol, Comm())
        solution, left = np.zeros_like(rhs), 1.0
        for _ in range(_RESTARTS):
            step, fall, _ = gmres(
                lambda x: self._rows @ self.precondition(x),
                rhs - self._rows @ solution,
                rtol / left,
                _RESTART_AFTER,
                Comm(),
            )
            solution, left = solution + self.precondition(step), left * fall
            if left <= rtol:
                return solution
            if not fall < 1:
                break
        raise SolveError(
            f"The linear solver {self.name} does not converge. If advection is strong, refine the "
            "mesh; or use backend='petsc', which has other solvers."
        )

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        return self._preconditioner(rhs)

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
        direct: bool = False,
        rough: bool = False,
    ) -> Solver:
        rows = summed_rows(matrix, plus)
        kind = "direct" if direct else for_scipy(rows, symmetric, stiffness, rough).kind
        return SuperLU(rows, symmetric) if kind == "direct" else Iteration(rows, symmetric, kind)
