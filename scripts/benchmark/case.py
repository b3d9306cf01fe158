"""A workload as every solver receives it, and the error of what a solver returns."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import load_npz, save_npz

import eadams_fem as ea

from .workloads import WORKLOADS, assemble

REFERENCE_RTOL = 1e-8


class Case:
    """This rank's rows of the matrices, the initial data and the load."""

    def __init__(self, cache: Path, name: str) -> None:
        self.workload = workload = WORKLOADS[name]
        self.cache, self.comm = cache, MPI.COMM_WORLD
        self.csr = [load_npz(cache / f"{part}.npz") for part in ("mass", "stiffness")]
        self.unknowns = total = self.csr[0].shape[0]
        rank, ranks = self.comm.rank, self.comm.size
        self.own = slice(total * rank // ranks, total * (rank + 1) // ranks)
        self.mass, self.stiffness = (petsc_matrix(matrix[self.own]) for matrix in self.csr)
        x = np.ascontiguousarray(np.load(cache / "nodes.npy")[:, self.own])
        self.initial = workload.initial(x)
        self._source = workload.source(x) if workload.source else None
        self._in, self._out = self.mass.createVecs()
        self.load_evaluations = 0

    def apply(
        self, action: Callable[[Any, Any], None], vector: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Run a PETSc operation on NumPy's memory, without a copy."""
        out = np.empty(len(vector)) if out is None else out
        self._in.placeArray(np.require(vector, float, ["C", "W"]))
        self._out.placeArray(out)
        try:
            action(self._in, self._out)
        finally:
            self._in.resetArray()
            self._out.resetArray()
        return out

    def load(self, t: float, u: np.ndarray | None = None) -> np.ndarray | float:
        if self.workload.reaction:
            return self._reaction(u)
        return 0.0 if self._source is None else self._assembled(self._source(t))

    def problem(self) -> ea.MatrixProblem:
        mass, stiffness = self.csr if self.comm.size == 1 else (self.mass, self.stiffness)
        load: Any = self._source and (lambda t: self.load(t))
        load = (lambda t, u: self._reaction(u)) if self.workload.reaction else load
        return ea.MatrixProblem(mass=mass, stiffness=stiffness, initial=self.initial, load=load)

    def measure(self, outputs: Any) -> dict[str, float]:
        """The relative error, and the largest RMS norm of the solution from t = 0 on."""
        reference = np.load(self.cache / "reference-ours.npy")[:, self.own].copy()
        largest = max(map(self._norm, [self.initial, *reference]))
        errors = [self._norm(u - exact) for u, exact in zip(outputs, reference, strict=True)]
        volume = self._norm(np.ones(len(self.initial)))
        return {"error": float(np.max(errors)) / largest, "rms": largest / volume}

    def _reaction(self, u: Any) -> np.ndarray:
        return self._assembled(self.workload.reaction(u))

    def _assembled(self, values: np.ndarray) -> np.ndarray:
        self.load_evaluations += 1
        return self.apply(self.mass.mult, values)

    def _norm(self, u: np.ndarray) -> float:
        return float(np.sqrt(self.comm.allreduce(u @ self.apply(self.mass.mult, u))))


def petsc_matrix(rows: Any) -> Any:
    indices = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
    matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=(*indices, rows.data))
    matrix.assemble()
    return matrix


def prepare(cache: Path, name: str, size: int) -> dict[str, Any]:
    """Write the matrices and the reference solution."""
    workload = WORKLOADS[name]
    cache.mkdir(parents=True, exist_ok=True)
    if not (cache / "nodes.npy").exists():
        mass, stiffness, nodes = assemble(workload, size)
        save_npz(cache / "mass.npz", mass, compressed=False)
        save_npz(cache / "stiffness.npz", stiffness, compressed=False)
        np.save(cache / "nodes.npy", nodes)
    case = Case(cache, name)
    solution = ea.solve(
        case.problem(), (0, workload.end), steps=ea.Adaptive(REFERENCE_RTOL), save_at=workload.times
    )
    np.save(cache / "reference-ours.npy", solution.u)
    return {"unknowns": case.unknowns, "rtol": REFERENCE_RTOL}
