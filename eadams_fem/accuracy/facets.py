"""Sums over the two cells of each facet, across ranks and periodic ends."""

from __future__ import annotations

import numpy as np

from ..fem.space import Space
from ..mesh.halo import share
from ..mesh.sides import side_keys

# Corners drawn towards the centre by this factor make a quadrature rule with equal weights.
_SHRINK = {1: 0.0, 2: 3**-0.5, 3: 0.5, 4: 3**-0.5}


class Facets:
    """Points on the sides of this rank's cells, paired with their neighbours'. Collective.

    Cells are no neighbours across a contact, where each side has a balance of its own.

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

        labels = np.ascontiguousarray(2 * side_keys(space.comm, space.cells, space.box))
        for pairs in space.cells.contacts.values():
            labels.reshape(-1)[pairs.max(axis=0)] |= 1
        keys, numbers = np.unique(labels, return_inverse=True)
        numbers = numbers.reshape(labels.shape)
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
