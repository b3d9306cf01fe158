"""VTK, XDMF and all else that meshio reads, and the files that scikit-fem saves."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np
from meshio._helpers import reader_map
from skfem.io import json as skfem_json
from skfem.io.meshio import INV_HEX_MAPPING, to_meshio

from ...core.errors import InputError
from ...core.text import unmarked
from .cells import MESH_TYPES
from .raw import RawBlock, RawMesh, facet_block, numbered_groups

# Names of arrays that number the groups, the most telling first.
_LABELS = [
    r"physical|medit:ref|cell_tags|cellentityids",
    r"material|^mat(_?ids?)?$|region|subdomain|attribute",
    r"marker|label|tags?$|:ref$|group|zone|domain|block|name_to_read|^(object|part)_?ids?$",
]
_NOT_LABELS = r"^(vtk|skfem:|gmsh:(?!physical))|global|pedigree|partition|rank|proc|ghost|level"
_RENUMBERED = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


def parse(path: Path, data: bytes, labels: str | None) -> RawMesh:
    mesh = _read(path, data)
    if path.suffix.lower() == ".vtu":
        promised = sum(map(int, re.findall(rb'NumberOfCells="\s*(\d+)', data)))
        if promised != (found := sum(map(len, mesh.cells))):
            raise InputError(
                f"only {found} of its {promised} cells can be read; "
                "save it as one piece, with cells of order 1 or 2"
            )
    blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    if (array := _label_array(mesh, labels)) is not None:
        _name_by_number(mesh, blocks, array)
    for name, parts in mesh.cell_sets.items():
        for block, rows in zip(blocks, parts, strict=False):
            if rows is not None and not name.startswith("gmsh:"):
                block.groups[name] = np.asarray(rows, dtype=np.int64)
    blocks += _skfem_names(mesh, blocks)
    node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    return RawMesh(np.asarray(mesh.points, dtype=float), blocks, node_sets)


def _read(path: Path, data: bytes) -> meshio.Mesh:
    """Call meshio's readers directly: ``meshio.read`` prints, and exits on failure."""
    readers = {".json": {"scikit-fem": _read_json}, ".npz": {"scikit-fem": _read_npz}}
    for suffix, formats in meshio.extension_to_filetypes.items():
        readers[suffix] = {name: reader_map[name] for name in formats if name in reader_map}
    fitting = [suffix for suffix in readers if path.name.lower().endswith(suffix)]
    candidates = {name: read for suffix in fitting for name, read in readers[suffix].items()}
    if not candidates:
        raise InputError(
            f"the ending {path.suffix!r} is not that of a known mesh format; "
            "use .msh, .inp, .mesh, .vtk, .vtu, .xdmf or another that meshio reads"
        )
    causes, said = [], io.StringIO()
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(said))
        stack.enter_context(contextlib.redirect_stderr(said))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        with path.open("rb") as file:
            head = file.read(4)
        marked = unmarked(head) != head
        # Gmsh leaves out the last newline of a binary VTK file, and meshio insists on it.
        unended = path.suffix.lower() == ".vtk" and not data.endswith(b"\n")
        if unended or (marked and path.suffix.lower() != ".xdmf"):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
            path.write_bytes(data + b"\n")
        for name, read in candidates.items():
            try:
                mesh = read(str(path))
            except ImportError as error:
                raise InputError(f"this format needs 'pip install {error.name}'") from error
            except (Exception, SystemExit) as error:
                causes.append(f"as {name}: {str(error) or type(error).__name__}")
                continue
            if "cannot handle" in " ".join(said.getvalue().split()):
                raise InputError("it has cells of a type that is not supported")
            return mesh
    raise InputError(f"it is truncated, damaged or in another format ({'; '.join(causes)})")


def _read_json(path: str) -> meshio.Mesh:
    return to_meshio(skfem_json.from_file(path))


def _read_npz(path: str) -> meshio.Mesh:
    with np.load(path) as arrays:
        (dimension, nodes), cells = arrays["doflocs"].shape, arrays["t"]
    for linear, quadratic in MESH_TYPES.values():
        if linear.elem.refdom.p.shape == (dimension, len(cells)):
            curved = quadratic is not None and nodes > cells.max() + 1
            return to_meshio((quadratic if curved else linear).load_npz(path))
    raise ValueError("its cells are of an unknown type")


def _block(kind: str, nodes: np.ndarray) -> RawBlock:
    shape = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if shape == "polyhedron":
        return RawBlock(shape, np.zeros((len(nodes), 1), dtype=np.int64))
    nodes = np.asarray(nodes, dtype=np.int64)
    if shape in _RENUMBERED:
        shape, order = _RENUMBERED[shape]
        nodes = nodes[:, order]
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(nodes.shape[1], shape)
    return RawBlock(_VTK_NAMES.get(shape, shape), nodes)


def _label_array(mesh: meshio.Mesh, wanted: str | None) -> str | None:
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    whole = [
        name
        for name, values in arrays.items()
        if values.size == len(values) and values.dtype.kind in "iuf" and (values % 1 == 0).all()
    ]
    if wanted is not None:
        if wanted not in whole:
            choices = ", ".join(map(repr, whole)) or "none"
            raise InputError(f"no cell array {wanted!r} holds whole numbers; these do: {choices}")
        return wanted
    whole = [name for name in whole if not re.search(_NOT_LABELS, name.lower())]
    for pattern in _LABELS:
        for name in whole:
            if re.search(pattern, name.lower()):
                return name
    repeating = [
        name
        for name in whole
        if arrays[name].dtype.kind != "f" and len(np.unique(arrays[name])) < len(arrays[name])
    ]
    return repeating[0] if len(repeating) == 1 else None


def _name_by_number(mesh: meshio.Mesh, blocks: list[RawBlock], array: str) -> None:
    physical = "physical" in array.lower()
    names = {
        tuple(np.ravel(value)): name
        for name, value in mesh.field_data.items()
        if np.size(value) == 2
    }
    # A MED family stands for several groups.
    families = getattr(mesh, "cell_tags", {}) if array == "cell_tags" else {}
    for block, numbers in zip(blocks, mesh.cell_data[array], strict=True):
        for number, rows in numbered_groups(np.ravel(numbers)).items():
            unmarked = number == 0 and (physical or families)
            if unmarked or (number == -1 and array == "CellEntityIds"):
                continue
            for name in families.get(number) or [names.get((number, block.dimension), str(number))]:
                block.add(name, rows)


def _skfem_names(mesh: meshio.Mesh, blocks: list[RawBlock]) -> list[RawBlock]:
    """Regions are flags on cells. Boundaries have one bit for each facet of a cell."""
    facets = []
    for key, parts in mesh.cell_data.items():
        for block, values in zip(blocks, parts, strict=True):
            if key.startswith("skfem:s:"):
                block.groups[key[8:]] = np.flatnonzero(values)
            elif key.startswith("skfem:b:"):
                corners = block.corners
                if block.shape == "hexahedron":
                    corners = corners[:, INV_HEX_MAPPING[:8]]
                reference = MESH_TYPES[block.shape][0].elem.refdom
                for bit, facet in enumerate(reference.facets):
                    chosen = np.ravel(values).astype(np.int64) >> bit & 1 == 1
                    facets.append(facet_block(corners[chosen][:, facet], key[8:]))
    return facets
