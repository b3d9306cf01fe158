"""VTK and the other formats that meshio reads, and the files that scikit-fem saves."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from skfem.io import json as skfem_json
from skfem.io.meshio import to_meshio

from ...core.errors import InputError
from . import arrays, screening
from .cells import MESH_TYPES
from .raw import RawBlock, RawMesh, truncated

_RENUMBERED = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
#: A reader that asks this often for more at the end of a file would do so for ever.
_READS_PAST_END = 100


class _Finite(io.FileIO):
    """A file for those of meshio's readers that never return from a truncated one."""

    _misses = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._misses += not count
        if self._misses > _READS_PAST_END:
            raise truncated("a section")
        return count


def parse(path: Path, data: bytes, labels: str | None) -> RawMesh:
    kind = _format(path, data)
    raw = RawMesh(np.empty((0, 3)), [])
    screening.screen(kind, path, data, raw)
    mesh = _read(path, data, kind, raw)
    if kind == "vtu":
        promised = sum(map(int, re.findall(rb'NumberOfCells="\s*(\d+)', data)))
        if promised != (found := sum(map(len, mesh.cells))):
            raise InputError(
                f"only {found} of its {promised} cells can be read; "
                "save it as one piece, with cells of order 1 or 2"
            )
    raw.points = np.asarray(mesh.points, dtype=float)
    raw.blocks = blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    for name, parts in mesh.cell_data.items():
        for block, values in zip(blocks, parts, strict=False):
            block.arrays[name] = np.asarray(values)
    if (array := arrays.label_array(raw, blocks, labels)) is not None:
        names = {tuple(np.ravel(v)): name for name, v in mesh.field_data.items() if np.size(v) == 2}
        arrays.name_by_number(blocks, array, lambda n, dim: [names.get((n, dim), str(n))])
    # meshio counts the members of FLAC3D's groups through all blocks.
    starts = np.cumsum([0] + [len(block.nodes) for block in blocks]) * (kind == "flac3d")
    for name, parts in mesh.cell_sets.items():
        for block, rows, start in zip(blocks, parts, starts, strict=False):
            if rows is not None and not name.startswith("gmsh:"):
                block.groups[name] = np.asarray(rows, dtype=np.int64) - start
    arrays.add_skfem_names(raw)
    raw.node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    raw.point_data = {name: np.asarray(values) for name, values in mesh.point_data.items()}
    return raw


def _format(path: Path, data: bytes) -> str:
    name = path.name.lower()
    if name.endswith(".msh"):
        if data.lstrip().startswith((b"$", b"(")):
            return "gmsh" if data.lstrip().startswith(b"$") else "ansys"
        raise InputError("it begins as neither Gmsh's nor Fluent's: damaged, or in another format")
    known = meshio.extension_to_filetypes | {".json": ["json"], ".npz": ["npz"], ".inp": ["avsucd"]}
    for suffix, formats in known.items():
        if name.endswith(suffix) and formats and suffix != ".svg":
            return formats[0]
    raise InputError(
        f"the ending {path.suffix!r} is not that of a known mesh format; "
        "use .msh, .inp, .e, .bdf, .med, .mesh, .vtk, .vtu, .xdmf or another that meshio reads"
    )


def _read(path: Path, data: bytes, kind: str, raw: RawMesh) -> meshio.Mesh:
    """meshio prints its warnings and errors, and exits on failure."""
    said = io.StringIO()
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(said))
        stack.enter_context(contextlib.redirect_stderr(said))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        data = screening.unpacked(data)
        # Gmsh leaves out the last newline of a binary VTK file, and meshio insists on it.
        data += b"\n" * (kind == "vtk" and not data.endswith(b"\n"))
        if data != path.read_bytes():
            name = path.stem if path.suffix.lower() == ".gz" else path.name
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / name
            path.write_bytes(data)
        try:
            mesh = _call(path, kind)
        except InputError:
            raise
        except ImportError as error:
            raise InputError(f"this format needs 'pip install {error.name}'") from error
        except (Exception, SystemExit) as error:
            if re.fullmatch(r"'(wedge|pyramid|triangle|quad|hexahedron)\d+'", str(error)):
                raise InputError(f"meshio cannot read {error} cells; save it as .msh") from error
            printed = " ".join(said.getvalue().partition("Error:")[0].split())
            cause = printed if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
            raise InputError(
                f"meshio's {kind} reader stopped ({cause or 'no reason given'}): the file is "
                "incomplete, or uses a part of its format that meshio lacks; save it as .msh"
            ) from error
    for remark in " ".join(said.getvalue().split()).split("Warning:")[1:]:
        if "cannot handle" in remark or re.search(
            r"Gmf(Tri|Quad|Tet|Hex|Pri|Pyr)\w+[PQ]\d", remark
        ):
            raise InputError("it has cells of a type that is not supported in this format")
        raw.doubts.append(f"meshio says: {remark.strip()}")
    return mesh


def _call(path: Path, kind: str) -> meshio.Mesh:
    if kind == "json":
        return to_meshio(skfem_json.from_file(str(path)))
    if kind == "npz":
        return _read_npz(str(path))
    if kind in ("ansys", "tecplot", "ply"):
        with io.BufferedReader(_Finite(path)) as file:
            if kind in ("ansys", "ply"):
                return meshio.read(file, kind)
            return meshio.read(io.TextIOWrapper(file, "utf-8", errors="replace"), kind)
    return meshio.read(path, kind)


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
