"""A problem on a mesh, as the implicit engine sees it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import NotFiniteError
from ...system.balance import Linear, Point, Tangent
from ...system.semilinear import SemilinearBalance
from ...system.system import System
from ..data import place
from ..peclet import PecletWatch
from ..rows import Rows
from .flows import Conduction, Flow
from .sandwich import Sandwich
from .stores import FunctionStore, Store, TabulatedStore
from .streamlines import Streamlines

#: Ahead of a front at which conduction vanishes, u undershoots a little, and a conductivity such
#: as 2u with it. It then counts as zero: silently, and with a warning, down to these shares of
#: its largest value.
_SILENT, _FORGIVEN = 1e-6, 0.1


class MeshBalance(SemilinearBalance):
    """For fixed coefficients. ``sources`` are those parts of the system's load that depend on u."""

    def __init__(self, system: System, rows: Rows, sources: Sequence[Flow]) -> None:
        super().__init__(system)
        self._rows, self._comm, self._gaining = rows, system.comm, list(sources)
        layers = [layer for flow in sources for layer in flow.layers]
        self._gains = Sandwich(rows, layers) if layers else None

    def place(self, row: int) -> str:
        species, node = divmod(int(self._rows.entries[row]), self._rows.space.size)
        of = f"for {self._system.species[species]!r} " if self._system.species else ""
        return f"{of}at {place(self._rows.space.points, node)}"

    def _local(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._rows.space.halo.spread(self._system.expand(t, state))

    def _gain(self, t: float, state: np.ndarray, floors: np.ndarray) -> Linear | None:
        if self._gains is None:
            return None
        u = self._local(t, state)
        with self._comm.agree("a coefficient"), np.errstate(all="ignore"):
            slopes = [slope for flow in self._gaining for slope in flow.slopes(t, u, floors)]
        return self._gains(slopes)


class MaterialBalance(MeshBalance):
    """Adds ``flows`` with varying coefficients to the load, and has ``stores`` in place of M."""

    def __init__(
        self,
        system: System,
        rows: Rows,
        sources: Sequence[Flow],
        flows: Sequence[Flow],
        stores: Sequence[Store],
        start: float,
        watch: PecletWatch,
    ) -> None:
        super().__init__(system, rows, [*sources, *flows])
        self._flows, self._stores, self.constant_tangent = flows, stores, False
        self._watch, self.fixed_part = watch, None
        self._upwinding = upwinding = [flow for flow in flows if isinstance(flow, Streamlines)]
        layers = [layer for flow in upwinding for layer in flow.storage_layers]
        self._capacities = Sandwich(rows, [*(store.layer for store in stores), *layers])
        self._dragging = [store for store in stores if isinstance(store, FunctionStore)]
        self._drags: list[FunctionStore | Streamlines] = [*self._dragging]
        self._drags += [flow for flow in upwinding if flow.drags]
        u = self._local(start, system.initial(start))
        for store in stores:
            store.begin(start, u)
        with self._comm.agree("a coefficient"):
            for flow in upwinding:
                flow.begin(start, u)
        self._peaks = [
            (store, *self._beneath(store, start, u))
            for store in stores
            if isinstance(store, TabulatedStore)
        ]
        self.cornered = bool(self._peaks)

    def at(self, t: float, state: np.ndarray) -> Point:
        u = self._local(t, state)
        return Point(t, state, self._storage(u), self._inflow(t, state, u))

    def storage(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._storage(self._local(t, state))

    def inflow(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._inflow(t, state, self._local(t, state))

    def tangent(self, t: float, state: np.ndarray, floors: np.ndarray) -> Tangent:
        u = self._local(t, state)
        with self._comm.agree("the capacity"):
            slopes = [store.slope(t, u) for store in self._stores]
            slopes += [slope for flow in self._upwinding for slope in flow.capacities(t, u)]
        return replace(super().tangent(t, state, floors), storage=self._capacities(slopes))

    def limited(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        moved = state + change
        for store, rows, base in self._peaks:
            moved[rows] = store.law.held_back(state[rows], moved[rows], base)
        return moved + self._setbacks(state, moved) if self._dragging else moved

    def crosses_corner(self, before: np.ndarray, after: np.ndarray) -> bool:
        if not self.cornered:
            return False
        found = [s.law.leaps(before[rows], after[rows], base) for s, rows, base in self._peaks]
        if self._dragging:
            moves = self._moves(before, after)
            with self._comm.agree("the capacity"):
                found += [store.law.leaps(old, new) for store, old, new in moves]
        return self._comm.any(any(found))

    def corner_counts(self, before: np.ndarray, after: np.ndarray, parts: int) -> np.ndarray:
        counts = np.zeros(parts)
        if self._dragging:
            return counts  # Where a function has its corners is not known.
        for store, rows, base in self._peaks:
            shares = store.law.passings(before[rows], after[rows], base)
            counts += np.bincount(
                np.minimum(shares * parts, parts - 1).astype(int), minlength=parts
            )
        return self._comm.sum(counts)

    def _moves(
        self, before: np.ndarray, after: np.ndarray
    ) -> list[tuple[FunctionStore, np.ndarray, np.ndarray]]:
        """Two states at the points of each capacity that is a function; 0 where u is given."""
        rows, fields = self._rows, []
        for state in (before, after):
            field = np.zeros((rows.count, rows.space.own))
            field.reshape(-1)[rows.places] = state
            fields.append(rows.space.halo.spread(field))
        old, new = fields
        return [
            (s, s.places.at(old[s.species]), s.places.at(new[s.species])) for s in self._dragging
        ]

    def _setbacks(self, state: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """By how much the peaks of capacities that are functions hold each row back."""
        moves = self._moves(state, moved)
        with self._comm.agree("the capacity"):
            setbacks = [(s, s.law.held_back(old, new) - new) for s, old, new in moves]
        self.cornered = self.cornered or self._comm.any(any(s.law.peaked for s in self._dragging))
        if not self.cornered:
            return np.zeros_like(state)
        # Several regions and ranks may have a say at a node.
        total = self._sum((s.species, s.places.values.T @ back) for s, back in setbacks)
        count = self._sum((s.species, s.places.values.T @ (back != 0)) for s, back in setbacks)
        return total / np.maximum(count, 1)

    def position(self, t: float, state: np.ndarray) -> np.ndarray | None:
        return self._local(t, state) if self._drags else None

    def drag(self, t: float, state: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        u = self._local(t, state)
        return self._sum((s.species, s.drag(t, u, velocity)) for s in self._drags)

    def carried(self, before: float, after: float, state: np.ndarray) -> np.ndarray | None:
        old, new = self._local(before, state), self._local(after, state)
        return self._storage(old) if self._comm.any((old != new).any()) else None

    def verify(self, t: float, state: np.ndarray) -> dict[str, str]:
        doubts = self._watch.doubts(t, self._local(t, state)) if self._watch.is_due(t) else {}
        for flow in self._flows:
            if isinstance(flow, Conduction):
                u = self._local(t, state)
                with self._comm.agree(flow.label):
                    here = flow.least(t, u)
                found = self._comm.allgather(here)
                (least, _, where), largest = min(found), max(high for _, high, _ in found)
                text = f"{flow.label} turns negative: it is {least:.3g} at {where}"
                if least < -_FORGIVEN * largest:
                    raise NotFiniteError(
                        f"{text}. Give it a value for that u too. If u only undershoots ahead of a "
                        "front, lump the mass or refine the mesh"
                    )
                if least < -_SILENT * largest:
                    doubts[flow.label] = f"{text}. It was taken as zero there."
        return doubts

    def _masses(self, t: float) -> np.ndarray:
        u = self._local(t, self._system.initial(t))
        return self._sum((s.species, s.places.spread @ s.slope(t, u)) for s in self._stores)

    def _storage(self, u: np.ndarray) -> np.ndarray:
        parts: list[Store | Streamlines] = [*self._stores, *self._upwinding]
        return self._sum((part.species, part.storage(u)) for part in parts)

    def _inflow(self, t: float, state: np.ndarray, u: np.ndarray) -> np.ndarray:
        inflow = super().inflow(t, state)
        if self._flows:
            inflow += self._sum((flow.species, flow.inflow(t, u)) for flow in self._flows)
        return inflow

    def _sum(self, loads: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        """From loads on the local nodes, which are computed here, to one on the own rows."""
        rows = self._rows
        local = np.zeros((rows.count, rows.space.size))
        with self._comm.agree("a coefficient"), np.errstate(all="ignore"):
            for species, load in loads:
                local[species] += load
        return rows.halo.collect(local.ravel()[rows.entries])

    def _beneath(self, peak: TabulatedStore, t: float, u: np.ndarray) -> tuple[Any, float]:
        """The own rows that a peak of capacity reaches, and the least capacity beneath it."""

        def of(stores: Iterable[Store], unit: bool) -> np.ndarray:
            return self._sum(
                (s.species, s.places.spread @ (s.slope(t, u) * (not unit) + unit)) for s in stores
            )

        weights = of([peak], unit=True)
        others = of((s for s in self._stores if not isinstance(s, TabulatedStore)), unit=False)
        reached = weights != 0
        heat, volume = self._comm.sum(np.array([others[reached].sum(), weights[reached].sum()]))
        rows = slice(None) if reached.all() else np.flatnonzero(reached)
        return rows, float(abs(heat / volume)) if volume else 1.0
