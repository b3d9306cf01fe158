"""The distributed back end. No other module imports petsc4py."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.errors import InputError, SolveError
from .choice import Kind, for_petsc
from .protocol import Matrix, Solver

#: Option prefixes: solves with M + γK, and solves with M alone.
PREFIX = "eadams_"
MASS_PREFIX = "eadams_mass_"

#: CHOLMOD factorises five times as fast as PETSc's own Cholesky, but its solves are slower.
_CHOLMOD = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "cholmod",
    "mat_cholmod_final_asis": "false",
    "mat_cholmod_final_super": "false",
    "mat_cholmod_final_ll": "false",
    "mat_cholmod_final_resymbol": "true",
}
#: The solves after which PETSc's own Cholesky has made up for that.
_CHOLMOD_BREAK_EVEN = 200

_PACKAGES = ("hypre", "mumps", "suitesparse", "superlu_dist", "ptscotch", "parmetis")


def world() -> Any:
    return MPI.COMM_WORLD


def describe() -> dict[str, Any]:
    """Facts about the PETSc in use."""
    return {
        "version": ".".join(map(str, PETSc.Sys.getVersion())),
        "packages": [name for name in _PACKAGES if PETSc.Sys.hasExternalPackage(name)],
        "index_bits": 8 * np.dtype(PETSc.IntType).itemsize,
        "scalar": np.dtype(PETSc.ScalarType).name,
        "ranks": PETSc.COMM_WORLD.getSize(),
    }


def own_rows(matrix: Any) -> csr_matrix:
    """This rank's rows of an assembled ``PETSc.Mat``, with global column numbers."""
    if not matrix.getType().endswith("aij") or "baij" in matrix.getType():
        converted = matrix.convert("aij", PETSc.Mat())
        rows = own_rows(converted)
        converted.destroy()
        return rows
    pointers, columns, values = matrix.getValuesCSR()
    return csr_matrix((values, columns, pointers), shape=(len(pointers) - 1, matrix.getSize()[1]))


class _Operator:
    """A PETSc object with two vectors that borrow NumPy's memory, so that nothing is copied."""

    def __init__(self, backend: PetscBackend, handle: Any, count: int, total: int) -> None:
        self.handle = handle
        self._in, self._out = (
            PETSc.Vec().createMPI((count, total), comm=backend.comm.mpi)
            if backend.comm.size > 1
            else PETSc.Vec().createSeq(count, comm=backend.comm.mpi)
            for _ in range(2)
        )
        self._count = count

    def _apply(self, action: Callable[[Any, Any], None], vector: np.ndarray) -> np.ndarray:
        result = np.empty(self._count)
        source = np.require(vector, float, ["C", "W"])
        self._in.placeArray(source)
        self._out.placeArray(result)
        try:
            action(self._in, self._out)
        finally:
            self._in.resetArray()
            self._out.resetArray()
        return result

    def close(self) -> None:
        for item in (self.handle, self._in, self._out):
            item.destroy()


class PetscMatrix(_Operator):
    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._apply(self.handle.mult, vector)

    def transposed_product(self, vector: np.ndarray) -> np.ndarray:
        return self._apply(self.handle.multTranspose, vector)

    def diagonal(self) -> np.ndarray:
        return self._apply(lambda _, out: self.handle.getDiagonal(out), np.empty(self._count))

    def rows(self) -> csr_matrix:
        return own_rows(self.handle)


class PetscSolver(_Operator):
    """A KSP. Its defaults yield to any option that the user has set under its prefix."""

    def __init__(
        self,
        backend: PetscBackend,
        matrix: PetscMatrix,
        prefix: str,
        defaults: dict[str, Any],
        scale: float,
    ) -> None:
        ksp = PETSc.KSP().create(backend.comm.mpi)
        super().__init__(backend, ksp, *matrix.handle.getSizes()[0])
        ksp.setOptionsPrefix(prefix)
        matrix.handle.setOptionsPrefix(prefix)
        ksp.setOperators(matrix.handle)
        self._prefix, self._scale = prefix, scale
        self._fixed_rtol = PETSc.Options(prefix).hasName("ksp_rtol")
        try:
            with _default_options(prefix, defaults):
                ksp.setFromOptions()
                ksp.setUp()
                ksp.setUpOnBlocks()
        except PETSc.Error as error:
            self.close()
            cause = " ".join(str(error).splitlines()[-2:])
            raise SolveError(
                f"PETSc could not set up the linear solver ({cause}). Check the -{prefix} options."
            ) from error
        cholmod = defaults is _CHOLMOD and not PETSc.Options(prefix).hasName(
            "pc_factor_mat_solver_type"
        )
        self.worth_replacing = _CHOLMOD_BREAK_EVEN if cholmod else np.inf
        self.direct = ksp.getType() == "preonly"
        preconditioner = "cholmod" if cholmod else ksp.getPC().getType()
        self.name = preconditioner if self.direct else f"{ksp.getType()}+{preconditioner}"

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if not self._fixed_rtol:
            self.handle.setTolerances(rtol=min(rtol, 0.5))
        solution = self._apply(self.handle.solve, rhs)
        reason = self.handle.getConvergedReason()
        if reason < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolveError(
                f"The linear solver {self.name} diverged ({names.get(reason, reason)} after "
                f"{self.handle.getIterationNumber()} iterations). Check that M is positive "
                f"definite, or choose another solver, such as -{self._prefix}pc_type lu."
            )
        solution *= self._scale
        return solution

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        solution = self._apply(self.handle.getPC().apply, rhs)
        solution *= self._scale
        return solution


