"""The values on the two sides of a contact. Facing cells are always on one rank."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..mesh.shapes import tabulate
from .geometry import CellPoints, Rule
from .space import Space


class ContactPlaces(NamedTuple):
    """This rank's points of a contact, whose matrix is ``(near − far)ᵀ h·weights (near − far)``.

    Attributes:
        x: where they lie, (dim, points).
        near, far: from the local nodes to the values on either side.
        weights: the area that each point stands for.
    """

    x: np.ndarray
    near: sparse.csr_matrix
    far: sparse.csr_matrix
    weights: np.ndarray


def contact_places(space: Space, name: str, lumped: bool) -> ContactPlaces:
    """Quadrature points, or if ``lumped`` the nodes of each facet. Not collective."""
    shape, pairs = space.cells.shape, space.cells.contacts[name]
    cells, sides = np.divmod(pairs[0], len(shape.sides))
    empty = sparse.csr_matrix((0, space.size))
    parts = [(np.zeros((space.dim, 0)), empty, empty, np.zeros(0))]
    for side in np.unique(sides).tolist():
        here = sides == side
        rule = Rule(space, *shape.side_quadrature(side, space.order), side)
        points = CellPoints(space, cells[here], rule)
        weights = points.dx
        if lumped:
            weights = weights @ rule.values.T
            rule = Rule(space, space.element.doflocs[rule.functions].T)
            points = CellPoints(space, cells[here], rule)
        near, far = facing_values(space, pairs[:, here], rule.points[:, None])
        parts.append((points.x.reshape(space.dim, -1), near, far, weights.ravel()))
    x, nears, fars, areas = zip(*parts, strict=True)
    near, far = (sparse.vstack(maps, format="csr") for maps in (nears, fars))
    return ContactPlaces(np.hstack(x), near, far, np.concatenate(areas))


def facing_values(
    space: Space, pairs: np.ndarray, reference: np.ndarray
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """From the local nodes to points on the first facet of each pair, and to the same on the other.

    The points are in the first facet's reference cell, (dim, pairs or 1, points).
    """
    cells, shape, count = space.cells, space.cells.shape, pairs.shape[1]
    reference = np.broadcast_to(reference, (space.dim, count, reference.shape[2]))
    own, other = (np.array(shape.sides)[f % len(shape.sides)].T for f in pairs)
    other = np.take_along_axis(other, cells.facing_corners(pairs), axis=0)
    shares = tabulate(shape.elements[0](), reference)[0][own, np.arange(count)]
    opposite = np.einsum("dkf,kfq->dfq", shape.refdom.p[:, other], shares)
    return _values(space, pairs[0], reference), _values(space, pairs[1], opposite)


def _values(space: Space, facets: np.ndarray, reference: np.ndarray) -> sparse.csr_matrix:
    shape = space.cells.shape
    cells, sides = np.divmod(facets, len(shape.sides))
    values = (
        tabulate(space.element, reference)[0] * shape.on_sides(space.element)[sides].T[..., None]
    )
    function, facet, point = np.nonzero(values)
    places = facet * values.shape[2] + point, space.cell_nodes[function, cells[facet]]
    return sparse.csr_matrix((values[function, facet, point], places), (values[0].size, space.size))


def near_side(space: Space, name: str) -> tuple[str | None, str | None]:
    """A region that lies on all of the near side alone, and one on the far side. Collective."""
    cells = space.cells.contacts[name] // len(space.cells.shape.sides)
    found: list[str | None] = [None, None]
    for region, members in reversed(space.cells.regions.items()):
        inside = np.isin(cells, members)
        for side in (0, 1):
            if not space.comm.any(not inside[side].all() or inside[1 - side].any()):
                found[side] = region
    return found[0], found[1]
