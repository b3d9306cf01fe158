"""The geometry of chunks of cells, or of their facets, at given reference points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core.errors import InputError
from ..mesh.cells import chunks
from ..mesh.shapes import tabulate
from .data import Datum
from .space import Space

#: Numbers in a chunk's largest arrays: enough to hide Python's overhead, yet only 2 MB.
CHUNK_ENTRIES = 2**18
#: A cell is flat if its volume is below this share of the product of its edges: mere rounding.
_FLAT = 1e-13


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


class Rule:
    """Points in the reference cell, and what all cells share there.

    Attributes:
        points: (dim, points).
        weights: those of a quadrature rule, or ones for points that are only sampled.
        side: the side over which the rule integrates, or None for the cell.
        functions: the basis functions that are not zero there.
        values, slopes: those functions and their reference gradients at the points.
        map_values, map_slopes: likewise for the element that maps the cell; on a side, the
            slopes are along its tangents.
    """

    def __init__(
        self,
        space: Space,
        points: np.ndarray,
        weights: np.ndarray | None = None,
        tangents: np.ndarray | None = None,
        side: int | None = None,
    ) -> None:
        shape = space.cells.shape
        self.points, self.side = points, side
        self.weights = np.ones(points.shape[1]) if weights is None else weights
        self.functions = np.arange(len(space.cell_nodes))
        if side is not None:
            self.functions = np.flatnonzero(shape.on_sides(space.element)[side])
        values, slopes = tabulate(space.element, points)
        self.values, self.slopes = values[self.functions], slopes[self.functions]
        self.map_values, slopes = tabulate(space.cells.geometry, points)
        if shape.simplex and space.cells.curved is None:
            slopes = slopes[..., :1]
        tangents = np.eye(space.dim) if tangents is None else tangents
        self.map_slopes = np.einsum("gdq,dk->kgq", slopes, tangents)


class CellPoints:
    """A rule's points in some cells.

    Arrays end in the axes (cells, points); the last has length 1 where it makes no difference.

    Attributes:
        values, slopes, weights: the rule's, without a cell axis.
        stretch: the ratio of physical to reference measure, without the coordinates' factor.
    """

    def __init__(self, space: Space, cells: np.ndarray, rule: Rule) -> None:
        self.space, self.cells, self.rule = space, cells, rule
        self.values, self.slopes, self.weights = rule.values, rule.slopes, rule.weights
        self._corners = space.cells.nodes(cells)
        edges = self._corners - self._corners[:, :1]
        if rule.map_slopes.shape[-1] == 1:  # The same product, in a faster layout.
            self._jacobian = (rule.map_slopes[..., 0] @ edges)[..., None]
        else:
            self._jacobian = edges.transpose(0, 2, 1)[:, None] @ rule.map_slopes
        if rule.side is None:
            self._cofactors, self._determinant = cofactors(self._jacobian)
            self.stretch = np.abs(self._determinant)
        elif space.dim == 1:
            self.stretch = np.ones((len(cells), 1))
        else:
            tangents = self._jacobian.swapaxes(0, 1)
            normal = tangents[0] if space.dim == 2 else np.cross(tangents[0], tangents[1], axis=0)
            self.stretch = np.linalg.norm(normal, axis=0)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes of the rule's basis functions, (functions, cells)."""
        return np.take(self.space.cell_nodes, self.cells, axis=1)[self.rule.functions]

    @cached_property
    def x(self) -> np.ndarray:
        """Where the points lie, (dim, cells, points)."""
        return self._corners.transpose(0, 2, 1) @ self.rule.map_values

    @cached_property
    def scale(self) -> np.ndarray:
        """The ratio of physical to reference measure, with 2πr or 4πr² where that applies."""
        radial = self.space.radial
        return self.stretch * radial(self.x[0]) if radial.power else self.stretch

    @cached_property
    def dx(self) -> np.ndarray:
        """The measure that each point stands for."""
        return self.scale * self.weights

    @cached_property
    def inverse(self) -> np.ndarray:
        """∂(reference k)/∂(physical i) at [i, k]; not for a rule on a side."""
        return self._cofactors / self._determinant

    def interpolate(self, field: np.ndarray | None) -> np.ndarray | None:
        """Values at the local nodes, if any, at the points; a species axis stays in front."""
        if field is None:
            return None
        return np.take(field, self.nodes, axis=-1).swapaxes(-1, -2) @ self.values

    def derivative(self, direction: np.ndarray) -> np.ndarray:
        """Each basis function's derivative along a physical vector, (functions, cells, points)."""
        reference = np.einsum("icq,ikcq->kcq", direction, self.inverse)
        return np.einsum("kcq,fkq->fcq", reference, self.slopes)

    def evaluate(self, datum: Datum) -> np.ndarray:
        """A coefficient's values; both last axes have length 1 if it is the same everywhere."""
        values = datum.constant
        if values is None:
            values = datum(self.x.reshape(len(self.x), -1))
        shape = (1, 1) if values.shape[-1] == 1 else (len(self.cells), -1)
        return values.reshape(*values.shape[:-1], *shape)

    def refuse_degenerate(self) -> None:
        largest = np.sqrt((self._jacobian**2).sum(axis=0)).prod(axis=0)
        bad = self._determinant * np.sign(self._determinant[:, :1]) <= _FLAT * largest
        if bad.any():
            cell = np.nonzero(bad)[0][0]
            centre = ", ".join(f"{x:.6g}" for x in self._corners[:, :, cell].mean(axis=1))
            raise InputError(
                f"cell {self.space.cell_origins[self.cells[cell]]} of the mesh, near ({centre}), "
                "is degenerate: it is flat or folds over itself; mend the mesh"
            )


#: Where to integrate: some local cells, a named boundary, or None for all cells.
Domain = np.ndarray | str | None


def quadrature_points(space: Space, domain: Domain) -> Iterator[CellPoints]:
    """The assembly's points in a domain, chunk by chunk. Degenerate cells are refused."""
    if isinstance(domain, str):
        cells, sides = space.facets(domain)
        parts = []
        for side in np.unique(sides).tolist():
            points, weights, tangents = space.cells.shape.side_quadrature(side, space.order)
            parts.append((Rule(space, points, weights, tangents, side), cells[sides == side]))
    else:
        cells = np.arange(len(space.cells)) if domain is None else domain
        parts = [(Rule(space, *space.quadrature), cells)]
    for rule, cells in parts:
        work = len(rule.functions) ** 2 + len(rule.weights) * space.dim**2
        for part in chunks(len(cells), CHUNK_ENTRIES // work + 1):
            chunk = CellPoints(space, cells[part], rule)
            if rule.side is None:
                chunk.refuse_degenerate()
            yield chunk
