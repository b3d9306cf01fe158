"""SUNDIALS IDA: variable-order BDF, with GMRES on any of the peers' preconditioners."""

from __future__ import annotations

from typing import Any

import numpy as np
from sksundae.ida import IDA, IDAJacTimes, IDAPrecond

from .case import Case
from .linear import Shifted, solver_options
from .ts import tolerances


def solve(case: Case, config: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    workload, shifted = case.workload, Shifted(case, config["lag"])
    counts = {"iterations": 0}

    def product(by_mass: np.ndarray, by_stiffness: np.ndarray, out: np.ndarray) -> None:
        case.apply(case.mass.mult, by_mass, out)
        case.apply(lambda v, total: case.stiffness.multAdd(v, total, total), by_stiffness, out)

    def residual(t: float, u: Any, rate: Any, out: Any) -> None:
        product(rate, u, out)
        if workload.loaded:
            out -= case.load(t, u)

    def jacobian(t: float, u: Any, rate: Any, res: Any, v: Any, out: Any, shift: float) -> None:
        product((shift - workload.slope(u) if config.get("slope") else shift) * v, v, out)

    def set_up(t: float, u: Any, rate: Any, res: Any, shift: float) -> None:
        if shifted.renew(shift):
            shifted.assemble(shift)

    def precondition(
        t: float, u: Any, rate: Any, res: Any, rhs: Any, out: Any, shift: float, delta: float
    ) -> None:
        counts["iterations"] += 1
        case.apply(ksp.solve, rhs, out)
        # The wrapper has no setting for the linear tolerance, which is on this vector's norm.
        if config["loosening"] != 1:
            out /= config["loosening"]

    # IDA starts from u' as well as u. The matrix is still M here.
    rhs = case.load(0.0, case.initial) - case.apply(case.stiffness.mult, case.initial)
    mass_solver = shifted.solver(solver_options({"linear": "jacobi", "ksp_rtol": 1e-8}, False))
    rate = case.apply(mass_solver.solve, rhs)
    options = solver_options(config, exact=True, flat=workload.dimension == 2)
    ksp = shifted.solver(options | {"ksp_type": "preonly"})
    solver = IDA(
        residual,
        linsolver="gmres",
        krylov_dim=30,
        precond=IDAPrecond(set_up, precondition),
        jactimes=IDAJacTimes(None, jacobian),
        first_step=config["first"] * workload.end,
        max_order=config["scheme"],
        max_num_steps=100_000,
        **tolerances(config),
    )
    result = solver.solve(np.r_[0.0, workload.times], case.initial, rate)
    if not result.success:
        raise RuntimeError(result.message)
    return result.y[1:], counts | {"factorizations": shifted.setups}
