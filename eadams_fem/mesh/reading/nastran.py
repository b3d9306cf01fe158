"""Nastran bulk data. meshio ignores coordinate systems, and refuses many legal layouts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .faces import EDGES
from .orders import GMSH_ORDERS, UPRIGHT_FIRST, reorder_if_likelier
from .raw import CORNERS, RawBlock, RawMesh, positions, text_of

# The shape, and the most nodes that follow the element's number and its property.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CTRIAX", "CTRAX6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4", "CPLSTS4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CQUADX8", "CPLSTN8", "CPLSTS8"), ("quad", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9", "CQUADX"), ("quad", 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 14)),
    "CTRIAX6": ("triangle", 6),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 18),
    "CHEXA": ("hexahedron", 27),
}
# Gmsh writes cells with nodes inside their faces, which Nastran lacks, in its own order.
_FROM_GMSH = {key: order for key, order in GMSH_ORDERS.items() if key[1] in (14, 18, 27)}
_OTHER_CELLS = r"CONROD|CBEND|CBEAM3|CHEX|CIHEX|CWEDGE|CTRI|CQUAD|CQD|CTRAP|CTETR|CPENT|CPYR"
_GROUPS = r"CHBDY|BSURF|BCBODY|SET[13]?$"
_COUPLINGS = r"RBE[23]$|RBAR|MPC$|BGSET|BCTSET|BCTABL|BCONECT|CELAS|CWELD|CGAP|TIE$"
#: Deeper nesting of included files means a loop.
_INCLUDE_DEPTH = 10
_SHORT_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")


def parse(path: Path) -> RawMesh:
    cards: dict[str, list[list[str]]] = {}
    lines, unfinished = _bulk(path)
    for name, *fields in _cards(lines):
        cards.setdefault(name, []).append(fields)
    for name in cards:
        if name not in _ELEMENTS and re.match(_OTHER_CELLS, name):
            raise InputError(f"the element {name} is not supported; use the usual shells or solids")
    grids = _Grids(cards)
    raw = RawMesh(grids.basic(np.arange(len(grids.labels))), [])
    for name in filter(_ELEMENTS.__contains__, cards):
        _add_elements(raw, name, cards[name], grids.labels)
        raw.axisymmetric |= bool(re.search(r"AX|DX", name))
    if unfinished:
        raw.doubts.append("it has BEGIN BULK but no ENDDATA, so its end may be missing")
    raw.leave_out("sets and surface elements", (n for n in cards if re.match(_GROUPS, n)))
    couplings = (name for name in cards if re.match(_COUPLINGS, name))
    raw.leave_out("couplings, so that nothing flows through them", couplings)
    return raw


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    if depth > _INCLUDE_DEPTH:
        raise InputError(f"{path.name} includes itself")
    lines = iter(text_of(path).split("\n"))
    for line in lines:
        if include := re.match(r"\s*INCLUDE\b\s*(.*)", line, re.I):
            name = include[1].partition("$")[0].strip()
            while name.count("'") == 1:
                name += next(lines, "'").strip()
            yield from _lines(path.parent / name.strip("'\"").replace("\\", "/"), depth + 1)
        elif line := line.partition("$")[0].rstrip():
            yield line.upper()


def _bulk(path: Path) -> tuple[list[str], bool]:
    """The lines of the bulk data, and whether they are opened but not closed."""
    lines = list(_lines(path))
    begins = [i for i, line in enumerate(lines) if line.lstrip().startswith("BEGIN")]
    if len(begins) > 1 and any(re.search(r"SUPER|MODULE|AUX", lines[i]) for i in begins):
        raise InputError("it has superelements or modules; export them as one bulk data section")
    lines = lines[begins[0] + 1 :] if begins else lines
    ends = (i for i, line in enumerate(lines) if line.lstrip().startswith("ENDDATA"))
    end = next(ends, None)
    return lines[:end], bool(begins) and end is None


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Each card's name and fields, from small, large and free format."""
    card: list[str] = []
    for line in lines:
        if line.lstrip().startswith("="):
            raise InputError("it repeats cards with '='; export it with every card written out")
        if "," in line[:80]:
            head, *fields = (word.strip() for word in line.split(","))
            count = 4 if "*" in head else 8
            # A long line runs on without the fields that mark a continuation.
            if len(fields) == count + 1 and not re.fullmatch(r"-?[\d.][\d.ED+-]*", fields[-1]):
                fields.pop()
            if head.isdigit():
                head, fields = "", [head, *fields]
            fields += [""] * (-len(fields) % count if fields else count)
        else:
            line = line.expandtabs(8)
            head = line[:8].strip()
            width = 16 if "*" in head else 8
            fields = [line[start : start + width].strip() for start in range(8, 72, width)]
        if head[:1] in ("", "+", "*"):
            card += fields if card else []
        else:
            if card:
                yield card
            # meshio marks its cells of second order with an underscore.
            card = [head.rstrip("*_ "), *fields]
    if card:
        yield card


