"""Exodus II, as Cubit and MOOSE write it. meshio drops its blocks and side sets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .faces import SIDES, exposed, named_faces, table
from .netcdf import attribute, open_netcdf, word
from .orders import UPRIGHT_FIRST, reorder_if_likelier
from .raw import CORNERS, RawBlock, RawMesh

# By the start of the type's name: the shape, and for each number of nodes how many are used.
# Those that are dropped lie inside faces and cells.
_TYPES = {
    "SPH|CIR|POINT|NODE": ("vertex", {1: 1}),
    "QUAD|SHELL": ("quad", {4: 4, 5: 4, 8: 8, 9: 9}),
    "TRI|SHELL": ("triangle", {3: 3, 4: 3, 6: 6, 7: 6}),
    "BAR|BEAM|TRUSS|EDGE|LINE|ROD|SHELL": ("line", {2: 2, 3: 3}),
    "TET": ("tetra", {4: 4, 5: 4, 8: 4, 10: 10, 11: 10, 14: 10, 15: 10}),
    "PYR": ("pyramid", {5: 5, 13: 13, 14: 14, 18: 13, 19: 13}),
    "WEDGE|PRISM": ("wedge", {6: 6, 15: 15, 16: 15, 18: 18, 20: 15, 21: 15}),
    "HEX": ("hexahedron", {8: 8, 9: 8, 20: 20, 27: 27}),
}
_SIDES = SIDES | {
    "tetra": table("0133 123 032 021"),
    "pyramid": table("014 124 234 304 0321"),
    "wedge": table("0143 1254 0352 021 345"),
    "hexahedron": table("0154 1265 2376 0473 0321 4567"),
}
#: A shell's two faces are numbered before its edges.
_SHELL_FACES = 2

# A set's name, and the rows and the sides (from 0) of its members in one block.
_Sides = tuple[str, np.ndarray, np.ndarray]


def parse(path: Path, data: bytes) -> RawMesh:
    with open_netcdf(path, data) as (file, variables):
        if "coord" in variables:
            points = np.array(variables["coord"][:], dtype=float).T
        elif "coordx" in variables:
            axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
            points = np.column_stack(axes).astype(float)
        else:
            raise InputError("it has no Exodus coordinates, so it holds no mesh")
        raw, kinds = RawMesh(points, []), []
        for index, name in _entries(variables, "eb", "connect"):
            cells = variables[f"connect{index}"]
            kinds.append(attribute(cells, "elem_type").upper())
            if kinds[-1].startswith("SHELL") and points.shape[1] < 3 and cells.shape[-1] == 3:
                kinds[-1] = "BAR3"  # in a plane, a shell of three nodes is a curved line
            block = _block(kinds[-1], _integers(cells) - 1, points)
            block.add(name, np.arange(len(block.nodes)))
            for number, array in enumerate(_words(variables, "name_elem_var"), 1):
                if (values := _last(variables, f"vals_elem_var{number}eb{index}")) is not None:
                    block.arrays[array] = values
            raw.blocks.append(block)
        _check_whole(variables, raw)
        _read_sets(variables, raw, kinds, attribute(file, "title"))
        for number, name in enumerate(_words(variables, "name_nod_var")):
            if (values := _last(variables, f"vals_nod_var{number + 1}")) is not None:
                raw.point_data[name] = values
            elif (values := _last(variables, "vals_nod_var")) is not None:
                raw.point_data[name] = values[number]
    return raw


def _integers(variable: Any) -> np.ndarray:
    return np.array(variable[:], dtype=np.int64)


def _words(variables: Any, key: str) -> list[str]:
    return [word(row) for row in variables[key][:]] if key in variables else []


def _last(variables: Any, key: str) -> np.ndarray | None:
    """A result at the last time step."""
    if key not in variables or not variables[key].shape[0]:
        return None
    return np.array(variables[key][-1], dtype=float)


def _entries(variables: Any, kind: str, members: str) -> Iterator[tuple[int, str]]:
    """The place (from 1) and the name of each block or set that is not empty."""
    names = _words(variables, f"{kind}_names")
    numbers = list(variables[f"{kind}_prop1"][:]) if f"{kind}_prop1" in variables else []
    found = (re.fullmatch(rf"{members}(\d+)", key) for key in variables)
    for index in sorted(int(match[1]) for match in found if match):
        name = names[index - 1] if index <= len(names) else ""
        yield index, name or str(numbers[index - 1] if index <= len(numbers) else index)


def _block(kind: str, nodes: np.ndarray, points: np.ndarray) -> RawBlock:
    for pattern, (shape, counts) in _TYPES.items():
        if re.match(pattern, kind) and nodes.ndim == 2 and nodes.shape[1] in counts:
            block = RawBlock(shape, nodes[:, : (count := counts[nodes.shape[1]])])
            if shape in UPRIGHT_FIRST and count > CORNERS[shape]:
                # meshio writes VTK's order, and not the standard's.
                reorder_if_likelier(block, points, UPRIGHT_FIRST[shape][:count])
            return block
    raise InputError(
        f"the element type {kind} is not supported; "
        "use lines, triangles, quadrilaterals or the usual solids, of order 1 or 2"
    )


def _check_whole(variables: Any, raw: RawMesh) -> None:
    if "el_blk_cnt_global" in variables:
        total = _integers(variables["el_blk_cnt_global"]).sum()
        if (count := sum(len(block.nodes) for block in raw.blocks)) < total:
            raise InputError(
                f"it is one partition of a mesh, with {count} of its {total} cells; "
                "join the files with 'epu'"
            )


def _read_sets(variables: Any, raw: RawMesh, kinds: list[str], title: str) -> None:
    blocks, dimension = list(raw.blocks), raw.dimension
    starts = np.cumsum([1] + [len(block.nodes) for block in blocks])

    def by_block(name: str, cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        if ((cells < 1) | (cells >= starts[-1])).any():
            raise InputError(f"the set {name!r} lists an element that is not defined")
        owners = np.searchsorted(starts, cells, side="right") - 1
        return ((owner, owners == owner) for owner in np.unique(owners))

    listed: dict[int, list[_Sides]] = {}
    for index, name in _entries(variables, "ss", "elem_ss"):
        cells, sides = (_integers(variables[f"{key}_ss{index}"]) for key in ("elem", "side"))
        for owner, here in by_block(name, cells):
            listed.setdefault(owner, []).append(
                (name, cells[here] - starts[owner], sides[here] - 1)
            )
    triangles = [(blocks[i], listed[i]) for i in listed if re.match(r"TRI(?!SH)", kinds[i])]
    spatial = raw.points.shape[1] == 3
    triangles_are_shells = _are_shells(triangles, spatial, title.lower().startswith("cubit"))
    for owner, entries in listed.items():
        block = blocks[owner]
        is_shell = "SHELL" in kinds[owner] or (block.shape == "triangle" and triangles_are_shells)
        for name, rows, sides in entries:
            sides = sides - _SHELL_FACES * (is_shell and block.dimension == 2)
            whole = (sides < 0) | (block.dimension < dimension)
            if whole.any():
                block.add(name, rows[whole])
                if block.dimension == dimension:
                    raw.doubts.append(f"the side set {name!r} has faces of shells: a region here")
            if not whole.all():
                if sides.max() >= len(_SIDES[block.shape]):
                    raise InputError(f"the side set {name!r} uses a side that {kinds[owner]} lacks")
                faces = block.nodes[rows[~whole, None], _SIDES[block.shape][sides[~whole]]]
                raw.blocks += named_faces(faces, name)
    for index, name in _entries(variables, "els", "elem_els"):
        cells = _integers(variables[f"elem_els{index}"])
        for owner, here in by_block(name, cells):
            blocks[owner].add(name, cells[here] - starts[owner])
    for index, name in _entries(variables, "ns", "node_ns"):
        raw.add_nodes(name, _integers(variables[f"node_ns{index}"]) - 1)
    others = [*_entries(variables, "es", "edge_es"), *_entries(variables, "fs", "face_fs")]
    names = [name for _, name in others]
    names += [
        attribute(variables[k], "_name") for k in variables if k.startswith("assembly_entity")
    ]
    raw.leave_out("edge sets, face sets and assemblies", names)


def _are_shells(triangles: list[tuple[RawBlock, list[_Sides]]], spatial: bool, cubit: bool) -> bool:
    """Whether the edges of triangles are sides 3 to 5, and not 1 to 3.

    The standard says so of triangles with three coordinates, but libMesh does not follow it. Where
    the numbers fit both, the reading that puts more sides on the rims of blocks is taken.
    """
    if any(sides.max() > 2 for _, entries in triangles for _, _, sides in entries):
        return True
    if not spatial or cubit:
        return spatial
    plane = shell = 0.0
    for block, entries in triangles:
        rim = exposed([block])[0]
        for _, rows, sides in entries:
            plane += rim[rows, sides].sum()
            # A face is neither on the rim nor off it.
            shell += np.where(sides < _SHELL_FACES, 0.5, rim[rows, 0]).sum()
    return shell >= plane
