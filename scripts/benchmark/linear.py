"""The peers' linear systems: σM + K, with a preconditioner that is kept while σ stays near."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from eadams_fem.linalg import petsc_options

from .case import Case
from .workloads import FACTORIZATIONS

#: The peers' names for PETSc's preconditioners, where they differ.
_KINDS = {"icc": "bjacobi", "ilu": "bjacobi", "mumps": "cholesky", "cholmod": "cholesky"}
#: What they get beside the options that we give ourselves.
_MORE: dict[str, dict[str, Any]] = {
    "cholmod": petsc_options.CHOLMOD,
    "mumps": {"pc_factor_mat_solver_type": "mumps"},
    # The smoother's eigenvalue bounds belong to the lagged matrix, so it must smooth with that.
    "gamg": {"pc_gamg_reuse_interpolation": False, "pc_use_amat": False},
}
PREFIX = "peer_"


def set_options(options: dict[str, Any]) -> None:
    """Replace all the options that are set for a peer."""
    database = PETSc.Options()
    for name in database.getAll():
        if name.startswith(PREFIX):
            database.delValue(name)
    for name, value in options.items():
        database[PREFIX + name] = value


def solver_options(
    config: dict[str, Any], exact: bool, flat: bool = True, symmetric: bool = True
) -> dict[str, Any]:
    """``exact`` says that the preconditioner is always made from the current matrix."""
    linear = config["linear"]
    options = petsc_options.defaults(
        _KINDS.get(linear, linear), {}, symmetric=symmetric, flat=flat, ordering="amd"
    ) | _MORE.get(linear, {})
    if exact and linear in FACTORIZATIONS:
        return options | {"ksp_type": "preonly"}
    method = "cg" if symmetric else "gmres"
    tolerance = {"ksp_type": method, "ksp_rtol": config.get("ksp_rtol", 1e-5)}
    return options | petsc_options.TRUE_RESIDUAL[method] | tolerance


class Shifted:
    """The matrix, and the decision when to set its preconditioner up again."""

    def __init__(self, case: Case, lag: float = 1.0) -> None:
        self._mass, self._lag = case.mass, lag
        # K on the pattern of M, which makes each sum a plain loop over the entries.
        self._stiffness = case.mass.duplicate()
        self._stiffness.axpy(1.0, case.stiffness, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self.matrix = case.mass.duplicate(copy=True)
        self.matrix.setOptionsPrefix(PREFIX)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._scale = case.mass.createVecLeft()
        self._assembled = self._set_up = np.inf
        self.setups = 0

    def assemble(self, shift: float, slope: np.ndarray | None = None) -> None:
        """With the source's slope s, M(σ − s) is replaced by √(σ − s) M √(σ − s), for CG."""
        if slope is None and abs(self._assembled / shift - 1) < 1e-9:
            return
        self._assembled, same = shift, PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        if slope is None:
            self._stiffness.copy(self.matrix, same)
            self.matrix.axpy(shift, self._mass, same)
        else:
            self._scale.setArray(np.sqrt(np.maximum(shift - slope, shift / 10)))
            self._mass.copy(self.matrix, same)
            self.matrix.diagonalScale(self._scale, self._scale)
            self.matrix.axpy(1.0, self._stiffness, same)

    def renew(self, shift: float) -> bool:
        """Whether the preconditioner is too old for this shift. If so, it counts as renewed."""
        if max(shift / self._set_up, self._set_up / shift) <= self._lag + 1e-9:
            return False
        self._set_up = shift
        self.setups += 1
        return True

    def solver(self, options: dict[str, Any]) -> Any:
        set_options(options)
        ksp = PETSc.KSP().create()
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self.matrix)
        ksp.setFromOptions()
        return ksp
