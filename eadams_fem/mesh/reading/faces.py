"""The sides of cells. Those of solids have four corners: a triangle repeats its last one."""

from __future__ import annotations

import numpy as np

from .cells import row_labels
from .raw import RawBlock, facet_block


def table(words: str) -> np.ndarray:
    """Rows of corner numbers, from words of digits. A short word repeats its last digit."""
    width = max(map(len, words.split()))
    return np.array([list(map(int, word.ljust(width, word[-1]))) for word in words.split()])


#: In the order in which Abaqus numbers them; all turn the same way as seen from outside.
SIDES = {
    "line": table("0 1"),
    "triangle": table("01 12 20"),
    "quad": table("01 12 23 30"),
    "tetra": table("0122 031 132 230"),
    "pyramid": table("0123 041 142 243 340"),
    "wedge": table("012 354 0341 1452 2530"),
    "hexahedron": table("0123 4765 0451 1562 2673 3740"),
}
#: The corners between which the nodes of second order lie, in VTK's order.
EDGES = {
    "triangle": SIDES["triangle"],
    "quad": SIDES["quad"],
    "tetra": table("01 12 20 03 13 23"),
    "pyramid": table("01 12 23 30 04 14 24 34"),
    "wedge": table("01 12 20 34 45 53 03 14 25"),
    "hexahedron": table("01 12 23 30 45 56 67 74 04 15 26 37"),
}


def without_repeats(faces: np.ndarray) -> np.ndarray:
    """Each face's corners, sorted, with −1 in place of a repeated one."""
    faces = np.sort(faces, axis=1)
    faces[:, 1:][faces[:, 1:] == faces[:, :-1]] = -1
    return faces


def exposed(blocks: list[RawBlock]) -> list[np.ndarray]:
    """For each of these blocks of one dimension, the (cells, sides) that no other cell shares."""
    if not blocks:
        return []
    sides = [block.nodes[:, SIDES[block.shape]] for block in blocks]
    faces = without_repeats(np.vstack([part.reshape(-1, part.shape[2]) for part in sides]))
    labels = row_labels(faces)
    alone = (np.bincount(labels)[labels] == 1) & ((faces >= 0).sum(axis=1) >= blocks[0].dimension)
    parts = np.split(alone, np.cumsum([part[..., 0].size for part in sides])[:-1])
    return [flags.reshape(part.shape[:2]) for flags, part in zip(parts, sides, strict=True)]


def named_faces(faces: np.ndarray, name: str) -> list[RawBlock]:
    if faces.shape[1] < 4:
        return [facet_block(faces, name)]
    triangular = faces[:, 2] == faces[:, 3]
    return [facet_block(faces[triangular, :3], name), facet_block(faces[~triangular], name)]


def find_rows(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted row, the first known one with the same values in any order, or −1."""
    labels = row_labels(np.vstack([known, wanted]))
    distinct, first = np.unique(labels[: len(known)], return_index=True)
    places = np.full(len(labels), -1)
    places[distinct] = first
    return places[labels[len(known) :]]
