"""The sets, surfaces and ties of an Abaqus deck, once all its nodes and elements are known.

Nodes and elements are numbered through all instances. A surface is an array of ``element * _SLOTS
+ slot``, where the slot is a side or ``_WHOLE``; a node in one is ``−1 − node``.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...core.errors import InputError
from .abaqus_cards import BEAMS, SHELLS, Card
from .faces import SIDES, exposed, named_faces
from .raw import RawMesh

_WHOLE, _SLOTS = 6, 7
_NOUNS = {"nset": "node set", "elset": "element set", "surface": "surface"}
_COMBINED: dict[str, Any] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_NONE = np.zeros(0, dtype=np.int64)


@dataclass
class Scope:
    """An instance, or what stands outside all. ``labels`` and ``starts`` go by kind of set."""

    part: str
    labels: dict[str, np.ndarray]
    starts: dict[str, int]
    other_elements: list[int]
    cards: list[Card]

    @cached_property
    def _orders(self) -> dict[str, np.ndarray]:
        return {kind: np.argsort(labels) for kind, labels in self.labels.items()}

    def between(self, kind: str, first: int, last: int, step: int = 1) -> np.ndarray:
        labels = self.labels[kind]
        inside = (labels >= first) & (labels <= last) & ((labels - first) % (step or 1) == 0)
        return self.starts[kind] + np.flatnonzero(inside)

    def find(self, kind: str, wanted: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of those labels that exist, and the labels that do not."""
        labels, order, given = self.labels[kind], self._orders[kind], np.array(wanted, np.int64)
        places = np.searchsorted(labels, given, sorter=order)
        known = places < len(labels)
        known[known] = labels[order[places[known]]] == given[known]
        missing = np.setdiff1d(given[~known], self.other_elements if kind == "elset" else [])
        return self.starts[kind] + order[places[known]], missing


