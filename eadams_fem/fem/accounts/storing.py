"""How fast the nodes of a Dirichlet boundary take up heat at one moment."""

from __future__ import annotations

import weakref

import numpy as np
from scipy import sparse

from ...linalg.protocol import Solver
from ...linalg.scipy_backend import ScipyMatrix
from ...system.system import System
from ..materials.streamlines import Streamlines
from .parts import Assembled

#: Dirichlet values are differenced over this share of a step, and over so many spacings at least.
_DIFFERENCE, _FEWEST_SPACINGS = 1e-6, 1e4
_RTOL = 1e-11


class Storing:
    """The slope of u in time comes from the equation itself. Every method is collective."""

    def __init__(self, system: System, parts: Assembled) -> None:
        # The system owns its accounts, and a cycle would delay the freeing of its matrices.
        self._system: System = weakref.proxy(system)
        self._parts = parts
        self._mass_solver: Solver | None = None

    def __call__(self, t: float, field: np.ndarray, step: tuple[float, float]) -> np.ndarray:
        """This rank's cells' share, at the held entries."""
        parts, system = self._parts, self._system
        rows, held = parts.rows, parts.fixed.entries
        u = rows.space.halo.spread(field)
        velocity = np.zeros(u.size)
        velocity[held] = self._boundary_slope(t, step)
        capacity = self._capacity(t, u) if parts.stores else None
        held_rows = parts.held_mass if capacity is None else capacity[held]
        if parts.lumped and not any(isinstance(flow, Streamlines) for flow in parts.flows):
            return held_rows @ velocity
        state = system.restrict(t, field)
        local = -(held_rows.T @ velocity[held] if capacity is None else capacity @ velocity)
        with system.comm.agree("a coefficient"), np.errstate(all="ignore"):
            for flow in parts.flows:
                local.reshape(rows.count, -1)[flow.species] += flow.inflow(t, u)
        inflow = system.load(t, None if system.linear else state) - system.stiffness @ state
        inflow += rows.halo.collect(local[rows.entries])
        velocity[rows.entries] = rows.halo.spread(self._solve(capacity, inflow))
        return held_rows @ velocity

    def _boundary_slope(self, t: float, step: tuple[float, float]) -> np.ndarray:
        """The smaller of two one-sided differences, since one may hold a jump."""
        fixed, (start, end) = self._parts.fixed, step
        if not fixed.varying:
            return np.zeros(len(fixed.entries))
        way = max(_DIFFERENCE * (end - start), _FEWEST_SPACINGS * np.spacing(abs(t)))
        way = min(way, (end - start) / 4) * (1 if t - start < end - t else -1)
        times = t + way * np.arange(3)
        near, far = (
            np.diff([fixed.values(float(s)) for s in times], axis=0) / np.diff(times)[:, None]
        )
        return np.where(np.abs(near) <= np.abs(far), near, far)

    def _capacity(self, t: float, u: np.ndarray) -> sparse.csr_matrix:
        """The derivative of the storage, over all local entries."""
        parts, size = self._parts, self._parts.rows.space.size
        blocks = [sparse.csr_matrix((size, size))] * parts.rows.count
        with self._system.comm.agree("the capacity"):
            layers = [(store.layer, store.slope(t, u)) for store in parts.stores]
            for flow in parts.flows:
                if isinstance(flow, Streamlines):
                    layers += zip(flow.storage_layers, flow.capacities(t, u), strict=True)
        for layer, slope in layers:
            block = layer.spread @ layer.gather.multiply(slope[:, None])
            blocks[layer.row_species] = blocks[layer.row_species] + block
        return sparse.block_diag(blocks, format="csr")

    def _solve(self, capacity: sparse.csr_matrix | None, inflow: np.ndarray) -> np.ndarray:
        system = self._system
        if not system.comm.any(inflow.any()):
            return inflow
        if capacity is None:
            if self._mass_solver is None:
                self._mass_solver = system.backend.solver(system.mass, symmetric=True, stiffness=0)
            return self._mass_solver.solve(inflow, _RTOL)
        matrix = ScipyMatrix(self._parts.rows.assemble(capacity))
        solver = system.backend.solver(matrix, symmetric=False, stiffness=0)
        try:
            return solver.solve(inflow, _RTOL)
        finally:
            solver.close()
