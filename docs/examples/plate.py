"""Two materials from a Gmsh file, with results for ParaView. It also runs under mpiexec."""

from pathlib import Path

import numpy as np

import eadams_fem as ea

problem = ea.Problem(
    ea.read_mesh(Path(__file__).resolve().parents[2] / "meshes" / "two_materials.msh"),
    capacity={"steel": 7850 * 490, "copper": 8960 * 385},
    diffusion={"steel": 45.0, "copper": 390.0},
    initial=20.0,
    robin={"hole": (5000.0, lambda t, x: 20 + 280 * np.sin(np.pi * t / 240) ** 2)},
    dirichlet={"right": 20.0},
)
results = ea.Results("results/plate", probes={"joint": (0.1, 0.05)}, overwrite=True)
solution = ea.solve(problem, (0, 400), save_at=np.linspace(0, 400, 21), monitors=[results])
print(f"time error at most {solution.error_bound.max():.2g} K, in {solution.stats.steps} steps")
