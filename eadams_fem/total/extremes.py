"""The largest value of a field, between its nodes too."""

from __future__ import annotations

import numpy as np

from ..fem.parts import domain_of, nodes_of
from ..fem.space import Space
from ..mesh.shapes import tabulate
from .lagrange import lattice

#: The cells searched on each rank: those with the largest values at nodes.
_CELLS = 64
#: By dimension, the points along a cell's edge for each of its nodes there.
_POINTS = {1: 32, 2: 12, 3: 4}


def between_nodes(space: Space, fields: np.ndarray, region: str | None) -> np.ndarray:
    """For fields (..., own nodes), in a region or on a boundary. Collective."""
    points = lattice(space.cells.shape, _POINTS[space.dim] * space.degree)
    table = tabulate(space.element, points)[0].T
    reaches = (np.abs(table) > 1e-9).astype(float)
    inside = nodes_of(space, domain_of(space, region))[space.cell_nodes]
    local, found = space.halo.spread(fields), np.empty(fields.shape[:-1])
    for index in np.ndindex(found.shape):
        values = local[index][space.cell_nodes]
        cells = np.argsort(np.where(inside, values, -np.inf).max(axis=0))[-_CELLS:]
        # A point lies in the part if every node that has a say there does.
        within = reaches @ ~inside[:, cells] == 0
        found[index] = (table @ values[:, cells]).max(where=within, initial=-np.inf)
    return space.comm.max(found)
