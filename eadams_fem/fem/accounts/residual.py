"""The two sides of the nodes' equations, for a field that need not satisfy them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import sparse

from ...linalg.protocol import Solver
from ...linalg.scipy_backend import ScipyMatrix
from ...system.system import System
from ..materials.flows import Flow
from ..materials.stores import Store
from ..materials.streamlines import Streamlines
from .parts import Assembled

#: Dirichlet values are differenced over this share of a step, and over so many spacings at least.
_DIFFERENCE, _FEWEST_SPACINGS = 1e-6, 1e4
_RTOL = 1e-11


class Residual:
    """Vectors are over the own rows, unless they are said to be local. All is collective."""

    def __init__(self, system: System, parts: Assembled) -> None:
        self._system, self._parts, self._rows = system, parts, parts.rows
        self._mass_solver: Solver | None = None
        self._upwinding = [flow for flow in parts.flows if isinstance(flow, Streamlines)]
        self._border = parts.held_mass.T.tocsr()[parts.rows.entries]

    def inflow(self, t: float, field: np.ndarray) -> np.ndarray:
        system, state = self._system, self._system.restrict(t, field)
        inflow = system.load(t, None if system.linear else state) - system.stiffness @ state
        if flows := self._parts.flows:
            u = self._rows.space.halo.spread(field)
            inflow += self.free(self._local((f.species, f.inflow(t, u)) for f in flows))
        return inflow

    def storage(self, field: np.ndarray) -> np.ndarray:
        rows, u = self._rows, self._rows.space.halo.spread(field)
        if stores := self._parts.stores:
            every: list[Store | Streamlines] = [*stores, *self._upwinding]
            return self.free(self._local((s.species, s.storage(u)) for s in every))
        held = rows.halo.collect(self._border @ u.ravel()[self._parts.fixed.entries])
        return self._system.mass @ field.ravel()[rows.places] + held

    def drag(self, t: float, field: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Local."""
        u, velocity = map(self._rows.space.halo.spread, (field, velocity))
        return self._local((s.species, s.drag(t, u, velocity)) for s in self._parts.drags)

    def free(self, local: np.ndarray) -> np.ndarray:
        return self._rows.halo.collect(local.ravel()[self._rows.entries])

    def held_storing(
        self, t: float, field: np.ndarray, step: tuple[float, float], storing: np.ndarray
    ) -> np.ndarray:
        """How fast the held entries take up heat in this rank's cells, given that of the others."""
        parts, rows, held = self._parts, self._rows, self._parts.fixed.entries
        u = rows.space.halo.spread(field)
        velocity = np.zeros(u.size)
        velocity[held] = self._boundary_slope(t, step)
        capacity = self.capacity(t, u) if parts.stores else None
        held_rows = parts.held_mass if capacity is None else capacity[held]
        if self._upwinding or not parts.lumped:
            taken = held_rows.T @ velocity[held] if capacity is None else capacity @ velocity
            free = self._solve(capacity, storing - self.free(taken))
            velocity[rows.entries] = rows.halo.spread(free)
        return held_rows @ velocity

    def losses(
        self, t: float, u: np.ndarray, bookings: Mapping[Flow, sparse.csr_matrix]
    ) -> Iterator[tuple[sparse.csr_matrix, sparse.csr_matrix]]:
        """Minus each flow's local derivative in its own species: as it is booked, and whole."""
        rows, size = self._rows, self._rows.space.size
        sizes = self._system.comm.max(np.abs(np.atleast_2d(u)).max(axis=1, initial=0.0))
        for flow, booking in bookings.items():
            with self._system.comm.agree("a coefficient"), np.errstate(all="ignore"):
                slopes = flow.slopes(t, u, np.where(sizes > 0, sizes, 1.0))
            loss = sparse.csr_matrix((size, size))
            for layer, slope in zip(flow.layers, slopes, strict=True):
                if layer.column_species == flow.species:
                    loss -= layer.spread @ layer.gather.multiply(slope[:, None])
            place = sparse.diags(1.0 * (np.arange(rows.count) == flow.species))
            yield sparse.kron(place, booking @ loss, "csr"), sparse.kron(place, loss, "csr")

    def _local(self, loads: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        """Adds up loads on the local nodes, which are computed here."""
        local = np.zeros((self._rows.count, self._rows.space.size))
        with self._system.comm.agree("a coefficient"), np.errstate(all="ignore"):
            for species, load in loads:
                local[species] += load
        return local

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

    def capacity(self, t: float, u: np.ndarray) -> sparse.csr_matrix:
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
