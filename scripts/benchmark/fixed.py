"""Crank–Nicolson and SBDF2 with equal steps, and one set-up of the linear solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from .case import Case
from .linear import Shifted, solver_options
from .workloads import FACTORIZATIONS, OUTPUTS


def solve(case: Case, config: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """``tol`` is (step / span)², so that the error follows it as it does for the others."""
    workload, bdf = case.workload, config["scheme"] == "sbdf2"
    between = max(1, round(config["tol"] ** -0.5 / OUTPUTS))
    k = workload.end / (between * OUTPUTS)
    shifted = Shifted(case)
    shifted.assemble((1.5 if bdf else 2) / k)
    options = solver_options(config, exact=True, flat=workload.dimension == 2)
    warm = config["linear"] not in FACTORIZATIONS
    if warm:
        options |= {"ksp_initial_guess_nonzero": 1, "ksp_converged_use_initial_residual_norm": 1}
    ksp = shifted.solver(options)
    counts = {"steps": between * OUTPUTS, "linear_solves": 0, "iterations": 0, "factorizations": 1}

    def increment(load: Any, u: np.ndarray, factor: float, guess: np.ndarray) -> np.ndarray:
        rhs = case.apply(case.stiffness.mult, u)
        rhs -= load
        rhs *= -factor
        case.apply(ksp.solve, rhs, guess)
        counts["linear_solves"] += 1
        counts["iterations"] += ksp.getIterationNumber()
        return guess

    u, outputs = case.initial.copy(), []
    change, older, past = np.zeros_like(u), np.zeros_like(u), None
    for n in range(between * OUTPUTS):
        # The step's weight on its end: SBDF2 starts with the θ-method that has its matrix.
        theta = 0.5 if not bdf else 1.0 if n else 2 / 3
        if not workload.slope:
            load = case.load((n + theta) * k)
        else:
            now = case.load(n * k, u)
            if past is None:
                predicted = u + increment(now, u, 1 / theta, np.zeros_like(u))
                load = now + theta * (case.load(k, predicted) - now)
            else:
                load = now + theta * (now - past)
            past = now
        guess = 2 * change - older if warm and n > 2 and config["extrapolate"] else change.copy()
        older = change
        if bdf and n:
            load = load + case.apply(case.mass.mult, change) / (2 * k)
        if workload.rough and not bdf and n < 2:
            # Rannacher's start: backward Euler on half steps has the same matrix.
            change = increment(load, u, 1.0, np.zeros_like(u))
            change += increment(load, u + change, 1.0, np.zeros_like(u))
        else:
            change = increment(load, u, 1 / theta, guess)
        u += change
        if (n + 1) % between == 0:
            outputs.append(u.copy())
    return outputs, counts
