"""A distributed field at each rank's own points, as for the nodes of another mesh."""

from __future__ import annotations

import numpy as np

from ..core.errors import InputError
from ..mesh.box import periodic_shift
from ..mesh.cells import Cells, chunks
from ..mesh.shapes import tabulate
from .search import CellIndex, best_of, invert
from .space import Space

#: Points searched at once; each has a few dozen cells to try.
_SEARCH_POINTS = 2**12
#: A point is inside a cell but for rounding within this share of it.
_ROUNDING = 1e-9
#: It may lie outside by this share of the cell's radius: the bulge of an arc of 45° over its chord.
_BULGE = 0.2
#: A nudged point may be this many cells from the one that is extended to it.
_EXTENDED = 4.0
#: The share of the way to its cells' centres by which a node of a contact is nudged. That takes
#: it past the chords by which another mesh follows a curved contact.
_NUDGE = 0.25


def nudges(space: Space, elsewhere: float = 0.0) -> np.ndarray:
    """For each own node on a contact, a step into its own side. Collective.

    Other nodes go the share ``elsewhere`` of the way to their cells' centres.
    """
    cells, sums = space.cells, np.zeros((space.dim + 2, space.size))
    if not (cells.contacts or elsewhere):
        return sums[: space.dim, : space.own]
    facets = np.hstack([np.zeros((2, 0), int), *cells.contacts.values()])
    cell, side = np.divmod(facets.ravel(), len(cells.shape.sides))
    sums[-1, space.cell_nodes[:, cell][cells.shape.on_sides(space.element)[side].T]] = 1
    centre = tabulate(cells.geometry, cells.shape.refdom.p.mean(axis=1, keepdims=True))[0][:, 0]
    centres = centre @ cells.nodes(slice(None))
    for dofs, nodes in zip(space.cell_dofs, space.cell_nodes, strict=True):
        for row, steps in zip(sums, (*(centres - space.dof_points[:, dofs]), None), strict=False):
            row += np.bincount(nodes, steps, space.size)
    own = np.array([space.halo.collect(row) for row in sums])
    return own[:-2] / own[-2] * np.where(own[-1] > 0, _NUDGE, elsewhere)


def transfer(
    space: Space, field: np.ndarray, points: np.ndarray, nudge: np.ndarray | None = None
) -> np.ndarray:
    """A field (..., own nodes) at this rank's points (dim, n), as (..., n). Collective.

    A point just outside the mesh takes the nearest value, and one further off is refused. A point
    with a ``nudge`` takes its value from the cell that holds ``point + nudge``.
    """
    comm, index = space.comm, CellIndex(space.cells)
    if comm.any(len(points) != space.dim):
        raise InputError(f"values on a {space.dim}D mesh cannot be moved to a {len(points)}D one")
    local = space.halo.spread(field.reshape(int(np.prod(field.shape[:-1])), space.own))
    sought = points if nudge is None else points + nudge
    shift = periodic_shift(space.box, sought)
    points, sought = points + shift, sought + shift
    reach = (1 + _BULGE) * index.radii
    lower = (index.centres - reach).min(axis=1, initial=np.inf, keepdims=True)
    upper = (index.centres + reach).max(axis=1, initial=-np.inf, keepdims=True)
    asked = [
        np.flatnonzero(((sought >= low) & (sought <= high)).all(axis=0))
        for low, high in comm.allgather((lower, upper))
    ]
    questions = comm.alltoall([(points[:, which], sought[:, which]) for which in asked])
    with comm.agree("moving values to another mesh"):
        replies = [_answer(space, index, local, *question) for question in questions]
    distance, keys, values = map(np.hstack, zip(*comm.alltoall(replies), strict=True))
    point = np.concatenate(asked)
    best = best_of(point, distance, keys)
    best = best[np.isfinite(distance[best])]
    result = np.empty((len(local), points.shape[1]))
    result[:, point[best]] = values[:, best]
    with comm.agree("moving values to another mesh"):
        if len(missing := np.setdiff1d(np.arange(points.shape[1]), point[best])):
            where = ", ".join(f"{x:.6g}" for x in points[:, missing[0]])
            raise InputError(
                f"the point ({where}) lies outside the mesh that the values come from; that "
                "mesh must cover the new one"
            )
    return result.reshape(*field.shape[:-1], points.shape[1])


def _answer(
    space: Space, index: CellIndex, local: np.ndarray, points: np.ndarray, sought: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its distance from this rank's cells, the nearest one's key, the values."""
    cells, count = space.cells, points.shape[1]
    distance, keys = np.full(count, np.inf), np.zeros(count, dtype=np.int64)
    values = np.zeros((len(local), count))
    for part in chunks(count, _SEARCH_POINTS):
        left = np.arange(part.start, part.stop)
        for widen in (1.0, 1 + _BULGE):
            cell, point = index.candidates(sought[:, left], widen)
            point = left[point]
            reference, outside = invert(cells, cell, sought[:, point])
            gaps = np.where(outside <= _ROUNDING, 0.0, np.inf)
            if widen > 1:
                reference, gaps = _nearest(cells, cell, reference, sought[:, point])
                gaps[gaps > _BULGE * index.radii[cell]] = np.inf
            best = best_of(point, gaps, cells.keys[cell])
            best = best[np.isfinite(gaps[best])]
            cell, point, reference = cell[best], point[best], reference[:, best]
            nudged = np.flatnonzero((points[:, point] != sought[:, point]).any(axis=0))
            extended, outside = invert(cells, cell[nudged], points[:, point[nudged]], _EXTENDED)
            reference[:, nudged] = np.where(np.isfinite(outside), extended, reference[:, nudged])
            weights = tabulate(space.element, reference)[0]
            values[:, point] = (local[:, space.cell_nodes[:, cell]] * weights).sum(axis=1)
            distance[point], keys[point] = gaps[best], cells.keys[cell]
            left = left[np.isinf(distance[left])]
    return distance, keys, values


def _nearest(
    cells: Cells, cell: np.ndarray, reference: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The reference points drawn into their cells, and how far that leaves them from x."""
    reference = np.clip(np.nan_to_num(reference), 0.0, 1.0)
    if cells.shape.simplex:
        reference /= np.maximum(reference.sum(axis=0), 1.0)
    reached = (cells.nodes(cell) * tabulate(cells.geometry, reference)[0]).sum(axis=1)
    return reference, np.linalg.norm(reached - x, axis=0)
