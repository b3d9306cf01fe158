"""The channels of a mesh, and the share that each has in a load at a boundary's nodes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from ...system.accounts import Channels
from ..geometry import CellPoints
from ..origins import ADVECTION, REACTION, SOURCE, Origin
from ..sampling import Sites
from ..space import Space

#: Facets on an axis have no area. With this much, they share a node only among themselves.
_NO_AREA = 1e-300


class Shares:
    """The first channels are sets of facets: each named boundary, then parts that do not overlap.

    Making it, and every method, is collective.

    Attributes:
        facets: this rank's named and outer facets.
        members: which of them are in each set, (sets, facets).
        columns: the channel of each origin that is no boundary.
    """

    def __init__(
        self,
        space: Space,
        conditions: Collection[str],
        contacts: Sequence[str],
        points: Sequence[str],
    ) -> None:
        """``conditions`` names the boundaries that have one at any time."""
        self._space, cells = space, space.cells
        self.facets = np.unique(np.concatenate([cells.outer, *cells.boundaries.values()]))
        self.outer = np.isin(self.facets, cells.outer)
        named = {name: np.isin(self.facets, own) for name, own in cells.boundaries.items()}
        parts = self._disjoint(named)
        self.members = np.array([*named.values(), *parts.values()])
        origins = [Origin("contact", name) for name in contacts]
        origins += [SOURCE, REACTION, ADVECTION, *(Origin("point", name) for name in points)]
        self.columns = {origin: len(self.members) + k for k, origin in enumerate(origins)}

        active = self.outer | np.any([self.outer, *(named[n] for n in conditions)], axis=0)
        idle = [name for name in named if name not in contacts]
        idle = [name for name in idle if not self._count(named[name] & active)]
        through = {name: k for k, name in enumerate(named) if name not in idle}
        through.update({name: self.columns[Origin("contact", name)] for name in contacts})
        inputs = {label: len(named) + k for k, label in enumerate(parts)}
        for (kind, name), column in self.columns.items():
            if kind != "contact":
                inputs[name if kind == "volume" else f"point {name}"] = column
        self.channels = Channels(through, tuple(idle), inputs, len(self.members) + len(origins))
        self._weights = self._facet_weights()

    def of_facets(self, facets: np.ndarray) -> sparse.csr_matrix:
        """From a load that comes through these facets, at the local nodes, to the channels."""
        within = np.isin(self.facets, facets)
        whole, count = self._at_nodes(within), self._count(within)
        nodes = np.flatnonzero(whole)
        table = np.zeros((self.channels.stored + 1, len(nodes)))
        for row, members in zip(table, self.members & within, strict=False):
            if shared := self._count(members):
                row[:] = 1.0 if shared == count else self._at_nodes(members)[nodes] / whole[nodes]
        rows, columns = np.nonzero(table)
        shape = len(table), self._space.size
        return sparse.csr_matrix((table[rows, columns], (rows, nodes[columns])), shape)

    def of_origin(self, origin: Origin | None) -> sparse.csr_matrix:
        if origin is not None and origin.kind == "boundary":
            return self.of_facets(self._space.cells.boundaries[origin.name])
        return self.summing(None if origin is None else self.columns[origin])

    def summing(self, column: int | None) -> sparse.csr_matrix:
        """Puts the whole of a load into one channel, or into none. Not collective."""
        size = self._space.size
        nodes = np.arange(0 if column is None else size)
        entries = np.ones(len(nodes)), (np.full(len(nodes), column or 0), nodes)
        return sparse.csr_matrix(entries, (self.channels.stored + 1, size))

    def _count(self, mask: np.ndarray) -> int:
        return int(self._space.comm.sum(float(mask.sum())))

    def _disjoint(self, named: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each facet goes to the smallest boundary that has it."""
        counts = {name: self._count(members) for name, members in named.items()}
        free, parts = np.ones(len(self.facets), dtype=bool), {}
        for name in sorted(named, key=counts.__getitem__):
            if left := self._count(own := named[name] & free):
                parts[f"through {'' if left == counts[name] else 'the rest of '}{name}"] = own
                free &= ~own
        if self._count(free):
            parts["through faces with no name"] = free
        return parts

    def _facet_weights(self) -> sparse.csr_matrix:
        """∫ v² over each facet. Unlike ∫ v, it is positive for every element."""
        space = self._space
        sites = Sites(space, *np.divmod(self.facets, len(space.cells.shape.sides)))
        total = sparse.csr_matrix((space.size, len(sites)))
        for index, rule in sites.rules(None):
            points = CellPoints(space, sites.cells[index], rule)
            entries = points.values**2 @ points.dx.T + _NO_AREA
            places = points.nodes.ravel(), np.tile(index, len(entries))
            total += sparse.csr_matrix((entries.ravel(), places), total.shape)
        return total

    def _at_nodes(self, mask: np.ndarray) -> np.ndarray:
        halo = self._space.halo
        return halo.spread(halo.collect(self._weights @ mask.astype(float)))
