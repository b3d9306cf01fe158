"""Give one number to nodes that a file lists twice: along ties, and between pieces."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .faces import find_rows, table
from .raw import RawMesh

#: Tied nodes match within this share of the shortest edge at them; decks hold few digits.
_TIE_REACH = 1e-3


def coinciding(points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each point, a used one in the very same place if there is any, and otherwise itself."""
    labels = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    chosen = np.full(len(points), -1)
    chosen[labels[used[::-1]]] = used[::-1]
    return np.where(chosen[labels] < 0, np.arange(len(points)), chosen[labels])


def tied(raw: RawMesh) -> np.ndarray:
    """For each point, the one that stands for it once matching faces of ties are joined."""
    links = [np.zeros((0, 2), dtype=np.int64)]
    for name, first, second in raw.ties:
        pairs, matched = _match(raw.points, first, second)
        links.append(pairs)
        if not any(len(flags) and flags.all() for flags in matched):
            raw.doubts.append(
                f"the meshes on the two sides of the tie {name!r} do not match: only "
                f"{matched[0].sum()} of {len(first)} faces were joined, and nothing flows through "
                "the others; mesh both sides with the same nodes and faces"
            )
    pairs = np.vstack(links)
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(raw.points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _match(
    points: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The pairs of nodes to join, and on each side the faces that have a counterpart."""
    if not len(first) or not len(second):
        return np.zeros((0, 2), dtype=np.int64), [np.zeros(len(first), dtype=bool)]
    nodes, targets = np.unique(first), np.unique(second)
    lengths = np.linalg.norm(points[first] - points[np.roll(first, 1, axis=1)], axis=2)
    extent = np.ptp(points, axis=0).max()
    reach = np.full(len(points), _TIE_REACH * extent)
    shortest = np.where(lengths > 0, lengths, _TIE_REACH * extent if len(first.T) == 1 else np.inf)
    np.minimum.at(reach, first, _TIE_REACH * shortest.min(axis=1, keepdims=True))
    distances, nearest = cKDTree(points[targets]).query(points[nodes])
    partner = np.full(len(points), -1)
    partner[nodes] = np.where(distances <= reach[nodes], targets[nearest], -1)
    matched = [_lie_on(partner[first], second), _lie_on(second, partner[first])]
    joined = np.unique(first[matched[0]])
    return np.column_stack([joined, partner[joined]]), matched


def _lie_on(faces: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which faces are among the others. A quadrilateral may stand against two triangles."""
    if faces.shape[1] < 4:
        return find_rows(others, faces) >= 0
    triples = table("012 023 123 013")
    known = others[(others >= 0).all(axis=1)][:, triples].reshape(-1, 3)
    found = (find_rows(known, faces[:, triples].reshape(-1, 3)) >= 0).reshape(-1, 4)
    is_triangle = faces[:, 2] == faces[:, 3]
    return np.where(is_triangle, found[:, 0], found[:, :2].all(axis=1) | found[:, 2:].all(axis=1))
