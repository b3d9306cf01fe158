"""Bring a file's cells to one shape and order, with nodes as scikit-fem numbers them."""

from __future__ import annotations

import itertools

import numpy as np
import skfem

from ...core.errors import InputError
from .raw import CORNERS, SHAPES, RawBlock

MESH_TYPES = {
    "line": (skfem.MeshLine1, None),
    "triangle": (skfem.MeshTri1, skfem.MeshTri2),
    "quad": (skfem.MeshQuad1, skfem.MeshQuad2),
    "tetra": (skfem.MeshTet1, skfem.MeshTet2),
    "hexahedron": (skfem.MeshHex1, skfem.MeshHex2),
}
# Where VTK's nodes lie in a cube of side 2: corners, edges, faces, centre.
_VTK_CUBE = (
    "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111"
)
_VTK_PLACES = {
    "quad": np.array([list(map(int, word)) for word in "00 20 22 02 10 21 12 01 11".split()]),  # noqa: SIM905
    "hexahedron": np.array([list(map(int, word)) for word in _VTK_CUBE.split()]),
}
# The two triangles on either side of the diagonal 0-2, and of the diagonal 1-3.
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[1, 2, 3, 5, 6, 8], [1, 3, 0, 8, 7, 4]]]
)


def check_supported(blocks: list[RawBlock]) -> None:
    """Refuse what cannot be brought into one scikit-fem mesh."""
    shapes = {block.shape for block in blocks}
    if others := sorted(shapes - set(CORNERS)):
        raise InputError(
            f"it has {' and '.join(others)} cells, which are not supported; "
            "mesh it with triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    for block in blocks:
        if SHAPES[block.dimension].get(block.nodes.shape[1]) != block.shape:
            raise InputError(
                f"{block.shape} cells with {block.nodes.shape[1]} nodes are not supported; "
                "mesh it with order 1 or 2"
            )
    if (
        shapes != {"line"}
        and len({block.nodes.shape[1] > CORNERS[block.shape] for block in blocks}) > 1
    ):
        raise InputError("it mixes cells of first and second order; mesh it with one order")


def join(blocks: list[RawBlock]) -> RawBlock:
    """One block of these, which have one shape. A cell that is listed twice is kept once."""
    width = min(block.nodes.shape[1] for block in blocks)
    nodes = np.concatenate([block.nodes[:, :width] for block in blocks])
    listed = RawBlock(blocks[0].shape, nodes)
    labels = row_labels(listed.corners)
    kept = np.sort(np.unique(labels, return_index=True)[1])
    new_row = np.empty(len(kept), dtype=np.int64)
    new_row[labels[kept]] = np.arange(len(kept))
    members: dict[str, list[np.ndarray]] = {}
    start = 0
    for block in blocks:
        for name, rows in block.groups.items():
            members.setdefault(name, []).append(new_row[labels[start + rows]])
        start += len(block.nodes)
    groups = {name: np.unique(np.concatenate(parts)) for name, parts in members.items()}
    return RawBlock(listed.shape, nodes[kept], groups)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, alike where they hold the same values in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((np.diff(rows[order], axis=0) != 0).any(axis=1))
    return labels


def complete(block: RawBlock, points: np.ndarray) -> tuple[RawBlock, np.ndarray]:
    """Add the face and centre nodes that 8-node quadrilaterals and 20-node hexahedra lack."""
    given = block.nodes.shape[1]
    if (block.shape, given) not in (("quad", 8), ("hexahedron", 20)):
        return block, points
    places = _VTK_PLACES[block.shape] - 1.0
    # The serendipity space: monomials with at most one squared variable.
    powers = [p for p in itertools.product(range(3), repeat=places.shape[1]) if p.count(2) < 2]
    monomials = np.prod(places[:, None, :] ** np.array(powers), axis=2)
    weights = monomials[given:] @ np.linalg.inv(monomials[:given])
    origins = points[block.nodes[:, :1]]
    added = (origins + weights @ (points[block.nodes] - origins)).reshape(-1, points.shape[1])
    numbers = len(points) + np.arange(len(added)).reshape(len(block.nodes), -1)
    nodes = np.hstack([block.nodes, numbers])
    return RawBlock(block.shape, nodes, block.groups), np.vstack([points, added])


def is_collapsed(quads: RawBlock) -> np.ndarray:
    """Which quadrilaterals are triangles with one corner given twice."""
    return (quads.corners == np.roll(quads.corners, 1, axis=1)).any(axis=1)


def split(quads: RawBlock, points: np.ndarray) -> RawBlock:
    """Cut each quadrilateral along the diagonal that leaves the larger smaller half."""
    corners = points[quads.corners]
    sides = np.roll(corners, -1, axis=1) - corners
    before = np.roll(sides, 1, axis=1)
    turns = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    diagonal = turns[:, [0, 2]].min(axis=1) > turns[:, [1, 3]].min(axis=1)
    if quads.nodes.shape[1] > 4 and is_collapsed(quads).any():
        raise InputError("it has second-order quadrilaterals collapsed to triangles; use triangles")
    halves = _HALVES[diagonal.astype(int), :, : 3 if quads.nodes.shape[1] == 4 else 6]
    parents = np.repeat(np.arange(len(halves)), 2)
    nodes = quads.nodes[parents[:, None], halves.reshape(len(parents), -1)]
    proper = (nodes[:, :3] != nodes[:, [1, 2, 0]]).all(axis=1)
    proper |= np.repeat(~proper.reshape(-1, 2).any(axis=1), 2)
    groups = {
        name: np.flatnonzero(np.isin(parents[proper], rows)) for name, rows in quads.groups.items()
    }
    return RawBlock("triangle", nodes[proper], groups)


def in_skfem_order(block: RawBlock) -> np.ndarray:
    """The nodes, shaped (nodes of a cell, cells)."""
    if block.shape != "hexahedron":
        return block.nodes.T
    places = 2 * skfem.ElementHex2.doflocs[: block.nodes.shape[1]]
    order = (places[:, None] == _VTK_PLACES["hexahedron"]).all(axis=2).argmax(axis=1)
    return block.nodes.T[order]
