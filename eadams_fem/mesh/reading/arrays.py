"""Groups from arrays that hold a number for each cell."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

import numpy as np
from skfem.io.meshio import INV_HEX_MAPPING

from ...core.errors import InputError
from .cells import MESH_TYPES
from .raw import RawBlock, RawMesh, facet_block, numbered_groups

# Names of arrays that number the groups, the most telling first.
_LABELS = [
    r"physical|medit:ref|cell_tags|cellentityids",
    r"material|^mat(_?ids?)?$|region|subdomain|attribute",
    r"marker|label|tags?$|:ref$|group|zone|domain|block|name_to_read|^(object|part)_?ids?$",
]
_NOT_LABELS = (
    r"^(vtk|skfem:|gmsh:(?!physical)|cell_ids$)|global|pedigree|partition|rank|proc|ghost|level"
)


def whole_arrays(blocks: list[RawBlock]) -> dict[str, np.ndarray]:
    """The arrays of whole numbers, each joined over the blocks that have it."""
    found = {}
    for name in dict.fromkeys(name for block in blocks for name in block.arrays):
        values = np.concatenate([block.arrays[name] for block in blocks if name in block.arrays])
        is_scalar = values.size == len(values) and values.dtype.kind in "iuf"
        if is_scalar and np.isfinite(values).all() and (values % 1 == 0).all():
            found[name] = values
    return found


def label_array(raw: RawMesh, blocks: list[RawBlock], wanted: str | None) -> str | None:
    """The array that numbers the groups of these blocks, if there is one."""
    arrays = whole_arrays(blocks)
    if wanted is not None:
        if wanted not in arrays:
            choices = ", ".join(map(repr, arrays)) or "none"
            raise InputError(f"no cell array {wanted!r} holds whole numbers; these do: {choices}")
        return wanted
    whole = [name for name in arrays if not re.search(_NOT_LABELS, name.lower())]
    for pattern in _LABELS:
        for name in whole:
            if re.search(pattern, name.lower()):
                return name
    repeating = [
        name
        for name in whole
        if arrays[name].dtype.kind != "f" and len(np.unique(arrays[name])) < len(arrays[name])
    ]
    if len(repeating) > 1:
        raw.leave_out("cell arrays that may number groups (choose one with 'labels')", repeating)
    return repeating[0] if len(repeating) == 1 else None


def name_by_number(
    blocks: list[RawBlock],
    array: str,
    names: Callable[[int, int], Iterable[str]] = lambda number, dimension: [str(number)],
) -> None:
    for block in blocks:
        for number, rows in numbered_groups(np.ravel(block.arrays.get(array, []))).items():
            unmarked = number == 0 and "physical" in array.lower()
            if not unmarked and not (number == -1 and array == "CellEntityIds"):
                for name in names(number, block.dimension):
                    block.add(name, rows)


def add_skfem_names(raw: RawMesh) -> None:
    """Regions are flags on cells. Boundaries have one bit for each facet of a cell."""
    for block in list(raw.blocks):
        for key, values in block.arrays.items():
            if key.startswith("skfem:s:"):
                block.groups[key[8:]] = np.flatnonzero(values)
            elif key.startswith("skfem:b:"):
                corners = block.corners
                if block.shape == "hexahedron":
                    corners = corners[:, INV_HEX_MAPPING[:8]]
                reference = MESH_TYPES[block.shape][0].elem.refdom
                for bit, facet in enumerate(reference.facets):
                    chosen = np.ravel(values).astype(np.int64) >> bit & 1 == 1
                    raw.blocks.append(facet_block(corners[chosen][:, facet], key[8:]))
