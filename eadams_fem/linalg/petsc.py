"""The distributed back end. No other module uses PETSc; ``backends`` only starts it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.errors import InputError, SolveError
from . import petsc_options
from .choice import Kind, for_petsc
from .protocol import Matrix, Solver, summed_rows

#: Option prefixes: solves with M + γK, and solves with M alone.
PREFIX = "eadams_"
MASS_PREFIX = "eadams_mass_"

#: The solves after which PETSc's own Cholesky has made up for being slower to set up than CHOLMOD.
_CHOLMOD_BREAK_EVEN = 200

_PACKAGES = ("hypre", "mumps", "suitesparse", "superlu_dist", "ptscotch", "parmetis")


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
    #: On one rank, the arrays that PETSc has borrowed.
    lent: csr_matrix | None = None

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._apply(self.handle.mult, vector)

    def transposed_product(self, vector: np.ndarray) -> np.ndarray:
        return self._apply(self.handle.multTranspose, vector)

    def diagonal(self) -> np.ndarray:
        return self._apply(lambda _, out: self.handle.getDiagonal(out), np.empty(self._count))

    def rows(self) -> csr_matrix:
        return own_rows(self.handle) if self.lent is None else self.lent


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
        self._given = given = _given_options(prefix)
        self._fixed_rtol = "ksp_rtol" in given
        try:
            with _default_options(prefix, defaults):
                ksp.setFromOptions()
                ksp.setUp()
                ksp.setUpOnBlocks()
        except PETSc.Error as error:
            self.close()
            raise self._failure("PETSc could not set up the linear solver", error) from error
        cholmod = "cholmod" in (defaults | given).values() and "cholmod" in defaults.values()
        self.worth_replacing = _CHOLMOD_BREAK_EVEN if cholmod else np.inf
        self.direct = ksp.getType() == "preonly"
        preconditioner = "cholmod" if cholmod else ksp.getPC().getType()
        self.name = preconditioner if self.direct else f"{ksp.getType()}+{preconditioner}"

    def solve(self, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if not self._fixed_rtol:
            self.handle.setTolerances(rtol=min(rtol, 0.5))
        try:
            solution = self._apply(self.handle.solve, rhs)
        except PETSc.Error as error:
            raise self._failure(f"The linear solver {self.name} failed", error) from error
        reason = self.handle.getConvergedReason()
        if reason < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolveError(
                f"The linear solver {self.name} diverged ({names.get(reason, reason)} after "
                f"{self.handle.getIterationNumber()} iterations). {self._advice()}"
            )
        solution *= self._scale
        return solution

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        solution = self._apply(self.handle.getPC().apply, rhs)
        solution *= self._scale
        return solution

    def _failure(self, what: str, error: Exception) -> SolveError:
        cause = " ".join(str(error).splitlines()[-2:])
        return SolveError(f"{what} ({cause}). {self._advice()}")

    def _advice(self) -> str:
        prefix = self._prefix
        if not self._given:
            return (
                "Check that M is positive definite, or choose another solver, such as "
                f"-{prefix}pc_type lu."
            )
        listed = " ".join(f"-{prefix}{key} {text}".strip() for key, text in self._given.items())
        return (
            f"Check the -{prefix} options first: {listed}. Without them the solver is chosen to "
            f"suit the matrix, and -{prefix}ksp_type gmres goes with any preconditioner."
        )


def _given_options(prefix: str) -> dict[str, str]:
    """The user's options for one solver, less their prefix."""
    found = {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}
    return {
        name.removeprefix(prefix): value
        for name, value in found.items()
        if name.startswith(prefix) and name.startswith(MASS_PREFIX) == (prefix == MASS_PREFIX)
    }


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
        sizes, csr = ((count, total), (count, total)), (*indices, rows.data)
        if self.comm.size == 1:
            handle = PETSc.Mat().createAIJWithArrays(sizes, csr, comm=self.comm.mpi)
        else:
            handle = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm.mpi)
        handle.assemble()
        matrix = PetscMatrix(self, handle, count, total)
        matrix.lent = rows if self.comm.size == 1 else None
        return matrix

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
        prefix = MASS_PREFIX if plus is None and stiffness == 0 else PREFIX
        choice = for_petsc(rows, self.comm, stiffness, rough)
        given, suitesparse = _given_options(prefix), PETSc.Sys.hasExternalPackage("suitesparse")
        wanted = "direct" if direct else choice.kind
        kind = given.get("pc_type") or self._preconditioner(wanted, symmetric)
        ordering = "amd" if suitesparse else "nd"
        defaults = petsc_options.defaults(
            kind, given, symmetric=symmetric, flat=choice.flat, ordering=ordering
        )
        if choice.large and not lasting and symmetric and suitesparse:
            defaults = petsc_options.with_cholmod(defaults, given)
        # PETSc's tests for a zero pivot are absolute, and physical units can be tiny.
        scale = 2.0 ** -np.frexp(self.comm.max(float(np.abs(rows.data).max(initial=0.0))))[1]
        operator = self.matrix(
            csr_matrix((scale * rows.data, rows.indices, rows.indptr), rows.shape)
        )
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
