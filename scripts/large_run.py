"""E-Adams2 under the paper's Algorithm 1, on an unstructured mesh with 250,000 unknowns.

mpiexec -n 2 python scripts/large_run.py [--refine 4]
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

import eadams_fem as ea
from eadams_fem.linalg.backends import select_backend

MESH = Path(__file__).parent.parent / "meshes" / "two_materials.msh"


def heater(t: float, x: np.ndarray) -> np.ndarray:
    """A spot in the copper that is switched on round t = 200 s, in W/m³."""
    spot = np.exp(-((x[0] - 0.14) ** 2 + (x[1] - 0.05) ** 2) / 0.01**2)
    return 1e8 * np.exp(-(((t - 200) / 40) ** 2)) * spot


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refine", type=int, default=4, help="times that each cell is split")
    began = time.perf_counter()
    problem = ea.Problem(
        ea.read_mesh(MESH),
        refine=parser.parse_args().refine,
        capacity={"steel": 7850 * 490, "copper": 8960 * 385},
        diffusion={"steel": 45, "copper": 390},
        source=heater,
        dirichlet={"right": 0.0},
        robin={"hole": (5000, 0.0)},
    )
    solution = ea.solve(
        problem,
        (0, 400),
        method=ea.EAdams2(),
        steps=ea.Algorithm1(tol=2500.0, first_step=5, max_step=20),
        save_at=np.linspace(0, 400, 9),
        progress=True,
    )
    comm = select_backend().comm
    peak = comm.max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    hottest = solution.probe([[0.14], [0.05]]).max()
    if comm.rank == 0:
        stats = solution.stats
        print(f"{stats.unknowns:,} unknowns on {stats.ranks} rank(s), by {stats.linear_solver}")
        print(f"{stats.steps} steps, {stats.rejected} rejected, {stats.linear_solves} solves")
        print(f"Largest rise at the heater: {hottest:.3f} K")
        print("Paper's estimators:", *(f"{k} {v:.3g}" for k, v in solution.paper.totals().items()))
        estimate, bound = solution.error_estimate.max(), solution.error_bound.max()
        print(f"RMS time error: estimate {estimate:.2e} K, bound {bound:.2e} K")
        print(f"{time.perf_counter() - began:.0f} s, and at most {peak:.0f} MB a rank")


if __name__ == "__main__":
    main()
