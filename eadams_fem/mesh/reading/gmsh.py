"""Gmsh's formats 2, 4.0 and 4.1, as text or binary.

meshio keeps one physical group of an entity and one dimension of a name, and fails on files that
are partly tagged, partitioned or parametric. So the sections are read here.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.text import decoded
from .orders import GMSH_ORDERS
from .raw import RawBlock, RawMesh, numbered_groups, numbers_in, positions, truncated

_TYPES = {
    15: ("vertex", 1),
    **{code: ("line", n) for code, n in {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}.items()},
    **{code: ("triangle", n) for code, n in {2: 3, 9: 6, 20: 9, 21: 10, 23: 15, 25: 21}.items()},
    **{code: ("quad", n) for code, n in {3: 4, 16: 8, 10: 9, 36: 16, 37: 25}.items()},
    **{code: ("tetra", n) for code, n in {4: 4, 11: 10, 29: 20, 30: 35, 31: 56}.items()},
    **{code: ("hexahedron", n) for code, n in {5: 8, 17: 20, 12: 27, 92: 64, 93: 125}.items()},
    **{code: ("wedge", n) for code, n in {6: 6, 18: 15, 13: 18}.items()},
    **{code: ("pyramid", n) for code, n in {7: 5, 19: 13, 14: 14}.items()},
}

# An element type, the elements' node labels, and the rows in each physical group.
_Elements = tuple[int, np.ndarray, dict[int, np.ndarray]]


class _Entity(NamedTuple):
    groups: list[int]
    #: The one partition that owns it, or 0.
    partition: int


class _Section:
    """The numbers of one section, taken in order."""

    def __init__(self, name: str, body: bytes, types: dict[str, str] | None) -> None:
        self.name, self.body, self.types, self.at = f"${name}", body, types, 0
        self.numbers = np.empty(0) if types else numbers_in(body, self.name)

    def take(self, kind: str, count: int) -> np.ndarray:
        count, start = int(count), self.at
        self.at += count * (np.dtype(self.types[kind]).itemsize if self.types else 1)
        if count < 0 or self.at > len(self.body if self.types else self.numbers):
            raise truncated(self.name)
        if self.types:
            values = np.frombuffer(self.body, self.types[kind], count, start)
        else:
            values = self.numbers[start : self.at]
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted_integers(self) -> np.ndarray:
        return self.take("int", self.one("size"))

    def heading(self) -> int:
        """Format 2 begins a section with a count, as text even in a binary file."""
        if not self.types:
            return self.one("int")
        self.at = self.body.index(b"\n") + 1
        return int(self.body[: self.at])

    def remaining_integers(self) -> np.ndarray:
        left = (len(self.body) - self.at) // 4 if self.types else len(self.numbers) - self.at
        return self.take("int", left)

    def labelled_points(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        if not self.types:
            rows = self.take("real", count * (1 + width)).reshape(count, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:4]
        record = np.dtype([("label", self.types["int"]), ("x", self.types["real"], (width,))])
        start, self.at = self.at, self.at + count * record.itemsize
        if self.at > len(self.body):
            raise truncated(self.name)
        rows = np.frombuffer(self.body, record, count, start)
        return rows["label"].astype(np.int64), rows["x"][:, :3].astype(float)


def parse(data: bytes, stem: str) -> RawMesh:
    """``stem`` is the file's name without its ending."""
    bodies = _split(data)
    version, types = _format(bodies["MeshFormat"][0])
    for needed in ("ParametricNodes" if "ParametricNodes" in bodies else "Nodes", "Elements"):
        if needed not in bodies:
            raise InputError(f"it has no ${needed} section: it is truncated, or was saved unmeshed")

    def sections(name: str) -> list[_Section]:
        return [_Section(name, body, types) for body in bodies.get(name, [])]

    partitions: set[int] = set()
    if version < 4:
        nodes = [part.labelled_points(part.heading(), 3) for part in sections("Nodes")]
        nodes += map(_parametric_nodes, sections("ParametricNodes"))
        elements = [run for part in sections("Elements") for run in _elements_2(part, partitions)]
        # This format does not count its partitions, but Gmsh numbers their files.
        if len(partitions) == 1 and (partitions != {1} or re.search(r"_0*1$", stem)):
            raise _one_partition(f"partition {partitions.pop()}")
    else:
        old = version < 4.1
        entities: dict[tuple[int, int], _Entity] = {}
        for part in sections("Entities") + sections("PartitionedEntities"):
            entities.update(_entities(part, old))
        nodes = [run for part in sections("Nodes") for run in _nodes_4(part, old)]
        elements = [
            run for part in sections("Elements") for run in _elements_4(part, old, entities)
        ]
    if not nodes or not elements:
        raise InputError("it has no cells; mesh the geometry before saving")

    names = {
        (int(dimension), int(number)): decoded(name)
        for body in bodies.get("PhysicalNames", [])
        for dimension, number, name in re.findall(rb'(\d+)[ \t]+(\d+)[ \t]+"(.*)"', body)
    }
    labels, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    indices = positions(labels, np.concatenate([rows.ravel() for _, rows, _ in elements]))
    blocks, start = [], 0
    for code, rows, groups in elements:
        cells = indices[start : start + rows.size].reshape(rows.shape)
        start += rows.size
        block = RawBlock(_TYPES[code][0], cells[:, GMSH_ORDERS.get(_TYPES[code], slice(None))])
        for number, members in groups.items():
            # A sign gives an orientation, and 0 means no group.
            if number != 0:
                name = names.get((block.dimension, abs(number))) or str(abs(number))
                block.add(name, members)
        blocks.append(block)
    raw = RawMesh(points, blocks)
    filled = {(b.dimension, name) for b in blocks for name, rows in b.groups.items() if len(rows)}
    empty = [name for (dimension, _), name in names.items() if (dimension, name) not in filled]
    remedy = " (format 2 loses them with Mesh.SaveAll; save it as 4.1)" * (version < 4)
    raw.leave_out(f"physical groups that have no elements{remedy}", empty)
    if len(partitions) == 1:
        raw.doubts.append("all its cells are in partition 1, so it may be only a part of the body")
    if any(body[:8].strip(b"\0 \r\n") not in (b"", b"0") for body in bodies.get("Periodic", [])):
        raw.doubts.append("its periodic links are left out, so those sides are not joined")
    for body in bodies.get("NodeData", []):
        _add_node_data(raw, body, types, labels)
    return raw


