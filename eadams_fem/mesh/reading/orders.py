"""How formats order the further nodes of solids, as permutations to VTK's order."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from .faces import EDGES
from .raw import CORNERS, RawBlock

_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_WEDGE = [*range(7), 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]
_PYRAMID = [*range(6), 8, 10, 6, 7, 9, 11, 12, 13]
#: So many cells are enough to tell the order of all.
_SAMPLE = 200
#: By shape and number of nodes.
GMSH_ORDERS = {
    ("tetra", 10): [*range(8), 9, 8],
    **{("hexahedron", n): _HEXAHEDRON[:n] for n in (20, 27)},
    **{("wedge", n): _WEDGE[:n] for n in (15, 18)},
    **{("pyramid", n): _PYRAMID[:n] for n in (13, 14)},
}
#: Exodus, Nastran and Kratos list upright edges before the top ones.
UPRIGHT_FIRST = {
    "wedge": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
    "hexahedron": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20],
}


def reorder_if_likelier(block: RawBlock, points: np.ndarray, order: list[int] | None) -> None:
    """Where a format's writers disagree, take this order if it puts nodes nearer their edges."""
    if order is None or block.nodes.max(initial=0) >= len(points):
        return
    edges = EDGES[block.shape]

    def distance(nodes: np.ndarray) -> float:
        middles = nodes[:, CORNERS[block.shape] :][:, : len(edges)]
        return np.abs(points[middles] - points[nodes[:, edges]].mean(axis=2)).sum()

    block.nodes = min(block.nodes, block.nodes[:, order], key=distance)


def reorder_by_place(block: RawBlock, points: np.ndarray) -> None:
    """Where a format's writers have many orders, give each edge the node that lies nearest."""
    edges, corners, sample = EDGES.get(block.shape), CORNERS[block.shape], block.nodes[:_SAMPLE]
    if edges is None or sample.shape[1] != corners + len(edges) or sample.max() >= len(points):
        return
    middles = points[sample[:, edges]].mean(axis=2)
    apart = np.abs(middles[:, :, None] - points[sample[:, None, corners:]]).sum(axis=(0, 3))
    nearest = linear_sum_assignment(apart)[1]
    reorder_if_likelier(block, points, [*range(corners), *(corners + nearest).tolist()])
