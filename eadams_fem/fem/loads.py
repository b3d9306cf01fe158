"""Sources and boundary fluxes, as sparse maps from a function's values to the load."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from .assembly import ONE, Assembler
from .data import Datum
from .dirichlet import read_only
from .equation import Equation
from .geometry import Domain
from .rows import Rows


@dataclass(frozen=True)
class _Term:
    """``to_load @ datum(t, x, u)``; ``to_points`` picks or interpolates u, if not all is used."""

    datum: Datum
    x: np.ndarray
    to_points: csr_matrix | np.ndarray | None
    to_load: csr_matrix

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


def _integrands(assembler: Assembler, equation: Equation) -> Iterator[tuple[Domain, Datum, Datum]]:
    """Each (domain, weight, datum) that adds ``∫ weight · datum · v`` to the load."""
    for cells, datum in equation.source.pieces(assembler.space):
        yield cells, ONE, datum
    for name, datum in equation.neumann.items():
        yield name, ONE, datum
    for name, (transfer, ambient) in equation.robin.items():
        yield name, transfer, ambient


class Loads:
    """This rank's cells' share of the load, on its own and ghost rows. Not collective.

    Attributes:
        steady: the part that was given as numbers, or None if there is none.
    """

    def __init__(
        self, assembler: Assembler, rows: Rows, equations: Sequence[Equation], nodal: bool
    ) -> None:
        space = assembler.space
        self._size = len(rows.entries)
        self._terms: list[_Term] = []
        steady = np.zeros((len(equations), space.size))
        for species, equation in enumerate(equations):
            for domain, weight, datum in _integrands(assembler, equation):
                if datum.constant is not None:
                    steady[species] += datum.constant * assembler.moments([(domain, weight)])
                    continue
                to_points: csr_matrix | np.ndarray | None = None
                if not nodal or (isinstance(domain, str) and not assembler.lumped):
                    x, to_points, to_load = assembler.quadrature_maps(domain, weight)
                else:
                    x, to_load = space.points, assembler.mass([(domain, weight)])
                    if domain is not None:
                        to_points = np.flatnonzero(np.diff(to_load.indptr))
                        x, to_load = x[:, to_points], to_load[:, to_points]
                to_points = to_points if datum.takes_u else None
                to_load = rows.select(to_load, species)
                self._terms.append(_Term(datum, read_only(x), to_points, to_load))
        self.steady = steady.ravel()[rows.entries] if steady.any() else None
        self.constant = not self._terms
        readers = [term for term in self._terms if term.datum.takes_u]
        self.linear, self._last_reader = not readers, readers[-1] if readers else None

    def add_steady(self, load: np.ndarray) -> None:
        if load.any():
            self.steady = load if self.steady is None else self.steady + load

    def __call__(self, t: float, u: np.ndarray | None) -> np.ndarray:
        """A new array. u, the field at the local nodes, may be overwritten."""
        parts = (term(t, u, term is self._last_reader) for term in self._terms)
        total = np.zeros(self._size) if self.constant else next(parts)
        for part in parts:
            total += part
        if self.steady is not None:
            total += self.steady
        return total
