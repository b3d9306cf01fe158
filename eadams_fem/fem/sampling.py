"""Many evenly scattered points in cells or facets, for data that the assembly's rule misses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from ..mesh.cells import chunks
from ..mesh.shapes import Shape
from .geometry import CHUNK_ENTRIES, CellPoints, Domain, Rule
from .space import Space


@lru_cache(maxsize=32)
def _scattered_rule(shape: Shape, count: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """At least ``count`` points, with nearly equal positive weights that are exact to an order."""
    points = shape.scattered(count)
    if count == 1:
        points = shape.refdom.p.mean(axis=1, keepdims=True)
    known, known_weights = shape.quadrature(max(order, 1))
    weights = np.full(count, known_weights.sum() / count)
    if not order:
        return points, weights
    powers = np.array(list(product(range(order + 1), repeat=shape.dim)))
    powers = powers[powers.sum(axis=1) <= order] if shape.simplex else powers

    def polynomials(x: np.ndarray) -> np.ndarray:
        table = np.polynomial.legendre.legvander(2 * x - 1, order)
        return np.prod([table[k][:, powers[:, k]] for k in range(shape.dim)], axis=0).T

    if count > len(powers):
        table = polynomials(points)
        lacking = polynomials(known) @ known_weights - table @ weights
        weights += np.linalg.lstsq(table, lacking, rcond=None)[0]
        if weights.min() > 0:
            return points, weights
    return _scattered_rule(shape, 2 * count, order)


@dataclass(frozen=True)
class Sites:
    """Some of this rank's cells, or one side of each if ``sides`` are given."""

    space: Space
    cells: np.ndarray
    sides: np.ndarray | None = None

    @classmethod
    def of(cls, space: Space, domain: Domain) -> Sites:
        if isinstance(domain, str):
            return cls(space, *space.facets(domain))
        return cls(space, np.arange(len(space.cells)) if domain is None else domain)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: np.ndarray) -> Sites:
        sides = None if self.sides is None else self.sides[which]
        return Sites(self.space, self.cells[which], sides)

    @property
    def dim(self) -> int:
        return self.space.dim - (self.sides is not None)

    def total(self) -> int:
        """Their number on all ranks. Collective."""
        return int(self.space.comm.sum(float(len(self))))

    def keys(self) -> np.ndarray:
        """A number for each, the same on any number of ranks."""
        keys = self.space.cells.keys[self.cells].astype(np.int64)
        return keys if self.sides is None else keys * len(self.space.cells.shape.sides) + self.sides

    def rules(self, count: int | None, exact: bool = True) -> Iterator[tuple[np.ndarray, Rule]]:
        """Chunks of the sites, as an index, with ``count`` points each or the assembly's rule.

        An ``exact`` rule integrates the mass matrix, and may need more points for that.
        """
        space = self.space
        # Beyond degree 2 in 3D such a rule takes a minute to find, so it only serves for loads.
        order = space.degree if space.dim == 3 and space.degree > 2 else space.order
        for side in [None] if self.sides is None else np.unique(self.sides).tolist():
            rule = self._rule(side, count, order * exact)
            index = np.arange(len(self)) if side is None else np.flatnonzero(self.sides == side)
            work = (len(rule.weights) + len(rule.functions)) * self.space.dim
            for part in chunks(len(index), CHUNK_ENTRIES // work + 1):
                yield index[part], rule

    def points(self, count: int | None) -> Iterator[CellPoints]:
        for index, rule in self.rules(count):
            yield CellPoints(self.space, self.cells[index], rule)

    def _rule(self, side: int | None, count: int | None, order: int) -> Rule:
        space, shape = self.space, self.space.cells.shape
        if side is None:
            rule = space.quadrature if count is None else _scattered_rule(shape, count, order)
            return Rule(space, *rule)
        points, weights, tangents = shape.side_quadrature(side, space.order)
        if count is not None:
            points, weights = _scattered_rule(shape.facet, count, order)
            points = shape.refdom.p[:, shape.sides[side][:1]] + tangents @ points
        return Rule(space, points, weights, tangents, side)


def points_each(budget: int, sites: int, least: int, most: int) -> int:
    """A power of two, so that few rules are ever made."""
    return 1 << (int(np.clip(budget // max(sites, 1), least, most)).bit_length() - 1)
