"""The keywords, data lines and element types of an Abaqus or CalculiX deck."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from .raw import SHAPES, text_of, truncated

SHELLS = r"(?:(?:SF)?M3D|R3D|D?S|STRI)(\d)"
AXISYMMETRIC = r"(?:DC?C|C)G?AX|ACAX|COHAX"
BEAMS = r"(?:B|PIPE)[23](\d)"
NOT_CELLS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|HEATCAP|D?GAP|DCOUP|JOINT"
# Each pattern captures the number of nodes in the type's name.
_FAMILIES = [
    (r"(?:[A-Z]*C3D|COH3D|SC|CSS|F3D|Q3D)(\d+)", 3),
    (rf"(?:CPEG?|CPS|[A-Z]*C2D|COH2D|{AXISYMMETRIC})(\d)", 2),
    (SHELLS, 2),
    (r"(?:T[23]D|[A-Z]*C1D|R2D|RB[23]D)(\d)", 1),
]
#: Deeper nesting of included files means a loop.
_INCLUDE_DEPTH = 10


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise InputError(f"*{self.keyword.upper()} lacks its {key.upper()}=")
        return self.options[key]


def cards(path: Path) -> Iterator[Card]:
    heading = "*"
    rows: list[list[str]] = []
    for line in filter(None, _lines(path)):
        if line.startswith("*"):
            yield Card(*_keyword(heading), rows)
            heading, rows = line, []
        elif heading.endswith(",") and not rows and _continues(line):
            heading += line
        else:
            rows.append([word.strip().replace('"', "") for word in line.rstrip(", \t").split(",")])
    yield Card(*_keyword(heading), rows)


def _continues(line: str) -> bool:
    return "=" in line or bool(re.match(r"(generate|internal|unsorted)\s*(,|$)", line, re.I))


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    if depth > _INCLUDE_DEPTH:
        raise InputError(f"{path.name} includes itself")
    for line in map(str.strip, text_of(path).split("\n")):
        if not line.startswith("*"):
            yield line
        elif not line.startswith("**"):
            keyword, options = _keyword(line)
            if keyword != "include":
                yield line
            if "input" in options and keyword in ("include", "node", "element"):
                yield from _lines(path.parent / options["input"].replace("\\", "/"), depth + 1)


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line)
    pairs = (option.partition("=") for option in options)
    return (
        "".join(keyword[1:].lower().split()),
        {"".join(key.lower().split()): value.strip().strip('"') for key, _, value in pairs},
    )


def real(word: str) -> float:
    if word.startswith("<"):
        raise InputError(f"the parameter {word} is not evaluated; write out its value")
    return float(word.lower().replace("d", "e") or 0)


def _shape(name: str) -> tuple[str, int]:
    if beam := re.match(BEAMS, name):
        return "line", 3 if beam[1] == "2" else 2
    if name.startswith("STRI65"):
        return "triangle", 6
    for pattern, dimension in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in SHAPES[dimension]:
            return SHAPES[dimension][int(match[1])], int(match[1])
    raise InputError(f"the element type {name} is not supported; use solid or plane elements")


def elements(name: str, rows: list[list[str]]) -> tuple[str, np.ndarray]:
    """The shape, and rows of an element's label followed by its nodes' labels."""
    shape, size = _shape(name)
    if re.match(BEAMS, name):
        rows = [row[: size + 1] for row in rows]  # a further node only orients the section
    if rows and len(rows[0]) > size + 1:
        raise InputError(
            f"its {name} elements list more than {size} nodes; "
            "in Gmsh, set Mesh.SecondOrderIncomplete or save it as .msh"
        )
    numbers = np.array([int(word) for row in rows for word in row if word], dtype=np.int64)
    if len(numbers) % (size + 1):
        raise truncated(f"*Element, type={name}")
    table = numbers.reshape(-1, size + 1)
    if (shape, size) == ("line", 3):
        return shape, table[:, [0, 1, 3, 2]]
    # C3D27 has an order of its own for its last nodes, which the first twenty determine well.
    return shape, table[:, :21]
