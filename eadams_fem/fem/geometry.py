"""Quadrature points on chunks of cells or of facets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.errors import InputError
from ..mesh.cells import chunks
from ..mesh.shapes import tabulate
from .data import Datum
from .space import Space


def cofactors(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cofactors and the determinants of matrices shaped (dim, dim, ...)."""
    dim, j = len(jacobian), jacobian
    if dim == 1:
        return np.ones_like(j), j[0, 0]
    if dim == 2:
        result = np.array([[j[1, 1], -j[1, 0]], [-j[0, 1], j[0, 0]]])
    else:
        result = np.empty_like(j)
        for a, b in np.ndindex(3, 3):
            result[a, b] = j[a - 2, b - 2] * j[a - 1, b - 1] - j[a - 2, b - 1] * j[a - 1, b - 2]
    return result, (j[0] * result[0]).sum(axis=0)


@dataclass(frozen=True)
class _Rule:
    """What all chunks share: weights, and the element and the geometry at the points."""

    weights: np.ndarray
    functions: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    map_values: np.ndarray
    map_slopes: np.ndarray


def _rule(space: Space, side: int | None) -> _Rule:
    shape = space.cells.shape
    if side is None:
        (points, weights), tangents = space.quadrature, np.eye(space.dim)
        functions = np.arange(len(space.cell_nodes))
    else:
        points, weights, tangents = shape.side_quadrature(side, space.order)
        functions = np.flatnonzero(shape.on_sides(space.element)[side])
    values, slopes = tabulate(space.element, points)
    map_values, map_slopes = tabulate(space.cells.geometry, points)
    if shape.simplex and space.cells.curved is None:
        map_slopes = map_slopes[..., :1]
    map_slopes = np.einsum("gdq,dk->kgq", map_slopes, tangents)
    return _Rule(weights, functions, values[functions], slopes[functions], map_values, map_slopes)


class Block:
    """A chunk of cells, or of their facets on one side.

    Arrays end in the axes (cells, points); the last has length 1 where it makes no difference.

    Attributes:
        nodes: the nodes of the basis functions that are not zero here, (functions, cells).
        values, slopes: those functions and their reference gradients at the points.
        scale: the ratio of physical to reference measure.
        inverse: ∂(reference k)/∂(physical i) at [i, k]; on cells only.
    """

    def __init__(self, space: Space, cells: np.ndarray, rule: _Rule) -> None:
        self.cells, self.weights = cells, rule.weights
        self.values, self.slopes, self._map = rule.values, rule.slopes, rule.map_values
        self.nodes = np.take(space.cell_nodes, cells, axis=1)[rule.functions]
        self._corners = space.cells.nodes(cells)
        edges = self._corners - self._corners[:, :1]
        if rule.map_slopes.shape[-1] == 1:  # The same product, in a faster layout.
            jacobian = (rule.map_slopes[..., 0] @ edges)[..., None]
        else:
            jacobian = edges.transpose(0, 2, 1)[:, None] @ rule.map_slopes
        if jacobian.shape[1] == space.dim:
            self._cofactors, self._determinant = cofactors(jacobian)
            self.scale = np.abs(self._determinant)
            self._refuse_degenerate(space, jacobian)
        elif space.dim == 1:
            self.scale = np.ones((len(cells), 1))
        else:
            tangents = jacobian.swapaxes(0, 1)
            normal = tangents[0] if space.dim == 2 else np.cross(tangents[0], tangents[1], axis=0)
            self.scale = np.linalg.norm(normal, axis=0)

    def _refuse_degenerate(self, space: Space, jacobian: np.ndarray) -> None:
        largest = np.sqrt((jacobian**2).sum(axis=0)).prod(axis=0)
        bad = self._determinant * np.sign(self._determinant[:, :1]) <= 1e-13 * largest
        if bad.any():
            cell = np.nonzero(bad)[0][0]
            centre = ", ".join(f"{x:.6g}" for x in self._corners[:, :, cell].mean(axis=1))
            raise InputError(
                f"cell {space.cell_origins[self.cells[cell]]} of the mesh, near ({centre}), is "
                "degenerate: it is flat or folds over itself; mend the mesh"
            )

    @cached_property
    def inverse(self) -> np.ndarray:
        return self._cofactors / self._determinant

    @cached_property
    def x(self) -> np.ndarray:
        return self._corners.transpose(0, 2, 1) @ self._map

    def evaluate(self, datum: Datum) -> np.ndarray:
        values = datum.constant
        if values is None:
            values = datum(self.x.reshape(len(self.x), -1))
        shape = (1, 1) if values.shape[-1] == 1 else (len(self.cells), -1)
        return values.reshape(*values.shape[:-1], *shape)

    def integrate(self, factors: np.ndarray, table: np.ndarray) -> np.ndarray:
        """``∫ Σ_k factors[k] · table[k, j]`` in each cell, shaped (cells, j).

        ``factors`` is (k, cells, points), and ``table`` is (k, j, points).
        """
        factors, table = factors * self.scale, table * self.weights
        if factors.shape[-1] == 1:
            return factors[..., 0].T @ table.sum(axis=-1)
        return np.tensordot(factors, table, axes=([0, 2], [0, 2]))


#: Where to integrate: some local cells, a named boundary, or None for all cells.
Domain = np.ndarray | str | None


def blocks(space: Space, domain: Domain) -> Iterator[Block]:
    parts: list[tuple[int | None, np.ndarray]]
    if isinstance(domain, str):
        cells, sides = space.facets(domain)
        parts = [(int(side), cells[sides == side]) for side in np.unique(sides)]
    else:
        parts = [(None, np.arange(len(space.cells)) if domain is None else domain)]
    for side, cells in parts:
        rule = _rule(space, side)
        work = len(rule.functions) ** 2 + len(rule.weights) * space.dim**2
        for part in chunks(len(cells), 2**18 // work + 1):
            yield Block(space, cells[part], rule)
