"""Split wedges, pyramids and hexahedra into tetrahedra that meet face to face.

The nodes are ranked. Each quadrilateral is cut through its lowest corner, so the two cells at a
face agree, and each cell is filled by joining its lowest corner to the triangles of its far faces.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from .faces import EDGES, SIDES, find_rows, table
from .geometry import place
from .raw import CORNERS, RawBlock

# Nodes are ranked by their height along one of these, so that the two faces of a thin cell are cut
# alike. They are oblique to any likely grid; the later ones are tried if a warped cell needs it.
_DIRECTIONS = [(1.0, 0.7549, 0.5698), (-0.5698, 1.0, 0.7549), (0.7549, -0.5698, 1.0)]
#: A tetrahedron with less than this share of its cell's volume counts as flat.
_LEAST_SHARE = 1e-6
#: Relative to an edge's length, the bend that rounding explains.
_STRAIGHT = 1e-8
# The quadrilaterals in whose centres VTK's last nodes lie.
_QUADS = {
    "pyramid": table("0123"),
    "wedge": table("0143 1254 2035"),
    "hexahedron": table("0374 1265 0154 3267 0123 4567"),
}
_HALVES = np.array([table("012 023"), table("123 130")])


@dataclass(frozen=True)
class Cutter:
    """How quadrilateral faces are cut: by ``rank``, unless they lie against two ``triangles``."""

    rank: np.ndarray
    triangles: np.ndarray

    def halves(self, quads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The triangles (quads, 2, 3), and which quadrilaterals are cut against the ranks."""
        rows = np.arange(len(quads))[:, None]
        diagonal = self.rank[quads].argmin(axis=1) % 2
        forced = _distinct(quads)
        other = quads[rows, _HALVES[1 - diagonal, 0]]
        forced[forced] = find_rows(self.triangles, other[forced]) >= 0
        return quads[rows[..., None], _HALVES[diagonal ^ forced]], forced

    def facets(self, quads: RawBlock) -> RawBlock:
        groups = {name: np.append(2 * rows, 2 * rows + 1) for name, rows in quads.groups.items()}
        return RawBlock("triangle", self.halves(quads.corners)[0].reshape(-1, 3), groups)


def are_needed(blocks: list[RawBlock]) -> bool:
    """Whether these solids are anything but tetrahedra alone, or proper hexahedra alone."""
    shapes = {block.shape for block in blocks}
    if shapes == {"hexahedron"}:
        return not all(_distinct(block.corners).all() for block in blocks)
    return shapes != {"tetra"}


def split(blocks: list[RawBlock], points: np.ndarray) -> tuple[RawBlock, np.ndarray, Cutter]:
    """The tetrahedra, and the points with any new ones. Columns past the third are interpolated."""
    faces = np.vstack([block.nodes[:, SIDES[block.shape]].reshape(-1, 4) for block in blocks])
    triangles = faces[(faces[:, 2] == faces[:, 3]), :3]
    for direction in _DIRECTIONS:
        cutter = Cutter(np.argsort(np.argsort(points[:, :3] @ direction, kind="stable")), triangles)
        grown, filled, faulty = points, [], []
        for block in blocks:
            corners, parents, grown, bad = _fill(block, grown, cutter)
            filled.append((corners, parents))
            faulty += list(points[block.corners[bad], :3].mean(axis=1))
        if not faulty:
            break
    else:
        raise InputError(
            f"{len(faulty)} of its cells are too flat, warped or tangled to be split into "
            f"tetrahedra, the first near {place(faulty[0])}; mesh it again"
        )
    cells, start = RawBlock("tetra", np.vstack([corners for corners, _ in filled])), 0
    for block, (_, parents) in zip(blocks, filled, strict=True):
        for name, rows in block.groups.items():
            cells.add(name, start + np.flatnonzero(np.isin(parents, rows)))
        start += len(parents)
    if blocks[0].nodes.shape[1] > CORNERS[blocks[0].shape]:
        cells.nodes, grown = _with_middles(cells.nodes, blocks, grown)
    return cells, grown, cutter


def _distinct(rows: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(rows, axis=-1), axis=-1) != 0).all(axis=-1)


