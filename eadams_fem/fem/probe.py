"""Values of a field at any points of the mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ..core.checks import real_array
from ..core.errors import InputError
from ..mesh.cells import Cells, chunks
from ..mesh.shapes import tabulate
from .geometry import cofactors
from .space import Space

#: Cells searched at once, which keeps their nodes to a few megabytes.
_SEARCH_CELLS = 2**15
#: Pairs of a point and a cell that are inverted at once, for the same reason.
_NEWTON_PAIRS = 2**14
#: A straight cell lies within the ball around its nodes; the margin takes in near misses.
_STRAIGHT_REACH = 1.01
#: A curved cell may bulge well beyond that ball.
_CURVED_REACH = 1.5
#: Newton's method needs a handful of steps inside a cell; more mean that the point is outside.
_NEWTON_STEPS = 30
#: The share of a cell by which a point with rounded coordinates may lie outside it.
_STRAIGHT_MISS = 1e-6
#: Curved cells only approximate their boundary, so a point on the true one may miss by more.
_CURVED_MISS = 1e-2


def _candidates(cells: Cells, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (cell, point) with the point in a ball around the cell."""
    tree = cKDTree(points.T)
    pairs = [np.zeros((2, 0), dtype=np.intp)]
    for part in chunks(len(cells), _SEARCH_CELLS):
        nodes = cells.nodes(part)
        centres = nodes.mean(axis=1)
        radii = np.sqrt(((nodes - centres[:, None]) ** 2).sum(axis=0).max(axis=0))
        radii *= _STRAIGHT_REACH if cells.curved is None else _CURVED_REACH
        near = np.flatnonzero(
            tree.query(centres.T, distance_upper_bound=2 * radii.max())[0] <= radii
        )
        if len(near):
            found = tree.query_ball_point(centres.T[near], radii[near])
            owners = np.repeat(part.start + near, list(map(len, found)))
            pairs.append(np.array([owners, np.concatenate(found)], dtype=np.intp))
    cell, point = np.hstack(pairs)
    return cell, point


def _invert(cells: Cells, cell: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates by Newton's method, and how far outside the cell they are."""
    nodes = cells.nodes(cell)
    nodes, x = nodes - nodes[:, :1], x - nodes[:, 0]
    reference = np.tile(cells.shape.refdom.p.mean(axis=1)[:, None], len(cell))
    with np.errstate(all="ignore"):  # Far outside a cell its map may be singular.
        for _ in range(_NEWTON_STEPS):
            values, slopes = tabulate(cells.geometry, reference)
            minors, determinant = cofactors(np.einsum("igp,gkp->ikp", nodes, slopes))
            residual = x - (nodes * values).sum(axis=1)
            step = (minors * residual[:, None]).sum(axis=0) / determinant
            before, reference = reference, np.clip(reference + step, -0.5, 1.5)
            if not (np.abs(reference - before) > 1e-13).any():
                break
        converged = np.abs(step).max(axis=0) < 1e-8
        return reference, np.where(converged, cells.shape.outside(reference), np.inf)


def _checked(points: Any, dim: int) -> np.ndarray:
    points = real_array("the probe points", points)
    if points.ndim < 2 and (dim == 1 or points.size == dim):
        points = points.reshape(dim, -1)
    if points.ndim != 2 or len(points) != dim:
        raise InputError(f"the probe points must have shape ({dim}, n), not {points.shape}")
    if not np.isfinite(points).all():
        raise InputError("a probe point is NaN or infinite")
    return points


def interpolation(space: Space, given: Any) -> csr_matrix:
    """The map from the own nodes' values to their share of those at the points. Collective."""
    comm, cells = space.comm, space.cells
    with comm.agree("probing"):
        points = _checked(given, space.dim)
    if any(not np.array_equal(points, other) for other in comm.allgather(points)):
        raise InputError("every rank must probe the same points")
    count = points.shape[1]
    cell, point = _candidates(cells, points)
    reference, outside = np.zeros((space.dim, len(cell))), np.zeros(len(cell))
    for part in chunks(len(cell), _NEWTON_PAIRS):
        reference[:, part], outside[part] = _invert(cells, cell[part], points[:, point[part]])
    order = np.lexsort((outside, point))
    best = order[np.unique(point[order], return_index=True)[1]]
    distance = np.full(count, np.inf)
    distance[point[best]] = outside[best]
    least = comm.min(distance)
    missing = least > (_STRAIGHT_MISS if cells.curved is None else _CURVED_MISS)
    if missing.any():
        where = ", ".join(f"{x:.9g}" for x in points[:, np.argmax(missing)])
        raise InputError(f"the probe point ({where}) lies outside the mesh")
    finder = comm.min(np.where(distance == least, comm.rank, comm.size).astype(float))
    best = best[finder[point[best]] == comm.rank]
    weights = tabulate(space.element, reference[:, best])[0]
    numbers = space.halo.numbers()[space.cell_nodes[:, cell[best]]] if len(best) else weights
    found = weights.ravel(), np.tile(point[best], len(weights)), numbers.astype(np.int64).ravel()
    values, rows, columns = map(np.concatenate, zip(*comm.allgather(found), strict=True))
    columns -= space.halo.start
    mine = (columns >= 0) & (columns < space.own)
    return csr_matrix((values[mine], (rows[mine], columns[mine])), shape=(count, space.own))


def make_probe(space: Space, points: Any) -> Callable[[np.ndarray], np.ndarray]:
    matrix, comm = interpolation(space, points), space.comm
    used = np.unique(matrix.indices)
    matrix = matrix[:, used]

    def probe(fields: np.ndarray) -> np.ndarray:
        leading = fields.shape[:-1]
        flat = fields[..., used].reshape(int(np.prod(leading)), len(used))
        return comm.sum((matrix @ flat.T).T).reshape(*leading, matrix.shape[0])

    return probe
