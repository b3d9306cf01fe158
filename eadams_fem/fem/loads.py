"""Sources and boundary fluxes, as sparse maps from a function's values to the load."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .assembly import ONE, Assembler
from .data import Datum
from .dirichlet import read_only
from .equation import Equation
from .geometry import CellPoints, Domain, quadrature_points
from .materials.flows import Supply
from .materials.places import Places, picker
from .origins import SOURCE, Origin
from .rows import Rows
from .sampling import Sites
from .totals import DENSE, NODAL, PLAIN, Plan

#: Times, each with its weight in a mean.
Rule = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Integrand:
    """A function that adds ``∫ weight · datum · v`` to a species' load; interpolated if nodal."""

    species: int
    domain: Domain
    weight: Datum
    datum: Datum
    nodal: bool

    @property
    def origin(self) -> Origin:
        return Origin("boundary", self.domain) if isinstance(self.domain, str) else SOURCE


@dataclass(frozen=True)
class Term:
    """``to_load @ datum(t, x, u)``; ``to_points`` picks or interpolates u, if not all is used."""

    species: int
    origin: Origin
    datum: Datum
    x: np.ndarray
    to_points: csr_matrix | np.ndarray | None
    to_load: csr_matrix

    def values(self, t: float, u: np.ndarray) -> np.ndarray:
        return self.datum(self.x, t, u)

    def __call__(self, t: float, u: np.ndarray | None, spare: bool) -> np.ndarray:
        """The function gets its own u, which it may overwrite; ``spare`` says that this one is."""
        if u is None or not self.datum.takes_u:
            u = None
        elif self.to_points is None:
            u = u if spare else u.copy()
        elif isinstance(self.to_points, np.ndarray):
            u = np.take(u, self.to_points, axis=-1)
        else:
            u = self.to_points @ u if u.ndim == 1 else np.array([self.to_points @ v for v in u])
        values = self.datum(self.x, t, u)
        if len(values) != self.x.shape[1]:
            values = np.full(self.x.shape[1], values[0])
        return self.to_load @ values

    def mean(self, rule: Rule, u: np.ndarray) -> np.ndarray:
        if self.datum.takes_u:
            return np.sum([weight * self(t, u, spare=False) for t, weight in rule], axis=0)
        values = np.zeros(self.x.shape[1])
        for t, weight in rule:
            values += weight * self.datum(self.x, t)
        return self.to_load @ values


def integrands_of(
    assembler: Assembler, equation: Equation
) -> Iterator[tuple[Domain, Datum, Datum]]:
    """Each (domain, weight, datum) that adds ``∫ weight · datum · v`` to the load."""
    for cells, datum in equation.source.pieces(assembler.space):
        yield cells, ONE, datum
    for name, datum in equation.neumann.items():
        yield name, ONE, datum
    for name, (transfer, ambient) in equation.robin.items():
        yield name, transfer, ambient


def _terms(assembler: Assembler, part: Integrand, plan: Plan | None) -> Iterator[Term]:
    """With loads on the local nodes."""
    space = assembler.space

    def term(x: np.ndarray, to_points: Any, to_load: csr_matrix) -> Term:
        to_points = to_points if part.datum.takes_u else None
        return Term(part.species, part.origin, part.datum, read_only(x), to_points, to_load)

    def at_nodes(domain: Domain) -> Term:
        to_load = assembler.mass([(domain, part.weight)])
        if domain is None:
            return term(space.points, None, to_load)
        used = np.flatnonzero(np.diff(to_load.indptr))
        return term(space.points[:, used], used, to_load[:, used])

    def at_points(points: Iterable[CellPoints]) -> Term:
        return term(*assembler.quadrature_maps(points, part.weight))

    if plan is None:
        yield (
            at_nodes(part.domain)
            if part.nodal
            else at_points(quadrature_points(space, part.domain))
        )
        return
    sites, ways = Sites.of(space, part.domain), plan.ways
    if (ways == NODAL).any():
        yield at_nodes(sites.cells[ways == NODAL])
    dense = sites[ways == DENSE].points(plan.count) if DENSE in ways else ()
    yield at_points(chain(sites[ways == PLAIN].points(None), dense))


class Loads:
    """This rank's cells' share of the load, on its own and ghost rows. Not collective.

    Attributes:
        integrands: the parts that were given as functions.
        terms: those parts as they are evaluated.
        steady: the part that was given as numbers, or None if there is none.
    """

    def __init__(
        self, assembler: Assembler, rows: Rows, equations: Sequence[Equation], nodal: bool
    ) -> None:
        space = assembler.space
        self._rows, self._size, self._lumped = rows, len(rows.entries), assembler.lumped
        self.integrands: list[Integrand] = []
        steady = np.zeros((len(equations), space.size))
        for species, equation in enumerate(equations):
            for domain, weight, datum in integrands_of(assembler, equation):
                if datum.constant is not None:
                    steady[species] += datum.constant * assembler.moments([(domain, weight)])
                    continue
                at_nodes = nodal and (assembler.lumped or not isinstance(domain, str))
                self.integrands.append(Integrand(species, domain, weight, datum, at_nodes))
        self._usual = [self._on_rows(_terms(assembler, part, None)) for part in self.integrands]
        self.steady = steady.ravel()[rows.entries] if steady.any() else None
        self.constant = not self.integrands
        self.linear = not any(part.datum.takes_u for part in self.integrands)
        self.follow({})

    def follow(self, plans: Mapping[int, Plan]) -> None:
        """Integrate the integrands of these numbers by their plans, and the others as usual."""
        assembler, self._plans = Assembler(self._rows.space, self._lumped), plans
        self.terms: list[Term] = []
        for number, part in enumerate(self.integrands):
            planned = number in plans and self._on_rows(_terms(assembler, part, plans[number]))
            self.terms += planned or self._usual[number]
        readers = [term for term in self.terms if term.datum.takes_u]
        self._last_reader = readers[-1] if readers else None

    def on_nodes(self, assembler: Assembler) -> Iterator[Term]:
        """The terms in use, made anew with loads on all local nodes, held ones included."""
        for number, part in enumerate(self.integrands):
            yield from _terms(assembler, part, self._plans.get(number))

    def _on_rows(self, terms: Iterable[Term]) -> list[Term]:
        return [replace(t, to_load=self._rows.select(t.to_load, t.species)) for t in terms]

    def supplies(self) -> list[Supply]:
        """The terms that depend on u, in the form that has a derivative."""
        rows, size, found = self._rows, self._rows.space.size, []
        from_rows = picker(rows.entries, rows.count * size).T.tocsr()
        for term in (term for term in self.terms if term.datum.takes_u):
            gather = np.arange(size) if term.to_points is None else term.to_points
            gather = picker(gather, size) if isinstance(gather, np.ndarray) else gather
            spread = from_rows[term.species * size : (term.species + 1) * size] @ term.to_load
            found.append(
                Supply(
                    term.species,
                    rows.count,
                    Places(term.x, gather, spread),
                    term.values,
                    term.origin,
                )
            )
        return found

    def add_steady(self, load: np.ndarray) -> None:
        if load.any():
            self.steady = load if self.steady is None else self.steady + load

    def __call__(self, t: float, u: np.ndarray | None) -> np.ndarray:
        """A new array. u, the field at the local nodes, may be overwritten."""
        parts = (term(t, u, term is self._last_reader) for term in self.terms)
        total = np.zeros(self._size) if self.constant else next(parts)
        for part in parts:
            total += part
        if self.steady is not None:
            total += self.steady
        return total
