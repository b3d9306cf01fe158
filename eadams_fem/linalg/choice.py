"""Which kind of linear solver suits a matrix. The back ends only carry the choice out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from scipy.sparse import csr_matrix

from ..core.comm import Comm
from ..core.thresholds import thresholds
from .structure import is_flat

Kind = Literal["direct", "jacobi", "incomplete", "multigrid"]

#: The highest stiffness at which diagonal scaling, and an incomplete factorisation, beat AMG.
#: Diagonal scaling needs about sqrt(stiffness) iterations a digit.
_JACOBI_STIFFNESS, _INCOMPLETE_STIFFNESS = 1.0, 300.0
#: SciPy has no incomplete Cholesky, so there diagonal scaling serves up to this stiffness.
_JACOBI_STIFFNESS_PYAMG = 100.0
#: The same for incomplete factors, and for Gauss–Seidel, where they precondition loose solves.
_ROUGH_STIFFNESS, _ROUGH_STIFFNESS_PYAMG = 500.0, 60.0
#: On up to so many ranks, a copy of such factors on each still solves faster than shared AMG.
_COPIES = 4
#: Where iteration fails, factors take over up to so many unknowns: in 1D or 2D, and in 3D.
_LAST_RESORT_FLAT, _LAST_RESORT_SOLID = 1_500_000, 100_000


@dataclass(frozen=True)
class Choice:
    kind: Kind
    #: Whether the matrix is too large for any factorisation to be cheap.
    large: bool
    #: Whether its graph is that of a 1D or 2D mesh, or too small for that to matter.
    flat: bool


def for_petsc(rows: csr_matrix, comm: Comm, stiffness: float, rough: bool = False) -> Choice:
    """Collective."""
    size, sizes = rows.shape[1], thresholds()
    if size <= sizes.direct_petsc:
        return Choice("direct", large=False, flat=True)
    flat = is_flat(rows, comm)
    kind: Kind = "incomplete" if stiffness <= _INCOMPLETE_STIFFNESS else "multigrid"
    if rough:
        kind = "incomplete" if stiffness <= _ROUGH_STIFFNESS else "multigrid"
    elif stiffness <= _JACOBI_STIFFNESS:
        kind = "jacobi"
    elif comm.size <= _COPIES and flat and size <= sizes.direct_flat:
        kind = "direct"
    return Choice(kind, large=True, flat=flat)


def for_scipy(rows: csr_matrix, symmetric: bool, stiffness: float, rough: bool = False) -> Choice:
    if rows.shape[1] <= thresholds().direct_scipy:
        return Choice("direct", large=False, flat=True)
    flat = is_flat(rows, Comm())
    kind: Kind = "jacobi" if stiffness <= _JACOBI_STIFFNESS_PYAMG else "multigrid"
    if rough and (stiffness <= _ROUGH_STIFFNESS_PYAMG or not flat):
        kind = "incomplete" if stiffness <= _ROUGH_STIFFNESS_PYAMG else "multigrid"
    elif flat and symmetric and stiffness <= _JACOBI_STIFFNESS:
        kind = "jacobi"
    elif flat and rows.shape[1] <= thresholds().direct_flat:
        kind = "direct"
    # Neither iteration can start without a positive diagonal.
    return Choice(kind if rows.diagonal().min() > 0 else "direct", large=True, flat=flat)


def can_factorise(rows: csr_matrix, comm: Comm) -> bool:
    """Whether factors would fit one rank, however slow they are. Collective."""
    size = rows.shape[1]
    return size <= _LAST_RESORT_SOLID or (size <= _LAST_RESORT_FLAT and is_flat(rows, comm))
