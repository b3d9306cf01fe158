"""Abaqus and CalculiX input files. meshio lacks instances, surfaces and most element types."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.errors import InputError
from ...core.text import decoded
from .raw import RawBlock, RawMesh, facet_block, positions, truncated

_LINES = {2: "line", 3: "line"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLIDS = {4: "tetra", 10: "tetra", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SOLIDS |= {5: "pyramid", 6: "wedge", 15: "wedge"}
# Each pattern captures the number of nodes in the type's name.
_FAMILIES = [
    (r"(?:[A-Z]*C3D|COH3D|SC|CSS|F3D|Q3D)(\d+)", _SOLIDS),
    (r"(?:CPEG?|CPS|[A-Z]*C2D|D?CG?AX|ACAX|COH2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)", _PLANES),
    (r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D)(\d)", _LINES),
]
_NOT_CELLS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|HEATCAP|D?GAP|DCOUP|JOINT"
_FACES = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 7, 6, 5],
        [0, 4, 5, 1],
        [1, 5, 6, 2],
        [2, 6, 7, 3],
        [3, 7, 4, 0],
    ],
}

_Card = tuple[str, dict[str, str], list[list[str]]]


@dataclass
class _Part:
    """A part, an instance of one, or what stands outside both. Sets hold labels."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    #: A shape, and rows of an element's label followed by its nodes' labels.
    elements: list[tuple[str, np.ndarray]] = field(default_factory=list)
    #: By kind ("nset", "elset", or a face such as "S2") and by name in capitals.
    sets: dict[tuple[str, str], list[int]] = field(default_factory=dict)


class _Model:
    def __init__(self) -> None:
        self.parts: dict[str, _Part] = {}
        self.instances = {"": _Part()}
        self.current = self.instances[""]
        self.placement: list[list[str]] = []
        #: How the user wrote the name of each set that is not internal.
        self.spelling: dict[str, str] = {}

    def read(self, keyword: str, options: dict[str, str], rows: list[list[str]]) -> None:
        if keyword == "part":
            self.current = self.parts[options["name"].upper()] = _Part()
        elif keyword == "instance":
            self.current = copy.deepcopy(self.parts[options["part"].upper()])
            self.instances[options["name"].upper()], self.placement = self.current, rows
        elif keyword in ("endpart", "endinstance"):
            _place(self.current, self.placement)
            self.current, self.placement = self.instances[""], []
        elif keyword == "node":
            if options.get("system", "R").upper() != "R":
                raise InputError("only Cartesian coordinates are supported in *Node")
            for label, *place in rows:
                self.current.nodes[int(label)] = [*map(_real, place), 0.0, 0.0, 0.0][:3]
            self._add(self.current, "nset", options.get("nset"), [int(row[0]) for row in rows])
        elif keyword == "element" and not re.match(_NOT_CELLS, options["type"].upper()):
            shape, table = _elements(options["type"].upper(), rows)
            self.current.elements.append((shape, table))
            self._add(self.current, "elset", options.get("elset"), table[:, 0].tolist())
        elif keyword in ("nset", "elset"):
            self._read_set(keyword, options, rows)
        elif keyword == "surface":
            self._read_surface(options, rows)
        elif keyword in ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") or (
            keyword == "system" and rows
        ):
            raise InputError(f"*{keyword.upper()} is not supported; write out every node and cell")

    def _add(
        self, part: _Part, kind: str, name: str | None, labels: list[int], internal: bool = False
    ) -> None:
        if name:
            part.sets.setdefault((kind, name.upper()), []).extend(labels)
            if not internal:
                self.spelling.setdefault(name.upper(), name)

    def _members(self, home: _Part, kind: str, word: str) -> list[tuple[_Part, list[int]]]:
        """What a label, a set's name or ``instance.either`` stands for."""
        word = word.upper()
        prefix, _, rest = word.partition(".")
        if rest and prefix in self.instances:
            home, word = self.instances[prefix], rest
        if word.isdigit():
            return [(home, [int(word)])]
        scope = self.instances.values() if home is self.instances[""] else [home]
        return [(part, list(part.sets[kind, word])) for part in scope if (kind, word) in part.sets]

    def _read_set(self, kind: str, options: dict[str, str], rows: list[list[str]]) -> None:
        home = (
            self.instances[options["instance"].upper()] if "instance" in options else self.current
        )
        if "generate" in options:
            # A range may run far past the last label.
            last = max(home.nodes, default=0)
            if kind == "elset":
                last = max((table[:, 0].max(initial=0) for _, table in home.elements), default=0)
            ranges = [[*map(int, filter(None, row)), 1] for row in rows]
            found = [(home, list(range(r[0], min(r[1], last) + 1, r[2]))) for r in ranges]
        else:
            words = (word for row in rows for word in row if word)
            found = [pair for word in words for pair in self._members(home, kind, word)]
        for part, labels in found:
            self._add(part, kind, options[kind], labels, "internal" in options)

    def _read_surface(self, options: dict[str, str], rows: list[list[str]]) -> None:
        kind = {"ELEMENT": "elset", "NODE": "nset"}.get(options.get("type", "ELEMENT").upper())
        if kind is None:
            return
        for word, *rest in rows:
            face = "nset" if kind == "nset" else rest[0].upper() if rest else "free"
            for part, labels in self._members(self.current, kind, word):
                self._add(part, face, options["name"], labels)