def _fill(
    block: RawBlock, points: np.ndarray, cutter: Cutter
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The tetrahedra, the cell of each, the points, and which cells could not be filled."""
    corners, rows = block.corners, np.arange(len(block.nodes))
    if block.shape == "tetra":
        return corners, rows, points, np.zeros(len(rows), dtype=bool)
    halves, forced = cutter.halves(corners[:, SIDES[block.shape]].reshape(-1, 4))
    skin = halves.reshape(len(rows), -1, 3)

    def cones(apex: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        tetrahedra = np.dstack([skin, np.broadcast_to(apex[:, None], skin.shape[:2])])
        proper = _distinct(tetrahedra)
        nodes = points[:, :3][tetrahedra[proper]]
        volumes = np.zeros(proper.shape)
        volumes[proper] = np.linalg.det(nodes[:, :3] - nodes[:, 3:])
        total = volumes.sum(axis=1, keepdims=True)
        sound = volumes * np.sign(total) > _LEAST_SHARE * np.abs(total)
        return tetrahedra, proper, (proper & ~sound).any(axis=1) | ~proper.any(axis=1)

    apex = corners[rows, cutter.rank[corners].argmin(axis=1)]
    tetrahedra, proper, bad = cones(apex)
    bad |= forced.reshape(len(rows), -1).any(axis=1)
    if bad.any():
        # A new node at the centre sees every face of all but very distorted cells.
        apex[bad] = len(points) + np.arange(bad.sum())
        points = np.vstack([points, points[corners[bad]].mean(axis=1)])
        tetrahedra, proper, bad = cones(apex)
    return tetrahedra[proper], np.nonzero(proper)[0], points, bad


def _with_middles(
    corners: np.ndarray, blocks: list[RawBlock], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ten-node tetrahedra. A diagonal passes through the centre of its curved face or cell."""
    ends = np.vstack([block.nodes[:, EDGES[block.shape]].reshape(-1, 2) for block in blocks])
    middles = np.concatenate([_edge_nodes(block).ravel() for block in blocks])
    x = points[:, :3]
    bends = np.abs(x[middles] - x[ends].mean(axis=1)).max(axis=1)
    straight = (bends <= _STRAIGHT * np.ptp(x[ends], axis=1).max(axis=1)).all()

    edges = corners[:, EDGES["tetra"]].reshape(-1, 2)
    found = find_rows(ends, edges)
    nodes, new = middles[found], edges[found < 0]
    first, numbers = np.unique(find_rows(new, new), return_inverse=True)
    nodes[found < 0] = len(points) + numbers
    new = new[first]
    added = points[new].mean(axis=1)
    for block in blocks:
        for diagonals, centres, means in _centres(block, points):
            which = find_rows(diagonals.reshape(-1, 2), new)
            here, cell = which >= 0, which[which >= 0] // diagonals.shape[1]
            # Among straight cells a diagonal stays straight, though it may miss the centre.
            added[here] = centres[cell] + straight * (points[new[here]].mean(axis=1) - means[cell])
    return np.hstack([corners, nodes.reshape(-1, 6)]), np.vstack([points, added])


def _edge_nodes(block: RawBlock) -> np.ndarray:
    return block.nodes[:, CORNERS[block.shape] :][:, : len(EDGES[block.shape])]


def _centres(block: RawBlock, points: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """For each quadrilateral side and a hexahedron itself: diagonals, centres and corner means."""
    edges = EDGES[block.shape]
    found: list[tuple[np.ndarray, ...]] = []
    own = block.nodes[:, CORNERS[block.shape] + len(edges) :]
    parts = [(quad, table("02 13")) for quad in _QUADS.get(block.shape, [])]
    parts += [(np.arange(8), table("06 17 24 35"))] * (block.shape == "hexahedron")
    for index, (part, diagonals) in enumerate(parts):
        corners = block.nodes[:, part]
        means = points[corners].mean(axis=1)
        if own.shape[1]:
            centres = points[own[:, index]]
        else:
            # The serendipity map at the centre, of a square or of a cube.
            around = points[_edge_nodes(block)[:, np.isin(edges, part).all(axis=1)]].mean(axis=1)
            centres = means + (2 if len(part) == 4 else 3) * (around - means)
        found.append((corners[:, diagonals], centres, means))
    return found
