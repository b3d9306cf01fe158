"""XDMF 2 and 3. meshio reads one grid only, while DOLFINx puts each set of tags into another."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import InputError
from . import arrays
from .netcdf import open_hdf5
from .raw import RawBlock, RawMesh, blocks_of, numbers_in, shape_with, truncated, xml_of

_DIMENSIONS = {"polyv": 0, "polyl": 1, "edge": 1, "tri": 2, "quad": 2, "polyg": 2}
_DIMENSIONS |= dict.fromkeys(("tet", "pyr", "wedge", "hex"), 3)
_CORNERS = {"polyv": 1, "polyl": 2, "tri": 3, "quad": 4, "tet": 4, "pyr": 5, "wedge": 6, "hex": 8}
# The dimension and the number of nodes for each code of a mixed topology; 0 if that follows.
_MIXED = {1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (2, 3), 5: (2, 4), 6: (3, 4), 7: (3, 5), 8: (3, 6)}
_MIXED |= {9: (3, 8), 34: (1, 3), 35: (2, 9), 36: (2, 6), 37: (2, 8), 38: (3, 10), 39: (3, 13)}
_MIXED |= {40: (3, 15), 41: (3, 18), 48: (3, 20), 50: (3, 27)}
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
#: A longer chain of references means a loop.
_REFERENCE_DEPTH = 10


def _get(element: Element, *keys: str) -> str:
    """The first of these attributes, in small letters: XDMF ignores the case of such values."""
    return next((element.attrib[key].strip().lower() for key in keys if key in element.attrib), "")


class _Document:
    def __init__(self, path: Path) -> None:
        self.folder, self.top = path.parent, Element("top")
        self.top.append(xml_of(path))

    def _find(self, xpath: str) -> list[Element]:
        # ElementTree lacks this one form of XPath that FEniCS and meshio write.
        xpath, _, choice = xpath.strip().partition("[self::")
        tags = re.findall(r"(?:^|self::)(\w+)", choice)
        try:
            found = [e for e in self.top.findall(f".{xpath}") if not tags or e.tag in tags]
        except SyntaxError:
            found = []
        if not found:
            raise InputError(f"its reference to {xpath!r} cannot be followed")
        return found

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """The children with this tag, with inclusions and references followed."""
        if depth > _REFERENCE_DEPTH:
            raise InputError("its references form a loop")
        found = []
        for child in parent:
            if child.tag.endswith("include"):
                pointer = re.fullmatch(r"xpointer\((.*)\)", child.get("xpointer", "").strip())
                if child.get("href") or not pointer:
                    raise InputError("it includes XML in a way that is not supported; write it out")
                targets = self._find(pointer[1])
            elif child.tag == tag and (reference := child.get("Reference")):
                targets = self._find((child.text or "") if reference == "XML" else reference)[:1]
            else:
                found += [child] * (child.tag == tag)
                continue
            holder = Element("holder")
            holder.extend(targets)
            found += self.children(holder, tag, depth + 1)
        return found

    def grids(self, parent: Element, piece: bool = False) -> Iterator[tuple[Element, bool]]:
        """The uniform grids, at the last time, and whether each is a piece of a larger one."""
        for grid in self.children(parent, "Grid"):
            kind, members = _get(grid, "GridType"), self.children(grid, "Grid")
            if kind == "subset":
                raise InputError("it has Subset grids, which are not supported; use cell arrays")
            if _get(grid, "CollectionType") == "temporal":
                last = Element("last")
                last.extend(members[-1:])
                yield from self.grids(last, piece)
            elif members:
                yield from self.grids(grid, True)
            else:
                yield grid, piece

    def data(self, owner: Element) -> list[np.ndarray]:
        if not (items := self.children(owner, "DataItem")):
            raise InputError(f"its {owner.tag} has no DataItem")
        return [self._values(item) for item in items]

    def _values(self, item: Element) -> np.ndarray:
        text, storage = (item.text or "").strip(), _get(item, "Format") or "xml"
        shape = tuple(map(int, item.get("Dimensions", "-1").split()))
        number = _get(item, "NumberType", "DataType") or "float"
        if (kind := _get(item, "ItemType", "Type")) in ("hyperslab", "function", "coordinates"):
            raise InputError(f"its {kind} data items are not supported; write the arrays out")
        if storage == "hdf":
            name, _, key = text.rpartition(":")
            with open_hdf5(self.folder / name) as file:
                if key not in file:
                    raise InputError(f"{name} has no array {key}; the two files do not match")
                return file[key][()]
        if storage == "binary":
            size = _get(item, "Precision") or (1 if "char" in number else 4)
            dtype = f"{'>' if _get(item, 'Endian') == 'big' else '<'}{_KINDS[number]}{size}"
            # meshio writes the name as it was given, not relative to the XML file.
            file = self.folder / text
            file = file if file.exists() else self.folder / Path(text).name
            seek = int(item.get("Seek", 0))
            values = np.fromfile(file, dtype, max(int(np.prod(shape)), -1), offset=seek)
        else:
            values = numbers_in(text.encode(), "a DataItem")
            values = values if number == "float" else values.astype(np.int64)
        if values.size < np.prod(shape):
            raise truncated("a DataItem")
        return values.reshape(shape)

    def points(self, geometry: Element) -> np.ndarray:
        kind, parts = _get(geometry, "GeometryType", "Type") or "xyz", self.data(geometry)
        if kind in ("x", "xy", "xyz"):
            points = parts[0].reshape(-1, len(kind))
        elif kind in ("x_y", "x_y_z"):
            points = np.column_stack([part.ravel() for part in parts])
        else:
            raise InputError(f"its geometry is of type {kind.upper()}; save it as unstructured")
        return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])

    def cells(self, topology: Element) -> list[tuple[RawBlock, np.ndarray]]:
        """The blocks, each with the places of its cells in the grid."""
        kind = _get(topology, "TopologyType", "Type")
        family = next((start for start in _DIMENSIONS if kind.startswith(start)), None)
        if family is None and kind != "mixed":
            raise InputError(f"its topology {kind!r} is not supported; save it as unstructured")
        numbers = self.data(topology)[0].astype(np.int64)
        if family is None:
            found = list(_mixed(numbers.ravel().tolist()))
        else:
            given = topology.get("NodesPerElement") or kind.partition("_")[2]
            size = int(given or _CORNERS.get(family) or numbers.shape[-1])
            nodes = numbers.reshape(-1, size)
            nodes = nodes[:, [*map(int, topology.get("Order", "").split())] or slice(None)]
            found = [
                (RawBlock(shape_with(_DIMENSIONS[family], size), nodes), np.arange(len(nodes)))
            ]
        for block, _ in found:
            block.nodes = block.nodes - int(topology.get("BaseOffset", 0))
        return found


def _mixed(numbers: list[int]) -> Iterator[tuple[RawBlock, np.ndarray]]:
    cells, dimensions, at = [], [], 0
    while at < len(numbers):
        if numbers[at] not in _MIXED:
            raise InputError(f"XDMF's cell type {numbers[at]} is not supported")
        dimension, size = _MIXED[numbers[at]]
        start = at + 1 + (size == 0)
        at = start + (size or numbers[at + 1])
        if not start < at <= len(numbers):
            raise truncated("its Topology")
        cells.append(numbers[start:at])
        dimensions.append(dimension)
    for dimension in sorted(set(dimensions)):
        places = np.flatnonzero(np.equal(dimensions, dimension))
        for block, rows in blocks_of(dimension, [cells[i] for i in places]):
            yield block, places[rows]


def parse(path: Path, labels: str | None) -> RawMesh:
    document, raw = _Document(path), RawMesh(np.empty((0, 3)), [])
    geometries: list[tuple[np.ndarray, int]] = []
    grids: list[list[RawBlock]] = []
    tags: list[RawBlock] = []
    fields: dict[str, list[tuple[int, np.ndarray]]] = {}
    for domain in document.top.findall("./*/Domain"):
        for grid, is_piece in document.grids(domain):
            geometry, topology = (document.children(grid, tag) for tag in ("Geometry", "Topology"))
            if not topology or not (geometry or geometries):
                raise InputError(f"its grid {grid.get('Name')!r} lacks a Topology or a Geometry")
            cells = document.cells(topology[0])
            points = document.points(geometry[0]) if geometry else geometries[0][0]
            start = next((at for known, at in geometries if np.array_equal(known, points)), None)
            is_new = start is None
            if start is None:
                if geometries and not is_piece:
                    raise InputError("it holds several meshes; save each to a file of its own")
                start, raw.in_pieces = len(raw.points), bool(geometries)
                geometries.append((points, start))
                raw.points = np.vstack([raw.points, points])
            for name, values in _read_data(document, grid, cells, start, raw):
                fields.setdefault(name, []).append((start, values))
            grids.append([block for block, _ in cells])
            for block in grids[-1]:
                block.nodes = block.nodes + start
                # A further grid on the same points, with a single array, may be a set of tags.
                if not is_new and len(block.arrays) == 1:
                    tags.append(block)
            raw.blocks += grids[-1]
    for name, parts in fields.items():
        pieces = dict(parts)
        raw.point_data[name] = np.concatenate([pieces[start] for start in sorted(pieces)])
    _name_groups(raw, grids, tags, labels)
    return raw


def _read_data(
    document: _Document,
    grid: Element,
    cells: list[tuple[RawBlock, np.ndarray]],
    start: int,
    raw: RawMesh,
) -> Iterator[tuple[str, np.ndarray]]:
    """Give the blocks their arrays and sets, and yield the nodal arrays."""
    count = sum(len(places) for _, places in cells)
    for attribute in document.children(grid, "Attribute"):
        name, centre = attribute.get("Name", ""), _get(attribute, "Center") or "node"
        if centre == "node":
            yield name, document.data(attribute)[0]
        elif centre == "cell" and (values := document.data(attribute)[0]).size == count:
            for block, places in cells:
                block.arrays[name] = values.ravel()[places]
        elif centre in ("face", "edge"):
            raw.leave_out("an array on faces or edges", [name])
    for group in document.children(grid, "Set"):
        name, kind = group.get("Name", ""), _get(group, "SetType", "Type")
        members = document.data(group)[0].ravel().astype(np.int64)
        if kind == "node":
            raw.add_nodes(name, start + members)
        elif kind == "cell":
            for block, places in cells:
                block.add(name, np.flatnonzero(np.isin(places, members)))
        else:
            raw.leave_out("a set of faces or edges", [name])


def _name_groups(
    raw: RawMesh, grids: list[list[RawBlock]], tags: list[RawBlock], labels: str | None
) -> None:
    """Each dimension takes its numbers from ``labels``, from its tags, or from a likely array."""
    if labels is not None:
        arrays.label_array(raw, raw.blocks, labels)
    for dimension in range(4):
        blocks = [block for block in raw.blocks if block.dimension == dimension]
        tagged = arrays.whole_arrays([block for block in tags if block.dimension == dimension])
        names = [name for name, values in tagged.items() if values.dtype.kind != "f"]
        if labels in arrays.whole_arrays(blocks):
            names = [str(labels)]
        elif not names:
            # The choice is made for the grid as a whole, as its blocks share their arrays.
            peers = [b for grid in grids if dimension in (c.dimension for c in grid) for b in grid]
            names = [*filter(None, [arrays.label_array(raw, peers, None)])]
        for name in names:
            # Several sets of tags may use the same numbers.
            prefix = f"{name}:" * (len(names) > 1)
            arrays.name_by_number(blocks, name, lambda n, _, p=prefix: [f"{p}{n}"])  # type: ignore[misc]
    arrays.add_skfem_names(raw)
