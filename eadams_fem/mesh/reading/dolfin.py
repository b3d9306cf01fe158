"""The XML of the old DOLFIN. meshio drops its domains, and takes facet markers for cell data."""

from __future__ import annotations

import glob
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...core.errors import InputError
from . import arrays
from .raw import RawBlock, RawMesh, facet_block, numbered_groups, xml_of

_SHAPES = {"interval": ("line", 2), "triangle": ("triangle", 3), "tetrahedron": ("tetra", 4)}


def _table(entries: list[Element], keys: list[str], kind: type, order: str = "index") -> np.ndarray:
    entries = sorted(entries, key=lambda entry: int(entry.attrib[order]))
    rows = [[entry.get(key, "0") for key in keys] for entry in entries]
    return np.array(rows, dtype=float).reshape(-1, len(keys)).astype(kind)


def parse(path: Path, labels: str | None) -> RawMesh:
    mesh = xml_of(path).find("mesh")
    if mesh is None:
        raise InputError("it is XML, but holds no DOLFIN mesh")
    kind = mesh.get("celltype", "")
    if kind not in _SHAPES:
        raise InputError(f"DOLFIN's {kind} cells are not supported in XML; save it as XDMF")
    shape, size = _SHAPES[kind]
    nodes = _table(mesh.findall(f"cells/{kind}"), [f"v{i}" for i in range(size)], np.int64)
    body = RawBlock(shape, nodes)
    raw = RawMesh(_table(mesh.findall("vertices/vertex"), ["x", "y", "z"], float), [body])
    markers = [("domains", marker) for marker in mesh.findall("domains/mesh_value_collection")]
    # dolfin-convert puts the markers into files beside the mesh.
    for other in sorted(path.parent.glob(f"{glob.escape(path.stem)}_*.xml")):
        root, name = xml_of(other), other.stem[len(path.stem) + 1 :]
        if root.find("mesh") is None:
            found = root.findall(".//mesh_value_collection") or root.findall("mesh_function")
            markers += [(name, marker) for marker in found]
    for name, marker in markers:
        _mark(raw, body, name, marker)
    if (array := arrays.label_array(raw, [body], labels)) is not None:
        arrays.name_by_number([body], array)
    return raw


def _mark(raw: RawMesh, body: RawBlock, name: str, marker: Element) -> None:
    below, entries = body.dimension - int(marker.get("dim", body.dimension)), list(marker)
    if marker.tag == "mesh_function" and below == 0 and len(entries) == len(body.nodes):
        kind = np.int64 if "int" in marker.get("type", "") else float
        body.arrays[name] = _table(entries, ["value"], kind).ravel()
    elif marker.tag == "mesh_value_collection" and below in (0, 1):
        keys = ["cell_index", "local_entity", "value"]
        cells, sides, values = _table(entries, keys, np.int64, "cell_index").T
        for number, rows in numbered_groups(values).items():
            if below == 0:
                body.add(str(number), cells[rows])
                continue
            # Facet i lies opposite to the i-th of the sorted vertices.
            corners = np.sort(body.nodes[cells[rows]], axis=1)
            kept = corners[np.arange(corners.shape[1]) != sides[rows, None]]
            raw.blocks.append(facet_block(kept.reshape(len(rows), -1), str(number)))
    elif entries:
        raw.leave_out("markers that need DOLFIN's own numbering (save them as XDMF)", [name])