def _one_partition(which: str) -> InputError:
    return InputError(
        f"it holds only {which} of a split mesh; "
        "save the whole mesh, without Mesh.PartitionSplitMeshFiles"
    )


def _parametric_nodes(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    """After each point come its entity's dimension and tag, and its place on a curve or surface."""
    count = section.heading()
    labels, points = np.empty(count, dtype=np.int64), np.empty((count, 3))
    for row in range(count):
        labels[row], points[row] = section.one("int"), section.take("real", 3)
        section.take("real", section.take("int", 2)[0] % 3)
    return labels, points


def _add_node_data(
    raw: RawMesh, body: bytes, types: dict[str, str] | None, labels: np.ndarray
) -> None:
    """Three counted lists of tags come first, as text. A later time step replaces an earlier."""
    stream = io.BytesIO(body)
    words, _, integers = (
        [stream.readline().strip() for _ in range(int(stream.readline()))] for _ in range(3)
    )
    if words and int(integers[1]) == 1:
        section = _Section("NodeData", stream.read(), types)
        nodes, values = section.labelled_points(int(integers[2]), 1)
        known, name = np.isin(nodes, labels), decoded(words[0]).strip('"')
        array = raw.point_data.setdefault(name, np.full(len(labels), np.nan))
        array[positions(labels, nodes[known])] = values[known, 0]


def _split(data: bytes) -> dict[str, list[bytes]]:
    bodies: dict[str, list[bytes]] = {}
    opening, at = re.compile(rb"\$(\w+)[ \t\r]*\n"), 0
    while match := opening.search(data, at):
        name, closing = match[1].decode(), b"$End" + match[1]
        end = data.find(closing, match.end())
        if end < 0:
            raise truncated(f"${name}")
        bodies.setdefault(name, []).append(data[match.end() : end])
        at = end + len(closing)
    if "MeshFormat" not in bodies:
        raise truncated("$MeshFormat")
    return bodies


def _format(body: bytes) -> tuple[float, dict[str, str] | None]:
    """The version, and a binary file's number types."""
    line, _, rest = body.partition(b"\n")
    version, binary, size = (float(word) for word in line.split()[:3])
    if not (2 <= version < 3 or 4 <= version <= 4.1):
        raise InputError(f"Gmsh's format {version:g} is not supported; save it as 4.1 or 2.2")
    if not binary:
        return version, None
    order = "<" if rest.startswith(b"\x01") else ">"
    return version, {"int": f"{order}i4", "size": f"{order}u{int(size)}", "real": f"{order}f8"}


def _node_count(code: int) -> int:
    if code not in _TYPES:
        raise InputError(f"Gmsh's element type {code} is not supported; mesh with order 1 or 2")
    return _TYPES[code][1]


def _elements_2(section: _Section, partitions: set[int]) -> Iterator[_Elements]:
    """Also adds the partitions that own the elements."""
    left = section.heading()
    numbers, at = section.remaining_integers(), 0
    while left > 0:
        if at + 3 > len(numbers):
            raise truncated(section.name)
        if section.types:
            code, count, tags = map(int, numbers[at : at + 3])
            lead, alike = 3, [0, 1, 2]
        else:
            code, count, tags = int(numbers[at + 1]), 1, int(numbers[at + 2])
            lead, alike = 2, [1, 2]
        size = _node_count(code)
        width = lead + count * (1 + tags + size)
        if count < 1 or tags < 0 or at + width > len(numbers):
            raise truncated(section.name)
        # Take many records at once, up to the first with another layout.
        most = min(max(left // count, 1), (len(numbers) - at) // width, 4096)
        records = numbers[at : at + most * width].reshape(most, width)
        differs = (records[:, alike] != records[0, alike]).any(axis=1)
        records = records[: differs.argmax() if differs.any() else most]
        rows = records[:, lead:].reshape(-1, 1 + tags + size)
        at, left = at + records.size, left - len(rows)
        if tags > 3:
            partitions.update(np.unique(rows[rows[:, 4] > 0, 4]).tolist())
        yield code, rows[:, -size:], numbered_groups(rows[:, 1]) if tags else {}


def _entities(section: _Section, old: bool) -> Iterator[tuple[tuple[int, int], _Entity]]:
    """Each entity by its dimension and tag."""
    partitioned = section.name == "$PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))
    for dimension, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dimension, partition = section.one("int"), dimension, 0
            if partitioned:
                parent_dimension = section.take("int", 2)[0]
                owners = section.counted_integers()
                partition = int(owners[0]) if len(owners) == 1 else 0
            section.take("real", 6 if dimension or old else 3)
            groups = section.counted_integers().tolist()
            if dimension:
                section.counted_integers()
            # A cut between partitions inherits the groups of the body that it crosses.
            yield (dimension, tag), _Entity(groups * bool(parent_dimension == dimension), partition)


def _check_whole(entities: dict[tuple[int, int], _Entity], filled: set[tuple[int, int]]) -> None:
    """The file of one partition lists the entities of all, but the elements of its own only."""
    top = max((dimension for dimension, _ in filled), default=0)
    parts = {key: entity for key, entity in entities.items() if key[0] == top and entity.partition}
    present = {entity.partition for key, entity in parts.items() if key in filled}
    # Where there are groups, Gmsh need not save an entity that is in none.
    grouped = any(entity.groups for entity in parts.values())
    due = {entity.partition for entity in parts.values() if entity.groups or not grouped}
    if len(present) == 1 and due - present:
        raise _one_partition(f"partition {min(present)} of {len(due | present)}")


def _block_headers(section: _Section, old: bool) -> Iterator[tuple[int, int, int, int]]:
    """The entity's dimension and tag, a type and a count."""
    for _ in range(section.take("size", 2 if old else 4)[0]):
        first, second, kind = map(int, section.take("int", 3))
        dimension, tag = (second, first) if old else (first, second)
        yield dimension, tag, kind, section.one("size")


def _nodes_4(section: _Section, old: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for dimension, _, parametric, count in _block_headers(section, old):
        width = 3 + (dimension if parametric else 0)
        if old:
            yield section.labelled_points(count, width)
        else:
            labels = section.take("size", count)
            yield labels, section.take("real", count * width).reshape(count, width)[:, :3]


def _elements_4(
    section: _Section, old: bool, entities: dict[tuple[int, int], _Entity]
) -> Iterator[_Elements]:
    filled = set()
    for dimension, tag, code, count in _block_headers(section, old):
        width = 1 + _node_count(code)
        rows = section.take("int" if old else "size", count * width).reshape(count, width)
        groups = entities.get((dimension, tag), _Entity([], 0)).groups
        filled.add((dimension, tag))
        yield code, rows[:, 1:], dict.fromkeys(groups, np.arange(count))
    _check_whole(entities, filled)