class Sets:
    def __init__(self, raw: RawMesh, scopes: dict[str, Scope], types: list[str]) -> None:
        self.raw, self.blocks, self.types = raw, list(raw.blocks), types
        self.scopes = {name.upper(): scope for name, scope in scopes.items()}
        self.spelling = {name.upper(): name for name in scopes}
        self.starts = np.cumsum([0] + [len(block.nodes) for block in self.blocks])
        #: The cards that define each (scope, kind, name), and then its members.
        self.cards: dict[tuple[str, str, str], list[Card]] = {}
        self.known: dict[tuple[str, str, str], np.ndarray] = {}
        self.missing: list[str] = []
        for home, scope in self.scopes.items():
            for card in scope.cards:
                if card.keyword != "tie":
                    self.cards.setdefault((home, card.keyword, _name(card).upper()), []).append(
                        card
                    )

    def name_all(self) -> None:
        """Give the mesh its groups and ties."""
        public: dict[tuple[str, str], list[str]] = {}
        names: dict[str, str] = {}
        for (home, kind, key), defining in self.cards.items():
            if kind == "surface" or any("internal" not in card.options for card in defining):
                public.setdefault((kind, key), []).append(home)
                names.setdefault(key, _name(defining[0]))
        empty = []
        for (kind, key), homes in public.items():
            members = {home: self._members(home, kind, key) for home in homes}
            whole = members[""] if "" in members else np.concatenate(list(members.values()))
            self._publish(kind, names[key], whole)
            empty += [names[key]] * (len(whole) == 0)
            if len({self.scopes[home].part for home in homes}) > 1:
                for home in filter(None, homes):
                    self._publish(kind, f"{self.spelling[home]}.{names[key]}", members[home])
        for home, scope in self.scopes.items():
            for card in scope.cards:
                if card.keyword == "tie":
                    self._tie(home, card)
        self.raw.leave_out("sets and surfaces that hold no cell, face or node of the mesh", empty)
        self.raw.leave_out("members of sets that are not defined", self.missing)

    def _publish(self, kind: str, name: str, members: np.ndarray) -> None:
        if kind == "nset":
            self.raw.add_nodes(name, members)
            return
        if kind == "elset":
            members = members * _SLOTS + _WHOLE
        if (members < 0).any():
            self.raw.add_nodes(name, -1 - members[members < 0])
        for index, rows, slots in self._by_block(members):
            block, whole = self.blocks[index], slots == _WHOLE
            if whole.any():
                block.add(name, rows[whole])
            if not whole.all():
                faces = block.nodes[rows[~whole, None], SIDES[block.shape][slots[~whole]]]
                self.raw.blocks += named_faces(faces, name)

    def _by_block(self, members: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """A surface's faces as (block, rows, slots)."""
        cells, slots = np.divmod(members[members >= 0], _SLOTS)
        owners = np.searchsorted(self.starts, cells, side="right") - 1
        return [
            (index, cells[owners == index] - self.starts[index], slots[owners == index])
            for index in np.unique(owners)
        ]

    def _members(self, home: str, kind: str, key: str) -> np.ndarray:
        entry = home, kind, key
        if entry not in self.known:
            self.known[entry] = _NONE  # a set may list itself
            for card in self.cards[entry]:
                found = self._surface(home, card) if kind == "surface" else self._set(home, card)
                self.known[entry] = np.union1d(self.known[entry], found)
        return self.known[entry]

    def _listed(self, home: str, kind: str, words: list[str]) -> np.ndarray:
        """What labels, names of sets and ``instance.either`` stand for."""
        labels: dict[str, list[int]] = {}
        found = [_NONE]
        for word in filter(None, words):
            scope, key = home, word.upper()
            if "." in key and (home, kind, key) not in self.cards:
                inside = [name for name in self.scopes if name and key.startswith(f"{name}.")]
                scope = max(inside, key=len, default=home)
                key = key.removeprefix(f"{scope}.")
            if key.isdigit() and kind != "surface":
                labels.setdefault(scope, []).append(int(key))
                continue
            homes = [scope] if scope or (scope, kind, key) in self.cards else self.scopes
            if not (homes := [name for name in homes if (name, kind, key) in self.cards]):
                raise InputError(f"the {_NOUNS[kind]} {word!r} is used but not defined")
            found += [self._members(name, kind, key) for name in homes]
        for scope, wanted in labels.items():
            numbers, missing = self.scopes[scope].find(kind, wanted)
            found.append(numbers)
            self.missing += [f"{_NOUNS[kind].split()[0]} {label}" for label in missing]
        return np.concatenate(found)

    def _set(self, home: str, card: Card) -> np.ndarray:
        kind, home = card.keyword, card.options.get("instance", home).upper()
        if home not in self.scopes:
            raise InputError(f"the instance {card.options['instance']!r} is used but not defined")
        if kind == "nset" and "elset" in card.options:
            cells = self._listed(home, "elset", [card.options["elset"]])
            parts = self._by_block(cells * _SLOTS)
            return np.concatenate([_NONE, *(self.blocks[i].nodes[r].ravel() for i, r, _ in parts)])
        if "generate" in card.options:
            ranges = [[int(word) for word in row if word] for row in card.rows]
            ranges = [numbers[:3] if len(numbers) > 1 else numbers * 2 for numbers in ranges]
            return np.concatenate([_NONE, *(self.scopes[home].between(kind, *r) for r in ranges)])
        return self._listed(home, kind, [word for row in card.rows for word in row])

    def _surface(self, home: str, card: Card) -> np.ndarray:
        options, kind = card.options, card.options.get("type", "ELEMENT").upper()
        if "combine" in options:
            parts = [self._listed(home, "surface", [w]) for row in card.rows for w in row if w]
            return reduce(_COMBINED[options["combine"].upper() or "UNION"], parts)
        if "crop" in options or kind not in ("ELEMENT", "NODE"):
            return _NONE
        if kind == "NODE":
            return -1 - self._listed(home, "nset", [row[0] for row in card.rows])
        by_face: dict[str, list[str]] = {}
        for word, *rest in card.rows:
            by_face.setdefault(rest[0].upper() if rest else "", []).append(word)
        found = [_NONE]
        for face, words in by_face.items():
            cells = self._listed(home, "elset", words) if any(words) else np.arange(self.starts[-1])
            for index, rows, _ in self._by_block(cells * _SLOTS):
                row, slot = np.nonzero(self._slots(index, rows, face, _name(card)))
                found.append((self.starts[index] + rows[row]) * _SLOTS + slot)
        return np.concatenate(found)

    def _slots(self, index: int, rows: np.ndarray, face: str, surface: str) -> np.ndarray:
        """Flags (rows, slots) for what a face label means on a block's elements."""
        kind, block = self.types[index], self.blocks[index]
        count, is_shell = len(SIDES[block.shape]), bool(re.match(SHELLS, kind))
        is_skin = block.dimension < self.raw.dimension
        flags = np.zeros((len(rows), _SLOTS), dtype=bool)
        side = -1
        if numbered := re.fullmatch(r"(S|E|END)(\d)", face):
            # CalculiX counts the two faces of a shell before its edges.
            side = int(numbered[2]) - (3 if is_shell and numbered[1] == "S" else 1)
        if face in ("SPOS", "SNEG", "SP", "SN") or (not face and (is_skin or is_shell)):
            flags[:, _WHOLE] = True
            if not face and not is_skin:
                self.raw.doubts.append(
                    f"the surface {surface!r} is the faces of shells, so it became a region; "
                    "for their edges give it the label EDGE"
                )
        elif face in ("", "EDGE", "INTERIOR"):
            flags[:, :count] = self._exposed[index][rows] ^ (face == "INTERIOR")
        elif numbered and numbered[1] == "S" and (re.match(BEAMS, kind) or (is_shell and side < 0)):
            flags[:, _WHOLE] = True
        elif 0 <= side < count:
            flags[:, side] = True
        else:
            raise InputError(f"the surface {surface!r} uses the face {face}, which {kind} lacks")
        return flags

    @cached_property
    def _exposed(self) -> dict[int, np.ndarray]:
        found: dict[int, np.ndarray] = {}
        for dimension in (1, 2, 3):
            which = [i for i, block in enumerate(self.blocks) if block.dimension == dimension]
            found.update(zip(which, exposed([self.blocks[i] for i in which]), strict=True))
        return found

    def _tie(self, home: str, card: Card) -> None:
        name = card.options.get("name", "*TIE")
        if {"cyclicsymmetry", "multistage", "notemperature", "tiednset"} & set(card.options):
            self.raw.leave_out("a tie that is no plain thermal joint", [name])
            return
        for row in card.rows:
            if len(row) < 2:
                raise InputError(f"the tie {name!r} must list two surfaces on each line")
            first, second = (self._faces(self._listed(home, "surface", [w])) for w in row[:2])
            self.raw.ties.append((name, first, second))

    def _faces(self, members: np.ndarray) -> np.ndarray:
        """The corners of the body's faces in a surface."""
        dimension, nodes = self.raw.dimension, -1 - members[members < 0]
        found = [np.zeros((0, 2 ** max(dimension - 1, 0)), dtype=np.int64)]
        for index, rows, slots in self._by_block(members[members % _SLOTS != _WHOLE]):
            if (block := self.blocks[index]).dimension == dimension:
                found.append(block.nodes[rows[:, None], SIDES[block.shape][slots]])
        for index, block in enumerate(self.blocks if len(nodes) else []):
            if block.dimension == dimension:
                faces = block.nodes[:, SIDES[block.shape]][self._exposed[index]]
                found.append(faces[np.isin(faces, nodes).all(axis=1)])
        return np.vstack(found)


def _name(card: Card) -> str:
    return card.option("name" if card.keyword == "surface" else card.keyword)