def _real(word: str) -> float:
    """Nastran may leave out the E, as in 1.5-3."""
    try:
        return float(word or 0)
    except ValueError:
        return float(_SHORT_EXPONENT.sub("E", word.replace("D", "E").replace(" ", "")))


def _reals(fields: list[str], count: int) -> list[float]:
    return [*map(_real, fields[:count]), *[0.0] * count][:count]


class _Grids:
    """The points, and the coordinate systems in which they are given."""

    def __init__(self, cards: dict[str, list[list[str]]]) -> None:
        rows = cards.get("GRID", [])
        default = cards["GRDSET"][0][1] if "GRDSET" in cards else ""
        self.labels = np.array([int(row[0]) for row in rows], dtype=np.int64)
        self.systems = np.array([int(row[1] or default or 0) for row in rows], dtype=np.int64)
        self.given = np.reshape([_reals(row[2:], 3) for row in rows], (-1, 3))
        self.definitions: dict[int, tuple[str, list[str]]] = {}
        for name in filter(re.compile(r"CORD[12][RCS]").fullmatch, cards):
            for fields in cards[name]:
                for part in [fields[:4], fields[4:8]] if "1" in name else [fields]:
                    if part and part[0]:
                        self.definitions[int(part[0])] = name, part[1:]

    def basic(self, rows: np.ndarray, within: tuple[int, ...] = ()) -> np.ndarray:
        """Some points in the basic system. ``within`` are the systems that wait for them."""
        points = self.given[rows]
        for system in np.unique(self.systems[rows]).tolist():
            here = self.systems[rows] == system
            points[here] = self._converted(points[here], system, within)
        return points

    def _converted(self, points: np.ndarray, system: int, within: tuple[int, ...]) -> np.ndarray:
        if system == 0:
            return points
        if system in within:
            raise InputError(f"the coordinate system {system} is defined in terms of itself")
        if system not in self.definitions:
            raise InputError(f"no CORD1 or CORD2 card defines the coordinate system {system}")
        (name, fields), within = self.definitions[system], (*within, system)
        if "1" in name:
            rows = positions(self.labels, np.array(fields[:3], dtype=np.int64))
            origin, on_z, in_xz = self.basic(rows, within)
        else:
            given = np.reshape(_reals(fields[1:], 9), (3, 3))
            origin, on_z, in_xz = self._converted(given, int(fields[0] or 0), within)
        z = on_z - origin
        y = np.cross(z, in_xz - origin)
        if not y.any():
            raise InputError(f"the three points of the coordinate system {system} lie in a line")
        axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
        r, theta, phi = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
        if name.endswith("C"):
            points = np.column_stack([r * np.cos(theta), r * np.sin(theta), points[:, 2]])
        elif name.endswith("S"):
            ring = r * np.sin(theta)
            points = np.column_stack([ring * np.cos(phi), ring * np.sin(phi), r * np.cos(theta)])
        return origin + points @ axes


def _add_elements(raw: RawMesh, name: str, cards: list[list[str]], labels: np.ndarray) -> None:
    shape, most = _ELEMENTS[name]
    rows = [(card[2:] + [""] * most)[:most] for card in cards]
    table = np.array([[int(word or 0) for word in row] for row in rows], dtype=np.int64)
    if name == "CTRIAX6":
        table = table[:, [0, 2, 4, 1, 3, 5]]
    corners = CORNERS[shape]
    if not table[:, :corners].all():
        raise InputError(f"a {name} lacks a corner, so the file is truncated or damaged")
    # A blank property is the element's own number, which names no group.
    properties = np.array([int(card[1]) if card[1].isdigit() else 0 for card in cards])
    quadratic = corners + len(EDGES.get(shape, []))
    sizes = np.where(table[:, corners:].any(axis=1), quadratic, corners)
    sizes[table[:, quadratic:].any(axis=1)] = most
    for size in np.unique(sizes).tolist():
        order = _FROM_GMSH.get((shape, size)) or UPRIGHT_FIRST.get(shape, [*range(size)])[:size]
        given = table[sizes == size][:, order]
        nodes = np.zeros_like(given)
        nodes[given != 0] = positions(labels, given[given != 0])
        # Any node on an edge may be left out; that edge is then straight.
        cell, slot = np.nonzero(given == 0)
        if len(cell):
            ends = nodes[cell[:, None], EDGES[shape][slot - corners]]
            nodes[cell, slot] = len(raw.points) + np.arange(len(cell))
            raw.points = np.vstack([raw.points, raw.points[ends].mean(axis=1)])
        block = RawBlock(shape, nodes)
        if shape == "pyramid" and size == quadratic:
            reorder_if_likelier(block, raw.points, GMSH_ORDERS[shape, size])
        block.add_numbered(properties[sizes == size])
        block.groups.pop("0", None)
        raw.blocks.append(block)
