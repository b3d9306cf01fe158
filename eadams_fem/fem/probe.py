"""Values of a field at any points of the mesh."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..core.checks import real_array
from ..core.errors import InputError
from ..mesh.box import periodic_shift
from ..mesh.cells import Cells
from ..mesh.shapes import tabulate
from .search import CellIndex, best_of, candidates, invert
from .space import Space

#: The share of a cell by which a point with rounded coordinates may lie outside it.
_STRAIGHT_MISS = 1e-6
#: Curved cells only approximate their boundary, so a point on the true one may miss by more.
_CURVED_MISS = 1e-2
#: A point within this share of a cell from a contact is on it but for rounding.
_ON_CONTACT = 1e-10


class _Judge:
    """Ranks the cells that may hold a point, in a way that does not depend on the ranks."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        #: How far outside the mesh a point may be.
        self.miss = _STRAIGHT_MISS if cells.curved is None else _CURVED_MISS
        # For each side of each cell, the number of the contact whose near side it is, or −1.
        shape = len(cells) * bool(cells.contacts), len(cells.shape.sides)
        self._contacts = np.full(shape, -1, dtype=np.int32)
        for number, pairs in enumerate(cells.contacts.values()):
            self._contacts.reshape(-1)[pairs[0]] = number

    def __call__(self, cell: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Reference coordinates, the distance (least is best), and the contact close by or −1."""
        reference, distance = invert(self._cells, cell, x)
        if not self._cells.contacts:
            return reference, distance, np.full(len(cell), -1)
        contacts = self._contacts[cell].T
        gaps = np.fmax(np.abs(self._cells.shape.heights(reference)), distance)
        gaps[contacts < 0] = np.inf
        distance[gaps.min(axis=0) <= _ON_CONTACT] = -np.inf
        return reference, distance, np.where(gaps <= self.miss, contacts, -1).max(axis=0)


class Locator:
    """Finds one point after another, as for a source that moves. Making it is not collective."""

    def __init__(self, space: Space) -> None:
        self._space, self._index, self._judge = space, CellIndex(space.cells), _Judge(space.cells)

    def weights(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Local nodes and their basis values at a finite point, the same on all ranks. Collective.

        They are empty on all ranks but one. Outside the mesh every rank gets None. A point on a
        contact counts for its near side, and one beyond a periodic end comes in at the other.
        """
        space, x = self._space, np.array(point, dtype=float).reshape(-1, 1)
        x += periodic_shift(space.box, x)
        cell, index = self._index.candidates(x)
        reference, distance, _ = self._judge(cell, x[:, index])
        best = best_of(index, distance, space.cells.keys[cell])
        bid = [(float(distance[k]), int(space.cells.keys[cell[k]])) for k in best]
        least = min((each for bids in space.comm.allgather(bid) for each in bids), default=None)
        if least is None or least[0] > self._judge.miss:
            return None
        if least not in bid:
            return np.zeros(0, dtype=np.int32), np.zeros(0)
        values = tabulate(space.element, reference[:, best])[0]
        return space.cell_nodes[:, cell[best[0]]], values[:, 0]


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
    cell, point = candidates(cells, points)
    judge = _Judge(cells)
    reference, outside, contact = judge(cell, points[:, point])
    best = best_of(point, outside, cells.keys[cell])
    distance = np.full(count, np.inf)
    distance[point[best]] = outside[best]
    least = comm.min(distance)
    missing = least > judge.miss
    if missing.any():
        where = ", ".join(f"{x:.9g}" for x in points[:, np.argmax(missing)])
        raise InputError(f"the probe point ({where}) lies outside the mesh")
    keys = np.full(count, np.inf)
    keys[point[best]] = cells.keys[cell[best]]
    first = comm.min(np.where(distance == least, keys, np.inf))
    best = best[(first == keys)[point[best]]]
    if cells.contacts:
        _warn_of_contacts(space, points, point, contact)
    weights = tabulate(space.element, reference[:, best])[0]
    numbers = space.halo.numbers()[space.cell_nodes[:, cell[best]]] if len(best) else weights
    found = weights.ravel(), np.tile(point[best], len(weights)), numbers.astype(np.int64).ravel()
    values, rows, columns = map(np.concatenate, zip(*comm.allgather(found), strict=True))
    columns -= space.halo.start
    mine = (columns >= 0) & (columns < space.own)
    return csr_matrix((values[mine], (rows[mine], columns[mine])), shape=(count, space.own))


def _warn_of_contacts(
    space: Space, points: np.ndarray, point: np.ndarray, contact: np.ndarray
) -> None:
    nearby = np.full(points.shape[1], -1.0)
    np.maximum.at(nearby, point, contact)
    nearby = space.comm.max(nearby)
    for index in np.flatnonzero(nearby >= 0)[:1]:
        where = ", ".join(f"{x:.9g}" for x in points[:, index])
        name = space.contacts[int(nearby[index])]
        warnings.warn(
            f"The probe point ({where}) lies on the contact {name!r}, where u has two values. It "
            "reads the near side, unless it is just inside the other. Move it a little into the "
            "body that you mean.",
            stacklevel=2,
        )


def make_probe(space: Space, points: Any) -> Callable[[np.ndarray], np.ndarray]:
    matrix, comm = interpolation(space, points), space.comm
    used = np.unique(matrix.indices)
    matrix = matrix[:, used]

    def probe(fields: np.ndarray) -> np.ndarray:
        leading = fields.shape[:-1]
        flat = fields[..., used].reshape(int(np.prod(leading)), len(used))
        return comm.sum((matrix @ flat.T).T).reshape(*leading, matrix.shape[0])

    return probe
