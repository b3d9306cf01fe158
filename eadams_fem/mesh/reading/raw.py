"""What a mesh file says, in one form for all formats. Nodes are in VTK's order."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...core.errors import InputError
from ...core.text import decoded, unmarked

DIMENSION = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
CORNERS |= {"wedge": 6, "pyramid": 5}
#: The shape of a cell of at most second order, by its dimension and its number of nodes.
SHAPES = {
    0: {1: "vertex"},
    1: dict.fromkeys((2, 3), "line"),
    2: dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quad"),
    3: dict.fromkeys((4, 10), "tetra")
    | dict.fromkeys((5, 13, 14), "pyramid")
    | dict.fromkeys((6, 15, 18), "wedge")
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}
GZIP = b"\x1f\x8b\x08"
#: Names in one warning; the rest are counted.
_NAMES_SHOWN = 8


@dataclass
class RawBlock:
    """Cells of one shape: a row of point indices each, and the rows in each named group."""

    shape: str
    nodes: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    #: Data with a value for each cell, which may number the groups.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return DIMENSION.get(self.shape, 3)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : CORNERS[self.shape]]

    def add(self, name: str, rows: np.ndarray) -> None:
        self.groups[name] = np.append(self.groups.get(name, rows[:0]), rows)

    def add_numbered(self, numbers: np.ndarray, names: dict[int, str] | None = None) -> None:
        """Put each cell into the group of its number, which is also its name by default."""
        for number, rows in numbered_groups(numbers).items():
            self.add((names or {}).get(number) or str(number), rows)


@dataclass
class RawMesh:
    """``ties`` has a name and two arrays of faces for each pair of surfaces to be joined.

    ``doubts`` is what the user must be warned of. ``in_pieces`` says that the blocks are parts of
    one body, each with its own copy of the nodes between them.
    """

    points: np.ndarray
    blocks: list[RawBlock]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    ties: list[tuple[str, np.ndarray, np.ndarray]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    axisymmetric: bool = False
    in_pieces: bool = False

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    def add_nodes(self, name: str, nodes: np.ndarray) -> None:
        self.node_sets[name] = np.append(self.node_sets.get(name, nodes[:0]), nodes)

    def leave_out(self, what: str, names: Iterable[str]) -> None:
        """Warn of these things, if there are any."""
        if distinct := list(dict.fromkeys(names)):
            more = len(distinct) - _NAMES_SHOWN
            listed = ", ".join(map(repr, distinct[:_NAMES_SHOWN]))
            self.doubts.append(f"left out {what}: {listed}" + f" and {more} more" * (more > 0))


def shape_with(dimension: int, nodes: int) -> str:
    if nodes not in SHAPES[dimension]:
        raise InputError(
            f"{dimension}D cells with {nodes} nodes are not supported; mesh it with order 1 or 2"
        )
    return SHAPES[dimension][nodes]


def blocks_of(
    dimension: int, cells: Sequence[Sequence[int]]
) -> Iterator[tuple[RawBlock, np.ndarray]]:
    """Sort cells by their number of nodes: each block, and where its cells stood."""
    for size, rows in numbered_groups(np.array(list(map(len, cells)), dtype=int)).items():
        nodes = np.array([cells[row] for row in rows], dtype=np.int64)
        yield RawBlock(shape_with(dimension, size), nodes), rows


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


def content(path: Path) -> bytes:
    """A binary file as it is, and a text in UTF-8 with plain newlines."""
    data = unmarked(path.read_bytes())
    # Every binary format holds counts, and so null bytes.
    if b"\0" in data or data.startswith(GZIP):
        return data
    return re.sub(rb"\r\r?\n|\r", b"\n", decoded(data.rstrip(b"\x1a")).encode()).rstrip() + b"\n"


def text_of(path: Path) -> str:
    return decoded(content(path))


def xml_of(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text_of(path).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"the XML of {path.name} is truncated or damaged ({error})") from error
