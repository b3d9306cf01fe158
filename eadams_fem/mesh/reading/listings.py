"""Small text formats that meshio reads in part: SU2, Netgen, Kratos, TetGen, OBJ, OFF and WKT."""

from __future__ import annotations

import gzip
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.text import decoded
from .orders import UPRIGHT_FIRST, reorder_by_place
from .raw import RawBlock, RawMesh, blocks_of, positions, text_of, truncated

#: The cell array that holds the second names of groups.
NUMBERS = "group number"
_Rows = list[list[str]]
# VTK's codes: the dimension and the number of nodes.
_SU2_TYPES = {1: (0, 1), 3: (1, 2), 5: (2, 3), 9: (2, 4), 10: (3, 4), 12: (3, 8), 13: (3, 6)}
_SU2_TYPES |= {14: (3, 5), 21: (1, 3), 22: (2, 6), 23: (2, 8), 28: (2, 9), 24: (3, 10)}
_SU2_TYPES |= {25: (3, 20), 29: (3, 27), 26: (3, 15), 32: (3, 18), 27: (3, 13)}
# Netgen and Triangle number the middle of an edge as the opposite corner.
_OPPOSITE = [0, 1, 2, 5, 3, 4]
_NETGEN_ORDER = {
    (2, 6): _OPPOSITE,
    (2, 8): [0, 1, 2, 3, 4, 7, 5, 6],
    (3, 10): [0, 1, 2, 3, 4, 7, 5, 6, 8, 9],
    (3, 13): [0, 1, 2, 3, 4, 5, 8, 6, 7, 9, 10, 11, 12],
    (3, 15): [0, 1, 2, 3, 4, 5, 6, 8, 7, 12, 14, 13, 9, 10, 11],
    (3, 20): [*range(8), 8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19],
}
_NETGEN_NAMES = ("materials", "bcnames", "cd2names", "cd3names")
_TETGEN_ORDER = {(2, 6): _OPPOSITE, (3, 10): [0, 1, 2, 3, 6, 7, 9, 5, 8, 4]}


def _rows(text: str, comment: str) -> Iterator[list[str]]:
    return filter(None, (line.partition(comment)[0].split() for line in text.split("\n")))


def _take(rows: Iterator[list[str]], count: int | str, section: str) -> _Rows:
    taken = list(islice(rows, int(count)))
    if len(taken) < int(count):
        raise truncated(section)
    return taken


def _cells(
    dimension: int,
    cells: Sequence[Sequence[int]],
    names: Sequence[str],
    orders: dict[tuple[int, int], list[int]] | None = None,
    numbers: Sequence[int | str] | None = None,
) -> list[RawBlock]:
    """Blocks with each cell in the group that ``names`` gives it; an empty name is no group.

    ``numbers`` are second names, by which meshio and earlier releases know the groups.
    """
    blocks, labels = [], np.array(names, dtype=str)
    for block, rows in blocks_of(dimension, cells):
        order = (orders or {}).get((dimension, block.nodes.shape[1]))
        block.nodes = block.nodes[:, order or slice(None)]
        for name in filter(None, dict.fromkeys(labels[rows].tolist())):
            block.add(name, np.flatnonzero(labels[rows] == name))
        if numbers is not None:
            block.arrays[NUMBERS] = np.array(numbers, dtype=np.int64)[rows]
        blocks.append(block)
    return blocks


def su2(path: Path) -> RawMesh:
    rows = _rows(text_of(path).replace("=", "= ").replace(" =", "="), "%")
    raw, dimension, name, markers = RawMesh(np.empty((0, 3)), []), 3, "0", 0
    number = 0
    for key, *values in rows:
        if key == "NZONE=" and int(values[0]) > 1:
            raise InputError("it has several zones; save each to a file of its own")
        if key == "NDIME=":
            dimension = int(values[0])
        elif key == "NPOIN=":
            raw.points = np.array([row[:dimension] for row in _take(rows, values[0], key)], float)
        elif key == "NMARK=":
            markers = int(values[0])
        elif key == "MARKER_TAG=":
            name = " ".join(values)
            number = int(name) if name.isdecimal() else number + 1
        elif key in ("NELEM=", "MARKER_ELEMS="):
            markers -= key != "NELEM="
            cells: dict[int, list[list[int]]] = {}
            for code, *nodes in _take(rows, values[0], key):
                if int(code) not in _SU2_TYPES:
                    raise InputError(f"SU2's element type {code} is not supported")
                kind, size = _SU2_TYPES[int(code)]
                if len(nodes) < size:
                    raise truncated(key)
                cells.setdefault(kind, []).append(list(map(int, nodes[:size])))
            for kind, listed in cells.items():
                tag, index = ("0", 0) if key == "NELEM=" else (name, number)
                raw.blocks += _cells(kind, listed, [tag] * len(listed), None, [index] * len(listed))
    if markers > 0:
        raise truncated("the list of markers")
    return raw


