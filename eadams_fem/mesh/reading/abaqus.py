"""Abaqus and CalculiX input files. meshio lacks instances, surfaces and most element types."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.errors import InputError
from .abaqus_cards import AXISYMMETRIC, NOT_CELLS, Card, cards, elements, real
from .abaqus_sets import Scope, Sets
from .raw import RawBlock, RawMesh, positions, truncated

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_COUPLINGS = ["contactpair", "contact", "equation", "mpc", "coupling", "embeddedelement"]
_COUPLINGS += ["shelltosolidcoupling", "cyclicsymmetrymodel"]


@dataclass
class _Part:
    """A part, an instance of one, or what stands outside both."""

    source: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)
    #: A type, a shape, and rows of an element's label followed by its nodes' labels.
    elements: list[tuple[str, str, np.ndarray]] = field(default_factory=list)
    #: The labels of springs, masses and the like.
    others: list[int] = field(default_factory=list)
    #: Sets, surfaces and ties. They wait until all nodes and elements are known.
    cards: list[Card] = field(default_factory=list)

    def copy(self) -> _Part:
        return _Part(self.source, dict(self.nodes), [*self.elements], [*self.others], [*self.cards])

    def add_set(self, kind: str, card: Card, labels: list[str]) -> None:
        if name := card.options.get(kind):
            self.cards.append(Card(kind, {kind: name}, [labels]))


class _Model:
    def __init__(self) -> None:
        self.parts: dict[str, _Part] = {}
        self.instances = {"": _Part()}
        self.current = self.instances[""]
        self.placement: list[list[str]] = []
        self.couplings: list[str] = []
        self.systems: list[str] = []

    def read(self, card: Card) -> None:
        keyword, options, rows = card
        if keyword == "part":
            name = card.option("name").upper()
            self.current = self.parts[name] = _Part(name)
        elif keyword == "instance":
            if "instance" in options:
                raise InputError("an instance is imported from an earlier job; use that job's deck")
            if card.option("part").upper() not in self.parts:
                raise InputError(f"the part {options['part']!r} is used but not defined")
            self.current = self.parts[options["part"].upper()].copy()
            self.instances[card.option("name")], self.placement = self.current, rows
        elif keyword in ("endpart", "endinstance"):
            _place(self.current, self.placement)
            self.current, self.placement = self.instances[""], []
        elif keyword == "node":
            if options.get("system", "R").upper() != "R":
                raise InputError("only Cartesian coordinates are supported in *Node")
            for label, *place in rows:
                self.current.nodes[int(label)] = [*map(real, place), 0.0, 0.0, 0.0][:3]
            self.current.add_set("nset", card, [row[0] for row in rows])
        elif keyword == "element":
            self._read_elements(card)
        elif keyword in ("nset", "elset", "surface", "tie"):
            self.current.cards.append(card)
        elif keyword in _COUPLINGS:
            self.couplings.append(f"*{keyword.upper()}")
        elif keyword in ("orientation", "transform"):
            self.systems.append(options.get("name") or f"*{keyword.upper()}")
        elif keyword in _GENERATORS or (keyword == "system" and rows):
            raise InputError(
                f"*{keyword.upper()} is not supported; "
                "write out every cell, and every node in global coordinates"
            )

    def _read_elements(self, card: Card) -> None:
        kind = card.option("type").upper()
        if re.match(NOT_CELLS, kind):
            labels = [int(row[0]) for row in card.rows]
            self.current.others += labels
            if "GAP" in kind:
                self.couplings.append(kind)
        else:
            shape, table = elements(kind, card.rows)
            self.current.elements.append((kind, shape, table))
            labels = table[:, 0].tolist()
        self.current.add_set("elset", card, list(map(str, labels)))


def parse(path: Path) -> RawMesh:
    model = _Model()
    for card in cards(path):
        model.read(card)
    if model.current is not model.instances[""]:
        raise truncated("a *Part or *Instance")
    parts = model.instances
    if not any(part.elements for part in parts.values()):
        parts = parts | model.parts
    raw, scopes, types = RawMesh(np.empty((0, 3)), []), {}, []
    for name, part in parts.items():
        scopes[name] = _append(raw, part)
        types += [kind for kind, _, _ in part.elements]
    Sets(raw, scopes, types).name_all()
    raw.axisymmetric = any(re.match(AXISYMMETRIC, kind) for kind in types)
    raw.leave_out("couplings, so that nothing flows through them", model.couplings)
    raw.leave_out("coordinate systems, so give all data on the global axes", model.systems)
    return raw


def _append(raw: RawMesh, part: _Part) -> Scope:
    nodes = np.array(list(part.nodes), dtype=np.int64)
    starts = {"nset": len(raw.points), "elset": sum(len(block.nodes) for block in raw.blocks)}
    raw.points = np.vstack([raw.points, np.reshape(list(part.nodes.values()), (-1, 3))])
    for _, shape, table in part.elements:
        raw.blocks.append(RawBlock(shape, starts["nset"] + positions(nodes, table[:, 1:])))
    cells = np.concatenate([nodes[:0], *(table[:, 0] for _, _, table in part.elements)])
    return Scope(part.source, {"nset": nodes, "elset": cells}, starts, part.others, part.cards)


def _place(part: _Part, rows: list[list[str]]) -> None:
    """Translate an instance, then turn it about the axis from one point to another."""
    if not rows or not part.nodes:
        return
    points = np.array(list(part.nodes.values()))
    for row in rows:
        numbers = np.array([*map(real, row), 0.0, 0.0])
        if len(row) < 7:
            points = points + numbers[:3]
        elif numbers[6] != 0:
            origin, axis = numbers[:3], numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(np.radians(numbers[6]) * axis / np.linalg.norm(axis))
            points = origin + turn.apply(points - origin)
    part.nodes = dict(zip(part.nodes, points.tolist(), strict=True))
