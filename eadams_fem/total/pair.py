"""A run's space beside a richer one, on the same cells or on their children."""

from __future__ import annotations

import numpy as np

from ..fem.geometry import quadrature_points
from ..fem.space import Space
from ..mesh.shapes import Shape, tabulate


def _in_parent(shape: Shape, points: np.ndarray, splits: int) -> np.ndarray:
    """Where reference points of each descendant lie in the cell, descendant after descendant."""
    corners = shape.elements[1].doflocs[shape.children].transpose(0, 2, 1)
    for _ in range(splits):
        points = np.hstack(list(corners @ tabulate(shape.elements[0](), points)[0]))
    return points


class Pair:
    """Fields are shaped (species, own nodes). Making one and every method are collective."""

    def __init__(self, space: Space, rich: Space) -> None:
        self.space, self.rich, self.comm = space, rich, space.comm
        #: The space of the rich run, and the map from its fields to those of ``rich``.
        self.home, self.embedded = rich, lambda field: field
        self.splits = rich.refine - space.refine
        self._children = 2 ** (space.dim * self.splits)
        places, own = (
            _in_parent(space.cells.shape, rich.element.doflocs.T, self.splits),
            space.element,
        )
        #: The rich nodes in each of the run's cells.
        self._nodes = rich.cell_nodes.T.reshape(len(space.cells), places.shape[1]).T
        self._up = tabulate(own, places)[0].T
        self._down = tabulate(rich.element, own.doflocs.T)[0].T
        if self.splits:
            distances = np.linalg.norm(own.doflocs[:, :, None] - places, axis=1)
            self._down = np.eye(places.shape[1])[distances.argmin(axis=1)]
        self._table = tabulate(rich.element, rich.quadrature[0])[0].T
        none = np.zeros((0, len(self._table)))
        self._dx = np.vstack([none, *(chunk.dx for chunk in quadrature_points(rich, None))]).T
        self.volumes = self.by_cell(self._dx.sum(axis=0))
        self.volume = self.comm.sum(float(self.volumes.sum()))
        self._patches = self.around_nodes(self.volumes)

    def raised(self, field: np.ndarray) -> np.ndarray:
        """The same function, at the rich nodes."""
        local = self.space.halo.spread(field)
        return _mapped(local, self.space.cell_nodes, self._up, self._nodes, self.rich)

    def lowered(self, field: np.ndarray) -> np.ndarray:
        """A rich field's values at the run's nodes."""
        local = self.rich.halo.spread(field)
        return _mapped(local, self._nodes, self._down, self.space.cell_nodes, self.space)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From figures for the rich cells, on the last axis, to their sums in the run's cells."""
        return values.reshape(*values.shape[:-1], len(self.space.cells), self._children).sum(-1)

    def squares(self, field: np.ndarray) -> np.ndarray:
        """The integrals of a rich field's square in the run's cells, (species, cells)."""
        rows = self.rich.halo.spread(field)
        values = (self._table @ row[self.rich.cell_nodes] for row in rows)
        return self.by_cell(np.array([np.einsum("qc,qc,qc->c", v, v, self._dx) for v in values]))

    def rms(self, squares: np.ndarray) -> np.ndarray:
        """Of each species, from its integrals over the cells."""
        return np.sqrt(self.comm.sum(squares.sum(axis=-1)) / self.volume)

    def local_rms(self, squares: np.ndarray) -> np.ndarray:
        """Likewise over the cells around each node of the run's own space."""
        return np.sqrt([self.around_nodes(row) / self._patches for row in squares])

    def around_nodes(self, by_cell: np.ndarray) -> np.ndarray:
        nodes = self.space.cell_nodes
        sums = np.bincount(nodes.ravel(), np.tile(by_cell, len(nodes)), self.space.size)
        return self.space.halo.collect(sums.astype(float, copy=False))


def _mapped(
    local: np.ndarray, sources: np.ndarray, table: np.ndarray, targets: np.ndarray, space: Space
) -> np.ndarray:
    result = np.empty((*local.shape[:-1], space.size))
    for index in np.ndindex(local.shape[:-1]):
        result[index][targets] = table @ local[index][sources]
    return result[..., : space.own]
