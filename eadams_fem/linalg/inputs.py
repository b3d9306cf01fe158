"""Users' matrices and vectors, checked and spread over the ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.sparse import csr_matrix, issparse

from ..core.checks import real_vector
from ..core.errors import InputError
from .protocol import Backend

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from petsc4py import PETSc
    from scipy.sparse import sparray, spmatrix

    #: A matrix as a user may give it.
    GivenMatrix: TypeAlias = ArrayLike | sparray | spmatrix | PETSc.Mat


def is_petsc(item: Any) -> bool:
    return any(kind.__module__ == "petsc4py.PETSc" for kind in type(item).__mro__)


def communicator(matrix: Any, comm: Any = None) -> Any:
    """The user's communicator, or that of a distributed matrix, or None for all ranks."""
    return matrix.getComm().tompi4py() if comm is None and is_petsc(matrix) else comm


class Matrices:
    """M and K on a back end. Collective.

    A ``PETSc.Mat`` keeps its rows, and the user's vectors are then each rank's own rows.
    A SciPy or NumPy matrix is the whole one on every rank, and so are the user's vectors.
    """

    def __init__(self, backend: Backend, mass: Any, stiffness: Any) -> None:
        self.comm = comm = backend.comm
        self.whole = not is_petsc(mass)
        with comm.agree("Reading the matrices"):
            if is_petsc(stiffness) == self.whole:
                raise InputError("mass and stiffness must both be PETSc matrices, or neither.")
            pair = [_rows("mass", mass), _rows("stiffness", stiffness)]
            if pair[0].shape != pair[1].shape:
                raise InputError(
                    f"mass has shape {pair[0].shape}, but stiffness has {pair[1].shape}."
                )
        #: The length of the user's vectors on this rank.
        self.length, self.size = pair[0].shape
        rows = self.length if self.whole else int(comm.sum(float(self.length)))
        if comm.any(rows != self.size or rows == 0):
            raise InputError(
                f"The matrices must be square and not empty, but have {rows} rows and {self.size} "
                "columns. Distributed ones must live on the problem's communicator."
            )
        if self.whole:
            first, last = (self.size * rank // comm.size for rank in (comm.rank, comm.rank + 1))
            pair = pair if comm.size == 1 else [matrix[first:last] for matrix in pair]
        else:
            first, last = comm.offsets(self.length)[comm.rank : comm.rank + 2]
        self.own = slice(int(first), int(last))
        self.mass, self.stiffness = map(backend.matrix, pair)
        self.volume = comm.sum(float(pair[0].data.sum()))

    def own_part(self, name: str, values: Any) -> np.ndarray:
        """This rank's rows of a user's vector, as a new array. Not collective."""
        if is_petsc(values):
            values = values.getArray(readonly=True)
        vector = real_vector(name, values)
        if np.ndim(values) == 0:
            vector = np.full(self.length, vector[0])
        if len(vector) != self.length:
            raise InputError(f"{name} has shape {vector.shape}, but must have ({self.length},).")
        return vector[self.own] if self.whole else vector

    def own_rows(self, name: str, matrix: Any) -> csr_matrix:
        """This rank's rows of another matrix of the user's, laid out as M is. Not collective."""
        rows = _rows(name, matrix)
        if rows.shape != (self.length, self.size):
            raise InputError(
                f"{name} has shape {rows.shape}, but mass has {(self.length, self.size)}."
            )
        return rows[self.own] if self.whole and self.comm.size > 1 else rows

    def gather(self, parts: np.ndarray) -> np.ndarray:
        return np.concatenate([part for (part,) in self.comm.each(parts)], axis=-1)

    def as_given(self, part: np.ndarray) -> np.ndarray:
        """A new vector in the layout of the user's own."""
        return self.gather(part) if self.whole else part.copy()


def _rows(name: str, matrix: Any) -> csr_matrix:
    if is_petsc(matrix):
        from .petsc import own_rows

        return _rows(name, own_rows(matrix))
    if not issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.dtype.kind == "c":
        raise InputError(
            f"{name} is complex. Only real data is supported; split it into two parts."
        )
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
        raise InputError(f"{name} must be a SciPy sparse matrix, a 2D array or a PETSc.Mat.")
    rows = csr_matrix(matrix, dtype=float, copy=True)
    rows.sum_duplicates()
    if not np.isfinite(rows.data).all():
        raise InputError(f"{name} has NaN or infinity among its entries. They must be finite.")
    return rows
