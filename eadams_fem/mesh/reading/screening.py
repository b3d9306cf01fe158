"""Look into a file before meshio does, for what it would misread, drop or call damaged."""

from __future__ import annotations

import gzip
import re
from collections.abc import Callable
from pathlib import Path

from ...core.errors import InputError
from ...core.text import decoded
from .netcdf import open_hdf5
from .raw import GZIP, RawMesh, truncated


def screen(kind: str, path: Path, data: bytes, raw: RawMesh) -> None:
    """Refuse the file with its true cause, or add to ``raw.doubts``."""
    if kind in _SCREENS:
        _SCREENS[kind](path, unpacked(data), raw)


def unpacked(data: bytes) -> bytes:
    return gzip.decompress(data) if data.startswith(GZIP) else data


def _vtk(path: Path, data: bytes, raw: RawMesh) -> None:
    dataset = re.search(rb"^DATASET\s+(\w+)\s", data, re.M | re.I)
    if dataset is None:
        raise truncated("its header")
    if dataset[1].upper() == b"POLYDATA":
        raise InputError("it is VTK's POLYDATA, which is not supported; save it as .vtu")
    if dataset[1].upper() == b"UNSTRUCTURED_GRID":
        types = re.search(rb"CELL_TYPES\s+(\d+)[ \r]*\n", data, re.I)
        # A type takes four bytes, or a digit and a space.
        size = 4 if re.search(rb"^BINARY", data[: dataset.start()], re.M | re.I) else 2
        if types is None or len(data) + (size == 2) < types.end() + size * int(types[1]):
            raise truncated("the list of cells")


def _vtu(path: Path, data: bytes, raw: RawMesh) -> None:
    if b"</VTKFile>" not in data:
        raise truncated("its XML")


def _ansys(path: Path, data: bytes, raw: RawMesh) -> None:
    # Fluent gives each cell only through its faces. meshio's own dialect lists the cells' nodes.
    if re.search(rb"\(\s*(20|30)?13\s*\(\s*[1-9a-f]", data):
        raise InputError(
            "it is a Fluent mesh, which lists faces and not cells, and is not supported; "
            "export it as Nastran, Abaqus or Exodus"
        )


def _tecplot(path: Path, data: bytes, raw: RawMesh) -> None:
    zones = len(re.findall(rb"^\s*ZONE\b", data, re.M | re.I))
    if zones == 0:
        raise InputError("it has no ZONE, so it is no Tecplot text file; name a Nastran deck .bdf")
    if zones > 1:
        raise InputError(f"it has {zones} zones, and only one is supported; join them")
    if not re.search(rb"=\s*FE", data, re.I):
        raise InputError("its zone is an ordered grid; save it as a finite element zone")


def _permas(path: Path, data: bytes, raw: RawMesh) -> None:
    headings = re.findall(rb"^\s*\$COOR(.*)", data, re.M | re.I)
    if len(headings) > 1 or any(re.search(rb"CYL|SPH|RSYS", line, re.I) for line in headings):
        raise InputError("its nodes must be in one $COOR block, in global Cartesian coordinates")
    lines = re.findall(rb"^\s*(\$(?:[EN]SET|SFSET|SURFACE|MPC)\b.*|\$ELEMENT.*ESET.*)", data, re.M)
    raw.leave_out("sets, surfaces and couplings", (decoded(line).strip() for line in lines))


def _stl(path: Path, data: bytes, raw: RawMesh) -> None:
    names = re.findall(rb"^\s*solid\b(.*)", data, re.M)
    if len(names) > 1:
        raw.leave_out("the names of its solids", (decoded(name).strip() for name in names))
    if names and b"endfacet" in data and b"endsolid" not in data.rpartition(b"endfacet")[2]:
        raise truncated("the list of facets")


def _cgns(path: Path, data: bytes, raw: RawMesh) -> None:
    refusal = InputError(
        "of CGNS, only the tetrahedra that meshio writes are supported; "
        "export it as .msh, Exodus or .vtu"
    )
    if b"ADF Database" in data[:32]:
        raise refusal
    with open_hdf5(path) as file:
        zone = file.get("Base/Zone1")
        if zone is None or list(file) != ["Base"] or list(file["Base"]) != ["Zone1"]:
            raise refusal
        if set(zone) != {"GridCoordinates", "GridElements"}:
            raise refusal


def _moab(path: Path, data: bytes, raw: RawMesh) -> None:
    with open_hdf5(path) as file:
        if "tstt/nodes/coordinates" in file:
            first = file["tstt/nodes/coordinates"].attrs.get("start_id", 1)
            if first != 1:
                raise InputError("its nodes are not numbered from 1; convert it to Exodus")
        tags = [f"{kind}_SET" for kind in ("MATERIAL", "NEUMANN", "DIRICHLET")]
        used = [
            t for t in tags if f"tstt/tags/{t}/id_list" in file or f"tstt/sets/tags/{t}" in file
        ]
        raw.leave_out("its sets (convert it to Exodus with 'mbconvert')", used)


_SCREENS: dict[str, Callable[[Path, bytes, RawMesh], None]] = {
    "vtk": _vtk,
    "vtu": _vtu,
    "ansys": _ansys,
    "tecplot": _tecplot,
    "permas": _permas,
    "stl": _stl,
    "cgns": _cgns,
    "h5m": _moab,
}