def netgen(path: Path) -> RawMesh:
    packed = path.suffix.lower() == ".gz"
    rows = _rows(decoded(gzip.decompress(path.read_bytes())) if packed else text_of(path), "#")
    if next(rows, None) != ["mesh3d"]:
        raise InputError("it does not begin with 'mesh3d', so it is no Netgen mesh")
    sections: dict[str, _Rows] = {}
    dimension = 3
    for key, *rest in rows:
        if key == "endmesh":
            break
        if key == "dimension":
            dimension = int(_take(rows, 1, key)[0][0])
        elif key == "surf1":
            raise InputError("its edges are in an old layout; save it with a current Netgen")
        elif not rest and re.match(r"\w+elements|edge|points$|\w+names|materials|ident\w+s$", key):
            count = _take(rows, 1, key)[0][0]
            sections[key] = [] if "types" in key else _take(rows, count, key)
    if "points" not in sections:
        raise truncated("the mesh")
    raw = RawMesh(np.array([row[:dimension] for row in sections["points"]], dtype=float), [])
    for key, listed in sections.items():
        if key == "volumeelements":
            kind, cells = 3, [(row[0], row[2 : 2 + int(row[1])]) for row in listed]
        elif key.startswith("surfaceelements"):
            kind, cells = 2, [(row[1], row[5 : 5 + int(row[4])]) for row in listed]
        elif key == "pointelements":
            kind, cells = 0, [(row[1], row[:1]) for row in listed]
        elif key == "edgesegmentsgi3":
            kind, cells = 1, [(str(int(row[-1]) + 1), row[:2]) for row in listed]
        elif key.startswith("edgesegments"):
            kind, cells = 1, [(row[0], row[2:4]) for row in listed]
        else:
            continue
        titles = sections.get(_NETGEN_NAMES[dimension - kind], []) if kind <= dimension else []
        names = {row[0]: " ".join(row[1:]) for row in titles}
        # Netgen numbers every edge and corner; only those that a user named are groups.
        if kind < dimension - 1:
            cells = [cell for cell in cells if names.get(cell[0]) not in (None, "", "default")]
        nodes = [[int(node) - 1 for node in cell] for _, cell in cells]
        numbers = [number for number, _ in cells]
        for block in _cells(
            kind, nodes, [names.get(n) or n for n in numbers], _NETGEN_ORDER, numbers
        ):
            reorder_by_place(block, raw.points)
            raw.blocks.append(block)
    if sections.get("identifications"):
        raw.doubts.append("its periodic or identified points are not joined")
    if sections.get("curvedelements"):
        raw.doubts.append("its curved elements are read as straight; save it after SecondOrder()")
    return raw


def kratos(path: Path) -> RawMesh:
    stack: list[list[str]] = []
    nodes: _Rows = []
    cells: dict[tuple[str, str], _Rows] = {}
    members: dict[tuple[str, str], list[int]] = {}
    for row in _rows(text_of(path), "//"):
        if row[0] == "Begin":
            stack.append(row[1:])
        elif row[0] == "End":
            stack.pop()
        elif stack and (section := stack[-1][0]) == "Nodes":
            nodes.append(row)
        elif stack and section in ("Elements", "Conditions", "Geometries"):
            # Geometries have no property.
            row = [row[0], "0", *row[1:]] if section == "Geometries" else row
            cells.setdefault((section, "".join(stack[-1][1:])), []).append(row)
        elif stack and (listing := re.fullmatch(r"(?:SubModelPart|Mesh)([NECG]\w+s)", section)):
            name = ".".join(" ".join(part[1:]) for part in stack[:-1])
            members.setdefault((listing[1], name), []).extend(map(int, row))
    if stack:
        raise truncated(stack[-1][0])
    labels = np.array([row[0] for row in nodes], dtype=np.int64)
    raw = RawMesh(np.array([row[1:4] for row in nodes], dtype=float).reshape(-1, 3), [])
    for (section, kind), listed in cells.items():
        table = np.array(listed, dtype=np.int64)
        dimension = _kratos_dimension(section, kind, table.shape[1] - 2)
        block, _ = next(blocks_of(dimension, positions(labels, table[:, 2:]).tolist()))
        size = block.nodes.shape[1]
        order = UPRIGHT_FIRST.get(block.shape, [*range(size)])[: min(size, 20)]
        block.nodes = block.nodes[:, order]
        reorder_by_place(block, raw.points)
        block.add_numbered(table[:, 1])
        block.groups.pop("0", None)
        for (listing_kind, name), wanted in members.items():
            if listing_kind == section:
                block.add(name, np.flatnonzero(np.isin(table[:, 0], wanted)))
        raw.blocks.append(block)
    with_cells = {name for kind, name in members if kind != "Nodes"}
    for (kind, name), wanted in members.items():
        if kind == "Nodes" and name not in with_cells:
            raw.add_nodes(name, positions(labels, np.array(wanted)))
    return raw


