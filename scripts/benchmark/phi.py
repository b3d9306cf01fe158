"""exp(−k M⁻¹K) v on the unit square: lumped P1, diffusion 1, discontinuous v."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.fft import dstn, idstn
from scipy.sparse.linalg import expm_multiply

import eadams_fem as ea

from .case import petsc_matrix
from .workloads import PHI_STEP


def task(config: dict[str, Any], timed: Callable[..., Any]) -> dict[str, Any]:
    size = config["size"]
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size - 1, size - 1))
    stiffness = sparse.kronsum(line, line, format="csr")
    mass = sparse.identity(stiffness.shape[0], format="csr") / size**2
    x = np.arange(1, size) / size
    data = (np.hypot(x[:, None] - 0.4, x - 0.55) < 0.3).astype(float)
    decay = np.exp(-PHI_STEP * (2 * size * np.sin(np.pi * x / 2)) ** 2)
    exact = idstn(np.outer(decay, decay) * dstn(data, type=1), type=1).ravel()
    v, exponent = data.ravel(), -PHI_STEP * size**2 * stiffness

    stats: dict[str, Any] = {}
    if config["solver"] == "default":
        result, times = timed(
            lambda: ea.phi_combination(
                mass, stiffness, PHI_STEP, [v], rtol=config["tol"], stats=stats
            )
        )
    elif config["solver"] == "expm_multiply":
        result, times = timed(lambda: expm_multiply(exponent, v))
    else:
        result, times = timed(_mfn(petsc_matrix(exponent), v, config))
    error = float(np.linalg.norm(result - exact) / np.linalg.norm(v))
    return stats | times | {"error": error, "unknowns": len(v)}


def _mfn(matrix: Any, v: np.ndarray, config: dict[str, Any]) -> Callable[[], np.ndarray]:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
    start, result = matrix.createVecs()
    start.setArray(v)

    def solve() -> np.ndarray:
        mfn = SLEPc.MFN().create()
        mfn.setOperator(matrix)
        mfn.setType(config["scheme"])
        mfn.getFN().setType(SLEPc.FN.Type.EXP)
        mfn.setDimensions(config["basis"])
        mfn.setTolerances(config["tol"], 100_000)
        # A second pass of Gram–Schmidt doubles the cost, and the error shows if it is missed.
        PETSc.Options()["bv_orthog_refine"] = "never"
        mfn.setFromOptions()
        mfn.solve(start, result)
        return result.getArray()

    return solve
