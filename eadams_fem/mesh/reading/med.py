"""Salome's MED. meshio fails on families without groups, and on quadratic wedges and pyramids."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .netcdf import open_hdf5, word
from .raw import RawBlock, RawMesh, numbered_groups

# The shape, and how many of its nodes are used.
_TYPES = {
    "PO1": ("vertex", 1),
    **{f"SE{n}": ("line", n) for n in (2, 3)},
    **{f"TR{n}": ("triangle", min(n, 6)) for n in (3, 6, 7)},
    **{f"QU{n}": ("quad", n) for n in (4, 8, 9)},
    "TE4": ("tetra", 4),
    "T10": ("tetra", 10),
    "PY5": ("pyramid", 5),
    "P13": ("pyramid", 13),
    "PE6": ("wedge", 6),
    "P15": ("wedge", 15),
    "P18": ("wedge", 18),
    "HE8": ("hexahedron", 8),
    "H20": ("hexahedron", 20),
    "H27": ("hexahedron", 27),
}
_TO_VTK = {"H27": [*range(20), 24, 22, 21, 23, 20, 25, 26]}
_ALL_MEMBERS = "MED_NO_PROFILE_INTERNAL"


def parse(path: Path) -> RawMesh:
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            raise InputError(f"it holds {len(names)} meshes; export exactly one")
        mesh = file["ENS_MAA"][names[0]]
        families = mesh.get("FAS") or file.get(f"FAS/{names[0]}", {})
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "NOE/COO" not in step:
            raise InputError("it is a structured grid; export it as an unstructured mesh")
        if np.ravel(mesh.attrs.get("REP", 0))[0] != 0:
            raise InputError("its coordinates are not Cartesian; convert them")
        raw = RawMesh(_table(step["NOE/COO"]).astype(float), [])
        for name, nodes in _members(step["NOE"], families.get("NOEUD", {})):
            raw.add_nodes(name, nodes)
        for kind, cells in step.get("MAI", {}).items():
            if kind not in _TYPES or "NOD" not in cells:
                raise InputError(f"MED's cell type {kind} is not supported; use order 1 or 2")
            shape, size = _TYPES[kind]
            nodes = _table(cells["NOD"]).astype(np.int64) - 1
            block = RawBlock(shape, nodes[:, _TO_VTK.get(kind, slice(size))])
            for name, rows in _members(cells, families.get("ELEME", {}), numbered=True):
                block.add(name, rows)
            for name, field in file.get("CHA", {}).items():
                if (values := _last(field, f"MAI.{kind}", len(nodes))) is not None:
                    block.arrays[name] = values
            raw.blocks.append(block)
        for name, field in file.get("CHA", {}).items():
            if (values := _last(field, "NOE", len(raw.points))) is not None:
                raw.point_data[name] = values
    return raw


def _table(dataset: Any) -> np.ndarray:
    return dataset[()].reshape(-1, int(np.ravel(dataset.attrs["NBR"])[0])).T


def _members(owner: Any, families: Any, numbered: bool = False) -> list[tuple[str, np.ndarray]]:
    """Each node or cell is in one family, which stands for several groups."""
    groups = {
        int(family.attrs["NUM"]): [word(name) for name in family.get("GRO/NOM", [])]
        for family in families.values()
    }
    numbers = numbered_groups(owner["FAM"][()]) if "FAM" in owner else {}
    return [
        (name, rows)
        for number, rows in numbers.items()
        for name in groups.get(number, [str(number)] * (numbered and (number != 0 or not groups)))
    ]


def _last(field: Any, support: str, count: int) -> np.ndarray | None:
    """A scalar field at its last step, if it covers the whole support."""
    key = f"{max(field, default='')}/{support}/{_ALL_MEMBERS}/CO"
    return field[key][()] if len(field) and key in field and field[key].size == count else None
