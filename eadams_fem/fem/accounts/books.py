"""The heat of each channel, from the very terms that its equations have.

A load is booked to its origin. At a node with a Dirichlet value the boundary supplies whatever
the node's own equation lacks, so the channels add up to the sum of all equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..assembly import Assembler, diagonal_matrix
from ..data import place
from ..equation import Equation
from ..loads import Rule, integrands_of
from ..materials.exchange import Exchange
from ..materials.stores import Store
from ..materials.streamlines import Streamlines
from ..origins import ADVECTION, REACTION, SOURCE, Origin
from ..parts import nodes_of
from .parts import Assembled
from .shares import Shares
from .surface import Carried, Corners

if TYPE_CHECKING:
    from ..system import FemSystem

Share = Callable[[Origin | None], sparse.csr_matrix]
#: Two Dirichlet values at one node clash if they differ by this share of the range of u.
_CLASH = 1e-3


class Books:
    """Its methods are those of ``Accounts``, for a field that has no error in time.

    Attributes:
        holding: whether any node has a Dirichlet value.
        linear: the part of the rates that is linear in the local field.
        bookings: for each varying flow, its map to the channels.
    """

    def __init__(self, system: FemSystem, parts: Assembled) -> None:
        space, equations = system.space, system.equations
        self._space, self._equations, self._parts = space, equations, parts
        self._shares = shares = Shares(
            space, parts.conditions, list(equations[0].contact), parts.points.names
        )
        self.channels = shares.channels
        self._shape = len(equations), shares.channels.stored + 1
        self.holding = any(equation.dirichlet for equation in equations)
        self._held: list[sparse.csr_matrix] = []
        self._surfaces: list[Carried | Corners] = []
        for species, equation in enumerate(equations):
            self._add_surfaces(species, equation)
        self._from_held = sparse.block_diag(self._held, format="csr")[:, parts.fixed.entries]
        self._storage = [held + shares.summing(self.channels.stored) for held in self._held]
        self._upwinding = [flow for flow in parts.flows if isinstance(flow, Streamlines)]
        self.drags = bool(parts.drags)

        # Shares take collective calls, and assembly must make none.
        names = [Origin("boundary", name) for name in parts.conditions]
        of_origin = {origin: shares.of_origin(origin) for origin in names}
        own_share = cache(lambda o: of_origin[o] if o in of_origin else shares.of_origin(o))
        with space.comm.agree("assembly"):
            self._book_terms(Assembler(space, parts.lumped), own_share)

    def _add_surfaces(self, species: int, equation: Equation) -> None:
        space, shares = self._space, self._shares
        facets = [np.zeros(0, dtype=int), *(space.cells.boundaries[n] for n in equation.dirichlet)]
        held = np.concatenate(facets), shares.of_facets(np.concatenate(facets))
        self._held.append(held[1])
        corners = Corners(space, shares, held, equation, species)
        if len(corners.nodes) and self._parts.stiffness_form is None:
            self._surfaces.append(corners)
        if not equation.advection.zero:
            self._surfaces.append(Carried(space, shares, equation, species))

    def _book_terms(self, assembler: Assembler, share: Share) -> None:
        parts = self._parts

        def booking(species: int, origin: Origin | None) -> sparse.csr_matrix:
            return share(origin) - self._held[species]

        self._terms = [
            replace(term, to_load=booking(term.species, term.origin) @ term.to_load)
            for term in parts.loads.on_nodes(assembler)
        ]
        self.bookings = {flow: booking(flow.species, flow.origin) for flow in parts.flows}
        self._contacts = [
            (flow, self._shares.columns[Origin("contact", flow.name)])
            for flow in parts.flows
            if isinstance(flow, Exchange)
        ]
        self._steady = np.zeros(self._shape)
        grid = [[share(None)] * self._shape[0] for _ in self._equations]
        for species, equation in enumerate(self._equations):
            for domain, weight, datum in integrands_of(assembler, equation):
                if datum.constant is not None:
                    origin = Origin("boundary", domain) if isinstance(domain, str) else SOURCE
                    load = datum.constant * assembler.moments([(domain, weight)])
                    self._steady[species] += booking(species, origin) @ load
            for other, origin, matrix in self._losses(assembler, species):
                grid[species][other] = grid[species][other] - share(origin) @ matrix
        joined = sparse.vstack([sparse.hstack(row, format="csr") for row in grid], format="csr")
        self.linear = joined + self._from_held @ parts.held_stiffness
        self._held_contents = self._from_held @ parts.held_mass

    def _losses(
        self, assembler: Assembler, species: int
    ) -> Iterator[tuple[int, Origin, sparse.csr_matrix]]:
        """The parts of K whose sums the channels lose, with the species that they act on."""
        equation, space = self._equations[species], self._space
        for other, reaction in equation.reactions.items():
            if not reaction.zero:
                yield other, REACTION, diagonal_matrix(assembler.moments(reaction.pieces(space)))
        for name, (transfer, _) in equation.robin.items():
            yield species, Origin("boundary", name), assembler.mass([(name, transfer)])
        for name, conductance in equation.contact.items():
            if not conductance.takes_t:
                exchange = Exchange(space, name, conductance, species, 1, self._parts.lumped)
                yield (
                    species,
                    Origin("contact", name),
                    -diagonal_matrix(exchange.crossing_weights()),
                )
        if not equation.advection.zero:
            yield species, ADVECTION, assembler.advection(equation.advection.pieces(space))
        if self._parts.stiffness_form is not None:
            yield species, REACTION, assembler.form("stiffness_form", self._parts.stiffness_form)

    def rates(self, t: float, field: np.ndarray, rule: Rule | None = None) -> np.ndarray:
        """With a rule, the data of a linear problem are averaged by it."""
        rule = rule or [(t, 1.0)]
        u, columns = self._space.halo.spread(field), self._shares.columns
        deposits = [(weight, d) for s, weight in rule for d in self._parts.points.deposits(s)]
        with self._space.comm.agree("the heat flows"), np.errstate(all="ignore"):
            total = (self.linear @ u.ravel()).reshape(self._shape) + self._steady
            for term in self._terms:
                total[term.species] += term.mean(rule, u)
            for flow, booking in self.bookings.items():
                if booking.nnz:
                    total[flow.species] += booking @ flow.inflow(t, u)
            for surface in self._surfaces:
                total[surface.species] += surface(t, u)
            for exchange, column in self._contacts:
                total[exchange.species, column] += exchange.crossing(t, u).sum()
            for weight, (species, name, nodes, load) in deposits:
                total[species, columns[Origin("point", name)]] += weight * load.sum()
                if self.holding:
                    total[species] -= self._held[species][:, nodes] @ (weight * load)
        return self._space.comm.sum(total)

    def contents(self, field: np.ndarray) -> np.ndarray:
        u, parts = self._space.halo.spread(field), self._parts
        if parts.stores:
            stores: list[Store | Streamlines] = [*parts.stores, *self._upwinding]
            return self.stored((store.species, store.storage(u)) for store in stores)
        total = (self._held_contents @ u.ravel()).reshape(self._shape)
        total[:, -1] = (parts.masses * u).sum(axis=1)
        return self._space.comm.sum(total)

    def impulse(self, before: np.ndarray | None, after: np.ndarray) -> np.ndarray:
        parts, halo = self._parts, self._space.halo
        new = halo.spread(after)
        old, held = new.copy(), parts.fixed.entries
        old.reshape(-1)[held] = parts.given if before is None else halo.spread(before).ravel()[held]
        if parts.stores:
            return self.stored((s.species, s.contents(new) - s.contents(old)) for s in parts.stores)
        return self.stored(enumerate(parts.masses * (new - old)))

    def of_held(self, local: np.ndarray) -> np.ndarray:
        """Books what the held entries lack."""
        return self._space.comm.sum(self._from_held @ local).reshape(self._shape)

    def doubts(self, t: float, field: np.ndarray) -> dict[str, str]:
        space, comm, found = self._space, self._space.comm, {}
        for equation, u in zip(self._equations, np.atleast_2d(field), strict=True):
            if len(equation.dirichlet) < 2:
                continue
            width = comm.max(float(u.max(initial=-np.inf))) - comm.min(float(u.min(initial=np.inf)))
            masks = {name: nodes_of(space, name) for name in equation.dirichlet}
            for one, other in combinations(masks, 2):
                x = space.points[:, masks[one] & masks[other]]
                with comm.agree("dirichlet"):
                    values = [equation.dirichlet[name](x, t) for name in (one, other)]
                gaps = np.broadcast_to(np.abs(values[0] - values[1]), x.shape[1])
                clashing = np.flatnonzero(gaps > _CLASH * width)
                found_here = [place(x, k) for k in clashing[:1]]
                if places := [where for part in comm.allgather(found_here) for where in part]:
                    text = (
                        f"{one!r} and {other!r} are held at different values where they meet, at "
                        f"{min(places)}. The heat flow between them is infinite: the figure grows "
                        "whenever the mesh is refined. Give one of them a robin condition."
                    )
                    found.update(dict.fromkeys((one, other), text))
        if self._parts.stiffness_form is not None:
            held = self._held[0].tocoo()
            split = comm.sum(np.bincount(held.row, held.data < 1 - 1e-12, self._shape[1]) + 0.0)
            for name in (name for name, k in self.channels.through.items() if split[k]):
                found.setdefault(
                    name,
                    f"With a stiffness_form, the flow through {name!r} is only of first order in "
                    "the cells' size, as it shares held nodes with a neighbour. Use diffusion.",
                )
        return found

    def stored(self, loads: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        """Books heat that the local nodes take up, which is computed here."""
        total = np.zeros(self._shape)
        with self._space.comm.agree("the capacity"), np.errstate(all="ignore"):
            for species, load in loads:
                total[species] += self._storage[species] @ load
        return self._space.comm.sum(total)