def parse(path: Path, content: Callable[[Path], bytes]) -> RawMesh:
    model = _Model()
    for card in _cards(_lines(path, content)):
        model.read(*card)
    if model.current is not model.instances[""]:
        raise truncated("a *Part or *Instance")
    parts = [part for part in model.instances.values() if part.elements]
    parts = parts or [part for part in model.parts.values() if part.elements]
    raw = RawMesh(np.empty((0, 3)), [])
    for part in parts:
        _append(raw, part, model.spelling)
    return raw


def _append(raw: RawMesh, part: _Part, spelling: dict[str, str]) -> None:
    labels, offset = np.array(list(part.nodes), dtype=np.int64), len(raw.points)
    raw.points = np.vstack([raw.points, np.reshape(list(part.nodes.values()), (-1, 3))])
    sets = [(kind, spelling[key], got) for (kind, key), got in part.sets.items() if key in spelling]

    def add_nodes(name: str, nodes: np.ndarray) -> None:
        raw.node_sets[name] = np.append(raw.node_sets.get(name, labels[:0]), nodes)

    for kind, name, members in sets:
        if kind == "nset":
            add_nodes(name, offset + np.flatnonzero(np.isin(labels, members)))
    for shape, table in part.elements:
        block = RawBlock(shape, offset + positions(labels, table[:, 1:]))
        raw.blocks.append(block)
        for kind, name, members in sets:
            rows = np.flatnonzero(np.isin(table[:, 0], members))
            if kind == "nset" or len(rows) == 0 or shape not in _FACES:
                continue
            if kind == "free":
                add_nodes(name, block.nodes[rows])
            elif face := re.fullmatch(r"(?:S|E|END)(\d)", kind):
                nodes = block.nodes[rows][:, _FACES[shape][int(face[1]) - 1]]
                raw.blocks.append(facet_block(nodes, name))
            else:
                block.add(name, rows)


def _lines(path: Path, content: Callable[[Path], bytes], depth: int = 0) -> Iterator[str]:
    if depth > 10:
        raise InputError(f"{path.name} includes itself")
    for line in map(str.strip, decoded(content(path)).splitlines()):
        if not line.startswith("*"):
            yield line
        elif not line.startswith("**"):
            keyword, options = _keyword(line)
            if keyword != "include":
                yield line
            if "input" in options and keyword in ("include", "node", "element"):
                yield from _lines(path.parent / options["input"], content, depth + 1)


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line)
    pairs = (option.partition("=") for option in options)
    return (
        keyword[1:].lower().replace(" ", ""),
        {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs},
    )


def _cards(lines: Iterator[str]) -> Iterator[_Card]:
    heading = "*"
    rows: list[list[str]] = []
    for line in filter(None, lines):
        if line.startswith("*"):
            yield *_keyword(heading), rows
            heading, rows = line, []
        elif heading.endswith(",") and not rows and "=" in line:
            heading += line
        else:
            rows.append([word.strip().replace('"', "") for word in line.rstrip(", ").split(",")])
    yield *_keyword(heading), rows


def _real(word: str) -> float:
    return float(word.lower().replace("d", "e") or 0)


def _shape(name: str) -> tuple[str, int]:
    if beam := re.match(r"(?:B|PIPE)[23](\d)", name):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(f"the element type {name} is not supported; use solid or plane elements")


def _elements(name: str, rows: list[list[str]]) -> tuple[str, np.ndarray]:
    shape, size = _shape(name)
    numbers = np.array([int(word) for row in rows for word in row if word], dtype=np.int64)
    if len(numbers) % (size + 1):
        raise truncated(f"*Element, type={name}")
    table = numbers.reshape(-1, size + 1)
    if (shape, size) == ("line", 3):
        return shape, table[:, [0, 1, 3, 2]]
    # C3D27 has an order of its own for its last nodes, which the first twenty determine well.
    return shape, table[:, :21]


def _place(part: _Part, rows: list[list[str]]) -> None:
    """Translate an instance, then turn it about the axis from one point to another."""
    if not rows or not part.nodes:
        return
    points = np.array(list(part.nodes.values()))
    for row in rows:
        numbers = np.array([*map(_real, row), 0.0, 0.0])
        if len(row) < 7:
            points = points + numbers[:3]
        elif numbers[6] != 0:
            origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(np.radians(numbers[6]) * axis / np.linalg.norm(axis))
            points = origin + turn.apply(points - origin)
    part.nodes = dict(zip(part.nodes, points.tolist(), strict=True))
