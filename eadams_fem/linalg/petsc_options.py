"""Default options of PETSc's solvers, made to fit those that the user has set."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

#: CHOLMOD factorises five times as fast as PETSc's own Cholesky, but its solves are slower.
CHOLMOD = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "cholmod",
    "mat_cholmod_final_asis": "false",
    "mat_cholmod_final_super": "false",
    "mat_cholmod_final_ll": "false",
    "mat_cholmod_final_resymbol": "true",
}
#: Preconditioners that are symmetric if the matrix is, with the defaults below. CG needs that.
_SYMMETRIC = (
    *("none", "jacobi", "pbjacobi", "bjacobi", "asm", "sor", "icc", "ilu"),
    *("hypre", "gamg", "ml", "cholesky", "lu", "redundant"),
)
#: What makes a method stop by the true residual. Not every method can.
TRUE_RESIDUAL = {"cg": {"ksp_norm_type": "unpreconditioned"}, "gmres": {"ksp_pc_side": "right"}}


def defaults(
    kind: str, given: Mapping[str, Any], *, symmetric: bool, flat: bool, ordering: str
) -> dict[str, Any]:
    """For the preconditioner ``kind``, beside the user's options ``given``."""
    options: dict[str, Any] = {"pc_type": kind, "ksp_max_it": 10_000, "ksp_atol": 0.0}
    # The user's own Schwarz variant or sweep may be one-sided.
    one_sided = given.get("pc_asm_type", "basic") != "basic" or any(
        name.startswith("pc_sor_") and name.endswith(("forward", "backward")) for name in given
    )
    method = "cg" if symmetric and kind in _SYMMETRIC and not one_sided else "gmres"
    if kind in ("cholesky", "lu"):
        method = "preonly"
        options |= {"pc_factor_mat_ordering_type": ordering, "pc_factor_zeropivot": 1e-100}
    if kind == "redundant":
        method = "preonly"
        factors = {
            "pc_type": "cholesky" if symmetric else "lu",
            "pc_factor_mat_ordering_type": ordering,
            "pc_factor_zeropivot": 1e-100,
        }
        options |= _for_each_copy(factors)
    options["ksp_type"] = method = given.get("ksp_type", method)
    if not given.keys() & {"ksp_norm_type", "ksp_pc_side"}:
        options |= TRUE_RESIDUAL.get(method, {})
    if kind in ("bjacobi", "asm"):
        options["sub_pc_type"] = "icc" if symmetric else "ilu"
    if kind == "asm" and symmetric:
        options["pc_asm_type"] = "basic"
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


def with_cholmod(options: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The same defaults with CHOLMOD, if they are those of a Cholesky factorisation."""
    if options["pc_type"] == "cholesky":
        return CHOLMOD
    if options["pc_type"] == "redundant" and "redundant_pc_type" not in given:
        return {"ksp_type": "preonly", "pc_type": "redundant"} | _for_each_copy(CHOLMOD)
    return options


def _for_each_copy(options: dict[str, Any]) -> dict[str, Any]:
    return {f"redundant_{name}": value for name, value in options.items()}
