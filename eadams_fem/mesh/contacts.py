"""Contacts: the pairs of facets that face each other, and the nodes that are split along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..core.checks import check_name
from ..core.comm import Comm
from ..core.errors import InputError
from .box import BoxMesh
from .cells import Cells
from .numbering import rank_columns
from .sides import area_normals, facing, neighbours, place_of, side_keys

#: A mean normal below this is the rounding of one that vanishes, as on a closed surface.
_VANISHES = 1e-6


def groups(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of ``count`` things, which is the same for those that are linked."""
    if not count:
        return np.zeros(0, dtype=np.int32)
    links = coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def with_contacts(cells: Cells, names: Sequence[str], box: BoxMesh | None) -> Cells:
    """All cells of a mesh, with the facets of these boundaries paired. Not collective."""
    if not names:
        return cells
    keys = side_keys(Comm(), cells, box)
    other = neighbours(keys)
    contacts = {name: _pairs(cells, name, keys, other) for name in names}
    # An inner facet is listed with one cell. Let that be the near one, under whatever name.
    listed = np.arange(keys.size)
    for near, far in contacts.values():
        inner = other[near] == far
        listed[near[inner]] = listed[far[inner]] = near[inner]
    boundaries = {
        name: facets if name in cells.sided else listed[facets]
        for name, facets in cells.boundaries.items()
    }
    touching = np.hstack(list(contacts.values())).ravel()
    return replace(cells, boundaries=boundaries, contacts=contacts).without_outer(touching)


def _pairs(cells: Cells, name: str, keys: np.ndarray, other: np.ndarray) -> np.ndarray:
    check_name("contact", name, "boundary", cells.boundaries)
    named = cells.boundaries[name]
    if not len(named):
        raise InputError(f"contact: {name!r} is empty in the mesh")
    partners = other[named]
    outer = partners < 0
    partners[outer] = facing(cells, named[outer], cells.outer)
    if (lone := partners < 0).any():
        raise InputError(
            f"contact on {name!r}: {lone.sum()} of its {len(named)} facets, the first at "
            f"{place_of(cells, named[lone][0])}, lie against no facet with the same nodes. Either "
            "no body touches there, or the meshes of the two bodies do not match. Name only the "
            "facets that touch, and mesh both sides with the same nodes and facets"
        )
    both = np.isin(partners, named)
    once = ~both | (named < partners)
    pairs = np.array([named[once], partners[once]])
    # Positive where the first of a pair is the near one, and 0 while that is open.
    verdict = (~both & (outer | (name in cells.sided)))[once].astype(float)
    for members in cells.regions.values():
        inside = np.isin(pairs // len(cells.shape.sides), members).astype(float)
        verdict = np.where(verdict, verdict, inside[0] - inside[1])
    if not verdict.all():
        for lead in _leads(cells, pairs, keys):
            verdict = np.where(verdict, verdict, lead * (np.abs(lead) > _VANISHES))
    return np.where(verdict < 0, pairs[::-1], pairs)


def _leads(cells: Cells, pairs: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """By how much the first face of each pair looks more along x, y, z, and outwards.

    These are means over each connected face, so that the choice does not change along it.
    """
    shape, facets = cells.shape, pairs.ravel()
    on_sides = shape.on_sides(shape.elements[0]())
    copies = split_nodes(
        Comm(), replace(cells, contacts={"": pairs}), on_sides, cells.corners, keys
    )
    nodes = replace(cells, corners=copies).side_corners(facets)
    opposite = np.roll(nodes, pairs.shape[1], axis=1)
    corner, facet = np.nonzero((nodes[:, None] != opposite).all(axis=1))
    labels = groups(len(facets) + nodes.max() + 1, facet, len(facets) + nodes[corner, facet])
    face = np.unique(labels[: len(facets)], return_inverse=True)[1]
    normals = area_normals(cells, facets)
    x = cells.points[:, cells.side_corners(facets)].mean(axis=1)
    x = (x - x.mean(axis=1, keepdims=True)) / (np.ptp(x, axis=1).max() or 1.0)
    areas = np.bincount(face, np.linalg.norm(normals, axis=0))
    means = np.array([np.bincount(face, row) for row in (*normals, (normals * x).sum(axis=0))])
    first, second = face.reshape(pairs.shape)
    return means[:, first] / areas[first] - means[:, second] / areas[second]


def split_nodes(
    comm: Comm, cells: Cells, on_sides: np.ndarray, nodes: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """Each cell's global ``nodes`` (functions, cells), once the contacts are cut. Collective.

    Around a node, the cells that reach each other without crossing a contact share one copy. So
    the rim of a contact stays whole, and three bodies that meet get three copies. The lowest cell
    keeps the old number, and new ones follow the last. ``keys`` are the ``side_keys``, and
    ``on_sides`` tells which functions lie on each side.
    """
    cut = np.zeros(keys.shape, dtype=bool)
    cut.reshape(-1)[np.hstack(list(cells.contacts.values()))] = True
    cell, side = np.nonzero(cut)
    on_contact = np.concatenate(comm.allgather(np.unique(nodes[:, cell][on_sides[side].T])))
    function, cell = np.nonzero(np.isin(nodes, on_contact))
    homes = nodes[function, cell] % comm.size
    order = np.argsort(homes, kind="stable")
    function, cell = function[order], cell[order]
    doors = np.where(on_sides.T[function] & ~cut[cell], keys[cell], -1)
    uses = np.column_stack([nodes[function, cell], cells.keys[cell], doors])
    received = comm.alltoall(np.split(uses, np.searchsorted(homes[order], range(1, comm.size))))
    total = int(comm.max(float(nodes.max(initial=-1)))) + 1
    numbers = _number_copies(comm, np.vstack(received), total)
    ends = np.cumsum([len(part) for part in received])[:-1]
    result = nodes.astype(np.int64)
    result[function, cell] = np.concatenate(comm.alltoall(np.split(numbers, ends)))
    return result


def _number_copies(comm: Comm, uses: np.ndarray, total: int) -> np.ndarray:
    """The copy for each use of a node: a row of node, cell, and the open facets at that node."""
    node, cell, count = uses[:, 0], uses[:, 1], len(uses)
    use, side = np.nonzero(uses[:, 2:] >= 0)
    door, doors = rank_columns(np.array([node[use], uses[use, 2 + side]]))
    copy = groups(count + len(doors), use, count + door)[:count]
    lowest = np.full(count + len(doors), np.iinfo(np.int64).max)
    np.minimum.at(lowest, copy, cell)
    copy, first = rank_columns(np.array([node, lowest[copy]]))
    numbers = node[first]
    is_new = np.diff(numbers, prepend=-1) == 0
    new = numbers[is_new]
    everyone = np.sort(np.concatenate(comm.allgather(new)))
    earlier_copies = np.arange(len(new)) - np.searchsorted(new, new)
    numbers[is_new] = total + np.searchsorted(everyone, new) + earlier_copies
    return numbers[copy]