def _defaults(kind: str, symmetric: bool, flat: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"pc_type": kind}
    if kind in ("cholesky", "lu"):
        ordering = "amd" if PETSc.Sys.hasExternalPackage("suitesparse") else "nd"
        factor = {"pc_factor_mat_ordering_type": ordering, "pc_factor_zeropivot": 1e-100}
        return options | {"ksp_type": "preonly"} | factor
    if kind == "redundant":
        factor = {"redundant_pc_type": "lu", "redundant_pc_factor_zeropivot": 1e-100}
        return options | {"ksp_type": "preonly"} | factor
    options |= {"ksp_max_it": 10_000, "ksp_atol": 0.0}
    if symmetric:
        options |= {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
    else:
        options |= {"ksp_type": "gmres", "ksp_pc_side": "right"}
    if kind == "bjacobi":
        options["sub_pc_type"] = "icc" if symmetric else "ilu"
    if kind == "hypre":
        boomer = {
            "coarsen_type": "HMIS",
            "interp_type": "ext+i",
            "P_max": 4,
            "agg_nl": 0 if flat else 1,
            "no_CF": "true",
            # One sweep each way is still symmetric, at half the cost of two.
            "relax_type_down": "SOR/Jacobi",
            "relax_type_up": "backward-SOR/Jacobi",
        }
        options |= {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}
    return options


@contextmanager
def _default_options(prefix: str, defaults: dict[str, Any]) -> Iterator[None]:
    """The options database is global, so our defaults are in it only during a set-up."""
    options = PETSc.Options(prefix)
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


class PetscBackend:
    name = "petsc"

    def __init__(self, comm: Any) -> None:
        if np.dtype(PETSc.ScalarType) != np.float64:
            raise InputError(
                f"This PETSc was built for {np.dtype(PETSc.ScalarType).name} numbers. "
                "Point PETSC_DIR at a real, double-precision build."
            )
        self.comm = Comm(comm)

    def matrix(self, rows: csr_matrix) -> PetscMatrix:
        self._collect_garbage()
        rows = csr_matrix(rows, dtype=float)
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        count, total = rows.shape
        if total > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{total} unknowns need a PETSc built --with-64-bit-indices.")
        indices = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
        handle = PETSc.Mat().createAIJ(
            ((count, total), (count, total)), csr=(*indices, rows.data), comm=self.comm.mpi
        )
        handle.assemble()
        return PetscMatrix(self, handle, count, total)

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
        prefix = MASS_PREFIX if plus is None and stiffness == 0 else PREFIX
        choice = for_petsc(rows, self.comm, stiffness)
        kind = PETSc.Options(prefix).getString("pc_type", "")
        kind = kind or self._preconditioner(choice.kind, symmetric)
        defaults = _defaults(kind, symmetric, choice.flat)
        quick = choice.large and not lasting and self.comm.size == 1
        if kind == "cholesky" and quick and PETSc.Sys.hasExternalPackage("suitesparse"):
            defaults = _CHOLMOD
        # PETSc's tests for a zero pivot are absolute, and physical units can be tiny.
        scale = 2.0 ** -np.frexp(self.comm.max(float(np.abs(rows.data).max(initial=0.0))))[1]
        operator = self.matrix(rows)
        operator.handle.scale(scale)
        del rows
        operator.handle.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        try:
            return PetscSolver(self, operator, prefix, defaults, scale)
        finally:
            operator.close()  # The KSP holds its own reference.

    def _preconditioner(self, kind: Kind, symmetric: bool) -> str:
        if kind == "direct":
            return "redundant" if self.comm.size > 1 else "cholesky" if symmetric else "lu"
        if kind == "multigrid":
            return "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
        return "jacobi" if kind == "jacobi" else "bjacobi"

    def _collect_garbage(self) -> None:
        """Free the parallel objects that Python has dropped on every rank."""
        if self.comm.size > 1:
            PETSc.garbage_cleanup(self.comm.mpi)
