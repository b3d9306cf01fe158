"""The accounts of a run in time: those of ``books``, with what the free nodes have to add."""

from __future__ import annotations

import weakref
from contextlib import suppress

import numpy as np
from scipy import sparse

from ...core.errors import EAdamsError
from ...system.accounts import Accounts
from ...system.system import System
from .books import Books
from .extension import Extension, extension
from .parts import Assembled
from .residual import Residual


class MeshAccounts(Accounts):
    """Every method is collective."""

    def __init__(
        self, system: System, parts: Assembled, books: Books, span: tuple[float, float]
    ) -> None:
        # The system owns its accounts, and a cycle would delay the freeing of its matrices.
        self._system: System = weakref.proxy(system)
        self._residual = Residual(self._system, parts)
        self._books, self._parts, self._halo = books, parts, parts.rows.space.halo
        self.channels, self.drags = books.channels, books.drags
        self._extension: Extension | None = None
        if span[0] < span[1]:
            # If the data have a fault, the run itself will name it.
            with suppress(EAdamsError):
                self._extend(system, span)

    def _extend(self, system: System, span: tuple[float, float]) -> None:
        rows, t = self._parts.rows, span[0]
        weights, mass, stiffness = self._books.linear, system.mass.rows(), system.stiffness.rows()
        if self._parts.stores:
            u = self._halo.spread(system.expand(t, system.initial(t)))
            mass = rows.assemble(self._residual.capacity(t, u))
            for booking, loss in self._residual.losses(t, u, self._books.bookings):
                weights, stiffness = weights - booking, stiffness + rows.assemble(loss)
        shared = weights.tocsr()[:, rows.entries]
        own = [sparse.csr_matrix(rows.halo.collect(-row.toarray()[0])[None]) for row in shared]
        pencil = sparse.csr_matrix(mass), sparse.csr_matrix(stiffness)
        self._extension = extension(system, rows, sparse.vstack(own), pencil, span[1] - span[0])

    def rates(self, t: float, field: np.ndarray) -> np.ndarray:
        total = self._books.rates(t, field)
        if self._extension is not None:
            total -= self._extension(self._residual.inflow(t, field))
        return total

    def mean_rates(self, times: np.ndarray, weights: np.ndarray, state: np.ndarray) -> np.ndarray:
        system, rule = self._system, list(zip(times.tolist(), weights.tolist(), strict=True))
        first, moving = rule[0][0], bool(self._parts.fixed.varying)
        field = (
            np.zeros_like(system.expand(first, state)) if moving else system.expand(first, state)
        )
        inflow = -(system.stiffness @ state)
        for t, weight in rule:
            if moving:
                field += weight * system.expand(t, state)
            if self._extension is not None:
                inflow += weight * system.load(t, None)
        total = self._books.rates(first, field, rule)
        return total if self._extension is None else total - self._extension(inflow)

    def contents(self, field: np.ndarray) -> np.ndarray:
        total = self._books.contents(field)
        if self._extension is not None:
            total += self._extension(self._residual.storage(field))
        return total

    def drag(self, t: float, field: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        loads = self._residual.drag(t, field, velocity)
        total = self._books.stored(enumerate(loads))
        if self._extension is not None:
            total += self._extension(self._residual.free(loads))
        return total

    def impulse(self, before: np.ndarray | None, after: np.ndarray) -> np.ndarray:
        return self._books.impulse(before, after)

    def flows(
        self,
        t: float,
        field: np.ndarray,
        step: tuple[float, float] | None,
        storing: np.ndarray | None = None,
    ) -> np.ndarray:
        books, total = self._books, self._books.rates(t, field)
        if step is None or not (books.holding or self._extension):
            return total
        inflow = self._residual.inflow(t, field)
        if storing is None or self._extension is None:
            storing = inflow
        else:
            total += self._extension(storing - inflow)
        if books.holding:
            total += books.of_held(self._residual.held_storing(t, field, step, storing))
        return total

    def doubts(self, t: float, field: np.ndarray) -> dict[str, str]:
        return self._books.doubts(t, field)
