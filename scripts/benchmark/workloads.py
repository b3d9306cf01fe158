"""The solvers, and the four workloads that are given as matrices.

Those have P1 elements, a consistent mass, zero Dirichlet data and a nodal source.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

FULL_SIZE = 500
GOALS, MATERIAL_GOALS = (1e-3, 1e-6), (1e-3, 1e-4)
OUTPUTS = 10
PHI_STEP, PHI_GOAL = 0.01, 1e-8

OURS = {
    "default": "ours",
    "no-estimate": "ours, no estimate",
    "implicit": "ours, method=BDF()",
    "eadams2": "E-Adams2",
    "eadams2-no-estimate": "E-Adams2, no estimate",
    "eadams2-paper": "E-Adams2, paper's estimators",
}
TS = {"bdf": "TS BDF", "arkimex": "TS ARKIMEX", "rosw": "TS Rosenbrock-W"}
ADAPTIVE = TS | {"ida": "SUNDIALS IDA"}
PEERS = ADAPTIVE | {"fixed": "fixed steps"}
MATERIAL_PEERS = {"dolfinx": "DOLFINx", "ts": "TS BDF on our residual", "calculix": "CalculiX"}
#: The peers that do not share our discretisation, and so have references of their own.
DISCRETISATIONS = {"dolfinx": "dolfinx", "calculix": "calculix"}
FACTORIZATIONS = ("cholesky", "cholmod", "lu", "mumps", "redundant")

#: Nodal values from the time.
Source = Callable[[float], np.ndarray]


def _bump(x: np.ndarray, a: float, b: float) -> np.ndarray:
    return np.exp(-400 * ((x[0] - a) ** 2 + (x[1] - b) ** 2))


def _heaters(x: np.ndarray) -> Source:
    bumps = 100 * np.array([_bump(x, 0.3, 0.3), _bump(x, 0.7, 0.4), _bump(x, 0.5, 0.8)])

    def source(t: float) -> np.ndarray:
        pulse = 5 * np.exp(-400 * (t - 0.5) ** 2)
        return np.array([np.sin(6 * np.pi * t) ** 2, pulse, t * np.sin(20 * t)]) @ bumps

    return source


def laser(x: np.ndarray) -> Source:
    def source(t: float) -> np.ndarray:
        angle = 2 * np.pi * t
        return 100 * _bump(x, 0.5 + 0.3 * np.cos(angle), 0.5 + 0.3 * np.sin(angle))

    return source


def _ripples(x: np.ndarray) -> np.ndarray:
    a, b = np.pi * x
    return 0.1 * (np.sin(3 * a) * np.sin(2 * b) + np.sin(5 * a) * np.sin(5 * b))


@dataclass(frozen=True, kw_only=True)
class Workload:
    """``solvers`` are the peers' linear solvers worth a trial at full size, likeliest first."""

    end: float
    diffusion: Callable[[np.ndarray], Any]
    solvers: tuple[str, ...]
    initial: Callable[[np.ndarray], np.ndarray] = lambda x: np.zeros(x.shape[1])
    source: Callable[[np.ndarray], Source] | None = None
    #: In place of that, a source that depends on u alone; and its derivative, for the peers.
    reaction: Callable[[np.ndarray], np.ndarray] | None = None
    slope: Callable[[np.ndarray], np.ndarray] | None = None
    dimension: int = 2
    rough: bool = False

    @property
    def loaded(self) -> bool:
        return bool(self.source or self.reaction)

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.end, OUTPUTS + 1)[1:]


_PLANAR = ("cholmod", "hypre", "cholesky", "icc", "gamg")
WORKLOADS = {
    "heaters": Workload(end=1.0, diffusion=lambda x: 0.1, source=_heaters, solvers=_PLANAR),
    "laser": Workload(end=1.0, diffusion=lambda x: 0.1, source=laser, solvers=_PLANAR),
    "phase": Workload(
        end=10.0,
        diffusion=lambda x: 1e-4,
        initial=_ripples,
        reaction=lambda u: u - u * u * u,
        slope=lambda u: 1 - 3 * u * u,
        solvers=("icc", "jacobi", "cholesky", "hypre"),
    ),
    "quench": Workload(
        end=0.1,
        diffusion=lambda x: np.where((abs(x - 0.5) < 0.25).all(axis=0), 100.0, 1.0),
        initial=lambda x: np.ones(x.shape[1]),
        solvers=("icc", "hypre", "gamg", "cholmod"),
        dimension=3,
        rough=True,
    ),
}


def goals_of(name: str) -> tuple[float, ...]:
    return MATERIAL_GOALS if name not in (*WORKLOADS, "phi") else GOALS


def reference_name(config: dict[str, Any], kind: str = "ours") -> str:
    """A material's reference is costly, so each goal has its own."""
    goal = "" if config["workload"] in WORKLOADS else f"-{config['goal']:g}"
    return f"reference-{kind}{goal}.npy"


def cube_cells(size: int) -> int:
    """The cube has about as many cells as a square of ``size``²."""
    return 4 * max(1, round(size ** (2 / 3) / 4))


def assemble(workload: Workload, size: int) -> tuple[Any, Any, np.ndarray]:
    """M, K and the interior nodes."""
    import skfem
    from skfem.helpers import dot, grad

    if workload.dimension == 2:
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, size + 1)] * 2)
    else:
        mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cube_cells(size) + 1)] * 3)
    basis = skfem.Basis(mesh, mesh.elem(), intorder=2)
    diffusion = workload.diffusion(np.asarray(basis.global_coordinates()))
    inside = np.flatnonzero((abs(mesh.p - 0.5) < 0.5 - 1e-9).all(axis=0))
    mass, stiffness = (
        skfem.BilinearForm(form).assemble(basis)[inside][:, inside].tocsr()
        for form in (lambda u, v, _: u * v, lambda u, v, _: diffusion * dot(grad(u), grad(v)))
    )
    # Couplings that vanish but for rounding would only slow every product down.
    stiffness.data[abs(stiffness.data) < 1e-13 * stiffness.data.max()] = 0
    stiffness.eliminate_zeros()
    return mass.sorted_indices(), stiffness.sorted_indices(), mesh.p[:, inside]
