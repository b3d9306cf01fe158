"""What a mesh file says, in one form for all formats. Nodes are in VTK's order."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import InputError

DIMENSION = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}


@dataclass
class RawBlock:
    """Cells of one shape: a row of point indices each, and the rows in each named group."""

    shape: str
    nodes: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return DIMENSION.get(self.shape, 3)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : CORNERS[self.shape]]

    def add(self, name: str, rows: np.ndarray) -> None:
        self.groups[name] = np.append(self.groups.get(name, rows[:0]), rows)


@dataclass
class RawMesh:
    points: np.ndarray
    blocks: list[RawBlock]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)


def facet_block(corners: np.ndarray, name: str) -> RawBlock:
    shape = ("vertex", "line", "triangle", "quad")[corners.shape[1] - 1]
    return RawBlock(shape, corners, {name: np.arange(len(corners))})


def numbered_groups(numbers: np.ndarray) -> dict[int, np.ndarray]:
    """The rows that carry each number."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(map(int, values), np.split(order, starts[1:]), strict=False))


def positions(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted label stands in ``labels``, which may have gaps and any order."""
    if len(labels) == 0:
        raise InputError("the file defines no nodes")
    order = np.argsort(labels, kind="stable")
    found = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    missing = labels[found] != wanted
    if missing.any():
        raise InputError(f"node {int(wanted[missing][0])} is used but not defined")
    return found


def numbers_in(text: bytes, section: str) -> np.ndarray:
    if not text.strip():
        return np.empty(0)
    with warnings.catch_warnings():
        # Older versions of NumPy only warn of text that they cannot parse.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            raise InputError(f"{section} holds something that is not a number") from None


def truncated(section: str) -> InputError:
    return InputError(f"{section} ends early, so the file is truncated or damaged; export it again")
