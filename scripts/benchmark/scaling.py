"""Time and memory of a distributed ``Problem``, from the mesh to the solution, with AMG.

The problem is u_t = Δu + 1 on the unit square or cube, with P1 elements and zero initial and
boundary data, up to t = 0.05 at rtol = 1e-3. For the memory over many steps the source varies.
The furnace has the same tolerance, and chooses its own solvers.
"""

from __future__ import annotations

import resource
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import eadams_fem as ea

from .materials.problems import MATERIALS, furnace

_SPAN = (0.0, 0.05)


def _resident() -> int:
    """Bytes, on the rank that holds most."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return MPI.COMM_WORLD.allreduce(pages * resource.getpagesize(), MPI.MAX)


def task(config: dict[str, Any], timed: Callable[..., Any]) -> dict[str, Any]:
    if config["solver"] == "furnace":
        end, steps = MATERIALS["furnace"].end, ea.Adaptive(1e-3)
        return _measured(timed, lambda: ea.solve(furnace(config["cells"]), (0, end), steps=steps))
    amg = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
    PETSc.Options()["eadams_pc_type"] = amg
    mesh = ea.BoxMesh(cells=(config["cells"],) * config["dimension"])

    def problem(source: Any) -> ea.Problem:
        return ea.Problem(mesh, diffusion=1.0, source=source, dirichlet={"boundary": 0.0})

    def solve() -> ea.Solution:
        return ea.solve(problem(1.0), _SPAN, steps=ea.Adaptive(1e-3))

    if config["solver"] == "steps":
        varying = problem(lambda t, x: np.sin(200 * t + 5 * x[0]))
        taken = ea.iterate(varying, _SPAN, steps=ea.Uniform(config["count"]))
        return {"resident": [_resident() for _ in taken]}
    if config["solver"] == "solves":
        return {"resident": [solve() and _resident() for _ in range(config["count"])]}
    return _measured(timed, solve)


def _measured(timed: Callable[..., Any], solve: Callable[[], ea.Solution]) -> dict[str, Any]:
    idle = _resident()
    solution, times = timed(solve)
    peaks = MPI.COMM_WORLD.allgather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    kept = ("unknowns", "steps", "linear_solves", "linear_solver")
    return times | {"idle": idle, "peaks": peaks} | {k: getattr(solution.stats, k) for k in kept}
