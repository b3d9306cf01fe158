"""Which of a rank's cells holds a point, and where in it. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ..mesh.cells import Cells, chunks
from ..mesh.shapes import tabulate
from .geometry import cofactors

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


def _balls(cells: Cells) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Chunks of cells, with the centre and the radius of a ball around each."""
    for part in chunks(len(cells), _SEARCH_CELLS):
        nodes = cells.nodes(part)
        centres = nodes.mean(axis=1)
        radii = np.sqrt(((nodes - centres[:, None]) ** 2).sum(axis=0).max(axis=0))
        yield part, centres, radii * (_STRAIGHT_REACH if cells.curved is None else _CURVED_REACH)


def _flattened(lists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The list that each item is in, and the items."""
    owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    return owners, np.fromiter(chain.from_iterable(lists), np.intp, len(owners))


def candidates(cells: Cells, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (cell, point) with the point in a ball around the cell, by one pass over the cells."""
    tree = cKDTree(points.T)
    pairs = [np.zeros((2, 0), dtype=np.intp)]
    for part, centres, radii in _balls(cells):
        near = np.flatnonzero(
            tree.query(centres.T, distance_upper_bound=2 * radii.max())[0] <= radii
        )
        if len(near):
            owners, found = _flattened(tree.query_ball_point(centres.T[near], radii[near]))
            pairs.append(np.array([part.start + near[owners], found]))
    cell, point = np.hstack(pairs)
    return cell, point


class CellIndex:
    """Finds the same pairs, again and again, with no pass over the cells."""

    def __init__(self, cells: Cells) -> None:
        self.centres, self.radii = np.empty((cells.shape.dim, len(cells))), np.empty(len(cells))
        for part, centres, radii in _balls(cells):
            self.centres[:, part], self.radii[part] = centres, radii
        # A tree for each octave of sizes, so that large cells do not widen the search for small.
        octaves = np.frexp(self.radii / self.radii.max(initial=0.0) * 0.99)[1]
        self._trees = [
            (members, cKDTree(self.centres.T[members]), self.radii[members].max())
            for members in (np.flatnonzero(octaves == octave) for octave in np.unique(octaves))
        ]

    def candidates(self, points: np.ndarray, widen: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        pairs = [np.zeros((2, 0), dtype=np.intp)]
        for members, tree, radius in self._trees if points.size else ():
            point, found = _flattened(tree.query_ball_point(points.T, widen * radius))
            pairs.append(np.array([members[found], point]))
        cell, point = np.hstack(pairs)
        distances = np.linalg.norm(points[:, point] - self.centres[:, cell], axis=0)
        keep = distances <= widen * self.radii[cell]
        return cell[keep], point[keep]


def invert(
    cells: Cells, cell: np.ndarray, x: np.ndarray, beyond: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates by Newton's method, and how far outside the cell they are.

    They are sought up to ``beyond`` the cell. A point that is not found is infinitely far.
    """
    reference, outside = np.zeros(x.shape), np.zeros(len(cell))
    for part in chunks(len(cell), _NEWTON_PAIRS):
        reference[:, part], outside[part] = _newton(cells, cell[part], x[:, part], beyond)
    return reference, outside


def _newton(
    cells: Cells, cell: np.ndarray, x: np.ndarray, beyond: float
) -> tuple[np.ndarray, np.ndarray]:
    nodes = cells.nodes(cell)
    nodes, x = nodes - nodes[:, :1], x - nodes[:, 0]
    reference = np.tile(cells.shape.refdom.p.mean(axis=1)[:, None], len(cell))
    steps, moving = np.zeros(len(cell)), np.arange(len(cell))
    with np.errstate(all="ignore"):  # Far outside a cell its map may be singular.
        for _ in range(_NEWTON_STEPS):
            before, near = reference[:, moving], nodes[..., moving]
            values, slopes = tabulate(cells.geometry, before)
            minors, determinant = cofactors(np.einsum("igp,gkp->ikp", near, slopes))
            residual = x[:, moving] - (near * values).sum(axis=1)
            step = (minors * residual[:, None]).sum(axis=0) / determinant
            after = np.clip(before + step, -beyond, 1 + beyond)
            reference[:, moving], steps[moving] = after, np.abs(step).max(axis=0)
            moving = moving[(np.abs(after - before) > 1e-13).any(axis=0)]
            if not len(moving):
                break
        return reference, np.where(steps < 1e-8, cells.shape.outside(reference), np.inf)


def best_of(point: np.ndarray, distance: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each point that has any, its pair of least distance, and then of the lowest key."""
    order = np.lexsort((keys, distance, point))
    return order[np.unique(point[order], return_index=True)[1]]
