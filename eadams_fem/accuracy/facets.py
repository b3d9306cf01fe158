"""Sums over the two cells of each facet, across ranks and periodic ends."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ..fem.space import Space
from ..mesh.box import wrap
from ..mesh.halo import share
from ..mesh.numbering import number_dofs

# Corners drawn towards the centre by this factor make a quadrature rule with equal weights.
_SHRINK = {1: 0.0, 2: 3**-0.5, 3: 0.5, 4: 3**-0.5}
#: Facet centres lie at halves, thirds or quarters of a box cell, so all on a grid of twelfths.
_CENTRE_GRID = 12


class Facets:
    """Points on the sides of this rank's cells, paired with their neighbours'. Collective.

    Attributes:
        reference: the points in the reference cell, side after side, (dim, sides · points).
        normals: there, the outward normal times the point's share of the side's measure.
    """

    def __init__(self, space: Space, centres_only: bool) -> None:
        shape = space.cells.shape
        sides = np.array(shape.sides)
        corners = shape.refdom.p[:, sides]
        centres = corners.mean(axis=2, keepdims=True)
        points = (
            centres if centres_only else centres + _SHRINK[sides.shape[1]] * (corners - centres)
        )
        self.each = points.shape[2]
        self.reference = points.reshape(space.dim, -1)
        share_of_side = (0.5 if sides.shape[1] == 3 else 1.0) / self.each
        self.normals = np.repeat(shape.refdom.normals.T, self.each, axis=1) * share_of_side

        numbers, keys = _number(space, sides)
        order, self._halo = share(space.comm, keys)
        # Neighbours agree on the order of a facet's points through its vertices' global numbers.
        places = space.cells.vertex_keys[space.cells.corners.T[:, sides[:, : self.each]]]
        places = places.argsort(axis=2).argsort(axis=2)
        slots = places * len(keys) + np.argsort(order)[numbers][:, :, None]
        self._slots = slots.reshape(len(space.cells), self.reference.shape[1])
        self._count = len(keys)

    def add_neighbours(self, values: np.ndarray) -> np.ndarray:
        """To values (cells, sides · points), add those of the cell on the other side."""
        sums = np.bincount(self._slots.ravel(), values.ravel(), self.each * self._count)
        rows = sums.astype(float, copy=False).reshape(self.each, self._count)
        own = np.array([self._halo.collect(row) for row in rows])
        return self._halo.spread(own).ravel()[self._slots]

    def on(self, cells: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An index to the points of some facets."""
        columns = sides[:, None] * self.each + np.arange(self.each)
        return np.repeat(cells, self.each), columns.ravel()


def _number(space: Space, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each side's local number (cells, sides), and the ascending global ones."""
    cells = space.cells
    if space.box is not None:
        # Facets' centres lie on a lattice that is twelve times as fine as the box's.
        centres = cells.points[:, cells.corners.T[:, sides]].mean(axis=3)
        labels = wrap(space.box, _CENTRE_GRID, centres.reshape(space.dim, -1))[0]
        keys, numbers = np.unique(labels, return_inverse=True)
        return numbers.reshape(len(cells), len(sides)), keys
    one_a_facet = SimpleNamespace(
        refdom=cells.shape.refdom, doflocs=(), edge_dofs=0, facet_dofs=1, interior_dofs=0
    )
    dofs, keys = number_dofs(space.comm, one_a_facet, cells.corners, cells.vertex_keys, cells.keys)
    vertices = len(cells.vertex_keys)
    return dofs[len(cells.corners) :].T - vertices, keys[vertices:]
