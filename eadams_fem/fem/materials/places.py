"""Points at which a term is evaluated, with the maps from nodes to them and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..assembly import ONE, Assembler
from ..dirichlet import read_only
from ..geometry import CellPoints, Domain, Rule, quadrature_points
from ..space import Space


@dataclass(frozen=True)
class Places:
    """Nothing here is collective.

    Attributes:
        x: where the points lie.
        values: from the local nodes to the points.
        spread: from values at the points to a load on the local nodes.
        gradients, weights: at quadrature points, from the nodes to each derivative there; and
            the measure that each point stands for.
    """

    x: np.ndarray
    values: sparse.csr_matrix
    spread: sparse.spmatrix
    gradients: tuple[sparse.csr_matrix, ...] = ()
    weights: np.ndarray | float = 1.0

    def at(self, u: np.ndarray) -> np.ndarray:
        """A new array of the values at the points, with the species axis that u has."""
        return self.values @ u if u.ndim == 1 else np.array([self.values @ row for row in u])


def at_nodes(space: Space, matrix: sparse.csr_matrix) -> Places:
    """The nodes that a matrix over the local nodes reaches, which then spreads their values."""
    used = np.flatnonzero(np.diff(matrix.indptr))
    spread = matrix if len(used) == space.size else matrix[:, used]
    return Places(read_only(space.points[:, used]), picker(used, space.size), spread)


def picker(chosen: np.ndarray, size: int) -> sparse.csr_matrix:
    """The matrix that picks these entries of a vector."""
    starts = np.arange(len(chosen) + 1)
    return sparse.csr_matrix((np.ones(len(chosen)), chosen, starts), (len(chosen), size))


def like_mass(assembler: Assembler, domain: Domain) -> Places:
    """Those of the mass matrix: the nodes if it is lumped, and otherwise its quadrature points."""
    if assembler.lumped:
        return at_nodes(assembler.space, assembler.mass([(domain, ONE)]))
    x, values, spread = assembler.quadrature_maps(quadrature_points(assembler.space, domain), ONE)
    return Places(read_only(x), values, spread)


def gradient_points(space: Space, cells: np.ndarray | None) -> Iterator[CellPoints]:
    """The quadrature points of some cells, for terms that have a gradient."""
    shape = space.cells.shape
    # The centre alone keeps the order of linear tetrahedra, at a quarter of the memory.
    centred = space.dim == 3 and len(space.cell_nodes) == 4 and space.cells.curved is None
    centre = Rule(
        space, shape.refdom.p.mean(axis=1, keepdims=True), space.quadrature[1].sum(keepdims=True)
    )
    for chunk in quadrature_points(space, cells):
        yield CellPoints(space, chunk.cells, centre) if centred else chunk


def with_gradients(space: Space, cells: np.ndarray | None) -> Places:
    empty = sparse.csr_matrix((0, space.size))
    x, weights, maps = [np.zeros((space.dim, 0))], [np.zeros(0)], [[empty] * (space.dim + 1)]
    for points in gradient_points(space, cells):
        x.append(points.x.reshape(space.dim, -1))
        weights.append(points.dx.ravel())
        slopes = np.einsum("ikcq,fkq->ifcq", points.inverse, points.slopes)
        maps.append([point_map(points, table) for table in (points.values[:, None], *slopes)])
    values, *gradients = (sparse.vstack(parts, format="csr") for parts in zip(*maps, strict=True))
    return Places(
        read_only(np.hstack(x)), values, values.T, tuple(gradients), np.concatenate(weights)
    )


def point_map(points: CellPoints, table: np.ndarray) -> sparse.csr_matrix:
    """From nodes to points, by a table shaped (functions, cells, points)."""
    shape = (*points.nodes.shape, len(points.weights))
    entries = np.broadcast_to(table, shape).transpose(1, 2, 0).flatten()
    columns = np.repeat(points.nodes.T, shape[2], axis=0).ravel()
    starts = np.arange(0, len(entries) + 1, shape[0])
    matrix = sparse.csr_matrix((entries, columns, starts), (len(starts) - 1, points.space.size))
    matrix.eliminate_zeros()
    return matrix
