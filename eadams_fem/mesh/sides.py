"""Facets, each as ``cell * sides + side``: their numbers, their geometry, and which face which."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
from scipy.spatial import cKDTree

from ..core.comm import Comm
from .box import BoxMesh, wrap
from .cells import Cells
from .numbering import number_dofs

#: Facet centres lie at halves, thirds or quarters of a box cell, so all on a grid of twelfths.
_CENTRE_GRID = 12
#: Nodes match within this share of their cell's shortest edge; mesh files hold few digits.
_REACH = 1e-3
#: A facet's partner is among the nearest centres: itself, and two more beyond a thin body.
_NEAREST = 4


def side_keys(comm: Comm, cells: Cells, box: BoxMesh | None) -> np.ndarray:
    """A number for each facet, (cells, sides), which both its cells have. Collective.

    It is the same on any number of ranks, and across the periodic ends of the cells' ``box``.
    """
    sides = np.array(cells.shape.sides)
    if box is not None:
        centres = cells.points[:, cells.corners.T[:, sides]].mean(axis=3)
        keys = wrap(box, _CENTRE_GRID, centres.reshape(len(centres), -1))[0]
        return keys.reshape(len(cells), len(sides))
    one_a_facet = SimpleNamespace(
        refdom=cells.shape.refdom, doflocs=(), edge_dofs=0, facet_dofs=1, interior_dofs=0
    )
    dofs, keys = number_dofs(comm, one_a_facet, cells.corners, cells.vertex_keys, cells.keys)
    return keys[dofs[len(cells.corners) :].T]


def neighbours(keys: np.ndarray) -> np.ndarray:
    """For each facet, the same one as its other cell lists it, or −1."""
    keys = keys.ravel()
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(np.diff(keys[order]) == 0)
    other = np.full(len(keys), -1)
    other[order[twice]], other[order[twice + 1]] = order[twice + 1], order[twice]
    return other


def area_normals(cells: Cells, facets: np.ndarray) -> np.ndarray:
    """Outward normals as long as the facets are large, taken as flat; (dim, facets)."""
    x = cells.points[:, cells.side_corners(facets)]
    if len(x) == 1:
        normals = np.ones((1, len(facets)))
    elif len(x) == 2:
        normals = np.array([x[1, 1] - x[1, 0], x[0, 0] - x[0, 1]])
    else:
        normals = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1], axis=0) / 2
    inside = cells.points[:, cells.corners[:, facets // len(cells.shape.sides)]].mean(axis=1)
    return normals * np.sign((normals * (x.mean(axis=1) - inside)).sum(axis=0))


def facing(cells: Cells, facets: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each facet, the one ``among`` others that lies against it node for node, or −1."""
    partners = np.full(len(facets), -1)
    if not len(facets) or not len(among):
        return partners
    own, others = _side_nodes(cells, facets), _side_nodes(cells, among)
    normals, other_normals = area_normals(cells, facets), area_normals(cells, among)
    corners = cells.points[:, cells.corners[:, facets // len(cells.shape.sides)]]
    first, second = np.triu_indices(len(cells.corners), 1)
    reach = _REACH * np.linalg.norm(corners[:, first] - corners[:, second], axis=0).min(axis=0)
    ranks = list(range(1, min(_NEAREST, len(among)) + 1))
    for tried in cKDTree(others.mean(axis=1).T).query(own.mean(axis=1).T, ranks)[1].T[::-1]:
        gaps = np.linalg.norm(own[:, :, None] - others[:, None, :, tried], axis=0)
        fits = gaps.min(axis=1).max(axis=0) <= reach
        fits &= (normals * other_normals[:, tried]).sum(axis=0) < 0
        partners[fits] = among[tried[fits]]
    return partners


def _side_nodes(cells: Cells, facets: np.ndarray) -> np.ndarray:
    """The nodes that shape some facets, (dim, nodes, facets)."""
    cell, side = np.divmod(facets, len(cells.shape.sides))
    table = np.array([np.flatnonzero(row) for row in cells.shape.on_sides(cells.geometry)])
    return cells.nodes(cell)[:, table[side].T, np.arange(len(cell))]


def place_of(cells: Cells, facet: int) -> str:
    """A facet's centre, for a message."""
    centre = cells.points[:, cells.side_corners(np.array([facet]))].mean(axis=(1, 2))
    return f"({', '.join(f'{x:.6g}' for x in centre)})"