def _kratos_dimension(section: str, kind: str, size: int) -> int:
    """A type is named after its shape, or only after its space, as in ``Element2D4N``."""
    shapes = [
        "Point",
        "Line|Beam|Truss",
        "Tria|Quad|Surface|Shell|Membrane",
        "Tetra|Hexa|Prism|Pyra",
    ]
    for dimension, pattern in enumerate(shapes):
        if re.search(rf"(?!Linear|Quadratic)(?:{pattern})", kind):
            return dimension
    if not (space := re.search(r"([123])D", kind)):
        raise InputError(f"the shape of the Kratos type {kind!r} cannot be told from its name")
    return min(int(space[1]) - (section == "Conditions"), size - 1)


def tetgen(path: Path) -> RawMesh:
    """Also the files of Triangle, which are the same in two dimensions."""

    def listing(suffix: str) -> tuple[list[int], _Rows]:
        rows = _rows(text_of(path.with_suffix(suffix)), "#")
        header = _take(rows, 1, suffix)[0]
        return [*map(int, header), 0, 0], _take(rows, header[0], suffix)

    (_, dimension, *_), nodes = listing(".node")
    if not nodes:
        raise InputError("its .node file lists no points")
    labels = np.array([row[0] for row in nodes], dtype=np.int64)
    raw = RawMesh(np.array([row[1 : 1 + dimension] for row in nodes], dtype=float), [])

    def add(kind: int, rows: _Rows, size: int, marker: int | None) -> None:
        cells = positions(labels, np.array([row[1 : 1 + size] for row in rows], dtype=np.int64))
        names = ["" if marker is None else f"{float(row[marker]):.15g}" for row in rows]
        raw.blocks += _cells(kind, cells.tolist(), names, _TETGEN_ORDER)

    (_, size, attributes, *_), cells = listing(".ele")
    add(dimension, cells, size, size + attributes if attributes else None)
    suffix = ".face" if dimension == 3 else ".edge"
    if path.with_suffix(suffix).exists():
        (_, marked, *_), faces = listing(suffix)
        marker = 1 + (6 if size == 10 and faces and len(faces[0]) > 7 else dimension)
        if marked and (faces := [row for row in faces if row[marker] != "0"]):
            add(dimension - 1, faces, dimension, marker)
    return raw


def wavefront(path: Path) -> RawMesh:
    points: list[list[str]] = []
    cells: dict[int, list[tuple[list[int], str, int]]] = {1: [], 2: []}
    current, group = {"o": [""], "g": [""], "usemtl": [""]}, -1
    for key, *words in _rows(text_of(path).replace("\\\n", " "), "#"):
        if key == "v":
            points.append(words[:3])
        elif key in current:
            current[key] = (words if key == "g" else [" ".join(words)]) or [""]
            group += key == "g"
        elif key in ("f", "l"):
            # A negative number counts back from the last vertex.
            numbers = [int(word.partition("/")[0]) for word in words]
            nodes = [n - 1 if n > 0 else len(points) + n for n in numbers]
            if key == "f" and len(nodes) > 4:
                raise InputError("it has polygon cells, which are not supported; triangulate it")
            parts = [nodes] if key == "f" else [nodes[i : i + 2] for i in range(len(nodes) - 1)]
            names = dict.fromkeys(name for listed in current.values() for name in listed)
            cells[1 + (key == "f")] += [(part, name, group) for name in names for part in parts]
    raw = RawMesh(np.array(points, dtype=float), [])
    for dimension, listed in cells.items():
        if listed:
            shapes, titles, groups = zip(*listed, strict=True)
            raw.blocks += _cells(
                dimension, shapes, titles, None, groups if dimension == 2 else None
            )
    return raw


def off(path: Path) -> RawMesh:
    rows = _rows(text_of(path), "#")
    keyword, *counts = _take(rows, 1, "the header")[0]
    if not keyword.endswith("OFF") or counts[:1] == ["BINARY"]:
        raise InputError("it is not an OFF file in text")
    counts = counts or _take(rows, 1, "the header")[0]
    points = [row[:3] for row in _take(rows, counts[0], "the list of points")]
    faces = _take(rows, counts[1], "the list of faces")
    if any(int(row[0]) not in (3, 4) for row in faces):
        raise InputError("it has polygon cells, which are not supported; triangulate it")
    cells = [[int(row[1 + i]) for i in range(int(row[0]))] for row in faces]
    return RawMesh(np.array(points, dtype=float), _cells(2, cells, [""] * len(cells)))


def well_known_text(path: Path) -> RawMesh:
    """A TIN. meshio's pattern for it takes for ever to fail on any other text."""
    text = text_of(path).strip()
    if not text.upper().startswith("TIN"):
        raise InputError("of well-known text, only a TIN is supported")
    if text.count("(") != text.count(")") or not text.endswith(")"):
        raise truncated("the TIN")
    numbers: dict[tuple[float, ...], int] = {}
    cells = []
    for ring in re.findall(r"\(([^()]*)\)", text):
        corners = [tuple(map(float, point.split()[:3])) for point in ring.split(",")]
        if len(corners) != 4 or corners[0] != corners[3]:
            raise InputError("a ring of its TIN is not a closed triangle")
        cells.append([numbers.setdefault(corner, len(numbers)) for corner in corners[:3]])
    return RawMesh(np.array(list(numbers)), _cells(2, cells, [""] * len(cells)))
