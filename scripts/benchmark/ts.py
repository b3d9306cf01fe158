"""PETSc TS: BDF, ARKIMEX and Rosenbrock-W.

The whole equation is the implicit function, since TS does not apply M⁻¹ to an explicit part.
"""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np
from petsc4py import PETSc

from .case import Case
from .linear import PREFIX, Shifted, set_options, solver_options

_SCHEME_OPTION = {"bdf": "ts_bdf_order", "arkimex": "ts_arkimex_type", "rosw": "ts_rosw_type"}


def solve(case: Case, config: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    shifted = Shifted(case, config["lag"])
    outputs, stats = march(_create(case, config, shifted), case.workload.times, config)
    return outputs, stats | {"factorizations": shifted.setups}


def march(ts: Any, times: np.ndarray, config: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    u, outputs = ts.getSolution(), []
    between, last = u.duplicate(), np.inf
    for target in times:
        while (left := target - ts.getTime()) > 1e-12 * target:
            step = ts.getTimeStep()
            # An unchanged step keeps the matrix, and an exact factorisation of it.
            if config["hold"] > 1 and 0.95 * last <= step <= config["hold"] * last:
                step = last
            if config["match"]:
                step = left / ceil(left / step - 1e-6)
            ts.setTimeStep(step)
            ts.step()
            last = ts.getTime() - ts.getPrevTime()
        if left < -1e-12 * target:
            ts.interpolate(target, between)
        else:
            u.copy(between)
        outputs.append(between.getArray(readonly=True).copy())
    return outputs, {
        "steps": ts.getStepNumber(),
        "rejected": ts.getStepRejections(),
        "linear_solves": ts.getSNESIterations(),
        "iterations": ts.getKSPIterations(),
    }


def _create(case: Case, config: dict[str, Any], shifted: Shifted) -> Any:
    workload, family = case.workload, config["solver"]
    # PETSc sets the preconditioner up again exactly when this copy changes.
    lagged = shifted.matrix.duplicate(copy=True)
    lagged.setOptionsPrefix(PREFIX)
    lagged.setOption(PETSc.Mat.Option.SPD, True)

    def residual(ts: Any, t: float, u: Any, rate: Any, out: Any) -> None:
        case.mass.mult(rate, out)
        case.stiffness.multAdd(u, out, out)
        if workload.loaded:
            with out as values:
                values -= case.load(t, u.getArray(readonly=True))

    def jacobian(ts: Any, t: float, u: Any, rate: Any, shift: float, *matrices: Any) -> None:
        slope = workload.slope(u.getArray(readonly=True)) if config.get("slope") else None
        shifted.assemble(shift, slope)
        if shifted.renew(shift):
            shifted.matrix.copy(lagged, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if matrices[0] != shifted.matrix:
            ts.setIJacobian(jacobian, shifted.matrix, lagged)

    options = solver_options(config, exact=config["lag"] == 1, flat=workload.dimension == 2) | {
        "ts_type": family,
        _SCHEME_OPTION[family]: config["scheme"],
        "ts_adapt_type": "basic",
        "ts_max_reject": 100,
        "ts_max_snes_failures": -1,
        "snes_type": "ksponly",
    }
    if config.get("newton", 1) > 1:
        options |= {
            "snes_type": "newtonls",
            "snes_linesearch_type": "basic",
            "snes_max_it": config["newton"],
            "snes_convergence_test": "skip",
        }
    if family == "arkimex":
        options["ts_arkimex_initial_guess_extrapolate"] = config["extrapolate"]
    set_options(options)

    u = case.mass.createVecLeft()
    u.setArray(case.initial)
    ts = PETSc.TS().create()
    ts.setOptionsPrefix(PREFIX)
    # ARKIMEX's start drops the matrices, and asks the DM, which by default makes a dense one.
    dm = PETSc.DMShell().create()
    dm.setGlobalVector(u.duplicate())
    dm.setCreateMatrix(lambda _: lagged)
    ts.setDM(dm)
    ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
    ts.setIFunction(residual, u.duplicate())
    ts.setIJacobian(jacobian, shifted.matrix, lagged)
    ts.setSolution(u)
    ts.setTimeStep(config["first"] * workload.end)
    ts.setMaxTime(2 * workload.end)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setTolerances(**tolerances(config))
    ts.setFromOptions()
    ts.setUp()
    return ts


def tolerances(config: dict[str, Any]) -> dict[str, float]:
    """An absolute tolerance, which suits the measured norm, or a mainly relative one."""
    tol = config["tol"]
    return {"rtol": tol, "atol": tol / 100} if config["relative"] else {"rtol": 1e-15, "atol": tol}
